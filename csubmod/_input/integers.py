"""Finds the integers that float64 would round. It holds every one up to 2**53, and few beyond."""

import numbers
from typing import Any

import numpy as np
from numpy.typing import NDArray

EXACT = 2**53


def has_huge(values: NDArray[Any]) -> bool:
    """Whether 64-bit integers, or the floats that they became, reach the range of rounding."""
    if values.size == 0 or values.itemsize != 8 or values.dtype.kind not in "iuf":
        return False
    return max(float(values.max()), -float(values.min())) >= EXACT


def rounded(values: NDArray[Any]) -> NDArray[np.bool_]:
    """For each of some 64-bit integers or Python objects, whether it is such an integer."""
    if values.dtype == object:
        return np.asarray(np.frompyfunc(_is_rounded, 1, 1)(values), bool)
    sizes = np.abs(values).astype(np.uint64)
    lowest_bits = sizes & (~sizes + np.uint64(1))
    return np.asarray((sizes > 0) & (sizes >> np.uint64(53) >= lowest_bits))


def _is_rounded(item: object) -> bool:
    size = abs(int(item)) if isinstance(item, numbers.Integral) else 0
    return size > EXACT and size >> 53 >= size & -size
