"""Labels of any hashable kind: columns of them as integer codes, and mappings from them."""

import contextlib
import datetime
import numbers
import operator
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core.types import Indices
from .containers import loaded, scalar

_SCALARS = (str, int, float, bytes, type(None), np.generic, numbers.Number, datetime.date)


def encode(column: Any, name: str) -> tuple[NDArray[Any], Indices]:
    """The distinct labels, sorted if they can be, and each entry's position among them."""
    column = loaded(column)
    if isinstance(column, (str, bytes, Mapping)) or not (
        isinstance(column, Iterable) or hasattr(column, "__array__")
    ):
        raise TypeError(f"{name} must be a sequence of labels, not {column!r:.60}")
    if hasattr(column, "__array__"):
        array = np.asanyarray(column)
        for holder in (column, array):
            if np.any(mask := getattr(holder, "_mask", False)):
                raise _missing(name, int(np.argmax(mask)))
        array = np.asarray(array, object if array.dtype.kind == "T" else None)
        if array.ndim != 1:
            raise ValueError(f"{name} must be 1-D, not of shape {array.shape}")
    else:
        array = _label_array(_by_value(list(column), name))
    if array.dtype != object and (missing := array != array).any():
        raise _missing(name, int(np.argmax(missing)))
    if array.dtype.kind in "Mm":
        # Dates stay in their container's own type, which is what a mapping's keys will have.
        _, first, codes = np.unique(array, return_index=True, return_inverse=True)
        take = getattr(column, "take", None) or getattr(column, "gather", array.take)  # polars
        return _label_array(_by_value(list(take(first)), name)), codes
    if array.dtype.kind in "iu" and len(array) and 0 <= array.min() <= array.max() < len(array):
        is_used = np.bincount(array.astype(np.intp, copy=False)) > 0  # which needs no sorting
        return np.flatnonzero(is_used).astype(array.dtype), (np.cumsum(is_used) - 1)[array]
    if array.dtype != object:
        blocks = np.array_split(array, 1 + len(array) // 2**17)  # so that Ctrl-C is heard
        labels = np.unique(np.concatenate([np.unique(block) for block in blocks]))
        return labels, np.concatenate([np.searchsorted(labels, block) for block in blocks])

    entries = _by_value(list(array), name)
    try:
        found = list(dict.fromkeys(entries))
    except TypeError as error:
        raise TypeError(f"{name} must hold hashable labels: {error}") from error
    for label in found:
        if label is None or type(label).__name__ == "NAType" or _is_nan(label):
            raise _missing(name, next(i for i, entry in enumerate(entries) if entry is label))
    with contextlib.suppress(TypeError):
        found = sorted(found)
    position = {label: i for i, label in enumerate(found)}
    codes = np.fromiter(map(position.__getitem__, entries), np.intp, len(entries))
    return _label_array(found), codes


def _is_nan(label: Any) -> bool:
    """A tuple with a NaN in it equals itself, but not another like it."""
    if isinstance(label, tuple):
        return any(map(_is_nan, label))
    return type(label).__name__ != "NAType" and bool(label != label)


def as_mapping(value: Any, name: str) -> Mapping[Any, Any] | None:
    """A mapping or a Series of pandas or Dask as a mapping; None for anything else."""
    if hasattr(type(value), "index"):
        value = loaded(value)
    if hasattr(value, "to_dict") and np.ndim(value) == 1:
        if len(mapping := value.to_dict()) < len(value):
            repeated = value.index[value.index.duplicated()].tolist()[0]
            raise ValueError(f"{name} has the label {repeated!r} twice; give each one value")
        value = mapping
    if not isinstance(value, Mapping):
        return None
    keys = list(value)
    if (labels := _by_value(keys, name)) is keys:
        return value
    mapping = {}
    for label, key in zip(labels, keys, strict=True):
        if label in mapping:
            raise ValueError(f"{name} has the label {label!r} twice; give each one value")
        mapping[label] = value[key]
    return mapping


def in_order(values: Mapping[Any, Any], labels: NDArray[Any], name: str, kind: str) -> list[Any]:
    def find(label: Any, original: Any) -> Any:
        with contextlib.suppress(KeyError):
            return values[label]
        for key in values:  # NumPy's dates equal Python's, but hash differently
            with contextlib.suppress(TypeError, ValueError):
                if key == original:
                    return values[key]
        raise ValueError(f"{name} has no entry for {kind} {label!r}; give every one")

    return list(map(find, labels.tolist(), labels))


def _by_value(labels: list[Any], name: str) -> list[Any]:
    """Labels that hash alike if they are equal: the same list, if they do already."""
    if all(issubclass(kind, _SCALARS) for kind in set(map(type, labels))):
        return labels
    scalars = [_scalar(label, name) for label in labels]
    return labels if all(map(operator.is_, scalars, labels)) else scalars


def _scalar(label: Any, name: str) -> Any:
    if isinstance(label, _SCALARS):
        return label
    if isinstance(label, (tuple, frozenset)):
        parts = [_scalar(part, name) for part in label]
        if all(map(operator.is_, parts, label)):
            return label
        return tuple(parts) if isinstance(label, tuple) else frozenset(parts)
    if (value := scalar(label)) is not label:
        return value
    if _hashes_by_identity(label):
        raise TypeError(
            f"{name} has the label {label!r:.40}, and a {type(label).__name__} compares by value "
            "but hashes by identity, so equal ones would not match; pass numbers, text or tuples"
        )
    return label


def _hashes_by_identity(label: Any) -> bool:
    kind: Any = type(label)
    try:
        by_value = kind.__eq__ is not object.__eq__
        return by_value and hash(label) in (id(label), object.__hash__(label))
    except TypeError:  # no hash at all, which `encode` reports
        return False


def _label_array(labels: list[Any]) -> NDArray[Any]:
    """NumPy would make text of mixed labels or enums, rows of tuples, floats of huge integers."""
    kinds = set(map(type, labels))
    if len(kinds) == 1 and (
        kinds <= {bool, int, float, str, np.str_} or issubclass(kinds.pop(), np.number)
    ):
        array = np.array(labels)
        if isinstance(labels[0], (float, np.number)) or array.tolist() == labels:
            return array
    return np.fromiter(labels, object, len(labels))


def _missing(name: str, position: int) -> ValueError:
    return ValueError(f"{name} has a missing label at position {position}; fill it or drop the row")
