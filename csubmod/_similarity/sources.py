"""Where a facility-location objective gets its similarities, and the choice of strategy."""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._core.runtime import timings
from .._core.runtime.job import Job
from .._core.runtime.machine import claim_copy, working_memory
from .._core.similarity.computed import Computed
from .._core.similarity.pairs import Pairs
from .._core.similarity.rows import Dense, Fetched, Rows, Sparse, Transposed
from .._core.similarity.sparse_products import SparseProducts
from .._core.types import Doubles, Floats
from .._input import arrays, sparse
from .._input.sparse import Csr
from . import precision
from .metrics import Similarity, checked_scale, unit_for

_CACHED_BYTES = 1 << 20  # a matrix this small costs next to nothing to store
TRIANGLE = 0.55  # the share of a symmetric matrix's tiles that touch its upper triangle


def allowed_memory(source: "Source", memory: int | None) -> int:
    return working_memory(memory, max(source.shape[0], 512) * source.shape[1] * 16)


def forecast(
    job: Job, source: "DenseFeatures", cost: float, size: int, memory: int
) -> tuple[float, bool]:
    """A run's seconds for each of all pairs, at that `cost` a pair, and whether it should store
    their matrix at `size` bytes an entry.
    """
    (n, m), symmetric = source.shape, source.similarity.rows is source.similarity.columns
    # Residuals answer more and more of the repeated evaluations.
    each = job.evaluations / max(job.pool, 1)
    passes = (each if each < 1 else 1 + timings.LAZY_REPEATS * math.log(each)) * job.pool / n
    storing = cost * (TRIANGLE if symmetric else 1)
    if n * m * size > _CACHED_BYTES:
        storing += size * (timings.STORE_SECONDS + passes * timings.READ_SECONDS)
    stores = n * m * size <= memory and storing < passes * cost
    return storing if stores else passes * (cost + timings.CACHED_READ_SECONDS * size), stores


def open_rows(source: "Source", job: Job, memory: int | None) -> tuple[Rows, int]:
    """The rows, and the memory that is left for other uses."""
    allowed = allowed_memory(source, memory)
    rows, used = source.open(job, allowed)
    return rows, max(allowed - used, 0)


