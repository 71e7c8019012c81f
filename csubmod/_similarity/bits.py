"""Rows of bits: those that come packed, and rows of 0s and 1s, which are packed here."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core.runtime.machine import claim_copy
from .._core.types import BITS
from .._input import arrays, containers
from .._input.sparse import Csr, is_sparse

PACKED_METRICS = ("bit_hamming", "bit_tanimoto")
TANIMOTO = ("tanimoto", "bit_tanimoto")
_RULE = "'tanimoto' needs 0s and 1s; for counts pass X > 0, and for packed bits take 'bit_tanimoto'"
_MOST_BYTES = 1 << 19  # of a row, so that float32 counts its bits exactly
_SKETCH = 256  # features, of one byte each
_UNSKETCHED = 64  # bytes of a row, up to which its own bits are cheap enough to rank cells by


def checked(value: object, name: str, metric: str) -> NDArray[Any]:
    """Packed rows in the user's own type of integer, without a copy if they are contiguous."""
    value = containers.loaded(value)
    rows: Any = value if is_sparse(value) else arrays.unwrapped(value, name)
    if rows.dtype == object and rows.size and isinstance(rows.flat[0], np.ndarray):
        rows = arrays.numeric(rows, name)  # a column of vectors
    # sentence-transformers' "binary" is int8: each byte less 128, which changes no difference.
    is_shifted = rows.dtype == np.int8 and metric == "bit_hamming"
    if is_sparse(rows) or not (rows.dtype.kind == "u" or is_shifted):
        raise TypeError(
            f"{name} must be dense unsigned integers for {metric!r}, not "
            f"{'sparse' if is_sparse(rows) else rows.dtype}; pack 0s and 1s with "
            f"np.packbits({name}, axis=1), make an array of hashes with dtype=np.uint64, view "
            "signed ones as unsigned, read bytes with np.frombuffer, and drop missing values"
        )
    rows = rows[:, None] if rows.ndim == 1 else rows
    arrays.check_shape(rows.shape, name)
    if rows[0].nbytes > _MOST_BYTES:
        raise ValueError(f"{name} has {rows[0].nbytes:,} bytes a row; the limit is {_MOST_BYTES:,}")
    if rows.dtype.isnative and (rows.strides[1] == rows.itemsize or rows.shape[1] == 1):
        return np.asarray(rows)
    claim_copy(rows.shape, rows.dtype)
    return np.asarray(rows.astype(rows.dtype.newbyteorder("="), order="C"))


def both(X: Any, clients: Any, metric: str, names: tuple[str, str]) -> tuple[Any, Any]:
    """Candidates and clients in the type BITS. If they are one object, so are the results."""
    if metric in PACKED_METRICS and X.dtype != clients.dtype:
        raise TypeError(
            f"{names[0]} holds {X.dtype} and {names[1]} holds {clients.dtype}, whose bits may not "
            "be in the same places; pack both in the same way"
        )

    def side(rows: Any, name: str) -> Any:
        is_packed = metric in PACKED_METRICS or rows.dtype == BITS
        return (rows if is_packed else packed(rows, name)).view(BITS)

    rows = side(X, names[0])
    return rows, rows if clients is X else side(clients, names[1])


def copy_bytes(metric: str, n: int, d: int, exact: bool) -> int:
    """What the packed bits of n rows take, with their sketch for a search that is not exact."""
    return n * (d // 8 + 1 + (0 if exact else _SKETCH)) if metric in TANIMOTO else 0


def packed(X: Any, name: str) -> NDArray[np.uint8]:
    """Rows of 0s and 1s, dense or sparse, with eight to a byte."""
    arrays.extent(X, name, 0, 1, _RULE)
    n, d = X.shape
    claim_copy((n, -(-d // 8)), np.uint8)
    bits = np.empty((n, -(-d // 8)), np.uint8)
    for block in arrays.row_blocks((n, d)):
        part: Any = (
            X[np.arange(n)[block]].toarray() if isinstance(X, Csr) else arrays.plain(X[block])
        )
        if part.dtype.kind == "f":
            if (between := (part > 0) & (part < 1)).any():
                row, column = np.argwhere(between)[0].tolist()
                raise arrays.bad_entry(name, (block.start + row, column), part[row, column], _RULE)
            part = part > 0
        bits[block] = np.packbits(part, axis=1)
    return bits


def sketch(bits: NDArray[Any]) -> NDArray[Any]:
    """A few features whose cosines are about those of the bits: folded, with fixed random signs.

    Short rows are their own sketch, since the tiles can read their bits as features.
    """
    if bits.shape[1] <= _UNSKETCHED:
        return bits
    folds = -(-8 * bits.shape[1] // _SKETCH)
    coins = np.arange(folds * _SKETCH, dtype=np.uint64) ** 2 * 0x9E3779B1 >> 31 & 1
    signs = (2 * coins.astype(np.int8) - 1).reshape(folds, _SKETCH)
    result = np.empty((len(bits), _SKETCH), np.int8)
    for block in arrays.row_blocks((len(bits), folds * _SKETCH)):
        part = np.unpackbits(bits[block].view(np.uint8), axis=1, count=folds * _SKETCH)
        sums = (part.view(np.int8).reshape(-1, folds, _SKETCH) * signs).sum(axis=1, dtype=np.int16)
        result[block] = sums.clip(-127, 127)
    return result
