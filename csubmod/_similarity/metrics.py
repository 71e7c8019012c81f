"""Prepares dense feature rows for the tiles: scaled into a safe range, centred, normalized."""

import copy
import functools
import math
from typing import Any

import numpy as np

from .._core.runtime import timings
from .._core.runtime.machine import claim_copy
from .._core.similarity import matrix_ops, probes
from .._core.similarity.pairs import Pairs
from .._core.types import Doubles, Floats, Indices, Side
from .._input import arguments, arrays
from .._input.sparse import Csr
from . import bits, precision

BANDWIDTH_ROWS = 256
NORMS = ("euclidean", "sqeuclidean", "manhattan")
DISTANCES = (*NORMS, "bit_hamming")
UNIT_METRICS = ("cosine", *bits.TANIMOTO)  # as distances, these are 1 less the similarity
METRICS = (*DISTANCES, *UNIT_METRICS, "dot")
SPARSE_METRICS = ("cosine", "dot")  # under which a search keeps sparse rows as they are
_CENTRE_ROWS = 31
_LARGEST = {4: float(np.finfo(np.float32).max), 8: float(np.finfo(np.float64).max)}
# Up to these sizes, distances from differences cost no more than from dot products.
_FEW_FEATURES, _FEW_PRODUCTS = 6, 1e7


@functools.lru_cache(32)
def subsample(n: int, count: int) -> Indices:
    """A fixed subsample of n rows. Golden-ratio steps do not fall in with periodic data."""
    steps = range(n) if n <= count else {int(i * 0.6180339887498949 % 1 * n) for i in range(count)}
    rows = np.array(sorted(steps), np.intp)
    rows.flags.writeable = False
    return rows


def checked_points(X: object, name: str, metric: str, may_be_sparse: bool = False) -> Any:
    """Rows as `Similarity` takes them: dense, unless it will pack their bits. With `may_be_sparse`
    they are for `similarity_of`, which takes sparse ones by cosine or dot too.
    """
    if metric in bits.PACKED_METRICS:
        return bits.checked(X, name, metric)
    points = arrays.points(X, name)
    if may_be_sparse and metric in SPARSE_METRICS:
        return points
    if isinstance(points, Csr) and metric != "tanimoto":
        claim_copy(points.shape, points.dtype)
        return points.toarray()
    return points


def checked_square(X: object) -> Any:
    """A precomputed matrix between the rows. Its values are not yet checked."""
    matrix: Any = X if getattr(X, "ndim", 2) == 1 else arrays.stored_matrix(X, "X")
    if matrix.shape != (matrix.shape[0],) * 2:
        raise ValueError(
            f"X must be square with metric='precomputed', not of shape {matrix.shape}; "
            "scipy.spatial.distance.squareform expands condensed distances"
        )
    return matrix


def _some(side: Side, items: Indices) -> Side:
    X, unit, shift, scales = side
    return Side(X[items], unit, shift, None if scales is None else scales[items])


def unit_for(largest: float, itemsize: int) -> float:
    """A power of two that puts `largest` where squares neither overflow nor lose small values."""
    target, limit = (40, 120) if itemsize == 4 else (0, 1000)
    return math.ldexp(1, max(-limit, min(limit, target - math.frexp(largest)[1])))


def magnitude(X: Floats, name: str) -> float:
    least, most = arrays.extent(X, name)
    return max(-least, most)


def _dwarfed(X: Floats, largest: float, ratio: float) -> bool:
    """Whether a typical row is shorter than that share of `largest`."""
    return 0 < probes.typical_size(X) < largest * ratio


def dwarfed_error(largest: float) -> ValueError:
    return ValueError(
        f"a value near {largest:.0e} is so much larger than a typical row that the search "
        "for neighbours cannot tell the others apart; remove or clip it"
    )


def checked_scale(scale: float) -> float:
    if not 1e-290 < scale < 1e300:
        fault = "overflow" if scale > 1 else "underflow"
        raise ValueError(f"products of the values in X {fault} float64; rescale X")
    return scale


