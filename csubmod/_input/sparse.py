"""Sparse matrices in the one form that the kernels read, without importing SciPy."""

import sys
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .._core.runtime.machine import claim_copy
from .._core.similarity import matrix_ops
from .._core.types import Floats, Indices


@dataclass(frozen=True, eq=False)
class Csr:
    """Compressed rows whose columns are in range and strictly increase. Zeros may be stored."""

    shape: tuple[int, int]
    indptr: NDArray[np.int64]
    indices: NDArray[np.int32]
    data: Floats

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.data.dtype

    @property
    def longest(self) -> int:
        """The most entries in a row."""
        return int(np.diff(self.indptr).max(initial=0))

    def __len__(self) -> int:
        return self.shape[0]

    def with_data(self, data: Floats) -> "Csr":
        return Csr(self.shape, self.indptr, self.indices, data)

    def astype(self, dtype: DTypeLike) -> "Csr":
        return self.with_data(_converted(self.data, dtype))

    def transposed(self) -> "Csr":
        claim_copy((2 * len(self.data) + self.shape[1],), self.dtype)
        return Csr((self.shape[1], self.shape[0]), *matrix_ops.transpose(self))

    def entry_rows(self) -> Indices:
        return np.repeat(np.arange(self.shape[0]), np.diff(self.indptr))

    def reduce_rows(self, ufunc: np.ufunc, values: Floats) -> NDArray[np.float64]:
        """`ufunc` over each row's `values`, one an entry; 0 for an empty row."""
        result = np.zeros(self.shape[0])
        filled = np.flatnonzero(np.diff(self.indptr))
        result[filled] = ufunc.reduceat(values, self.indptr[filled], dtype=np.float64)
        return result

    def squares(self) -> NDArray[np.float64]:
        """Each row's squared length."""
        return self.reduce_rows(np.add, np.square(self.data, dtype=np.float64))

    def row_bytes(self, rows: Indices) -> Iterator[bytes]:
        """What is equal for two rows just if they store the same entries."""
        for span in map(slice, self.indptr[rows], self.indptr[rows + 1]):
            yield self.indices[span].tobytes() + self.data[span].tobytes()

    def on_columns(self, used: NDArray[Any]) -> "Csr":
        """Only these rising columns, which must hold all the entries."""
        indices = used.searchsorted(self.indices).astype(np.int32)
        return Csr((len(self), len(used)), self.indptr, indices, self.data)

    def place(self, entry: int) -> tuple[int, int]:
        return int(np.searchsorted(self.indptr, entry, "right")) - 1, int(self.indices[entry])

    def __getitem__(self, rows: Indices) -> "Csr":
        counts = self.indptr[rows + 1] - self.indptr[rows]
        indptr = starts_of(counts)
        entries = np.repeat(self.indptr[rows] - indptr[:-1], counts) + np.arange(indptr[-1])
        return Csr((len(rows), self.shape[1]), indptr, self.indices[entries], self.data[entries])

    def where(self, kept: NDArray[np.bool_]) -> "Csr":
        """Only the entries that are `kept`."""
        return Csr(self.shape, starts_of(kept)[self.indptr], self.indices[kept], self.data[kept])

    def toarray(self) -> Floats:
        result = np.zeros(self.shape, self.dtype)
        result[self.entry_rows(), self.indices] = self.data
        return result


def starts_of(counts: NDArray[Any]) -> NDArray[np.int64]:
    starts = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=starts[1:])
    return starts


def from_dense(array: Floats) -> Csr:
    claim_copy((4, int(np.count_nonzero(array))), np.float64)
    rows, columns = np.nonzero(array)
    indptr = starts_of(np.bincount(rows, minlength=len(array)))
    return Csr((len(array), array.shape[1]), indptr, columns.astype(np.int32), array[rows, columns])


def identity(n: int, dtype: np.dtype[Any]) -> Csr:
    starts = np.arange(n + 1, dtype=np.int64)
    return Csr((n, n), starts, np.arange(n, dtype=np.int32), np.ones(n, dtype))


def from_entries(
    shape: tuple[int, int], rows: NDArray[Any], columns: NDArray[Any], data: Floats, merge: np.ufunc
) -> Csr:
    """Entries in any order; `merge` combines those in the same place."""
    claim_copy((4, len(data)), np.float64)
    by_entry = Csr(
        (len(data), shape[1]), np.arange(len(data) + 1, dtype=np.int64), _int32(columns), data
    ).transposed()
    by_column = Csr(shape[::-1], by_entry.indptr, _int32(rows[by_entry.indices]), by_entry.data)
    return _merged(by_column.transposed(), merge)


