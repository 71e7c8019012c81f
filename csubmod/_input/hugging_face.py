"""The Arrow data under a Hugging Face dataset, which itself hands out Python's numbers.

A dataset with a transform, and a column that it decodes, such as one of images, do not show what
is stored. Those are left to be read as any other sequence is.
"""

import sys
from typing import Any

import numpy as np

from . import arrow


def is_dataset(value: Any) -> bool:
    return _is_a(value, "Dataset") and value.format["type"] != "custom"


def is_column(value: Any) -> bool:
    """Whether it is a column of scalars or of lists of them, perhaps the field of another."""
    if not _is_a(value, "Column"):
        return False
    entry = getattr(value.features, "feature", value.features)
    return type(entry).__name__ in ("Value", "ClassLabel") and is_dataset(_path(value)[0])


def column_names(dataset: Any) -> list[str]:
    """Those that its format shows."""
    shown = dataset.column_names if dataset.format["output_all_columns"] else None
    return [name for name in dataset.column_names if name in (shown or dataset.format["columns"])]


def as_arrow(value: Any) -> Any:
    """A dataset as a table, and a column as a column."""
    if is_column(value):
        return _stored(*_path(value))
    names = column_names(value)
    return sys.modules["pyarrow"].table([_stored(value, name) for name in names], names=names)


def _is_a(value: object, kind: str) -> bool:
    return isinstance(value, getattr(sys.modules.get("datasets.arrow_dataset"), kind, ()))


def _path(value: Any) -> tuple[Any, ...]:
    """The dataset, and the names that lead from it to this column."""
    return (*_path(value.source), value.column_name) if _is_a(value, "Column") else (value,)


def _stored(dataset: Any, name: str, *fields: str) -> Any:
    column = dataset.data.column(name)
    for field in fields:
        column = column.flatten()[column.type.get_field_index(field)]
    # select, shuffle, sort and filter leave the table as it is, and list the rows that remain.
    # The public way to apply that list makes a chunk of every row, which is what takes so long.
    if dataset._indices is None:
        return column
    return arrow.taken(column, np.asarray(dataset._indices.column(0)).astype(np.intp))
