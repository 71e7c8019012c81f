"""Exemplar clustering: k-medoids as a monotone submodular function."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._core.similarity import matrix_ops, probes
from .._core.types import Doubles, Floats, Indices
from .._docs import documented
from .._input import arguments, arrays
from .._input.names import ExemplarMetric
from .._input.sparse import Csr
from .._similarity import ranking
from .._similarity.metrics import UNIT_METRICS, Similarity, subsample
from .._similarity.precision import size_for, sum_error
from .._similarity.sources import DenseFeatures, Stored, paired, some_entries
from ._base import IS_A_PART, together
from ._classes import Classes, checked_classes
from ._facility_family import Representatives, checked_points

_FARTHEST = {"cosine": 2.0, "tanimoto": 1.0, "bit_tanimoto": 1.0}


@documented
class ExemplarClustering(Representatives):
    """How much the picks shorten the mean distance from a row to its nearest pick: k-medoids.

    The rows to represent are called clients, and that mean is the loss L. Every client
    starts with an imaginary pick, the phantom, so that there is a distance to shorten (Gomes
    and Krause 2010)::

        f(A) = L({phantom}) - L(A and the phantom)

    It is monotone, and from features it needs no n-by-n matrix. The phantom's distance is a
    part of the value, so judge a selection by `loss`.

    Parameters
    ----------
    X : array_like of shape (n, d)
        A row for each candidate; sparse only for "tanimoto". It is not copied, so leave it
        unchanged.
    metric : str, default "sqeuclidean"
        The distance: "sqeuclidean", "euclidean", "manhattan", or 1 less the "cosine", "tanimoto"
        or "bit_tanimoto" similarity. With "precomputed", X holds dense distances, a row for
        each candidate and a column for each client.
    phantom : "origin" or array_like of shape (d,), optional
        Where the phantom lies; Mirzasoleiman et al. (2015) use the origin. By default it is
        as far from every client as the diagonal of the data's bounding box, or 2 for
        "cosine" and 1 for "tanimoto". That makes greedy the BUILD phase of PAM.
        "precomputed" takes only the default, which is then the largest distance.
    $clients
    weights : array_like of shape (m,), optional
        How much each client counts in the mean; by default all alike.
    $within $memory

    Raises
    ------
    $bad_input

    See Also
    --------
    FacilityLocation : The same idea with similarities.

    Notes
    -----
    A precomputed distance that rounding left just below 0, by 1e-5 of a typical one, counts
    as 0. `inf` means out of reach. The phantom then lies so far off that reaching a client
    comes first, and a client that no pick reaches has an infinite `loss` and is assigned -1.

    Examples
    --------
    >>> import csubmod as cs
    >>> f = cs.ExemplarClustering([[0], [1], [2], [3], [20], [21], [22]], metric="euclidean")
    >>> picked = cs.select(f, 2)
    >>> picked.indices.tolist(), round(f.loss(picked), 3)
    ([3, 5], 1.143)
    >>> round(f.loss(cs.refine(f, picked)), 3)
    0.857
    """

    _shown = ("metric",)

    @arrays.naming_columns
    def __init__(
        self,
        X: object,
        *,
        metric: ExemplarMetric = "sqeuclidean",
        phantom: str | ArrayLike | None = None,
        clients: object = None,
        weights: ArrayLike | None = None,
        within: ArrayLike | None = None,
        memory: int | None = None,
    ) -> None:
        metrics = ("sqeuclidean", "euclidean", "manhattan", *UNIT_METRICS, "precomputed")
        metric = arguments.choice(metric, "metric", metrics)
        self._memory = arguments.memory_bytes(memory)
        self._check_clients(X, clients, metric)
        if phantom is None:
            self._row_dependent["phantom"] = (
                "its default phantom is taken from the rows; pass phantom='origin' or a point, "
                "or for precomputed distances use SensorPlacement"
            )

        if metric == "precomputed":
            if phantom is not None and not isinstance(phantom, PhantomDistance):
                raise ValueError("phantom must be None with metric='precomputed': X has no points")
            arrays.check_by_column(X, weights=weights)
            X = arrays.stored_matrix(X, "X")
            if isinstance(X, Csr):
                raise TypeError(
                    "X is sparse, but precomputed distances must be dense; for sparse "
                    "similarities use FacilityLocation"
                )
            least, farthest, gaps = distance_range(X)
            if least < 0:
                self._cap = np.zeros(X.shape[1])
            if phantom is None:
                sample = X[subsample(len(X), 15)]
                typical = np.where(sample < np.inf, sample, 0).max(axis=1)
                _check_phantom_distance(farthest, float(np.median(typical)))
            self._whole = Stored(X, -1.0)
            self._weigh(weights, X.shape[1])
            if gaps:
                farthest = _beyond_any_loss(farthest, self._weights, X.shape[1])
            away = np.full(X.shape[1], farthest if phantom is None else phantom)
        else:
            given, X = X, checked_points(X, "X", metric)
            clients = None if clients is None else checked_points(clients, "clients", metric)
            left, right = paired(X, clients, metric)
            if isinstance(left, Csr) and metric != "tanimoto":
                raise TypeError(
                    "'cosine' exemplars need dense rows; for sparse ones use FacilityLocation"
                )
            self._weigh(weights, right.shape[0])
            similarity = Similarity(left, right, metric, size=size_for(self._weights))
            self._use_features(DenseFeatures(similarity), similarity.size, given, clients)
            self._floor_error = sum_error(X.shape[1], 8)
            arrays.check_by_column(given, phantom=phantom)
            phantom = _checked_phantom(phantom, X.shape[1])
            if metric in UNIT_METRICS:  # whose tiles give 1 less the distance
                away = _unit_distances(right, phantom, metric) - 1
            elif phantom is None:
                away = np.full(len(right), diameter(bounding_box(left, right), metric))
                if right is not left:
                    middle = np.median(arrays.singles(left[subsample(len(left), 15)]), axis=0)[None]
                    _check_phantom_distance(away[0], diameter(bounding_box(middle, right), metric))
            elif isinstance(phantom, PhantomDistance):
                away = np.full(len(right), phantom)
            else:
                away = _distances(right, phantom, similarity.rows.unit, metric)
                self._watch_floor(_typical_distance(left, similarity.rows.unit, metric))
        if not matrix_ops.extent(away[None])[1] < math.inf:
            raise ValueError("distances to the phantom overflow float64; rescale X or phantom")

        self._source = self._whole
        self.n = self._source.shape[0]
        self._floor = -away
        codes = None if within is None else checked_classes(within, self._source.shape, clients)
        self._fields = {
            "X": X,
            "metric": metric,
            "phantom": phantom,
            "clients": clients,
            "weights": self._weights,
            "within": codes,
            "memory": self._memory,
        }
        if codes is not None:
            shared = PhantomDistance(away[0] + (metric in UNIT_METRICS))
            self._split(Classes(codes), phantom=shared if phantom is None else phantom)

    def _part(self, changes: dict[str, Any]) -> tuple[float, Representatives]:
        """A class counts by its share of the weights, which may be none."""
        weights = changes.get("weights")
        share = self._factor * (len(changes["X"]) if weights is None else float(weights.sum()))
        if self._cap is not None:
            changes["X"] = np.maximum(changes["X"], 0)
        return share, self._replace(**{**changes, "weights": weights if share else None})

    def _weigh(self, weights: ArrayLike | None, m: int) -> None:
        if weights is not None:
            self._weights = arrays.non_negative(weights, "weights", m, "client")
        total = m if self._weights is None else float(self._weights.sum())
        self._total = total
        if not (0 < total < math.inf or (total == 0 and IS_A_PART.get())):
            raise ValueError(
                f"weights sum to {total}; a weighted mean needs a positive, finite sum"
            )
        self._factor = 1 / (total or 1)

    @documented
    def loss(self, indices: ArrayLike, *, given: ArrayLike = ()) -> float:
        """Compute the mean distance from a client to its nearest pick, without the phantom.

        Under the default metric, "sqeuclidean", the distances are squared.

        Parameters
        ----------
        $indices

        Returns
        -------
        float
            The weighted mean; lower is better. It is infinite if no pick reaches a client.

        Raises
        ------
        $bad_positions

        Examples
        --------
        >>> import csubmod as cs
        >>> cs.ExemplarClustering([[0], [4]], metric="manhattan").loss([0])
        2.0
        """
        items = together(self.n, indices, given)
        if len(items) == 0:
            return math.inf
        nearest = (self._fields["metric"] in UNIT_METRICS) - self._closest(items)[1]
        return self._mean(np.maximum(nearest, 0))

    def _nearest_stored(self, items: Indices) -> tuple[Indices, Doubles]:
        return ranking.nearest_stored(self._whole, items, most=0)


class PhantomDistance(float):
    """A phantom at this distance from every client, so that parts of a data set can share one."""


def distance_range(X: NDArray[Any]) -> tuple[float, float, bool]:
    """The least and the largest finite distance, and whether any is infinite."""
    rule = "distances must not be negative; inf means out of reach"
    sample = some_entries(X)
    positive = sample[(sample > 0) & (sample < np.inf)]
    typical = float(np.median(positive)) if len(positive) else 0.0
    # Rounding leaves a distance such as 1 - cosine a little below 0, however near the rows are.
    noise = max(1e-5 * typical, min(2e-6, 0.01 * typical))
    least, most = arrays.extent(X, "X", -noise, np.inf, rule)
    if most < np.inf:
        return least, max(most, 0.0), False
    blocks = (X[block] for block in arrays.row_blocks(X.shape))
    return least, max(float(b.max(initial=0, where=b < np.inf)) for b in blocks), True


def _beyond_any_loss(farthest: float, weights: Doubles | None, m: int) -> float:
    """A phantom so far that reaching one more client beats any saving on the others."""
    clients = m if weights is None else weights.sum() / weights[weights > 0].min()
    return (farthest or 1.0) * (1 + min(float(clients), 2.0**24))


def _typical_distance(X: Floats, unit: float, metric: str) -> float:
    total = probes.typical_distance(X, unit, metric == "manhattan")
    if metric == "sqeuclidean":
        return total / unit / unit
    return (total if metric == "manhattan" else math.sqrt(total)) / unit


def _check_phantom_distance(distance: float, typical: float) -> None:
    """A first gain is the phantom's distance less a loss, which must survive the subtraction."""
    if distance > 2.0**40 * typical > 0:
        raise ValueError(
            f"X has distances up to {distance:.3g} where most are below {typical:.3g}, so rounding "
            "would decide the first pick; remove or clip the far rows"
        )


