"""What other libraries' containers need before NumPy reads them. No such library is imported."""

import math
from typing import Any

import numpy as np

from .._core.runtime.machine import claim_copy

_PLAIN = frozenset({np.ndarray, list, tuple, range, int, float, type(None)})


def loaded(value: Any) -> Any:
    """A lazy collection computed, and Arrow's data in a form whose nulls NumPy sees."""
    kind = type(value)  # an instance may invent attributes, as a frame or a Delayed does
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
    return _decoded(value) if _is_arrow(value) else value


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
