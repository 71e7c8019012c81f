"""Each objective as its formula, on a full float64 matrix."""

import math
import statistics
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._core.types import Doubles, Indices
from .._input.arrays import half_ulp
from ..objectives import Objective
from ..objectives._hooks import Rounding

UNIT_METRICS = ("cosine", "tanimoto", "bit_tanimoto")
DISTANCES = ("euclidean", "sqeuclidean", "manhattan", "bit_hamming")


class _Formula(Objective):
    """f(A) is `scale` times the sum of `terms(A) - terms([])`.

    Subtracting term by term keeps gains that are equal on paper equal in floating point.
    """

    monotone = True
    scale = 1.0

    def terms(self, A: list[int]) -> Any:
        raise NotImplementedError

    def _difference(self, after: Any, before: Any) -> float:
        return self.scale * math.fsum(np.atleast_1d(after - before).tolist())

    def value(self, indices: Any, *, given: Any = ()) -> float:
        return self._difference(self.terms(_set(given, indices)), self.terms([]))

    def gains(self, candidates: Any = None, *, given: Any = ()) -> Doubles:
        A = _set(given)
        before = self.terms(A)
        return np.array(
            [
                0.0 if j in A else self._difference(self.terms([*A, j]), before)
                for j in (range(self.n) if candidates is None else positions(candidates))
            ]
        )

    def __add__(self, other: Objective) -> Objective:
        return _Sum([(1.0, self), (1.0, other)])

    def __mul__(self, weight: float) -> Objective:
        return _Sum([(weight, self)])

    __rmul__ = __mul__


class _Sum(_Formula):
    def __init__(self, parts: list[tuple[float, Objective]]) -> None:
        self.parts, self.n = parts, parts[0][1].n
        self.monotone = all(weight == 0 or f.monotone for weight, f in parts)
        self.submodular = all(weight == 0 or f.submodular for weight, f in parts)

    def terms(self, A: list[int]) -> Any:
        return np.array([weight * f.value(A) for weight, f in self.parts])


def positions(items: Any) -> list[int]:
    """From integers or a boolean mask."""
    array = np.asarray(list(items))
    return list(map(int, np.flatnonzero(array) if array.dtype == bool else array))


def _set(indices: Any, more: Any = ()) -> list[int]:
    return list(dict.fromkeys(positions(indices) + positions(more)))


def _dense(X: Any) -> Doubles:
    return np.array(X.toarray() if hasattr(X, "toarray") else X, np.float64)


def _points(X: Any, metric: str) -> Doubles:
    """Rows of features. Packed bits become 0s and 1s."""
    if not metric.startswith("bit_") or len(X) == 0:
        return _dense(X)
    rows = np.ascontiguousarray(X).reshape(len(X), -1)
    return _dense(np.unpackbits(rows.view(np.uint8), axis=1))


def _each(values: Any, count: int, default: float) -> Doubles:
    return np.broadcast_to(default if values is None else _dense(values), count)


def _apart(within: Any) -> Any:
    """Which pairs have different labels."""
    return within is not None and np.array([[a != b for b in within] for a in within])


def _distances(X: Doubles, Y: Doubles, metric: str) -> Any:
    if metric in UNIT_METRICS:
        return 1 - _similarities(X, Y, metric, None)
    if metric in ("manhattan", "bit_hamming"):
        return np.array([np.abs(Y - x).sum(axis=1) for x in X])
    squares = np.array([((Y - x) ** 2).sum(axis=1) for x in X])
    return {"sqeuclidean": squares, "euclidean": np.sqrt(squares)}[metric]


def _median_distance(X: Doubles) -> float:
    if len(X) > 256:
        X = X[sorted({int(i * 0.6180339887498949 % 1 * len(X)) for i in range(256)})]
    pairs = _distances(X, X, "euclidean")[np.triu_indices(len(X), 1)]
    if not pairs.any():
        return 1.0
    return float(statistics.median(pairs) or statistics.median(pairs[pairs > 0]))


