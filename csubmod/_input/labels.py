"""Labels of any hashable kind: columns of them as integer codes, and mappings from them."""

import contextlib
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core.types import Indices


def encode(column: Any, name: str) -> tuple[NDArray[Any], Indices]:
    """The distinct labels, sorted if they can be, and each entry's position among them."""
    if isinstance(column, (str, bytes, Mapping)) or not isinstance(column, Iterable):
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
        blocks = np.array_split(array, 1 + len(array) // 2**17)  # so that Ctrl-C is heard
        labels = np.unique(np.concatenate([np.unique(block) for block in blocks]))
        return labels, np.concatenate([np.searchsorted(labels, block) for block in blocks])

    # Dates stay in their container's own type, which is what a mapping's keys will have.
    entries = list(array if array.dtype == object else column)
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


def as_mapping(value: Any, name: str) -> Mapping[Any, Any] | None:
    """A mapping or a pandas Series as a mapping; None for anything else."""
    if hasattr(value, "to_dict") and np.ndim(value) == 1:
        if len(mapping := value.to_dict()) < len(value):
            repeated = value.index[value.index.duplicated()].tolist()[0]
            raise ValueError(f"{name} has the label {repeated!r} twice; give each one value")
        value = mapping
    return value if isinstance(value, Mapping) else None


def in_order(values: Mapping[Any, Any], labels: NDArray[Any], name: str, kind: str) -> list[Any]:
    try:
        return [values[label] for label in labels.tolist()]
    except KeyError as error:
        raise ValueError(f"{name} has no entry for {kind} {error}; give every one") from None


def _label_array(labels: list[Any]) -> NDArray[Any]:
    """NumPy would turn mixed labels into text, tuples into rows and large integers into floats."""
    kinds = set(map(type, labels))
    if len(kinds) == 1 and issubclass(kinds.pop(), (int, float, str, np.number)):
        array = np.array(labels)
        if array.dtype.kind != "f" or not isinstance(labels[0], int):
            return array
    return np.fromiter(labels, object, len(labels))


def _missing(name: str, position: int) -> ValueError:
    return ValueError(f"{name} has a missing label at position {position}; fill it or drop the row")
