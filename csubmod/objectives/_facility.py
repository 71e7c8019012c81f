"""Facility location, and what exemplar clustering and sensor placement share with it."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._core.gains.facility import Facility
from .._core.runtime.job import Job
from .._core.types import Doubles, Indices
from .._input import arguments, arrays
from .._input.arguments import thread_count
from .._input.sparse import Csr
from .._similarity import precision, ranking, sources
from .._similarity.metrics import Similarity, checked_bandwidth
from .._similarity.sources import DenseFeatures, Source, Stored, some_entries
from ._base import GIVE_BANDWIDTH, SINGLE_PRECISION, BuiltIn, together

GIVE_CLIENTS = "its clients are the rows themselves; pass fixed clients, such as a sample"


class FacilityFamily(BuiltIn):
    """f(A) = factor * sum over clients of weight * max(0, min(cap, best similarity) - floor)."""

    monotone = True
    _source: Source
    _whole: Source  # the same before `n_neighbors` or a negative floor changed it
    _size: int = 8  # bytes in the arithmetic on features
    _floor_error: float = 2.0**-50  # as a share of the floor
    _floor: Doubles | None = None
    _cap: Doubles | None = None
    _weights: Doubles | None = None
    _factor: float = 1.0
    _memory: int | None = None

    def _open(self, job: Job) -> Facility:
        rows, memory = sources.open_rows(self._source, job, self._memory)
        return Facility(job, rows, self._floor, self._cap, self._weights, self._factor, memory)

    def _rounding(self, chain: Indices, k: int) -> float:
        """The rounded similarities are a facility location too, and no set's value is far off."""
        depth = np.zeros(1) if self._floor is None else np.maximum(-self._floor, 0)
        errors = self._whole.errors(depth) + self._floor_error * depth
        return self._mean(np.broadcast_to(errors, self._source.shape[1]))

    def _input_rounding(self) -> float:
        if not isinstance(self._whole, Stored):
            return 2.0**-22 if self._size == 4 else 0.0
        parts = [some_entries(self._whole.matrix), self._weights, self._floor, self._cap]
        return sum(float(arrays.half_ulp(p).max(initial=0)) for p in parts if p is not None)

    def _use_features(self, source: Source, size: int, X: object, clients: object) -> None:
        self._whole, self._size, self._columns = source, size, arrays.column_names(X)
        if size == 4:
            self._precision = SINGLE_PRECISION
        if clients is not None and source.shape[1] < source.shape[0]:
            self._dry = (
                f"its {source.shape[1]:,} clients are a sample that is already served in full; "
                "pass tens of clients for each pick, or leave out clients"
            )

    def _watch_floor(self, span: float) -> None:
        """`span` is a typical difference between two candidates' similarities to a client."""
        if span > 0:
            weight = 1 if self._weights is None else float(self._weights.mean())
            self._coarse_gain = 2.0**46 * span * weight * self._factor

    def _nearest(
        self, items: Indices, clients: object = None, threads: int | None = None
    ) -> tuple[Indices, Doubles]:
        """From features: each client's best position in `items`, and their similarity."""
        X, metric = self._fields["X"], self._fields["metric"]
        if clients is None:
            points = X if self._fields["clients"] is None else self._fields["clients"]
        else:
            arrays.check_order(arrays.column_names(clients), self._columns, "clients")
            points = checked_points(clients, "clients", metric)
        count = thread_count(threads)
        return ranking.nearest_rows(X[items], points, metric, self._size, count, self._memory)

    def _representatives(
        self, indices: ArrayLike, given: ArrayLike, clients: object, threads: int | None
    ) -> Indices:
        check_clients(None, clients, self._fields["metric"])
        thread_count(threads)
        if len(items := together(self.n, indices, given)) == 0:
            raise ValueError("indices is empty; assign needs at least one representative")
        return items

    def _mean(self, values: Doubles) -> float:
        if self._weights is not None:
            values = np.where(self._weights > 0, values, 0) * self._weights
        return float(self._factor * values.sum())


