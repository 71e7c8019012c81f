"""The one place where input, as users hold it, becomes arrays that the kernels can read."""

import functools
import inspect
import math
import numbers
import sys
from collections.abc import Callable, Iterator
from typing import Any, NoReturn, ParamSpec, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .._core.runtime.machine import claim_copy
from .._core.similarity import matrix_ops
from .._core.similarity.pairs import is_readable
from .._core.types import BFLOAT16, BITS, Doubles, Floats
from . import arrow, bfloat16, containers, integers
from .arguments import as_float
from .mapped import is_mapped
from .sparse import Csr, as_csr, is_sparse

_BLOCK = 1 << 21  # entries that NumPy handles between two chances for Ctrl-C
_MOST_COLUMNS = 2**31 - 64
_VECTORS_AS_TEXT = (
    "it looks like a vector that a CSV file or Dask has turned into text; store vectors as "
    "Parquet, and build a Dask frame under dask.config.set({'dataframe.convert-string': False})"
)
_ROUNDED = (
    "float64 would round it, as it is above 2**53 in size. Leave out ids, subtract an offset from "
    "times, compare hashes by metric='bit_hamming', or convert to floats yourself if the rounding "
    "does no harm"
)
_MISSING = "a NaN or missing value"
_DROP_ROWS = (
    ". Even rows outside candidates are read. To drop such rows from a NumPy array, take "
    "keep = np.flatnonzero(~np.isnan(X).any(axis=1)) and pass X[keep]; the picks are then rows "
    "keep[picked.indices] of X"
)
_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def row_blocks(shape: tuple[int, ...]) -> Iterator[slice]:
    step = max(1, _BLOCK // max(1, math.prod(shape[1:])))
    return (slice(start, start + step) for start in range(0, shape[0], step))


def working_size(dtype: np.dtype[Any]) -> int:
    return 4 if dtype.itemsize <= 4 and dtype.kind in "fV" else 8


def working_type(dtype: np.dtype[Any]) -> np.dtype[Any]:
    return np.dtype(np.float32 if working_size(dtype) == 4 else np.float64)


def is_usable(array: NDArray[Any]) -> bool:
    return array.dtype.char in "fd" and is_readable(array)


def usable(array: NDArray[Any], dtype: DTypeLike | None = None) -> Floats:
    """The matrix itself if the kernels can read it as `dtype`, else a copy that they can."""
    if is_usable(array) and (dtype is None or array.dtype == dtype):
        return array
    return _copied(array, working_type(array.dtype) if dtype is None else dtype)


def _copied(array: NDArray[Any], dtype: DTypeLike) -> NDArray[Any]:
    claim_copy(array.shape, dtype)
    copy = np.empty(array.shape, dtype)
    for block in row_blocks(array.shape):
        copy[block] = array[block] if array.dtype == dtype else plain(array[block])
    return copy


def plain(array: NDArray[Any]) -> NDArray[Any]:
    """In a type that NumPy can compute with."""
    return bfloat16.widened(array) if array.dtype == BFLOAT16 else array


def singles(array: NDArray[Any]) -> Floats:
    """A few rows as `matrix_ops` sees them: float64 if they are, and else float32."""
    if array.dtype == BITS:
        array = np.unpackbits(array.view(np.uint8), axis=1)
    return usable(array, np.float64 if array.itemsize == 8 else np.float32)


def points(value: object, name: str, dense_for: str | None = None) -> Any:
    """Feature rows. float16, bfloat16 and 8-bit ones stay as they are, for the tiles to widen.

    Sparse ones are refused if `dense_for` names something that cannot take them.
    """
    result = _table(value, name)
    if isinstance(result, Csr) and dense_for:
        raise TypeError(
            f"{name} is sparse, but {dense_for} needs a dense array; pass {name}.toarray()"
        )
    if isinstance(result, Csr) or is_readable(result):
        return result
    # The type must not depend on the layout, which changes as rows move between Dask's workers.
    is_kept = is_readable(np.empty((1, 1), result.dtype))
    return _copied(result, result.dtype) if is_kept else usable(result)


def matrix(value: object, name: str) -> Floats | Csr:
    """A non-empty float matrix, dense or sparse. Its values are not yet checked."""
    result = stored_matrix(value, name)
    return result if isinstance(result, Csr) else usable(result)


def stored_matrix(value: object, name: str, merge: np.ufunc = np.add) -> NDArray[Any] | Csr:
    """As `matrix`, but a memory map stays on disk whatever its type and layout."""
    result = _table(value, name, merge)
    if isinstance(result, Csr) or (is_mapped(result) and result.dtype != BFLOAT16):
        return result
    return usable(result)


def _table(value: object, name: str, merge: np.ufunc = np.add) -> NDArray[Any] | Csr:
    value = containers.loaded(value)
    result = as_csr(value, name, merge) if is_sparse(value) else _stored_numbers(value, name)
    check_shape(result.shape, name)
    check_exact(value, result, name)
    return result


def check_shape(shape: tuple[int, ...], name: str) -> None:
    if len(shape) != 2:
        hint = {
            1: "; reshape(-1, 1) makes it one feature, and reshape(1, -1) one item",
            3: "; flatten each item, or join batches with np.concatenate",
        }.get(len(shape), "")
        raise ValueError(f"{name} must be 2-D, one item a row, not of shape {shape}{hint}")
    if 0 in shape:
        raise ValueError(f"{name} is empty, of shape {shape}; it needs a row and a column")
    if shape[0] > _MOST_COLUMNS or shape[1] > _MOST_COLUMNS:
        raise ValueError(f"{name} has shape {shape}; the limit is {_MOST_COLUMNS} each way")


def check_exact(value: Any, read: NDArray[Any] | Csr, name: str) -> None:
    """Refuse an integer that float64 would round. `read` is what `value` was converted to."""
    if found := _first_rounded(value, read):
        error = BadEntry(name, found[0], f"the integer {found[1]}", _ROUNDED)
        error.width = read.shape[-1]
        raise error


def _first_rounded(value: Any, read: NDArray[Any] | Csr) -> tuple[tuple[int, ...], int] | None:
    """Its place and its value."""
    kind = getattr(getattr(value, "dtype", None), "kind", None)
    if kind == "f" or isinstance(value, Csr):
        return None
    entries = read.data if isinstance(read, Csr) else read
    blocks = [block for block in row_blocks(entries.shape) if integers.has_huge(entries[block])]
    if not blocks:
        return None
    if isinstance(read, Csr):
        coo = value.tocoo()
        found = _first_rounded(coo.data, coo.data)
        return found and ((int(coo.row[found[0]]), int(coo.col[found[0]])), found[1])
    if read.dtype.kind == "f":  # mixed with floats, the integers are rounded already
        if (labels := containers.column_labels(value)) is not None:
            for i in range(len(labels)):
                column = containers.column(value, i)
                if found := _first_rounded(column, numeric(column, "a column")):
                    return (found[0][0], i + sum(found[0][1:])), found[1]
            return None
        if not isinstance(value, (list, tuple)) and kind != "O":
            return None
        read = np.array(np.array(value, object).tolist(), object).reshape(read.shape)
    for block in blocks:
        if len(places := np.argwhere(integers.rounded(read[block]))):
            place = (block.start + int(places[0, 0]), *places[0, 1:].tolist())
            return place, int(read[place])
    return None


def ranking_scores(value: object, name: str, length: int | None, each: str) -> Doubles:
    """A `vector` whose order counts, so that rounding must not make two integers equal."""
    value = containers.loaded(value)
    scores = vector(value, name, length, each)
    if integers.has_huge(scores) and len(set(np.array(value, object).flat)) > len(set(scores)):
        check_exact(value, numeric(value, name), name)
    return scores


def extent(
    values: NDArray[Any] | Csr,
    name: str,
    low: float = -sys.float_info.max,
    high: float = sys.float_info.max,
    rule: str = "",
) -> tuple[float, float]:
    """The least and largest entry, after checking that all lie in [low, high], as `rule` says."""
    entries = values.data if isinstance(values, Csr) else values
    if entries.size == 0:
        return 0.0, 0.0
    table = entries if entries.ndim == 2 else entries.reshape(1, -1)
    if is_readable(table):
        least, most = matrix_ops.extent(table)
    else:
        found = [matrix_ops.extent(usable(table[block])) for block in row_blocks(table.shape)]
        least, most = float(np.min(found)), float(np.max(found))
    if not low <= least <= most <= high:
        _refuse(values, name, low, high, rule)
    return least, most


def _refuse(values: NDArray[Any] | Csr, name: str, low: float, high: float, rule: str) -> NoReturn:
    entries = values.data if isinstance(values, Csr) else values
    for block in row_blocks(entries.shape):
        part = plain(entries[block]).astype(np.float64)
        bad = ~((part >= low) & (part <= high))
        if bad.any():
            first, *rest = np.argwhere(bad)[0].tolist()
            value = part[(first, *rest)]
            place = (block.start + first, *rest)
            place = values.place(place[0]) if isinstance(values, Csr) else place
            error = bad_entry(name, place, value, rule)
            error.width = values.shape[-1]
            raise error
    raise ValueError(f"{name} changed while it was being read")


class BadEntry(ValueError):
    """A value that is refused. `args` lets a caller that passed on part of its data relocate it."""

    width: int | None = None  # of the matrix that it was found in
    column: str | None = None  # its name

    def __init__(self, name: str, place: tuple[int, ...], complaint: str, advice: str) -> None:
        super().__init__(name, place, complaint, advice)

    def __str__(self) -> str:
        name, place, complaint, advice = self.args
        words = ("row", "column") if len(place) == 2 else ("position",) * len(place)
        where = ", ".join(f"{word} {index}" for word, index in zip(words, place, strict=True))
        where += "" if self.column is None else f" ({self.column!r})"
        advice += _DROP_ROWS if (name, len(place), complaint) == ("X", 2, _MISSING) else ""
        return f"{name} has {complaint}{where and ' at ' + where}; {advice}"

    def name_column(self, names: list[str] | None) -> None:
        """Unless the matrix has other columns than its frame, as when one of those held vectors."""
        place = self.args[1]
        if names and len(place) == 2 and place[1] < len(names) == (self.width or len(names)):
            self.column = None if names[place[1]] == str(place[1]) else names[place[1]]


def naming_columns(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Lets a `BadEntry` in an argument that is a frame tell the name of its column."""

    @functools.wraps(function)
    def wrapper(*args: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        try:
            return function(*args, **keywords)
        except BadEntry as error:
            given = inspect.signature(function).bind(*args, **keywords).arguments
            error.name_column(column_names(given.get(error.args[0])))
            raise

    return wrapper


def bad_entry(name: str, place: tuple[int, ...], value: float, rule: str = "") -> BadEntry:
    if math.isnan(value):
        return BadEntry(name, place, _MISSING, f"remove or fill it{rule and ': ' + rule}")
    if math.isinf(value):
        return BadEntry(
            name, place, f"an infinite value ({value})", rule or "values must be finite"
        )
    return BadEntry(name, place, f"the value {value:g}", rule)


def vector(
    value: object,
    name: str,
    length: int | None,
    each: str,
    low: float = -sys.float_info.max,
    high: float = sys.float_info.max,
    rule: str = "",
) -> Doubles:
    """A private float64 copy with one value for `each` thing; a scalar is repeated."""
    array = numeric(value, name)
    if array.ndim == 0 and length is not None:
        array = np.broadcast_to(array, length)
    if array.ndim != 1 or len(array) != (max(len(array), 1) if length is None else length):
        count = "" if length is None else f" ({length})"
        raise ValueError(f"{name} needs one value for each {each}{count}, not shape {array.shape}")
    claim_copy(array.shape, np.float64)
    result = array.astype(np.float64)
    extent(result, name, low, high, rule)
    result.setflags(write=False)
    return result


def half_ulp(values: NDArray[Any] | float) -> Doubles:
    """For each value, the relative error that it has if it was rounded to float32, as 0.1 is.

    Sixteenths are taken to be exact, and so is whatever float32 cannot hold.
    """
    exact = np.asarray(values, np.float64)
    with np.errstate(over="ignore", invalid="ignore"):
        rounded = (exact.astype(np.float32) == exact) & (exact * 16 % 1 > 0)
    return np.where(rounded, 2.0 ** (-11 if np.asarray(values).dtype == np.float16 else -24), 0.0)


def non_negative(value: object, name: str, length: int, each: str) -> Doubles:
    return vector(value, name, length, each, 0, rule="values must be finite and not negative")


def numeric(value: Any, name: str) -> NDArray[Any]:
    """An array of real numbers of any shape, without a copy where there is one already."""
    return plain(_stored_numbers(value, name))


def _stored_numbers(value: Any, name: str) -> NDArray[Any]:
    array = unwrapped(value, name)
    if array.dtype.kind == "O":
        array = _from_objects(array, name)
    kind = array.dtype.kind
    if kind == "c":
        raise TypeError(f"{name} is complex; pass its real and imaginary parts as columns")
    if kind not in "fiub" and array.dtype != BFLOAT16:
        holds = "text" if kind in "SUT" else f"{array.dtype} values"
        if kind == "U" and isinstance(value, (list, tuple)):
            _from_objects(np.array(value, object), name)  # raises, naming the place
        raise TypeError(f"{name} holds {holds}; encode them as numbers or leave them out")
    return array


def unwrapped(value: Any, name: str) -> NDArray[Any]:
    """An array of whatever type the container holds."""
    return bfloat16.tagged(value if type(value) is np.ndarray else _unwrap(value, name))


def _unwrap(value: Any, name: str) -> NDArray[Any]:
    value = containers.loaded(value)
    masked = sys.modules.get("numpy.ma")
    if masked and isinstance(value, (list, tuple)) and any(map(masked.isMaskedArray, value)):
        value = masked.array(value)
    if (labels := containers.column_labels(value)) is not None:
        return _from_frame(value, labels, name)
    if chunks := arrow.vector_chunks(value):
        return _from_arrow_vectors(chunks, name)
    if (rows := containers.polars_vectors(value)) is not None:
        return rows
    if hasattr(value, "chunks") and isinstance(getattr(value, "dtype", None), np.dtype):
        claim_copy(value.shape, value.dtype)  # Zarr or h5py, which is about to be loaded
    try:
        if hasattr(value, "__dlpack__") and not hasattr(value, "__array__"):
            return np.from_dlpack(value)
        array = np.asanyarray(value)
    except (TypeError, ValueError, RuntimeError, BufferError) as error:
        if (bits := bfloat16.from_dlpack(value)) is not None:
            return bits
        if arrow.has_capsule(value):  # arro3 has an `__array__`, but not for vectors
            return _unwrap(arrow.imported(value), name)
        if isinstance(value, (list, tuple)):
            _check_lengths(value, name)
            parts: list[Any] = list(map(bfloat16.from_dlpack, value))
            if all(part is not None for part in parts):
                return np.stack(parts)
        raise TypeError(f"{name} cannot be read as an array on the CPU: {error}") from error
    return _unmasked(array, name)


def _from_arrow_vectors(chunks: list[Any], name: str) -> NDArray[Any]:
    """Nulls are refused here, because integers would have to become floats to show them as NaN."""
    lengths = arrow.lengths(chunks)
    if (lengths < 0).any():
        raise bad_entry(name, (int(lengths.argmin()), 0), math.nan)
    width = int(lengths[0])
    if row := int(np.argmax(lengths != width)):
        raise _ragged(name, row, lengths[row], width)
    if (entry := arrow.first_null(chunks)) is not None:
        raise bad_entry(name, divmod(entry, width), math.nan)
    return arrow.stacked(chunks, width)


def _unmasked(array: NDArray[Any], name: str) -> NDArray[Any]:
    """What `__array__` gave may be a masked array, as netCDF4's is."""
    if (masked := sys.modules.get("numpy.ma")) and masked.is_masked(array):
        place = tuple(np.argwhere(masked.getmaskarray(array))[0].tolist())
        raise BadEntry(name, place, "a masked value", "remove or fill it")
    return np.asarray(array)


def _from_frame(frame: Any, labels: list[Any], name: str) -> NDArray[Any]:
    """A column at a time, so that nullable types keep their precision."""
    types = set(getattr(frame, "dtypes", ()))
    if len(types) == 1 and all(isinstance(t, np.dtype) and t.kind in "fiub" for t in types):
        return np.asarray(frame)
    claim_copy(frame.shape, np.float64)
    columns = []
    for i, label in enumerate(labels):
        try:
            columns.append(numeric(containers.column(frame, i), f"column {label!r} of {name}"))
        except BadEntry as error:
            _, place, complaint, advice = error.args
            error.args = name, (place[0], i), complaint, advice
            error.name_column(column_names(frame))
            raise
    if len(columns) == 1 and columns[0].ndim == 2:
        return columns[0]
    return np.column_stack(columns) if columns else np.empty((len(frame), 0))


def column_names(value: object) -> list[str] | None:
    """Those of a frame, or of the first in a list of shards."""
    frame = value[0] if isinstance(value, (list, tuple)) and value else value
    columns = containers.column_labels(frame)
    return None if columns is None else list(map(str, columns))


def check_order(names: list[str] | None, expected: list[str] | None, name: str) -> None:
    """Features are matched by position, which is surely a mistake if a frame has them shuffled."""
    if names and expected and names != expected and sorted(names) == sorted(expected):
        raise ValueError(f"{name} has its columns in another order; put them as {expected!r:.80}")


def check_by_column(X: object, **given: Any) -> None:
    """The same for Series with a value for each column of X, such as `X.mean()`."""
    for name, value in given.items():
        if value is not None and hasattr(type(value), "iloc") and (names := column_names(X)):
            check_order(list(map(str, value.index)), names, name)


def _check_lengths(rows: Any, name: str) -> None:
    def length(row: Any) -> int | None:
        return len(row) if hasattr(row, "__len__") and getattr(row, "ndim", None) != 0 else None

    if any(map(is_sparse, rows)):
        raise TypeError(f"{name} holds sparse matrices; join them with scipy.sparse.vstack")
    expected = length(rows[0])
    for i, row in enumerate(rows):
        if row is None:
            raise bad_entry(name, (i,), math.nan)
        if length(row) != expected:
            raise _ragged(name, i, length(row), expected)


def _ragged(name: str, row: int, length: int | None, expected: int | None) -> ValueError:
    return ValueError(
        f"{name} is ragged: row {row} has {length or 'no'} values and row 0 has "
        f"{expected or 'no'}; give every row the same length"
    )


def _from_objects(array: NDArray[Any], name: str) -> NDArray[Any]:
    """Python numbers, or a column of vectors."""
    if array.shape[1:] in ((), (1,)) and array.ndim and any(
        isinstance(item, (list, tuple)) or getattr(item, "ndim", 0) > 0 for item in array.flat
    ):  # fmt: skip
        rows = list(array.flat)
        _check_lengths(rows, name)
        return numeric(rows, name)
    if not all(issubclass(kind, numbers.Real) for kind in set(map(type, array.flat))):
        items = map(containers.scalar, array.flat)
        array = np.fromiter(items, object, array.size).reshape(array.shape)
    for position, item in enumerate(array.flat):
        is_number = isinstance(item, (numbers.Real, np.bool_)) or hasattr(item, "is_finite")
        if not is_number:  # is_finite: a Decimal
            place = tuple(int(i) for i in np.unravel_index(position, array.shape))
            if array.ndim and (item is None or type(item).__name__ in ("NAType", "NaTType")):
                raise bad_entry(name, place, math.nan)
            kind = "text" if isinstance(item, (str, bytes)) else f"a {type(item).__name__}"
            advice = _VECTORS_AS_TEXT if kind == "text" and item[:1] == "[" else "pass numbers"
            raise TypeError(str(BadEntry(name, place, f"{kind} ({item!r:.40})", advice)))
    claim_copy(array.shape, np.float64)
    return np.fromiter(map(as_float, array.flat), np.float64, array.size).reshape(array.shape)
