"""What other libraries' containers need before NumPy reads them. No such library is imported."""

import math
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core.runtime.machine import claim_copy

_PLAIN = frozenset({np.ndarray, list, tuple, range, int, float, type(None)})


def loaded(value: Any) -> Any:
    """A lazy collection computed, and Arrow's data in a form whose nulls NumPy sees."""
    kind = type(value)  # an instance may invent attributes, as a frame or a Delayed does
    if kind is list and value and hasattr(type(value[0]), "__dask_graph__"):
        return list(map(loaded, value))
    if kind in _PLAIN:
        return value
    if hasattr(kind, "__dask_graph__") and hasattr(kind, "compute"):
        if hasattr(kind, "chunks") and hasattr(kind, "size") and not math.isnan(value.size):
            claim_copy(value.shape, value.dtype)
        value = value.compute()
    elif hasattr(kind, "collect_schema") and hasattr(kind, "collect"):  # a LazyFrame of polars
        value = value.collect()
    elif _is_arrow(value) and hasattr(kind, "to_table"):  # a dataset or a scanner
        value = value.to_table()
    elif _is_arrow(value) and hasattr(kind, "read_all"):  # a reader of batches
        value = value.read_all()
    return _decoded(value) if _is_arrow(value) else value


def scalar(value: Any) -> Any:
    """What a 0-d array or tensor, or a scalar of Arrow or Dask, holds; anything else as it is."""
    if type(value) in (int, float):
        return value
    value = loaded(value) if hasattr(value, "__dask_graph__") else value
    if hasattr(value, "as_py"):
        return value.as_py()
    if getattr(value, "ndim", None) != 0:
        return value
    if np.any(getattr(value, "_mask", False)):
        return None
    is_foreign = hasattr(value, "item") and not isinstance(value, (np.ndarray, np.generic))
    return value.item() if is_foreign else np.asarray(value)[()]


def vectors(column: Any) -> NDArray[Any] | None:
    """Equally long lists of numbers in Arrow's layout as a matrix, in place if in one chunk."""
    dtype: Any = getattr(column, "dtype", None)
    if type(dtype).__name__ == "List" and hasattr(dtype, "inner"):  # polars
        widths = column.list.len().unique().to_list()
        is_even = len(widths) == 1 and widths[0] and dtype.inner.is_numeric()
        return np.asarray(column.list.to_array(widths[0])) if is_even else None
    if hasattr(dtype, "pyarrow_dtype"):  # pandas
        column = getattr(column, "array", column).__arrow_array__()
    if not _is_arrow_column(column) or column.null_count:
        return None
    parts = []
    for chunk in filter(len, getattr(column, "chunks", [column])):
        lists = getattr(chunk, "storage", chunk)  # of a column of tensors
        entries = str(getattr(lists.type, "value_type", ""))
        if not (hasattr(lists, "flatten") and re.fullmatch(r".*float|double|u?int\d+", entries)):
            return None
        width = len(lists[0])
        if not hasattr(lists.type, "list_size") and len(lists.value_lengths().unique()) > 1:
            return None
        parts.append(np.asarray(lists.flatten()).reshape(len(lists), width))
    if len({part.shape[1] for part in parts}) != 1:
        return None
    if len(parts) == 1:
        return parts[0]
    claim_copy((len(column), parts[0].shape[1]), parts[0].dtype)
    return np.concatenate(parts)


def _is_arrow(value: object) -> bool:
    return type(value).__module__.startswith("pyarrow")


def _decoded(value: Any) -> Any:
    """Arrow gives NumPy some entry of the dictionary for each null of a chunked categorical."""
    if hasattr(value, "column_names"):
        return value.from_arrays(list(map(_decoded, value.columns)), value.column_names)
    if hasattr(value, "chunks") and hasattr(value.type, "index_type") and value.null_count:
        return value.combine_chunks().dictionary_decode()
    return value


def column_labels(value: Any) -> list[Any] | None:
    """Those of a frame of pandas, polars, Arrow or Dask, lazy or not; None for anything else."""
    kind = type(value)
    if kind in _PLAIN:
        return None
    if hasattr(kind, "collect_schema"):
        return list(value.collect_schema())
    if _is_arrow(value):
        return getattr(getattr(value, "schema", None), "names", None)
    is_frame = hasattr(kind, "dtypes") and getattr(value, "ndim", 2) == 2
    return list(value.columns) if is_frame and hasattr(value, "columns") else None


def column(frame: Any, position: int) -> Any:
    if hasattr(type(frame), "iloc"):
        return frame.iloc[:, position]
    return frame.column(position) if _is_arrow(frame) else frame[frame.columns[position]]


def height(rows: Any) -> int | None:
    """How many rows something loaded has, if it tells."""
    if shape := getattr(rows, "shape", None):
        return int(shape[0])
    return len(rows) if isinstance(rows, (list, tuple)) or _is_arrow_column(rows) else None


def _is_arrow_column(value: object) -> bool:
    return _is_arrow(value) and hasattr(value, "null_count")
