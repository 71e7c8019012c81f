"""Exact copies among rows."""

from collections.abc import Iterator

import numpy as np

from .._core.types import Floats, Indices
from .._input import arrays
from .._input.sparse import Csr
from .metrics import subsample


def first_copies(X: Floats | Csr, rows: Indices) -> Indices:
    """For each of these rows, the first of them that is equal to it.

    It looks only if a sample shows a group of about a hundredth of the rows, which would fill whole
    cells of a search. Otherwise every row counts as its own.
    """

    def marks(these: Indices) -> Indices:
        return np.fromiter(map(hash, bytes_of(X, these)), np.int64, len(these))

    if np.unique(marks(rows[subsample(len(rows), 500)]), return_counts=True)[1].max() < 5:
        return rows
    _, firsts, groups = np.unique(marks(rows), return_index=True, return_inverse=True)
    return rows[firsts[groups]]


def bytes_of(X: Floats | Csr, rows: Indices) -> Iterator[bytes]:
    """What is equal just for equal rows. Sparse ones must store no zeros."""
    if isinstance(X, Csr):
        for span in map(slice, X.indptr[rows], X.indptr[rows + 1]):
            yield X.indices[span].tobytes() + X.data[span].tobytes()
        return
    for block in arrays.row_blocks((len(rows), X.shape[1])):
        whole = np.ascontiguousarray(arrays.plain(X[rows[block]]))
        whole = whole + 0.0 if whole.dtype.kind == "f" else whole  # -0.0 becomes 0.0
        yield from whole.view(f"V{X.shape[1] * whole.itemsize}").ravel().tolist()
