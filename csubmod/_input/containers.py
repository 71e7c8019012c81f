"""What other libraries' containers need before NumPy reads them, known by their attributes."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core.runtime.machine import claim_copy
from . import arrow, hugging_face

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
    elif arrow.is_arrow(value) and hasattr(kind, "to_table"):  # a dataset or a scanner
        value = value.to_table()
    elif arrow.is_arrow(value) and hasattr(kind, "read_all"):  # a reader of batches
        value = value.read_all()
    elif hugging_face.is_column(value) or hugging_face.is_dataset(value):
        value = hugging_face.as_arrow(value)
    elif arrow.needs_import(value):
        value = arrow.imported(value)
    return arrow.decoded(value) if arrow.is_arrow(value) else value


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


def polars_vectors(column: Any) -> NDArray[Any] | None:
    """Equally long lists of numbers as a matrix. polars does not need pyarrow, so nor does this."""
    dtype: Any = getattr(column, "dtype", None)
    if type(dtype).__name__ != "List" or not hasattr(dtype, "inner"):
        return None
    widths = column.list.len().unique().to_list()
    is_even = len(widths) == 1 and widths[0] and dtype.inner.is_numeric()
    return np.asarray(column.list.to_array(widths[0])) if is_even else None


def column_labels(value: Any) -> list[Any] | None:
    """Those of a frame, a table or a dataset, lazy or not; None for anything else."""
    kind = type(value)
    if kind in _PLAIN:
        return None
    if hasattr(kind, "collect_schema"):
        return list(value.collect_schema())
    if arrow.is_arrow(value):
        return getattr(getattr(value, "schema", None), "names", None)
    if hugging_face.is_dataset(value):
        return hugging_face.column_names(value)
    if arrow.needs_import(value) and hasattr(kind, "__arrow_c_schema__"):
        return arrow.imported_names(value)
    is_frame = hasattr(kind, "dtypes") and getattr(value, "ndim", 2) == 2
    return list(value.columns) if is_frame and hasattr(value, "columns") else None


def column(frame: Any, position: int) -> Any:
    if hasattr(type(frame), "iloc"):
        return frame.iloc[:, position]
    return frame.column(position) if arrow.is_arrow(frame) else frame[frame.columns[position]]


def height(rows: Any) -> int | None:
    """How many rows something loaded has, if it tells."""
    if shape := getattr(rows, "shape", None):
        return int(shape[0])
    is_sized = isinstance(rows, (list, tuple)) or arrow.is_column(rows)
    return len(rows) if is_sized or hugging_face.is_column(rows) else None