def normalized(X: Floats, name: str) -> tuple[Side, Doubles]:
    """Rows of unit length (zero rows stay zero), and their lengths."""
    squares = matrix_ops.distances(X)
    low, high = (1e-60, 1e60) if X.itemsize <= 4 else (1e-280, 1e280)
    if usual := matrix_ops.roots(squares, low, high):
        return Side(X, 1.0, None, usual[1]), usual[0]

    arrays.extent(X, name)
    odd = np.flatnonzero(~((squares > low) & (squares < high)))
    largest = np.concatenate(
        [
            np.abs(arrays.singles(X[odd[block]])).max(axis=1)
            for block in arrays.row_blocks((len(odd), X.shape[1]))
        ]
    )
    exponents = np.zeros(len(X), np.intc)
    exponents[odd] = np.frexp(largest)[1]
    if largest.any():  # not only zero rows
        claim_copy(X.shape, X.dtype)
        X = X.copy() if arrays.is_usable(X) else arrays.singles(X)
        X[odd] = np.ldexp(X[odd], -exponents[odd, None])
        squares = matrix_ops.distances(X)
    lengths = np.sqrt(squares)
    scales = np.divide(1, lengths, out=np.zeros(len(X)), where=lengths > 0)
    with np.errstate(over="ignore", under="ignore"):
        return Side(X, scales=scales), np.ldexp(lengths, exponents)


def median_distance(X: Floats) -> float:
    """Within a fixed subsample; of the positive distances if most rows are equal."""
    sample = subsample(len(X), BANDWIDTH_ROWS)
    blocks = arrays.row_blocks((len(sample), 8 * X.shape[1]))
    unit = unit_for(max(magnitude(X[sample[block]], "X") for block in blocks), 8)
    squares = matrix_ops.pair_distances(X, sample, unit)
    if not squares.any():
        return 1.0
    return (_median_root(squares) or _median_root(squares[squares > 0])) / unit


def _median_root(squares: Doubles) -> float:
    """It reorders them. `np.median` partitions at three places, which is several times slower."""
    half = len(squares) // 2
    squares.partition(half)
    lower = squares[half] if len(squares) % 2 else squares[:half].max()
    return (math.sqrt(lower) + math.sqrt(squares[half])) / 2


def checked_bandwidth(bandwidth: object, metric: object) -> float | None:
    if bandwidth is None:
        return None
    if not (isinstance(metric, str) and metric == "rbf"):
        raise ValueError(f"bandwidth applies only to 'rbf', not to {metric!r}; leave it out")
    return arguments.real(bandwidth, "bandwidth", "(0, inf)")


