"""Columns of labels of any hashable kind, as integer codes."""

import contextlib
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._arguments import Indices


def encode(column: Any, name: str) -> tuple[NDArray[Any], Indices]:
    """The distinct labels, sorted if they can be, and each entry's position among them."""
    if isinstance(column, (str, bytes)) or not isinstance(column, Iterable):
        raise TypeError(f"{name} must be a sequence of labels, not {column!r:.60}")
    if hasattr(column, "__array__"):
        if np.any(mask := getattr(column, "_mask", False)):
            raise _missing(name, int(np.argmax(mask)))
        array = np.asarray(column)
        if array.ndim != 1:
            raise ValueError(f"{name} must be 1-D, not of shape {array.shape}")
    else:
        array = _label_array(list(column))
    if array.dtype.kind not in "OMm":
        if (missing := array != array).any():
            raise _missing(name, int(np.argmax(missing)))
        labels, codes = np.unique(array, return_inverse=True)
        return labels, codes

    entries = list(array)
    try:
        found = list(dict.fromkeys(entries))
    except TypeError as error:
        raise TypeError(f"{name} must hold hashable labels: {error}") from error
    for label in found:
        if label is None or type(label).__name__ == "NAType" or label != label:
            raise _missing(name, next(i for i, entry in enumerate(entries) if entry is label))
    with contextlib.suppress(TypeError):
        found = sorted(found)
    position = {label: i for i, label in enumerate(found)}
    codes = np.fromiter(map(position.__getitem__, entries), np.intp, len(entries))
    return _label_array(found), codes


def _label_array(labels: list[Any]) -> NDArray[Any]:
    """NumPy would turn mixed labels into text and tuples into rows."""
    kinds = set(map(type, labels))
    if len(kinds) == 1 and issubclass(kinds.pop(), (int, float, str, np.number)):
        return np.array(labels)
    return np.fromiter(labels, object, len(labels))


def _missing(name: str, position: int) -> ValueError:
    return ValueError(f"{name} has a missing label at position {position}; fill it or drop the row")