def some_entries(matrix: NDArray[Any] | Csr) -> NDArray[Any]:
    """A few thousand entries from all over a stored matrix."""
    if isinstance(matrix, Csr):
        return matrix.data[:: 1 + len(matrix.data) // 4001]
    return arrays.plain(matrix[:: 1 + len(matrix) // 31, :: 1 + matrix.shape[1] // 127]).ravel()


def stored_rows(job: Job, matrix: NDArray[Any] | Csr, scale: float = 1.0) -> Rows:
    if isinstance(matrix, Csr):
        return Sparse(job, matrix, scale)
    if arrays.is_usable(matrix):
        return Dense(job, matrix, scale)
    size = arrays.working_type(matrix.dtype).itemsize
    n, m = matrix.shape
    return Fetched(job, lambda items: arrays.usable(matrix[items]), n, m, size, scale)


# Each source is a candidates-by-clients matrix. `open` gives its rows for one run, and the bytes
# of `memory` that they take; `errors` is as `Similarity.errors`.


class Stored:
    """A given matrix times `scale`. What a sparse one does not store takes no part."""

    def __init__(self, matrix: NDArray[Any] | Csr, scale: float = 1.0) -> None:
        self.matrix, self.scale = matrix, scale
        self.shape = matrix.shape[0], matrix.shape[1]

    def open(self, job: Job, memory: int) -> tuple[Rows, int]:
        return stored_rows(job, self.matrix, self.scale), 0

    def errors(self, distance: Doubles | float) -> float:
        return 0.0

    def open_transposed(self, job: Job) -> Rows:
        matrix = self.matrix
        if isinstance(matrix, Csr):
            return Sparse(job, matrix.transposed(), self.scale)
        if arrays.is_usable(matrix):
            return Transposed(job, matrix, self.scale)
        return stored_rows(job, matrix.T, self.scale)


class DenseFeatures:
    """Similarities computed as they are needed, or all at once if that is faster and fits."""

    def __init__(self, similarity: Similarity) -> None:
        self.similarity = similarity
        self.shape = len(similarity.rows.matrix), len(similarity.columns.matrix)

    def open(self, job: Job, memory: int) -> tuple[Rows, int]:
        return self.open_pairs(job, self.similarity.pairs(), memory)

    def open_pairs(self, job: Job, pairs: Pairs, memory: int) -> tuple[Rows, int]:
        """For the similarities, or for bounds on them."""
        rows = Computed(job, pairs, memory)
        if rows.can_store(memory) and forecast(job, self, pairs.cost, pairs.size, memory)[1]:
            return Dense(job, rows.store(), pairs.scale), rows.matrix_bytes()
        return rows, rows.used

    def errors(self, distance: Doubles | float) -> Doubles | float:
        return self.similarity.errors(distance)


class SparseFeatures:
    """`left @ right` times `scale`. With `zeros`, the zeros of the product take part."""

    def __init__(self, left: Csr, right: Csr, scale: float, zeros: bool) -> None:
        self._left, self._right, self._scale, self._zeros = left, right, scale, zeros
        self.shape = left.shape[0], right.shape[1]

    def open(self, job: Job, memory: int) -> tuple[Rows, int]:
        return SparseProducts(job, self._left, self._right, self._scale, self._zeros), 0

    def errors(self, distance: Doubles | float) -> Doubles:
        left, right = self._left, self._right
        longest = left.reduce_rows(np.add, np.square(left.data, dtype=np.float64)).max()
        squares = np.bincount(right.indices, np.square(right.data, dtype=np.float64), self.shape[1])
        gamma = precision.sum_error(int(np.diff(left.indptr).max()), left.dtype.itemsize)
        bound: Doubles = gamma * np.sqrt(longest * squares) * self._scale
        return bound

    def open_transposed(self, job: Job) -> Rows:
        sides = self._right.transposed(), self._left.transposed()
        return SparseProducts(job, *sides, self._scale, self._zeros)

    def with_zeros(self) -> "SparseFeatures":
        return SparseFeatures(self._left, self._right, self._scale, True)


Source: TypeAlias = Stored | DenseFeatures | SparseFeatures


def with_zeros(source: Source) -> Source:
    """The same similarities, showing the zeros that a sparse source leaves out."""
    if isinstance(source, Stored) and isinstance(source.matrix, Csr):
        right = sparse.identity(source.shape[1], source.matrix.dtype)
        return SparseFeatures(source.matrix, right, source.scale, True)
    return source.with_zeros() if isinstance(source, SparseFeatures) else source


def paired(X: Floats | Csr, clients: Floats | Csr | None, metric: str) -> tuple[Any, Any]:
    """Candidates and clients, both sparse and of one float type if either is sparse."""
    if clients is None or clients is X:
        return X, X
    if clients.shape[1] != X.shape[1]:
        raise ValueError(
            f"clients has {clients.shape[1]} columns and X has {X.shape[1]}; "
            "give them the same features"
        )
    if metric == "tanimoto" or not (isinstance(X, Csr) or isinstance(clients, Csr)):
        return X, clients
    left, right = (
        M if isinstance(M, Csr) else sparse.from_dense(arrays.usable(M)) for M in (X, clients)
    )
    dtype = np.promote_types(left.dtype, right.dtype)
    return left.astype(dtype), right.astype(dtype)


def sparse_features(X: Csr, clients: Csr, metric: str, double: bool = False) -> SparseFeatures:
    if double:
        same, X = clients is X, X.astype(np.float64)
        clients = X if same else clients.astype(np.float64)
    left, unit = _scaled(X, "X", metric)
    right, other = (left, unit) if clients is X else _scaled(clients, "clients", metric)
    return SparseFeatures(left, right.transposed(), checked_scale(1 / unit / other), False)


def unit_rows(X: Csr) -> Csr:
    return _scaled(X, "X", "cosine")[0]


def _scaled(X: Csr, name: str, metric: str) -> tuple[Csr, float]:
    least, most = arrays.extent(X, name)
    if metric == "dot":
        unit = unit_for(max(-least, most), X.dtype.itemsize)
        return X.with_data(X.data * X.dtype.type(unit)), unit
    claim_copy((3, len(X.data)), np.float64)
    counts = np.diff(X.indptr)
    largest = X.reduce_rows(np.maximum, np.abs(X.data))
    data = X.data / np.repeat(np.where(largest > 0, largest, 1), counts)
    data /= np.repeat(np.sqrt(np.maximum(X.reduce_rows(np.add, data * data), 1)), counts)
    return X.with_data(data.astype(X.dtype, copy=False)), 1.0
