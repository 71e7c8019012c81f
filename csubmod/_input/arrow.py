"""Arrow's columns and tables, read from their buffers and never through Python's numbers.

pyarrow is imported only for an object that cannot be read but through Arrow's capsule interface.
"""

import itertools
import re
import sys
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core.runtime.machine import claim_copy
from .._core.types import Indices

_PIECE = 1024  # stored rows that are gathered from at once, so that the pieces stay in cache


def is_arrow(value: object) -> bool:
    return type(value).__module__.startswith("pyarrow")


def is_column(value: object) -> bool:
    return is_arrow(value) and hasattr(value, "null_count")


def has_capsule(value: object) -> bool:
    """Whether it is another library's object that can hand its data to pyarrow."""
    kind = type(value)
    offers = hasattr(kind, "__arrow_c_stream__") or hasattr(kind, "__arrow_c_array__")
    return offers and not is_arrow(value)


def needs_import(value: object) -> bool:
    """Whether that is the only way to read it. pandas and polars, for two, offer NumPy another."""
    return not hasattr(type(value), "__array__") and has_capsule(value)


def imported(value: object) -> Any:
    """A column or a table over the object's own buffers. A stream may allow this only once."""
    column = _pyarrow(value).chunked_array(value)
    names = _field_names(column.type)
    return column if names is None else _pyarrow(value).table(column.flatten(), names=names)


def imported_names(value: object) -> list[str] | None:
    """The names of its columns, if it is a table, from its schema and so without its stream."""
    try:
        return _field_names(_pyarrow(value).field(value).type)
    except (OSError, RuntimeError, ValueError):  # a reader that is used up may have none any more
        return None


def _field_names(kind: Any) -> list[str] | None:
    """The capsule interface hands a table over as one column of structs."""
    return [field.name for field in kind] if sys.modules["pyarrow"].types.is_struct(kind) else None


def _pyarrow(value: object) -> Any:
    try:
        import pyarrow
    except ImportError as error:
        raise ImportError(
            f"a {type(value).__name__} offers its data only through Arrow's capsule interface, "
            "and reading that needs pyarrow 16 or later; install it, or pass a NumPy array"
        ) from error
    return pyarrow


def decoded(value: Any) -> Any:
    """Arrow gives NumPy some entry of the dictionary for each null of a chunked categorical."""
    if hasattr(value, "column_names"):
        return value.from_arrays(list(map(decoded, value.columns)), value.column_names)
    if hasattr(value, "chunks") and hasattr(value.type, "index_type") and value.null_count:
        return value.combine_chunks().dictionary_decode()
    return value


def vector_chunks(column: Any) -> list[Any]:
    """The chunks that have rows, if it is a column of lists or tensors of numbers; else none."""
    if hasattr(getattr(column, "dtype", None), "pyarrow_dtype"):  # pandas
        column = getattr(column, "array", column).__arrow_array__()
    if not is_column(column):
        return []
    chunks = [getattr(c, "storage", c) for c in getattr(column, "chunks", [column]) if len(c)]
    if not chunks or not hasattr(chunks[0], "flatten"):
        return []
    entries = str(getattr(chunks[0].type, "value_type", ""))
    return chunks if re.fullmatch(r"(half)?float|double|u?int\d+|bool", entries) else []


def lengths(chunks: list[Any]) -> NDArray[Any]:
    """How many entries each row has, or -1 where the row is null."""
    return np.concatenate([chunk.value_lengths().fill_null(-1) for chunk in chunks])


def first_null(chunks: list[Any]) -> int | None:
    """Where the first null stands among the entries of all the rows, if there is one."""
    start = 0
    for entries in (chunk.flatten() for chunk in chunks):
        if entries.null_count:
            return start + int(np.argmax(entries.is_null()))
        start += len(entries)
    return None


def stacked(chunks: list[Any], width: int) -> NDArray[Any]:
    """Rows of that width, with no nulls, as a matrix of their own type.

    It is a view if each chunk begins where the last one ends, as the batches of one table do.
    """
    parts = [np.asarray(chunk.flatten()).reshape(len(chunk), width) for chunk in chunks]
    shape = sum(map(len, parts)), width
    if len(parts) == 1:
        return parts[0]
    if all(a.ctypes.data + a.nbytes == b.ctypes.data for a, b in itertools.pairwise(parts)):
        # This object becomes the view's base, and so keeps every chunk alive.
        layout = parts[0].__array_interface__ | {"shape": shape}
        return np.asarray(SimpleNamespace(__array_interface__=layout, parts=parts))
    claim_copy(shape, parts[0].dtype)
    return np.concatenate(parts)


def taken(column: Any, rows: Indices) -> Any:
    """Those rows of a chunked column. Arrow's own `take` would first copy the whole column."""
    pyarrow = sys.modules["pyarrow"]
    if len(rows) == 0:
        return column[:0]
    if (matrix := _gathered(column, rows)) is not None:
        return pyarrow.FixedSizeListArray.from_arrays(matrix.ravel(), matrix.shape[1])
    places, pieces = zip(*_pieces(column, rows), strict=True)
    return pyarrow.chunked_array(pieces).take(np.argsort(np.concatenate(places)))


def _gathered(column: Any, rows: Indices) -> NDArray[Any] | None:
    """The same in a single copy, if those rows are vectors of one length with no nulls."""
    matrix = None
    for places, piece in _pieces(column, rows):
        if not (chunks := vector_chunks(piece)) or first_null(chunks) is not None:
            return None
        sizes = lengths(chunks)
        width = int(sizes[0] if matrix is None else matrix.shape[1])
        if width < 1 or (sizes != width).any():
            return None
        part = stacked(chunks, width)
        if matrix is None:
            claim_copy((len(rows), width), part.dtype)
            matrix = np.empty((len(rows), width), part.dtype)
        matrix[places] = part
    return matrix


def _pieces(column: Any, rows: Indices) -> Iterator[tuple[Indices, Any]]:
    """The rows in the order in which they are stored, a few at a time, and their places."""
    order = np.argsort(rows, kind="stable")
    rising, start = rows[order], 0
    for chunk in column.chunks:
        for stored in (chunk[i : i + _PIECE] for i in range(0, len(chunk), _PIECE)):
            low, high = rising.searchsorted([start, start + len(stored)])
            if low < high:
                yield order[low:high], stored.take(rising[low:high] - start)
            start += len(stored)
