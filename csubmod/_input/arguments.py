"""Checks for the arguments that are not data: numbers, names, indices and seeds."""

import functools
import math
import numbers
import operator
from collections.abc import Collection, Iterator, Set, ValuesView
from typing import Any, TypeAlias, TypeVar

import numpy as np

from .._core.runtime import machine
from .._core.types import Indices
from .containers import loaded, scalar

Seed: TypeAlias = Any  # whatever numpy.random.default_rng takes
_Name = TypeVar("_Name")


def integer(value: object, name: str, least: int = 0) -> int:
    number = value if type(value) is int else _as_integer(scalar(value), name)
    if number < least:
        raise ValueError(f"{name} must be at least {least}, not {number}")
    return number


def _as_integer(value: Any, name: str) -> int:
    if isinstance(value, (bool, np.bool_)) or not hasattr(value, "__index__") or _is_array(value):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    return operator.index(value)


def count_or_share(k: object, candidates: int) -> int:
    """An integer as it is, or a share of the candidates, which is at least one of them."""
    k = scalar(k)
    if isinstance(k, numbers.Real) and not isinstance(k, numbers.Integral):
        share = real(k, "k, if it is a share and not an integer,", "(0, 1)")
        return min(max(math.floor(share * candidates + 0.5), 1), candidates)
    return integer(k, "k")


def _is_array(value: object) -> bool:
    return getattr(value, "ndim", 0) > 0


def real(value: object, name: str, interval: str = "(-inf, inf)") -> float:
    """`value` as a float within an interval written like "(0, 1]"."""
    value = scalar(value)
    if isinstance(value, bool) or not isinstance(value, (float, int, numbers.Real)):
        raise TypeError(f"{name} must be a number, not {value!r}")
    number = as_float(value)
    low, high = _ends(interval)
    if not (
        low < number < high
        or (number == low and interval[0] == "[")
        or (number == high and interval[-1] == "]")
    ):
        raise ValueError(f"{name} must lie in {interval}, not {number}")
    return number


@functools.lru_cache(64)
def _ends(interval: str) -> tuple[float, ...]:
    return tuple(map(float, interval[1:-1].split(",")))


def as_float(value: Any) -> float:
    try:
        return float(value)
    except OverflowError:  # a Python integer or fraction
        return math.inf if value > 0 else -math.inf


def flag(value: object, name: str) -> bool:
    if not isinstance(value, (bool, np.bool_)):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def choice(value: _Name, name: str, options: Collection[str]) -> _Name:
    if isinstance(value, str) and value in options:
        return value
    error = ValueError if isinstance(value, str) else TypeError
    raise error(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}")


def memory_bytes(memory: object) -> int | None:
    if memory is None:
        return None
    if isinstance(memory, float):  # such as 2e9
        memory = int(min(real(memory, "memory", "[0, inf]"), 2.0**62))
    return min(integer(memory, "memory"), 2**62)


def thread_count(threads: object = None) -> int:
    return machine.thread_count(None if threads is None else integer(threads, "threads", 1))


def indices(value: object, n: int, name: str) -> Indices:
    """Row positions below n, from integers or a boolean mask, in a new array."""
    value = loaded(value)
    if isinstance(value, Set):
        value = sorted(value)
    elif isinstance(value, (Iterator, ValuesView)):
        value = list(value)
    try:
        array = np.asanyarray(value)
    except ValueError as error:
        raise ValueError(f"{name} must be a flat sequence of row positions") from error
    if np.any(getattr(value, "_mask", False)) or np.any(getattr(array, "_mask", False)):
        raise ValueError(f"{name} has masked or missing values; remove them")
    array = np.asarray(array)
    if array.ndim != 1:
        kind = ValueError if array.ndim else TypeError
        raise kind(f"{name} must be a flat sequence of row positions, not of shape {array.shape}")
    if array.dtype == object or (array.dtype != bool and isinstance(value, (list, tuple))):
        kinds = set(map(type, value if isinstance(value, (list, tuple)) else array))
        if any(kind.__name__ in ("NoneType", "NAType") for kind in kinds):
            raise TypeError(f"{name} has missing values; fill or remove them")
        if kinds and kinds <= {bool, np.bool_}:
            array = array.astype(bool)
        elif kinds & {bool, np.bool_}:
            raise TypeError(
                f"{name} mixes booleans with other values; pass a full mask or row positions"
            )
    if array.dtype == bool:
        if len(array) != n:
            raise ValueError(f"{name} is a mask of length {len(array)}, but there are {n} items")
        return np.flatnonzero(array)
    if len(array) == 0:
        return np.empty(0, np.intp)
    if array.dtype.kind not in "iu" and not all(isinstance(i, numbers.Integral) for i in array):
        raise TypeError(f"{name} must hold integers or be a boolean mask, not {array.dtype}")
    if array.min() < 0 or array.max() >= n:
        place = int(np.argmax((array < 0) | (array >= n)))
        advice = f"use 0 to {n - 1}" if n else "there are no rows"
        raise ValueError(f"{name}[{place}] is {array[place]}, which is out of range; {advice}")
    return array.astype(np.intp)


def distinct(value: object, n: int, name: str) -> Indices:
    """The same as a set: each position where it first occurs."""
    return first_occurrences(indices(value, n, name))


def first_occurrences(items: Indices) -> Indices:
    if (items[1:] > items[:-1]).all():
        return items
    first: Indices = np.unique(items, return_index=True)[1]
    return items[np.sort(first)]


def generator(rng: Seed) -> "np.random.Generator":
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"rng must be None, a non-negative integer or a NumPy Generator, not {rng!r}"
        ) from error


def seed_word(rng: Seed) -> int:
    """64 bits from two raw words, of which some bit generators fill only the low half."""
    high, low = generator(rng).bit_generator.random_raw(2).tolist()
    return int((high & 0xFFFFFFFF) << 32 | low & 0xFFFFFFFF)


def finite_total(value: float) -> float:
    if not math.isfinite(value):
        raise ValueError("the objective's value overflows float64; rescale the data or weights")
    return value
