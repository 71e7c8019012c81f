"""Checks on a kernel that the user gives, as a matrix or as a function."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._core.similarity import matrix_ops
from .._core.types import Doubles, Floats
from .._input import arrays

Kernel = Callable[[Any, Any], ArrayLike]
_DIAGONAL_BLOCK = 64


def read_only(rows: Floats) -> Floats:
    view = rows.view()
    view.flags.writeable = False
    return view


def called(kernel: Kernel, A: Floats, B: Floats) -> Floats:
    name = "the result of kernel"
    values = arrays.numeric(kernel(A, B), name)
    if values.shape != (len(A), len(B)):
        raise ValueError(
            f"{name} has shape {values.shape}; kernel(A, B) must return {(len(A), len(B))}, "
            "one row for each row of A"
        )
    result = arrays.usable(values)
    arrays.extent(result, name)
    return result


def kernel_diagonal(kernel: Kernel, X: Floats) -> Doubles:
    diagonal = np.empty(len(X))
    for start in range(0, len(X), _DIAGONAL_BLOCK):
        rows = read_only(X[start : start + _DIAGONAL_BLOCK].astype(np.float64))
        block = called(kernel, rows, rows)
        diagonal[start : start + len(rows)] = checked_diagonal(block, "the kernel", start)
    return diagonal


def checked_diagonal(K: NDArray[Any], name: str = "X", offset: int = 0) -> Doubles:
    if K.shape[0] != K.shape[1]:
        raise ValueError(f"X must be square with kernel='precomputed', not of shape {K.shape}")
    diagonal = K.diagonal().astype(np.float64)
    gap, row, column = matrix_ops.asymmetry(K) if arrays.is_usable(K) else _asymmetry_on_disk(K)
    if not gap <= 1e-4 * np.abs(diagonal).max():
        arrays.extent(K, name)
        raise ValueError(
            f"{name} is not symmetric: it has {K[row, column]:g} at row {row + offset}, column "
            f"{column + offset}, and {K[column, row]:g} opposite; pass a valid kernel"
        )
    for row in np.flatnonzero(diagonal == 0).tolist():
        if K[row].any():
            diagonal[row] = np.nan
    return diagonal


def _asymmetry_on_disk(K: NDArray[Any]) -> tuple[float, int, int]:
    arrays.extent(K, "X")
    worst = 0.0, 0, 0
    for block in arrays.row_blocks(K.shape):
        gaps = np.abs(K[block].astype(np.float64) - K[:, block].T)
        row, column = divmod(int(gaps.argmax()), len(K))
        worst = max(worst, (float(gaps[row, column]), block.start + row, column))
    return worst


def roots_of(diagonal: Doubles, name: str) -> Doubles:
    if not (valid := diagonal >= 0).all():
        raise ValueError(
            f"{name} is not positive semi-definite: the diagonal at row {np.argmin(valid)} is "
            "negative, or is 0 in a row that is not; pass a valid kernel, not distances. For "
            "Euclidean distances D, one is np.exp(-(D / bandwidth) ** 2)"
        )
    return np.sqrt(diagonal)