def _similarities(X: Doubles, Y: Doubles, metric: str, bandwidth: float | None) -> Any:
    if metric == "rbf":
        assert bandwidth is not None
        return np.exp(-_distances(X, Y, "sqeuclidean") / bandwidth**2)
    if metric == "bit_hamming":
        return 1 - 2 * _distances(X, Y, metric) / X.shape[1]
    dots = np.array([(Y * x).sum(axis=1) for x in X])
    if metric in ("tanimoto", "bit_tanimoto"):
        return dots / np.maximum(X.sum(axis=1)[:, None] + Y.sum(axis=1) - dots, 1)
    lengths = np.sqrt(np.outer((X * X).sum(axis=1), (Y * Y).sum(axis=1)))
    return {"dot": dots, "cosine": dots / np.where(lengths > 0, lengths, 1)}[metric]


class FacilityLocation(_Formula):
    """Sum over clients i of w_i max(0, min(cap_i, max over j in A of s(j, i)) - floor_i)."""

    points: tuple[Any, Any, str] = None, None, "precomputed"  # for pickles made without these
    apart: Any = False

    def __init__(
        self,
        X: Any,
        *,
        metric: str = "cosine",
        clients: Any = None,
        weights: Any = None,
        bandwidth: float | None = None,
        floor: Any = None,
        cap: Any = None,
        n_neighbors: int | None = None,
        within: Any = None,
    ) -> None:
        S = X = _points(X, metric)
        Y = X if clients is None else _points(clients, metric)
        self.bandwidth = bandwidth or (_median_distance(X) if metric == "rbf" else None)
        if metric != "precomputed":
            S = _similarities(X, Y, metric, self.bandwidth)
        self.n, m = S.shape
        self.points = X, Y, metric
        self.apart = _apart(within)
        self.S = S = np.where(self.apart, -math.inf, S)
        self.kept = S.copy()
        if n_neighbors is not None:
            for i in range(m):
                self.kept[np.argsort(-S[:, i], kind="stable")[n_neighbors:], i] = -math.inf
        self.w = _each(weights, m, 1)
        self.floor, self.cap = _each(floor, m, 0), _each(cap, m, math.inf)

    @classmethod
    def from_neighbors(
        cls,
        indices: Any,
        similarities: Any,
        *,
        n: int | None = None,
        weights: Any = None,
        floor: Any = None,
        cap: Any = None,
    ) -> "FacilityLocation":
        S = np.full((n or len(indices), len(indices)), -math.inf)
        for i, (row, values) in enumerate(zip(indices, similarities, strict=True)):
            for j, s in zip(row, values, strict=True):
                if j != -1:
                    S[j, i] = max(S[j, i], s)
        return cls(S, metric="precomputed", weights=weights, floor=floor, cap=cap)

    def terms(self, A: list[int]) -> Any:
        best = self.kept[A].max(axis=0, initial=-math.inf)
        return self.w * np.maximum(0, np.minimum(self.cap, best) - self.floor)

    def assign(self, indices: Any, *, given: Any = (), clients: Any = None) -> Indices:
        S, (X, Y, metric) = self.S, self.points
        Y = Y if clients is None else _points(clients, metric)
        if metric == "rbf":
            S = -_distances(X, Y, "sqeuclidean")
        elif clients is not None:
            S = _similarities(X, Y, metric, None)
        S = np.where(self.apart, -math.inf, S)[positions(indices) + positions(given)]
        return np.where(S.max(axis=0) > -math.inf, S.argmax(axis=0), -1)


class ExemplarClustering(_Formula):
    """L({e0}) - L(A and e0), where L is the weighted mean distance to the nearest exemplar."""

    def __init__(
        self,
        X: Any,
        *,
        metric: str = "sqeuclidean",
        phantom: Any = None,
        clients: Any = None,
        weights: Any = None,
        within: Any = None,
    ) -> None:
        X = _points(X, metric)
        Y = X if clients is None else _points(clients, metric)
        self.D = np.maximum(X, 0) if metric == "precomputed" else _distances(X, Y, metric)
        self.n, m = self.D.shape
        self.X, self.metric, self.w = X, metric, _each(weights, m, 1)
        if metric == "precomputed":
            far = self.D[math.inf > self.D].max(initial=0)
            if self.D.max() == math.inf:  # so far that reaching a client comes before all else
                far = (far or 1) * (1 + min(self.w.sum() / self.w[self.w > 0].min(), 2**24))
            self.to_phantom = np.full(m, far)
        elif phantom is None and metric in UNIT_METRICS:
            self.to_phantom = np.full(m, 2.0 if metric == "cosine" else 1.0)
        elif phantom is None:  # the diagonal of the box around all the points
            both = np.vstack([X, Y])
            corners = both.min(axis=0, keepdims=True), both.max(axis=0, keepdims=True)
            self.to_phantom = np.full(m, _distances(*corners, metric)[0, 0])
        else:
            e0 = _each(None if isinstance(phantom, str) else phantom, X.shape[1], 0)
            self.to_phantom = _distances(e0[None], Y, metric)[0]
        self.scale = 1 / self.w.sum()
        self.D = np.where(_apart(within), math.inf, self.D)

    def terms(self, A: list[int]) -> Any:
        return -self.w * np.minimum(self.to_phantom, self.D[A].min(axis=0, initial=math.inf))

    def loss(self, indices: Any, *, given: Any = ()) -> float:
        nearest = self.D[_set(indices, given)].min(axis=0, initial=math.inf)
        return float(np.average(nearest[self.w > 0], weights=self.w[self.w > 0]))

    def assign(self, indices: Any, *, given: Any = (), clients: Any = None) -> Indices:
        D = self.D
        if clients is not None:
            D = _distances(self.X, _points(clients, self.metric), self.metric)
        D = D[positions(indices) + positions(given)]
        return np.where(D.min(axis=0) < math.inf, D.argmin(axis=0), -1)


