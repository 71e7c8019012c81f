"""Prepares dense feature rows for the tiles: scaled into a safe range, centred, normalized."""

import math

import numpy as np

from .._core.similarity import matrix_ops
from .._core.similarity.pairs import Pairs
from .._core.types import Doubles, Floats, Indices, Side
from .._input import arguments, arrays

BANDWIDTH_ROWS = 256
_CENTRE_ROWS = 31
# Up to these sizes, distances from differences cost no more than from dot products.
_FEW_FEATURES, _FEW_PRODUCTS = 6, 1e7


def spread(n: int, count: int) -> Indices:
    """A fixed subsample of n rows. Golden-ratio steps do not fall in with periodic data."""
    if n <= count:
        return np.arange(n)
    return np.array(sorted({int(i * 0.6180339887498949 % 1 * n) for i in range(count)}), np.intp)


def unit_for(largest: float, itemsize: int) -> float:
    """A power of two that puts `largest` where squares neither overflow nor lose small values."""
    target, limit = (40, 120) if itemsize == 4 else (0, 1000)
    return math.ldexp(1, max(-limit, min(limit, target - math.frexp(largest)[1])))


def magnitude(X: Floats, name: str) -> float:
    least, most = arrays.extent(X, name)
    return max(-least, most)


def _dwarfed(X: Floats, largest: float) -> bool:
    """Whether a typical row's squares would underflow in the unit that suits `largest`."""
    sizes = sorted(
        filter(None, matrix_ops.distances(X[:: 1 + len(X) // 16], None, 1, True).tolist())
    )
    ratio = 2.0**-72 if X.itemsize == 4 else 2.0**-450
    return bool(sizes) and sizes[(len(sizes) - 1) // 2] < largest * ratio


def checked_scale(scale: float) -> float:
    if not 1e-290 < scale < 1e300:
        fault = "overflow" if scale > 1 else "underflow"
        raise ValueError(f"products of the values in X {fault} float64; rescale X")
    return scale


def normalized(X: Floats, name: str) -> tuple[Side, Doubles]:
    """Rows of unit length (zero rows stay zero), and their lengths."""
    squares = matrix_ops.distances(X)
    low, high = (1e-60, 1e60) if X.itemsize == 4 else (1e-280, 1e280)
    least, most = matrix_ops.extent(squares[None])
    if low < least and most < high:
        lengths = np.sqrt(squares)
        return Side(X, scales=1 / lengths), lengths

    arrays.extent(X, name)
    odd = np.flatnonzero(~((squares > low) & (squares < high)))
    largest = np.abs(X[odd]).max(axis=1)
    exponents = np.zeros(len(X), np.intc)
    exponents[odd] = np.frexp(largest)[1]
    if largest.any():  # not only zero rows
        X = X.copy()
        X[odd] = np.ldexp(X[odd], -exponents[odd, None])
        squares = matrix_ops.distances(X)
    lengths = np.sqrt(squares)
    scales = np.divide(1, lengths, out=np.zeros(len(X)), where=lengths > 0)
    with np.errstate(over="ignore", under="ignore"):
        return Side(X, scales=scales), np.ldexp(lengths, exponents)


def median_distance(X: Floats) -> float:
    """Within a fixed subsample; of the positive distances if most rows are equal."""
    sample = X[spread(len(X), BANDWIDTH_ROWS)]
    unit = unit_for(float(np.abs(sample).max()), 8)
    distances = np.sqrt(matrix_ops.pair_distances(sample, unit))
    if not distances.any():
        return 1.0
    return float(np.median(distances) or np.median(distances[distances > 0])) / unit


def checked_bandwidth(bandwidth: object, metric: object) -> float | None:
    if bandwidth is None:
        return None
    if not (isinstance(metric, str) and metric == "rbf"):
        raise ValueError(f"bandwidth applies only to 'rbf', not to {metric!r}; leave it out")
    return arguments.real(bandwidth, "bandwidth", "(0, inf)")


class Similarity:
    """One metric between the rows of X and of `clients`, which may be X itself.

    Distances are negated, so that larger is always nearer. With `exact`, they come from
    differences even where dot products would be faster.
    """

    def __init__(
        self,
        X: Floats,
        clients: Floats,
        metric: str,
        bandwidth: float | None = None,
        exact: bool = False,
    ) -> None:
        self.bandwidth = bandwidth
        self._product, self._finish, self._rate, self._scale = "dot", "plain", 0.0, 1.0
        same = clients is X
        if metric == "cosine":
            self.rows, self.lengths = normalized(X, "X")
            self.columns = self.rows if same else normalized(clients, "clients")[0]
            return

        largest = magnitude(X, "X")
        others = largest if same else magnitude(clients, "clients")
        if _dwarfed(X, max(largest, others)) or (
            not same and _dwarfed(clients, max(largest, others))
        ):
            if X.itemsize == 8:
                name, M = ("X", X) if largest >= others else ("clients", clients)
                raise ValueError(
                    f"row {np.abs(M).max(axis=1).argmax()} of {name} is so much larger than the "
                    "other rows that their products underflow float64; remove or clip it"
                )
            X = arrays.usable(X, np.float64)
            clients = X if same else arrays.usable(clients, np.float64)
        if metric == "dot":
            self.rows = Side(X, unit_for(largest, X.itemsize))
            self.columns = self.rows if same else Side(clients, unit_for(others, X.itemsize))
            self._scale = checked_scale(1 / self.rows.unit / self.columns.unit)
            return

        unit = unit_for(max(largest, others), X.itemsize)
        shift = None
        if metric == "manhattan":
            self._product = "absolute"
        else:
            if not exact and X.shape[1] > _FEW_FEATURES and X.size * len(clients) > _FEW_PRODUCTS:
                shift = _centre(clients, unit)
            self._product = "squares" if shift is None else "expanded"
        self.rows = Side(X, unit, shift)
        self.columns = self.rows if same else Side(clients, unit, shift)
        if metric == "rbf":
            self.bandwidth = bandwidth or median_distance(X)
            width = min(max(unit * self.bandwidth, 1e-150), 1e150)
            self._finish, self._rate = "exp", min(2 / width**2, float(np.finfo(X.dtype).max))
        elif metric == "sqeuclidean":
            self._scale = checked_scale(2 / unit / unit)
        else:
            self._finish = "root" if metric == "euclidean" else "plain"
            self._scale = 1 / unit

    def pairs(self, transposed: bool = False) -> Pairs:
        sides = (self.columns, self.rows) if transposed else (self.rows, self.columns)
        return Pairs(*sides, self._product, self._finish, self._rate, self._scale)


def _centre(X: Floats, unit: float) -> Floats | None:
    """The shift that lets dot products give distances, or None if too many would cancel.

    The tiles redo every entry that cancels, so this decides speed and not accuracy.
    """
    sample = X[spread(len(X), _CENTRE_ROWS)]
    centre: Floats = np.sort(sample, axis=0)[len(sample) // 2]
    squares = matrix_ops.distances(sample, centre, unit)
    later, earlier = np.nonzero(np.tri(len(sample), k=-1))
    trusted = 2.0 ** (-8 if X.itemsize == 4 else -12)
    cancelled = matrix_ops.pair_distances(sample, unit) < trusted * (
        squares[later] + squares[earlier]
    )
    if np.count_nonzero(cancelled) > 0.02 * len(cancelled):
        return None
    return centre * centre.dtype.type(unit)
