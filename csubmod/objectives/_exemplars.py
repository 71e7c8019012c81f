"""Exemplar clustering: k-medoids as a monotone submodular function."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.similarity import matrix_ops
from .._core.types import Doubles, Floats, Indices
from .._input import arguments, arrays
from .._input.sparse import Csr
from .._similarity.metrics import Similarity, spread
from .._similarity.sources import DenseFeatures, Stored
from ._facility import GIVE_CLIENTS, FacilityFamily, check_clients


class ExemplarClustering(FacilityFamily):
    """f(A) = L({e0}) - L(A and e0), where L is the mean distance from a client to its nearest
    exemplar and e0 is a phantom exemplar (Gomes and Krause 2010).

    From features it needs no n-by-n matrix. X is not copied, so leave it unchanged.

    Args:
        X: One candidate a row.
        metric: "sqeuclidean", "euclidean", "manhattan", or "precomputed" for dense
            candidates-by-clients distances.
        phantom: "origin" as in the paper, a point, or None for one that is no nearer to any
            client than any candidate is. None makes greedy the BUILD phase of PAM.
        clients: The points to represent; by default X.
        weights: One for each client, for a weighted mean.
        memory: Working memory in bytes; by default half of what is free. It changes only speed.
    """

    _shown = ("metric",)

    def __init__(
        self,
        X: object,
        *,
        metric: str = "sqeuclidean",
        phantom: str | ArrayLike | None = None,
        clients: object = None,
        weights: ArrayLike | None = None,
        memory: int | None = None,
    ) -> None:
        metrics = ("sqeuclidean", "euclidean", "manhattan", "precomputed")
        metric = arguments.choice(metric, "metric", metrics)
        self._memory = arguments.memory_bytes(memory)
        check_clients(X, clients, metric)
        self._global = reasons = {}
        if clients is None and metric != "precomputed":
            reasons["clients"] = GIVE_CLIENTS
        if phantom is None:
            reasons["phantom"] = (
                "its default phantom is taken from the rows; pass phantom='origin' or a point, "
                "or for precomputed distances use SensorPlacement"
            )

        if metric == "precomputed":
            if phantom is not None and not isinstance(phantom, Reach):
                raise ValueError("phantom must be None with metric='precomputed': X has no points")
            X = arrays.stored_matrix(X, "X")
            if isinstance(X, Csr):
                raise TypeError(
                    "X is sparse, but precomputed distances must be dense; for sparse "
                    "similarities use FacilityLocation"
                )
            farthest = arrays.extent(X, "X", 0, rule="distances must be finite and not negative")[1]
            if phantom is None:
                _check_reach(farthest, float(np.median(X[spread(len(X), 15)].max(axis=1))))
            self._source = Stored(X, -1.0)
            away = np.full(X.shape[1], farthest if phantom is None else phantom)
        else:
            X = arrays.dense_matrix(X, "X", "ExemplarClustering")
            if clients is not None:
                clients = arrays.dense_matrix(clients, "clients", "ExemplarClustering")
            left, right = self._paired(X, clients)
            similarity = Similarity(left, right, metric)
            self._source = DenseFeatures(similarity)
            phantom = _checked_phantom(phantom, X.shape[1])
            if phantom is None:
                away = np.full(len(right), diameter(bounding_box(left, right), metric))
                if right is not left:
                    middle = np.median(left[spread(len(left), 15)], axis=0, keepdims=True)
                    _check_reach(away[0], diameter(bounding_box(middle, right), metric))
            elif isinstance(phantom, Reach):
                away = np.full(len(right), phantom)
            else:
                away = _distances(right, phantom, similarity.rows.unit, metric)
        if not np.isfinite(away).all():
            raise ValueError("distances to the phantom overflow float64; rescale X or phantom")

        self.n, m = self._source.shape
        self._floor = -away
        if weights is not None:
            self._weights = arrays.non_negative(weights, "weights", m, "client")
        total = m if self._weights is None else float(self._weights.sum())
        if not 0 < total < math.inf:
            raise ValueError(
                f"weights sum to {total}; a weighted mean needs a positive, finite sum"
            )
        self._factor = 1 / total
        self._fields = {
            "X": X,
            "metric": metric,
            "phantom": phantom,
            "clients": clients,
            "weights": self._weights,
            "memory": self._memory,
        }

    def loss(self, indices: ArrayLike) -> float:
        """L(indices), without the phantom: infinite for no exemplars."""
        items = arguments.distinct(indices, self.n, "indices")
        if len(items) == 0:
            return math.inf
        return self._mean(np.abs(self._nearest(self._source, items)[1]))

    def assign(self, indices: ArrayLike) -> Indices:
        """For each client, the position in `indices` of its (first) nearest exemplar."""
        return self._nearest(self._source, self._representatives(indices))[0]


class Reach(float):
    """A phantom at this distance from every client, so that parts of a data set can share one."""


def _check_reach(reach: float, typical: float) -> None:
    """A first gain is the phantom's distance less a loss, which must survive the subtraction."""
    if reach > 2.0**40 * typical > 0:
        raise ValueError(
            f"X has distances up to {reach:.3g} where most are below {typical:.3g}, so rounding "
            "would decide the first pick; remove or clip the far rows"
        )


def _checked_phantom(phantom: Any, d: int) -> Any:
    if isinstance(phantom, str):
        return arguments.choice(phantom, "phantom (besides None or a point)", ("origin",))
    if phantom is None or isinstance(phantom, Reach):
        return phantom
    return arrays.vector(phantom, "phantom", d, "feature")


def bounding_box(*matrices: Floats) -> Doubles:
    """The least and the largest value of each column, as two rows."""
    blocks = [
        X[block]
        for X in {id(X): X for X in matrices}.values()
        for block in arrays.row_blocks(X.shape)
    ]
    lows = np.min([block.min(axis=0) for block in blocks], axis=0)
    highs = np.max([block.max(axis=0) for block in blocks], axis=0)
    return np.array([lows, highs], np.float64)


def diameter(box: Doubles, metric: str) -> float:
    """No distance within the box is longer."""
    if metric == "precomputed":
        return float(box.max())
    with np.errstate(over="ignore"):
        sides = box[1] - box[0]
        if metric == "euclidean":
            return math.hypot(*sides.tolist())
        return float((sides if metric == "manhattan" else sides * sides).sum())


def _distances(clients: Floats, phantom: Any, unit: float, metric: str) -> Doubles:
    absolute = metric == "manhattan"
    if isinstance(phantom, str):
        sums = matrix_ops.distances(clients, None, unit, absolute)
    else:  # the phantom is float64, and need not be a float32 point
        blocks = (clients[block] for block in arrays.row_blocks(clients.shape))
        sums = np.concatenate(
            [
                matrix_ops.distances(arrays.usable(b, np.float64), phantom, unit, absolute)
                for b in blocks
            ]
        )
    with np.errstate(over="ignore"):
        if metric == "sqeuclidean":
            return sums / unit / unit
        return (sums if absolute else np.sqrt(sums)) / unit