class LogDet(_Formula):
    """log det(I + K_AA / sigma^2) / 2."""

    def __init__(
        self,
        X: Any,
        *,
        kernel: Any = "rbf",
        bandwidth: float | None = None,
        sigma: float = 1.0,
        quality: Any = None,
    ) -> None:
        K = X = _dense(X)
        self.bandwidth = bandwidth or (_median_distance(X) if kernel == "rbf" else None)
        if callable(kernel):
            K = _dense(kernel(X, X))
        elif kernel != "precomputed":
            K = _similarities(X, X, kernel, self.bandwidth)
        self.n = len(K)
        q = _each(quality, self.n, 1)
        self.K, self.sigma = K * np.outer(q, q), sigma

    def terms(self, A: list[int]) -> Any:
        sign, log = np.linalg.slogdet(np.eye(len(A)) + self.K[np.ix_(A, A)] / self.sigma**2)
        if sign <= 0:
            raise ValueError(f"the kernel is not positive semi-definite on the rows {A}")
        return log / 2


class MutualInformation(_Formula):
    """With H(rows) the entropy of their noisy observations, and P the private ones:
    H(A, P) - H(P) - (H(A, targets, P) - H(targets, P)).
    """

    submodular = False

    def __init__(
        self,
        X: Any,
        targets: Any,
        *,
        kernel: Any = "rbf",
        bandwidth: float | None = None,
        sigma: float = 1.0,
        private: Any = None,
    ) -> None:
        parts = [_dense(rows) for rows in (X, targets, private) if rows is not None]
        self.n = len(parts[0])
        self.bandwidth = bandwidth or (_median_distance(parts[0]) if kernel == "rbf" else None)
        self.H = LogDet(np.vstack(parts), kernel=kernel, bandwidth=self.bandwidth, sigma=sigma)
        self.given = list(range(self.n, self.H.n))
        self.private = self.given[len(parts[1]) :]

    def terms(self, A: list[int]) -> Any:
        return np.array([self.H.terms(A + self.private), -self.H.terms(A + self.given)])


