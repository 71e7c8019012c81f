"""Exact copies among rows."""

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
        if isinstance(X, Csr):
            return np.fromiter(map(hash, X.row_bytes(these)), np.int64, len(these))
        whole = np.ascontiguousarray(X[these]).view(f"V{X.shape[1] * X.itemsize}")
        return np.fromiter(map(hash, whole.ravel().tolist()), np.int64, len(these))

    if np.unique(marks(rows[subsample(len(rows), 500)]), return_counts=True)[1].max() < 5:
        return rows
    width = 1 if isinstance(X, Csr) else X.shape[1]
    each = [marks(rows[block]) for block in arrays.row_blocks((len(rows), width))]
    _, firsts, groups = np.unique(np.concatenate(each), return_index=True, return_inverse=True)
    return rows[firsts[groups]]