class Similarity:
    """One metric between the rows of X and of `clients`, which may be X itself.

    Distances are negated, so that larger is always nearer. With `exact`, they come from
    differences even where dot products would be faster. `size` is the least width of the
    arithmetic in bytes. By default float32 rows get 4, unless that would blur what lies between
    `floor` and `cap`. For "tanimoto" the rows may be sparse. Rows of bits are kept in the type
    BITS, which leaves no difference between "bit_tanimoto" and "tanimoto".
    """

    def __init__(
        self,
        X: Floats,
        clients: Floats,
        metric: str,
        bandwidth: float | None = None,
        *,
        exact: bool = False,
        size: int | None = None,
        floor: Doubles | None = None,
        cap: Doubles | None = None,
        names: tuple[str, str] = ("X", "clients"),
    ) -> None:
        self.metric, self.bandwidth = metric, bandwidth
        if size is None:  # integers are computed in float64
            self.size = max(arrays.working_size(X.dtype), arrays.working_size(clients.dtype))
        else:
            self.size = max(X.dtype.itemsize, clients.dtype.itemsize, size)
        self._product, self._finish, self._rate, self._scale = "dot", "plain", 0.0, 1.0
        same = clients is X
        if metric == "tanimoto" or metric in bits.PACKED_METRICS:
            X, clients = bits.both(X, clients, metric, names)
            self.rows = Side(X)
            self.columns = self.rows if same else Side(clients)
            self.size, self._product = 4, "hamming"
            if metric != "bit_hamming":
                self.size, self._product, self.metric = 8, "tanimoto", "tanimoto"
            return
        if metric == "cosine":
            self.rows = normalized(X, names[0])[0]
            self.columns = self.rows if same else normalized(clients, names[1])[0]
        else:
            largest = magnitude(X, names[0])
            others = largest if same else magnitude(clients, names[1])
            self._fit_range(X, clients, largest, others, names)
            if metric == "rbf":
                self.bandwidth = bandwidth or median_distance(X)
            self.rows = Side(X)
        if size is None and self.size == 4:
            judged = None if same else clients
            blurred = precision.blurs(self.rows, judged, metric, self.bandwidth, floor, cap)
            self.size = 8 if blurred else 4
        if metric == "dot":
            self.rows = Side(X, unit_for(largest, self.size))
            self.columns = self.rows if same else Side(clients, unit_for(others, self.size))
            self._scale = checked_scale(1 / self.rows.unit / self.columns.unit)
        elif metric != "cosine":
            self._set_distances(X, clients, unit_for(max(largest, others), self.size), exact)

    def _fit_range(
        self, X: Floats, clients: Floats, largest: float, others: float, names: tuple[str, str]
    ) -> None:
        ratio = 2.0**-72 if self.size == 4 else 2.0**-450  # below which squares underflow
        most = max(largest, others)
        if not (_dwarfed(X, most, ratio) or (clients is not X and _dwarfed(clients, most, ratio))):
            return
        if self.size == 8:
            name, M = (names[0], X) if largest >= others else (names[1], clients)
            row = np.abs(arrays.singles(M)).max(axis=1).argmax()
            raise ValueError(
                f"row {row} of {name} is so much larger than the "
                "other rows that their products underflow float64; remove or clip it"
            )
        self.size = 8

    def _set_distances(self, X: Floats, clients: Floats, unit: float, exact: bool) -> None:
        shift = None
        if self.metric == "manhattan":
            self._product = "absolute"
        else:
            if not exact and X.shape[1] > _FEW_FEATURES and X.size * len(clients) > _FEW_PRODUCTS:
                shift = _centre(clients, unit, self.size)
            self._product = "squares" if shift is None else "expanded"
        self.rows = Side(X, unit, shift)
        self.columns = self.rows if clients is X else Side(clients, unit, shift)
        if self.bandwidth is not None:
            width = min(max(unit * self.bandwidth, 1e-150), 1e150)
            self._finish = "exp"
            self._rate = min(2 / width**2, _LARGEST[self.size])
        elif self.metric == "sqeuclidean":
            self._scale = checked_scale(2 / unit / unit)
        else:
            self._finish = "root" if self.metric == "euclidean" else "plain"
            self._scale = 1 / unit

    def pairs(self, transposed: bool = False) -> Pairs:
        sides = (self.columns, self.rows) if transposed else (self.rows, self.columns)
        return Pairs(*sides, self.size, self._product, self._finish, self._rate, self._scale)

    def pairs_between(self, rows: Indices | None, clients: Indices) -> Pairs:
        """Copies of a few rows, or all of them, against copies of a few clients."""
        left = self.rows if rows is None else _some(self.rows, rows)
        right = _some(self.columns, clients)
        return Pairs(left, right, self.size, self._product, self._finish, self._rate, self._scale)

    def of_clients(self, clients: Indices, alone: bool = False) -> "Similarity":
        """Copies of a few clients, against all the rows or else `alone`, against each other."""
        other = copy.copy(self)
        other.columns = _some(self.columns, clients)
        other.rows = other.columns if alone else self.rows
        return other

    def among_rows(self) -> "Similarity":
        """The candidates against each other."""
        other = copy.copy(self)
        other.columns = self.rows
        return other

    def widened(self) -> "Similarity":
        """The same in float64, without another pass over the rows; not for "rbf"."""
        other, shift = copy.copy(self), self.rows.shift
        other.size = 8
        if shift is not None:
            other.rows = self.rows._replace(shift=shift.astype(np.float64))
            same = self.columns is self.rows
            other.columns = other.rows if same else self.columns._replace(shift=other.rows.shift)
        return other

    def client_bytes(self) -> int:
        """What a copy of one client's row takes, on average."""
        return int(self.columns.matrix.shape[1]) * self.size

    def pair_features(self) -> float:
        """The time of one similarity, in multiply-adds of dense rows."""
        return float(self.columns.matrix.shape[1] + timings.PAIR_FEATURES)

    def ceiling(self) -> float:
        """No similarity, as the tiles round it, is larger."""
        if self.metric == "dot":
            return math.inf
        return 1.001 if self.metric in (*UNIT_METRICS, "rbf") else 0.0

    def product_of(self, similarity: Doubles) -> Doubles:
        """What the tiles give for a similarity before their finish; not for "rbf"."""
        scaled = similarity / self._scale
        with np.errstate(over="ignore"):
            return -scaled * scaled / 2 if self._finish == "root" else scaled

    def between(self, rows: Floats, clients: Floats, size: int | None = None) -> "Similarity":
        """The same metric on some of `self.rows.matrix` and of `self.columns.matrix`."""
        return Similarity(rows, clients, self.metric, self.bandwidth, size=size or self.size)

    def on(self, rows: Floats, clients: Floats) -> "Similarity":
        """Other rows in the very same arithmetic, so that their products compare with these. They
        must be no larger than these, and packed if these are.
        """
        other, (_, unit, shift, _) = copy.copy(self), self.rows
        shift = None if shift is None else shift.copy()  # which aligns it, if it was unpickled

        def side(X: Floats) -> Side:
            return normalized(X, "X")[0] if self.metric == "cosine" else Side(X, unit, shift)

        other.rows = side(rows)
        other.columns = other.rows if clients is rows else side(clients)
        return other

    def geometry(self) -> "Similarity":
        """The same rows under a metric in which a mean is a centre."""
        X, clients = self.rows.matrix, self.columns.matrix
        if self.metric == "tanimoto":
            sketch = bits.sketch(X)
            return Similarity(
                sketch, sketch if clients is X else bits.sketch(clients), "cosine", size=4
            )
        if self.metric == "bit_hamming":  # it is the squared distance between the bits
            other = copy.copy(self)
            other.metric, other._product, other._scale = "sqeuclidean", "expanded", 2.0
            return other
        if self.metric in ("dot", "manhattan"):
            return Similarity(X, clients, "euclidean", size=self.size)
        return self

    def check_keys(self) -> None:
        """Neighbour lists rank by float32 keys, whose range is less than float64 products'."""
        largest = 1 / self.rows.unit
        if (
            self.size == 8
            and self.metric not in ("cosine", "tanimoto")
            and _dwarfed(self.rows.matrix, largest, 2.0**-50)
        ):
            raise dwarfed_error(largest)

    def for_search(self) -> "Similarity":
        """8-bit rows fit float32, which finds neighbours twice as fast if it tells them apart."""
        X, clients = self.rows.matrix, self.columns.matrix
        if (
            self.size == 4
            or self.metric == "tanimoto"
            or min(X.itemsize, clients.itemsize) > 1
            or max(X.itemsize, clients.itemsize) == 8
        ):
            return self
        judged = None if clients is X else clients
        if precision.blurs(self.rows, judged, self.metric, self.bandwidth, None, None):
            return self
        return Similarity(X, clients, self.metric, self.bandwidth, size=4)

    def to_centres(self, centres: Doubles) -> Pairs:
        """The clients against points in the candidates' scaled space."""
        if self.metric == "cosine":
            lengths = np.sqrt(np.einsum("ij,ij->i", centres, centres))[:, None]
            side = Side((centres / np.where(lengths > 0, lengths, 1)).astype(f"f{self.size}"))
        else:
            side = self.rows._replace(matrix=(centres / self.rows.unit).astype(f"f{self.size}"))
        return Pairs(self.columns, side, self.size, self._product, "plain", 0.0, 1.0)

    def errors(self, distance: Doubles | float) -> Doubles | float:
        """For each client, the most by which one of its similarities is off.

        For a distance metric that holds up to `distance`, and beyond it the error grows no faster.
        """
        X, unit, shift = self.columns[:3]
        gamma = precision.sum_error(min(X.shape[1], 400) + X.shape[1] // 200, self.size)
        if self.metric in ("cosine", "tanimoto", "bit_hamming"):
            return 0.0 if self.metric == "bit_hamming" else gamma
        if self.metric == "dot":
            longest = matrix_ops.distances(self.rows.matrix, None, self.rows.unit).max()
            lengths: Doubles = np.sqrt(matrix_ops.distances(X, None, unit) * longest)
            return gamma * lengths * self._scale
        if self.metric == "rbf":
            distance = 1.0
        if shift is None:
            return gamma * distance
        # x.y - |x|^2/2 - |y|^2/2 errs by gamma (|x|^2 + |y|^2), where |x| <= |y| + |x - y|, and
        # is used only while it keeps a share `trusted` of those norms.
        squares = matrix_ops.distances(X, (shift / unit).astype(f"f{max(X.itemsize, 4)}"), unit)
        trusted = _trusted(self.size)
        if self.metric == "euclidean":
            size = 3 * np.sqrt(2 * squares / trusted) * self._scale
        else:
            with np.errstate(over="ignore"):
                size = 3 * squares * (self._rate or self._scale)
        bound: Doubles = gamma * np.minimum(size + 4 * distance, 4 * distance / trusted)
        return bound


def _trusted(size: int) -> float:
    """TRUSTED of simd/tiles.h."""
    return 2.0 ** (-8 if size == 4 else -12)


def _centre(X: Floats, unit: float, size: int) -> Floats | None:
    """The shift that lets dot products give distances, or None if too many would cancel.

    The tiles redo every entry that cancels, so this decides speed and not accuracy.
    """
    sample = subsample(len(X), _CENTRE_ROWS)
    shift, cancelled = probes.centre(X, sample, unit, size, _trusted(size))
    return None if cancelled > 0.02 * math.comb(len(sample), 2) else shift