class SensorPlacement(_Formula):
    """Sum over scenarios i of P(i) (pi_i(inf) - pi_i(min over j in A of T(j, i)))."""

    def __init__(
        self, times: Any, *, undetected: Any, probabilities: Any = None, penalty: Any = None
    ) -> None:
        if hasattr(times, "tocoo"):
            stored = times.tocoo()
            times = np.full(stored.shape, math.inf)
            np.minimum.at(times, (stored.row, stored.col), stored.data)
        self.T = _dense(times)
        self.n, m = self.T.shape
        self.labels, self.scenarios = np.arange(self.n), np.arange(m)
        self.undetected, self.P = _each(undetected, m, 0), _each(probabilities, m, 1)
        self.scale = 1 / m if probabilities is None else 1
        self.penalty = penalty

    @classmethod
    def from_table(
        cls,
        sensors: Any,
        scenarios: Any,
        times: Any,
        *,
        undetected: Any,
        probabilities: Any = None,
        penalty: Any = None,
    ) -> "SensorPlacement":
        mappings = [v for v in (undetected, probabilities) if isinstance(v, Mapping)]
        rows, columns = sorted(set(sensors)), sorted(set(scenarios).union(*mappings))
        T = np.full((len(rows), len(columns)), math.inf)
        for sensor, scenario, time in zip(sensors, scenarios, times, strict=True):
            place = rows.index(sensor), columns.index(scenario)
            T[place] = min(T[place], time)

        def in_order(values: Any) -> Any:
            return [values[i] for i in columns] if isinstance(values, Mapping) else values

        undetected, probabilities = in_order(undetected), in_order(probabilities)
        f = cls(T, undetected=undetected, probabilities=probabilities, penalty=penalty)
        f.labels, f.scenarios = np.array(rows), np.array(columns)
        return f

    def terms(self, A: list[int]) -> Any:
        first = self.T[A].min(axis=0, initial=math.inf)
        seen = first < math.inf
        if self.penalty is not None:
            first[seen] = self.penalty(first[seen], self.scenarios[seen])
        return -self.P * np.where(seen, first, self.undetected)

    def loss(self, indices: Any, *, given: Any = ()) -> float:
        return -self.scale * math.fsum(self.terms(_set(indices, given)))


class _OfColumns(_Formula):
    def __init__(self, X: Any, weights: Any) -> None:
        self.X = _dense(X)
        self.n, self.w = len(self.X), _each(weights, self.X.shape[1], 1)


class FeatureBased(_OfColumns):
    """Sum over columns d of w_d phi(sum over j in A of X_jd)."""

    def __init__(self, X: Any, *, concave: str = "sqrt", weights: Any = None) -> None:
        super().__init__(X, weights)
        self.concave = concave

    def terms(self, A: list[int]) -> Any:
        x = self.X[A].sum(axis=0)
        curves = {"sqrt": np.sqrt(x), "log1p": np.log1p(x), "saturate": x / (1 + x)}
        return self.w * curves[self.concave]


class Coverage(_OfColumns):
    """Sum over columns d of w_d min(threshold_d, sum over j in A of X_jd)."""

    def __init__(self, X: Any, *, threshold: Any = 1.0, weights: Any = None) -> None:
        super().__init__(X, weights)
        self.threshold = _dense(threshold)

    def terms(self, A: list[int]) -> Any:
        return self.w * np.minimum(self.threshold, self.X[A].sum(axis=0))


class ProbabilisticCoverage(_OfColumns):
    """Sum over columns d of w_d (1 - product over j in A of (1 - P_jd))."""

    def __init__(self, P: Any, *, weights: Any = None) -> None:
        super().__init__(P, weights)

    def terms(self, A: list[int]) -> Any:
        return -self.w * (1 - self.X[A]).prod(axis=0)


class GraphCut(_Formula):
    """Sum over j in A and all i of S_ji - redundancy * sum over i, j in A of S_ij."""

    def __init__(self, S: Any, *, redundancy: float = 0.5) -> None:
        self.S, self.redundancy = _dense(S), redundancy
        self.n = len(self.S)
        last = self.S.sum(1) - redundancy * (self.S.sum(1) + self.S.sum(0) - self.S.diagonal())
        self.monotone = bool((last >= -1e-13 * self.S.sum(1)).all())

    @classmethod
    def from_features(cls, X: Any, *, redundancy: float = 0.5) -> "GraphCut":
        return cls(1 - _distances(_dense(X), _dense(X), "cosine") / 2, redundancy=redundancy)

    def terms(self, A: list[int]) -> Any:
        return np.array([self.S[A].sum(), -self.redundancy * self.S[np.ix_(A, A)].sum()])


class Modular(_Formula):
    """Sum over j in A of scores_j."""

    def __init__(self, scores: Any) -> None:
        self.scores = _dense(scores)
        self.n, self.monotone = len(self.scores), bool((self.scores >= 0).all())

    def terms(self, A: list[int]) -> Any:
        return self.scores * np.isin(np.arange(self.n), A)

    @property
    def _rounding(self) -> Rounding:
        return Rounding(input_error=lambda: float(half_ulp(self.scores).max()))


class SetFunction(_Formula):
    """function(A) - function([])."""

    def __init__(
        self, function: Callable[[list[int]], float], n: int, *, monotone: bool = False
    ) -> None:
        self.function, self.n, self.monotone = function, n, monotone

    def terms(self, A: list[int]) -> Any:
        return float(self.function(list(A)))
