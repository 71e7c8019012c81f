"""Rows of 0s and 1s as packed bits, for the Tanimoto similarity."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core.runtime.machine import claim_copy
from .._core.types import Singles
from .._input import arrays
from .._input.sparse import Csr

_RULE = "'tanimoto' needs 0s and 1s; for counts pass X > 0, and unpack packed bits"
_SKETCH = 256


def copy_bytes(metric: str, n: int, d: int, exact: bool) -> int:
    """What the packed bits of n rows take, with their sketch for a search that is not exact."""
    return n * (-(-d // 64) * 8 + (0 if exact else 4 * _SKETCH)) if metric == "tanimoto" else 0


def packed(X: Any, name: str) -> NDArray[Any]:
    """Each row in whole words of eight bytes."""
    arrays.extent(X, name, 0, 1, _RULE)
    n, d = X.shape
    claim_copy((n, -(-d // 64) * 8), np.uint8)
    bits = np.zeros((n, -(-d // 64) * 8), np.uint8)
    for block in arrays.row_blocks((n, d)):
        part: Any = (
            X[np.arange(n)[block]].toarray() if isinstance(X, Csr) else arrays.plain(X[block])
        )
        if part.dtype.kind == "f":
            if (between := (part > 0) & (part < 1)).any():
                row, column = np.argwhere(between)[0].tolist()
                raise arrays.bad_entry(name, (block.start + row, column), part[row, column], _RULE)
            part = part > 0
        bits[block, : -(-d // 8)] = np.packbits(part, axis=1)
    return bits


def sketch(bits: NDArray[Any]) -> Singles:
    """A few features whose cosines are about those of the bits: folded, with fixed random signs."""
    folds = -(-8 * bits.shape[1] // _SKETCH)
    signs = (np.arange(folds * _SKETCH, dtype=np.uint64) ** 2 * 0x9E3779B1 >> 31 & 1).astype(
        np.int8
    )
    signs = (2 * signs - 1).reshape(folds, _SKETCH)
    result = np.empty((len(bits), _SKETCH), np.float32)
    for block in arrays.row_blocks((len(bits), folds * _SKETCH)):
        part = np.unpackbits(bits[block], axis=1, count=folds * _SKETCH).view(np.int8)
        result[block] = (part.reshape(-1, folds, _SKETCH) * signs).sum(axis=1, dtype=np.int16)
    return result