def _merged(matrix: Csr, merge: np.ufunc) -> Csr:
    """A matrix with sorted rows, without its repeats."""
    if matrix_ops.is_canonical(matrix.indptr, matrix.indices):
        return matrix
    first = np.ones(len(matrix.data) + 1, bool)
    first[1:-1] = matrix.indices[1:] != matrix.indices[:-1]
    first[matrix.indptr] = True
    kept = np.flatnonzero(first[:-1])
    indptr = starts_of(first[:-1])[matrix.indptr]
    return Csr(matrix.shape, indptr, matrix.indices[kept], merge.reduceat(matrix.data, kept))


def stacked(parts: list[Csr]) -> Csr:
    indptr = starts_of(np.concatenate([np.diff(part.indptr) for part in parts]))
    indices = np.concatenate([part.indices for part in parts])
    data = np.concatenate([part.data for part in parts])
    return Csr((len(indptr) - 1, parts[0].shape[1]), indptr, indices, data)


def is_sparse(value: object) -> bool:
    scipy_sparse = type(value) is not np.ndarray and sys.modules.get("scipy.sparse")
    return isinstance(value, Csr) or bool(scipy_sparse and scipy_sparse.issparse(value))


def as_csr(value: Any, name: str, merge: np.ufunc = np.add) -> Csr:
    """Any SciPy format, checked before anything follows its indices. `merge` joins repeats."""
    if isinstance(value, Csr):
        return value
    if len(value.shape) != 2:
        raise ValueError(f"{name} must be 2-D, one item a row, not of shape {value.shape}")
    n, m = map(int, value.shape)
    if max(n, m) >= 2**31:
        raise ValueError(f"{name} has shape {value.shape}; the limit is 2**31 - 1 each way")
    if value.dtype == bool and merge is np.add:
        merge = np.maximum
    if value.format == "bsr":
        height, width = value.blocksize
        _check_compressed(value, name, n // height, m // width)
        if merge is np.minimum and height * width > 1 and not value.data.all():
            raise ValueError(
                f"{name} is a BSR matrix with zeros in its blocks, which may be padding or "
                "detections at time 0; pass CSR or COO, after eliminate_zeros() if they are padding"
            )
    if value.format not in ("csr", "csc", "coo"):
        claim_copy((3, value.nnz), np.float64)
        value = value.tocoo()
    if value.format == "coo":
        if not len(value.row) == len(value.col) == len(value.data):
            raise _malformed(name, "its row, col and data differ in length")
        _check_range(value.row, n, name)
        _check_range(value.col, m, name)
        return from_entries((n, m), value.row, value.col, _floats(value.data, name), merge)

    shape = (n, m) if value.format == "csr" else (m, n)
    count = _check_compressed(value, name, *shape)
    indptr = np.require(value.indptr, np.int64, ["C", "A"])
    result = Csr(shape, indptr, _int32(value.indices[:count]), _floats(value.data[:count], name))
    if value.format == "csr":
        if matrix_ops.is_canonical(result.indptr, result.indices):
            return result
        result = result.transposed()
    return _merged(result.transposed(), merge)


def _converted(values: NDArray[Any], dtype: DTypeLike) -> NDArray[Any]:
    if values.dtype != dtype or not (values.flags.c_contiguous and values.flags.aligned):
        claim_copy(values.shape, dtype)
    return np.require(values, dtype, ["C", "A"])


def _int32(values: NDArray[Any]) -> NDArray[np.int32]:
    return _converted(values, np.int32)


def _floats(data: NDArray[Any], name: str) -> Floats:
    if data.dtype.kind not in "fiub":
        raise TypeError(f"{name} holds {data.dtype} values; pass real numbers")
    if data.ndim != 1:
        raise _malformed(name, "its data is not a flat array")
    single = data.dtype.kind == "f" and data.itemsize <= 4
    return _converted(data, np.float32 if single else np.float64)


def _malformed(name: str, fault: str) -> ValueError:
    return ValueError(f"{name} is a malformed sparse matrix: {fault}; build it again")


def _check_range(indices: NDArray[Any], bound: int, name: str) -> None:
    if indices.ndim != 1 or indices.dtype.kind not in "iu":
        raise _malformed(name, "its indices are not a flat array of integers")
    if len(indices) and (indices.min() < 0 or indices.max() >= bound):
        entry = int(np.argmax((indices < 0) | (indices >= bound)))
        raise _malformed(name, f"entry {entry} has index {indices[entry]}, not in 0 to {bound - 1}")


def _check_compressed(value: Any, name: str, major: int, minor: int) -> int:
    indptr = value.indptr
    if indptr.shape != (major + 1,) or indptr.dtype.kind not in "iu" or indptr[0] != 0:
        raise _malformed(name, f"its indptr must be {major + 1} integers that start at 0")
    if (falls := indptr[1:] < indptr[:-1]).any():
        raise _malformed(name, f"its indptr decreases after position {np.argmax(falls)}")
    count = int(indptr[-1])
    if count > min(len(value.indices), len(value.data)):
        raise _malformed(name, f"its indptr ends at {count}, past its indices or data")
    _check_range(value.indices[:count], minor, name)
    return count
