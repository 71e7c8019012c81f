"""Facility location, and what exemplar clustering and sensor placement share with it."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.gains.facility import Facility
from .._core.runtime.job import Job
from .._core.similarity import nearest
from .._core.types import Doubles, Floats, Indices
from .._input import arguments, arrays
from .._input.arguments import thread_count
from .._input.sparse import Csr
from .._similarity import sources
from .._similarity.metrics import Similarity, checked_bandwidth
from .._similarity.sources import DenseFeatures, Source, Stored
from ._base import GIVE_BANDWIDTH, SINGLE_PRECISION, BuiltIn

GIVE_CLIENTS = "its clients are the rows themselves; pass fixed clients, such as a sample"


class FacilityFamily(BuiltIn):
    """f(A) = factor * sum over clients of weight * max(0, min(cap, best similarity) - floor)."""

    monotone = True
    _source: Source
    _floor: Doubles | None = None
    _cap: Doubles | None = None
    _weights: Doubles | None = None
    _factor: float = 1.0
    _memory: int | None = None

    def _open(self, job: Job) -> Facility:
        rows, memory = sources.open_rows(self._source, job, self._memory)
        return Facility(job, rows, self._floor, self._cap, self._weights, self._factor, memory)

    def _paired(self, X: Floats | Csr, clients: Floats | Csr | None) -> tuple[Any, Any]:
        left, right = sources.paired(X, clients)
        if left.dtype == np.float32:
            self._precision = SINGLE_PRECISION
        return left, right

    def _nearest(
        self, source: Source, items: Indices, least: float = -math.inf
    ) -> tuple[Indices, Doubles]:
        rows, _ = sources.open_rows(source, Job(thread_count(), len(items)), self._memory)
        return nearest.assign(rows, items, least)

    def _representatives(self, indices: ArrayLike) -> Indices:
        items = arguments.indices(indices, self.n, "indices")
        if len(items) == 0:
            raise ValueError("indices is empty; assign needs at least one representative")
        return items

    def _mean(self, values: Doubles) -> float:
        if self._weights is not None:
            values = values * self._weights
        return float(self._factor * values.sum())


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

        source: Source
        if metric == "precomputed":
            X = arrays.stored_matrix(X, "X")
            signed = arrays.extent(X, "X")[0] < 0
            source = Stored(X)
        else:
            X = arrays.dense_matrix(X, "X", "'rbf'") if metric == "rbf" else arrays.matrix(X, "X")
            if clients is not None and metric == "rbf":
                clients = arrays.dense_matrix(clients, "clients", "'rbf'")
            clients = None if clients is None else arrays.matrix(clients, "clients")
            left, right = self._paired(X, clients)
            if isinstance(left, Csr):
                source = sources.sparse_features(left, right, metric)
                signed = bool((left.data < 0).any() or (right.data < 0).any())
            else:
                similarity = Similarity(left, right, metric, bandwidth)
                source, bandwidth, signed = DenseFeatures(similarity), similarity.bandwidth, True

        self.n, m = source.shape
        self.bandwidth = bandwidth
        if weights is not None:
            self._weights = arrays.non_negative(weights, "weights", m, "client")
        if floor is not None:
            self._floor = arrays.vector(floor, "floor", m, "client")
        if cap is not None:
            self._cap = arrays.vector(cap, "cap", m, "client", high=np.inf)

        self._whole, self._signed = source, signed
        if self._floor is not None and self._floor.min() < 0:
            source = sources.with_zeros(source)
        if n_neighbors is not None and n_neighbors < self.n:
            source = sources.neighbours(source, n_neighbors, self._memory)
        self._source = source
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

    def assign(self, indices: ArrayLike) -> Indices:
        """For each client, the position in `indices` of its most similar pick.

        The first wins a tie; `floor`, `cap` and `n_neighbors` play no part. Coreset weights are
        `np.bincount(result, minlength=len(indices))`.
        """
        items = self._representatives(indices)
        if self._signed:
            return self._nearest(sources.with_zeros(self._whole), items)[0]
        return self._nearest(self._whole, items, least=0)[0]
