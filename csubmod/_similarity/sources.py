"""Where a facility-location objective gets its similarities, and the choice of strategy."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._core.runtime import timings
from .._core.runtime.job import Job
from .._core.runtime.machine import working_memory
from .._core.similarity.computed import Computed
from .._core.similarity.pairs import Pairs
from .._core.similarity.rows import Dense, Fetched, Rows, Sparse, Transposed
from .._core.similarity.sparse_products import SparseProducts
from .._core.types import Doubles, Floats, Indices
from .._input import arrays, sparse
from .._input.sparse import Csr
from . import precision
from .metrics import SPARSE_METRICS, Similarity, checked_scale
from .sparse import SparseSimilarity, scaled, unit_of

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


@dataclass(frozen=True)
class SparseFeatures:
    """The product of two `sides`, times `scale`. With `zeros`, its zeros take part."""

    shape: tuple[int, int]
    sides: Callable[[], tuple[Csr, Csr]]  # which `select` on lists never needs to make
    scale: float
    zeros: bool
    given: tuple[Csr, Csr, str] | None = None  # the candidates, clients and metric, if it has any

    @classmethod
    def of(cls, left: Csr, right: Csr, scale: float) -> "SparseFeatures":
        return cls((len(left), right.shape[1]), lambda: (left, right), scale, True)

    @property
    def similarity(self) -> SparseSimilarity | None:
        return self.given and SparseSimilarity(*self.given)

    def open(self, job: Job, memory: int) -> tuple[Rows, int]:
        return SparseProducts(job, *self.sides(), self.scale, self.zeros), 0

    def errors(self, distance: Doubles | float) -> Doubles:
        left, right = self.sides()
        longest = left.squares().max()
        squares = np.bincount(right.indices, np.square(right.data, dtype=np.float64), self.shape[1])
        gamma = precision.sum_error(left.longest, left.dtype.itemsize)
        bound: Doubles = gamma * np.sqrt(longest * squares) * self.scale
        return bound

    def open_transposed(self, job: Job) -> Rows:
        left, right = self.sides()
        return SparseProducts(job, right.transposed(), left.transposed(), self.scale, self.zeros)

    def with_zeros(self) -> "SparseFeatures":
        return replace(self, zeros=True)


Source: TypeAlias = Stored | DenseFeatures | SparseFeatures


def with_zeros(source: Source) -> Source:
    """The same similarities, showing the zeros that a sparse source leaves out."""
    if isinstance(source, Stored) and isinstance(source.matrix, Csr):
        right = sparse.identity(source.shape[1], source.matrix.dtype)
        return SparseFeatures.of(source.matrix, right, source.scale)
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


def similarity_of(
    X: Any, clients: Any, metric: str, names: tuple[str, str] = ("X", "clients")
) -> Similarity:
    """For a search among checked rows. By cosine or dot, it is sparse if either side is."""
    if metric not in SPARSE_METRICS or not (isinstance(X, Csr) or isinstance(clients, Csr)):
        return Similarity(X, clients, metric, names=names)
    for M, name in zip((X, clients), names, strict=True):
        arrays.extent(M, name)
    return SparseSimilarity(*paired(X, clients, metric), metric)


def sparse_part(
    similarity: SparseSimilarity, rows: Indices | None, clients: Indices
) -> SparseFeatures:
    """Some of its candidates, or all of them, against some of its clients."""
    left, right = similarity.matrices
    left, scale = left if rows is None else left[rows], similarity.pairs().scale
    return SparseFeatures.of(left, right[clients].transposed(), scale)


def sparse_features(X: Csr, clients: Csr, metric: str, double: bool = False) -> SparseFeatures:
    dtype = np.dtype(np.float64) if double else X.dtype
    unit = unit_of(X, "X", metric, dtype.itemsize)
    other = unit if clients is X else unit_of(clients, "clients", metric, dtype.itemsize)

    @functools.cache
    def sides() -> tuple[Csr, Csr]:
        left = scaled(X.astype(dtype), metric, unit)
        right = left if clients is X else scaled(clients.astype(dtype), metric, other)
        return left, right.transposed()

    scale = checked_scale(1 / unit / other)
    return SparseFeatures((len(X), len(clients)), sides, scale, False, (X, clients, metric))


def unit_rows(X: Csr) -> Csr:
    return scaled(X, "cosine", unit_of(X, "X", "cosine", X.dtype.itemsize))