def _checked_phantom(phantom: Any, d: int) -> Any:
    if isinstance(phantom, str):
        return arguments.choice(phantom, "phantom (besides None or a point)", ("origin",))
    if phantom is None or isinstance(phantom, PhantomDistance):
        return phantom
    return arrays.vector(phantom, "phantom", d, "feature")


def bounding_box(*matrices: Floats) -> Doubles:
    """The least and the largest value of each column, as two rows."""
    corners = [
        (part.min(axis=0), part.max(axis=0))
        for X in {id(X): X for X in matrices}.values()
        for part in (arrays.singles(X[block]) for block in arrays.row_blocks(X.shape))
    ]
    return np.array([np.min(corners, axis=(0, 1)), np.max(corners, axis=(0, 1))], np.float64)


def diameter(box: Doubles, metric: str) -> float:
    """No distance within the box is longer."""
    if metric == "precomputed":
        return float(box.max())
    if metric in UNIT_METRICS:
        return _FARTHEST[metric]
    with np.errstate(over="ignore"):
        sides = box[1] - box[0]
        if metric == "euclidean":
            return math.hypot(*sides.tolist())
        return float((sides if metric == "manhattan" else sides * sides).sum())


def _unit_distances(clients: Any, phantom: Any, metric: str) -> Doubles:
    if isinstance(phantom, np.ndarray):
        if metric == "bit_tanimoto":
            raise ValueError("phantom must be None or 'origin' with metric='bit_tanimoto'")
        if metric == "tanimoto" and not np.isin(phantom, (0, 1)).all():
            raise ValueError("phantom must hold 0s and 1s with metric='tanimoto'")
        return 1 - ranking.nearest_rows(phantom[None], clients, metric, 8, 1, None)[1]
    known = _FARTHEST[metric] if phantom is None else 1.0 if isinstance(phantom, str) else phantom
    return np.full(clients.shape[0], known)  # the origin is similar to nothing


def _distances(clients: Floats, phantom: Any, unit: float, metric: str) -> Doubles:
    absolute = metric == "manhattan"
    if isinstance(phantom, str):
        sums = matrix_ops.distances(clients, None, unit, absolute)
    else:  # the phantom is float64, and need not be a float32 point
        blocks = (clients[block] for block in arrays.row_blocks(clients.shape))
        doubles = (arrays.usable(block, np.float64) for block in blocks)
        sums = np.concatenate([matrix_ops.distances(b, phantom, unit, absolute) for b in doubles])
    with np.errstate(over="ignore"):
        if metric == "sqeuclidean":
            return sums / unit / unit
        return (sums if absolute else np.sqrt(sums)) / unit