def span_of(matrix: NDArray[Any] | Csr) -> float:
    """How far apart the distinct finite entries of a stored matrix typically are."""
    values = np.unique(some_entries(matrix)).astype(np.float64)
    values = values[np.isfinite(values)]
    return float(values[3 * len(values) // 4] - values[len(values) // 4]) if len(values) else 0.0


def checked_points(value: object, name: str, metric: str) -> Any:
    if metric in ("cosine", "dot"):
        return arrays.matrix(value, name)
    return arrays.dense_matrix(value, name, "'rbf'" if metric == "rbf" else "ExemplarClustering")


def check_clients(X: object, clients: object, metric: str) -> None:
    if clients is None:
        return
    if metric == "precomputed":
        raise ValueError(
            "clients cannot be given with metric='precomputed': the columns of X are the clients"
        )
    arrays.check_order(arrays.column_names(clients), arrays.column_names(X), "clients")


class FacilityLocation(FacilityFamily):
    """How well the picks represent the clients: each counts its most similar pick.

    f(A) = sum over clients i of w_i * max(0, min(cap_i, max over j in A of s(j, i)) - floor_i)

    From features it needs no n-by-n matrix. X is not copied, so leave it unchanged.

    Args:
        X: One candidate a row; dense, or sparse for "cosine", "dot" and "precomputed".
        metric: "cosine", "dot", "rbf", or "precomputed" for candidates-by-clients similarities.
        clients: The points to represent; by default X. A sample of X makes time linear in n.
        weights: One for each client; by default 1.
        bandwidth: For "rbf", exp(-|x - y|^2 / bandwidth^2). By default the median distance
            within a fixed subsample. The attribute of that name holds the value used.
        floor: The similarity that a client has already: a scalar or one a client; by default 0.
        cap: The similarity beyond which a client gains nothing; by default none.
        n_neighbors: Keep only this many of each client's most similar candidates.
        memory: Working memory in bytes; by default half of what is free. It changes only speed.
    """

    _shown = ("metric",)

    def __init__(
        self,
        X: object,
        *,
        metric: str = "cosine",
        clients: object = None,
        weights: ArrayLike | None = None,
        bandwidth: float | None = None,
        floor: ArrayLike | None = None,
        cap: ArrayLike | None = None,
        n_neighbors: int | None = None,
        memory: int | None = None,
    ) -> None:
        if isinstance(metric, str) and metric in ("euclidean", "sqeuclidean", "manhattan"):
            raise ValueError(f"metric={metric!r} is a distance; use ExemplarClustering for it")
        metric = arguments.choice(metric, "metric", ("cosine", "dot", "rbf", "precomputed"))
        bandwidth = checked_bandwidth(bandwidth, metric)
        self._memory = arguments.memory_bytes(memory)
        if n_neighbors is not None:
            n_neighbors = arguments.integer(n_neighbors, "n_neighbors", 1)

        check_clients(X, clients, metric)

        self._global = reasons = {}
        if clients is None and metric != "precomputed":
            reasons["clients"] = GIVE_CLIENTS
        if bandwidth is None and metric == "rbf":
            reasons["bandwidth"] = GIVE_BANDWIDTH
        if n_neighbors is not None:
            reasons["n_neighbors"] = "neighbours are chosen among all rows; leave out n_neighbors"

        given = X
        if metric == "precomputed":
            X = arrays.stored_matrix(X, "X")
            self.n, m = X.shape
        else:
            X = checked_points(X, "X", metric)
            clients = None if clients is None else checked_points(clients, "clients", metric)
            left, right = sources.paired(X, clients)
            self.n, m = left.shape[0], right.shape[0]
        if weights is not None:
            self._weights = arrays.non_negative(weights, "weights", m, "client")
        if floor is not None:
            self._floor = arrays.vector(floor, "floor", m, "client")
        if cap is not None:
            self._cap = arrays.vector(cap, "cap", m, "client", high=np.inf)
        size = precision.size_for(self._weights)
        listed = n_neighbors is not None and n_neighbors < self.n

        if metric == "precomputed":
            self._signed = arrays.extent(X, "X")[0] < 0
            self._whole = Stored(X)
        elif isinstance(left, Csr):
            double = listed or size == 8 or left.dtype == np.float64
            source = sources.sparse_features(left, right, metric, double)
            if not double and precision.blurs_sparse(left, right, metric, self._floor, self._cap):
                source, double = sources.sparse_features(left, right, metric, True), True
            self._use_features(source, 8 if double else 4, given, clients)
        else:
            similarity = Similarity(
                left, right, metric, bandwidth, size=size, floor=self._floor, cap=self._cap
            )
            bandwidth = similarity.bandwidth
            self._use_features(DenseFeatures(similarity), similarity.size, given, clients)
        self.bandwidth = bandwidth

        whole = self._whole
        if self._floor is not None and self._floor.min() < 0:
            whole = sources.with_zeros(whole)
            self._watch_floor(_span(X, metric))
        if listed and n_neighbors:
            whole = ranking.neighbours(whole, n_neighbors, self._memory)
            vars(self)["_dry"] = (
                f"its lists of {n_neighbors} neighbours have run dry; "
                "raise n_neighbors, or leave it out"
            )
        self._source = whole
        self._fields = {
            "X": X,
            "metric": metric,
            "clients": clients,
            "weights": self._weights,
            "bandwidth": bandwidth,
            "floor": self._floor,
            "cap": self._cap,
            "n_neighbors": n_neighbors,
            "memory": self._memory,
        }

    def assign(
        self,
        indices: ArrayLike,
        *,
        given: ArrayLike = (),
        clients: object = None,
        threads: int | None = None,
    ) -> Indices:
        """For each client, the position in `indices` of its most similar pick.

        The first wins a tie; `floor`, `cap` and `n_neighbors` play no part. Coreset weights are
        `np.bincount(result, minlength=len(indices))`.

        Args:
            indices: The picks.
            given: Rows that compete too, such as `Selection.initial`. Their positions count on
                after `indices`.
            clients: New rows to assign, in place of the objective's clients.
            threads: As for `lazy_greedy`.
        """
        items = self._representatives(indices, given, clients, threads)
        if not isinstance(self._whole, Stored):
            return self._nearest(items, clients, threads)[0]
        if self._signed:
            return ranking.nearest_stored(sources.with_zeros(self._whole), items)[0]
        return ranking.nearest_stored(self._whole, items, least=0)[0]


def _span(X: Any, metric: str) -> float:
    if metric == "precomputed":
        return span_of(X)
    size = span_of(X) if metric == "dot" else 1.0
    return size * size
