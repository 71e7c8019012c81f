"""Whatever holds the rows, as blocks that the workers read themselves."""

import mmap
import os
import sys
from typing import Any

import dask
import dask.array
import numpy as np
from numpy.typing import NDArray

from .._input import arrays

_BLOCK_BYTES = 32 << 20


def blocks_of(X: Any, user: str) -> list[list[Any]]:
    """For each block of rows, its delayed parts from left to right."""
    if isinstance(X, (list, tuple)) and X and all(len(getattr(s, "shape", ())) == 2 for s in X):
        return [block for shard in X for block in blocks_of(shard, user)]
    if isinstance(X, dask.array.Array):
        if X.ndim != 2 and not (X.ndim == 1 and X.dtype == object):
            raise ValueError(f"X must be 2-D, one item a row, not of shape {X.shape}")
        grid: list[list[Any]] = X.to_delayed().reshape(X.numblocks[0], -1).tolist()
        return grid
    if hasattr(X, "to_delayed"):  # a frame or a Series
        return [[partition] for partition in X.to_delayed()]
    if getattr(X, "shape", (None,))[:1] == (0,):
        return []

    zarr = sys.modules.get("zarr")
    if zarr and isinstance(X, zarr.Array) and X.ndim == 2:
        height = X.chunks[0] * max(1, _height(X) // X.chunks[0])
        return [
            [dask.delayed(_slice)(X, slice(i, i + height))] for i in range(0, X.shape[0], height)
        ]
    mapped = _file_of(X) is not None and X.ndim == 2 and not np.ma.isMaskedArray(X)
    rows = X if mapped else arrays.points(X, "X", user)
    views = (rows[i : i + _height(rows)] for i in range(0, len(rows), _height(rows)))
    return [[_delayed(view)] for view in views]


def _height(X: Any) -> int:
    return max(1, _BLOCK_BYTES // max(1, int(X.shape[1] * X.dtype.itemsize)))


def _slice(X: Any, rows: slice) -> Any:
    return X[rows]


def _file_of(view: Any) -> Any:
    """The memory map under an array, if its file holds what the array shows."""
    while isinstance(view, np.ndarray):
        if isinstance(view.base, mmap.mmap):
            file = getattr(view, "filename", None)
            shared = getattr(view, "mode", "c") != "c"
            return view if shared and file and os.path.exists(file) else None
        view = view.base
    return None


def _delayed(view: NDArray[Any]) -> Any:
    if (whole := _file_of(view)) is None:
        return dask.delayed(view, traverse=False)
    offset = whole.offset + view.ctypes.data - whole.ctypes.data
    return dask.delayed(_read)(
        os.fspath(whole.filename), view.shape, view.dtype, offset, view.strides
    )


def _read(
    file: str, shape: tuple[int, ...], dtype: Any, offset: int, strides: tuple[int, ...]
) -> NDArray[Any]:
    return np.ndarray(shape, dtype, np.memmap(file, np.uint8, "r"), offset, strides).copy()
