"""Whatever holds the rows, as blocks that the workers read themselves."""

import contextlib
import mmap
import os
import sys
import zlib
from collections.abc import Callable
from typing import Any, TypeAlias

import dask
import dask.array
import numpy as np
from dask.delayed import Delayed
from numpy.typing import NDArray

from .._input import arrays, containers

Reader: TypeAlias = Callable[[Any, str], NDArray[Any]]  # checks rows, given their name

_BLOCK_BYTES = 32 << 20
_SAMPLED_ROWS = 16  # of each block of a file, for a worker to recognise it by


def blocks_of(X: Any, read: Reader, send: Callable[[Any], Any], name: str = "X") -> list[list[Any]]:
    """For each block of rows, its delayed parts from left to right. `send` delays an array."""
    if isinstance(X, (list, tuple)) and X and all(map(_is_shard, X)):
        shards = {f"{name}[{i}]": shard for i, shard in enumerate(X)}
        common_columns({place: arrays.column_names(shard) for place, shard in shards.items()})
        return [
            block
            for place, shard in shards.items()
            for block in blocks_of(shard, read, send, place)
        ]
    if _is_lazy(X):
        return [[dask.delayed(X)]]
    if isinstance(X, dask.array.Array):
        if X.ndim != 2 and not (X.ndim == 1 and X.dtype.kind in "Ou"):  # vectors, or hashes
            raise ValueError(f"{name} must be 2-D, one item a row, not of shape {X.shape}")
        grid: list[list[Any]] = X.to_delayed().reshape(X.numblocks[0], -1).tolist()
        return grid
    if hasattr(X, "to_delayed"):  # a frame, a Series or a bag
        return [[partition] for partition in X.to_delayed()]
    X = containers.loaded(X)
    if containers.height(X) == 0:
        return []

    zarr = sys.modules.get("zarr")
    if zarr and isinstance(X, zarr.Array) and X.ndim == 2:
        height = X.chunks[0] * max(1, _height(X) // X.chunks[0])
        return [
            [dask.delayed(_slice)(X, slice(i, i + height))] for i in range(0, X.shape[0], height)
        ]
    mapped = _file_of(X) is not None and X.ndim == 2 and not np.ma.isMaskedArray(X)
    rows = X if mapped else read(X, name)
    if (whole := _file_of(rows)) is not None and _is_replaced(whole):
        raise _other_file(os.fspath(whole.filename))
    views = (rows[i : i + _height(rows)] for i in range(0, len(rows), _height(rows)))
    return [[send(view) if whole is None else _delayed(view, whole)] for view in views]


def common_columns(shards: dict[str, list[str] | None]) -> list[str] | None:
    """The names of the first shard with any. Another may share all of them, in order, or none."""
    named = [(place, names) for place, names in shards.items() if names]
    for place, names in named[1:]:
        first, expected = named[0]
        arrays.check_order(names, expected, place)
        if names != expected and (odd := set(names) ^ set(expected)) != {*names, *expected}:
            raise ValueError(
                f"{place} and {first} differ in the columns {sorted(odd)!r:.80}; give every shard "
                "the same features"
            )
    return named[0][1] if named else None


def _is_lazy(item: Any) -> bool:
    """Whether it is a delayed value, or a future of a cluster."""
    cluster = sys.modules.get("distributed")
    return isinstance(item, (Delayed, cluster.Future) if cluster else Delayed)


def _is_shard(item: Any) -> bool:
    """Whether an item of a list holds rows, and is not itself one."""
    if _is_lazy(item) or containers.column_labels(item) is not None:
        return True
    if hasattr(item, "to_delayed"):
        return getattr(item, "ndim", 2) == 2 or item.dtype.kind not in "fiub"
    if isinstance(item, (list, tuple)) or containers.height(item) is None:
        return False
    if len(getattr(item, "shape", ())) == 2:
        return True
    first = next(iter(item), ())  # of a column of vectors, or of a row
    return hasattr(first, "__len__") and getattr(first, "ndim", 1) > 0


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


def _is_replaced(whole: Any) -> bool:
    """Whether the path of a memory map now leads to another file, where the system tells."""
    with contextlib.suppress(OSError):
        try:
            again = np.memmap(whole.filename, np.uint8, "r")
        except ValueError:  # an empty file
            return True
        files = set()
        with open("/proc/self/maps", "rb") as maps:
            for span, _, _, device, inode, *_ in map(bytes.split, maps):
                low, high = (int(end, 16) for end in span.split(b"-"))
                if any(low <= each.ctypes.data < high for each in (whole, again)):
                    files.add((device, inode))
        return len(files) > 1
    return False


def _other_file(file: str) -> ValueError:
    return ValueError(
        f"{file} is not the file that X maps: it was replaced, or a worker has another by that "
        "name; map it again, or pass np.array(X)"
    )


def _fingerprint(rows: NDArray[Any]) -> int:
    return zlib.crc32(rows[:: 1 + len(rows) // _SAMPLED_ROWS].tobytes())


def _delayed(view: NDArray[Any], whole: Any) -> Any:
    offset = whole.offset + view.ctypes.data - whole.ctypes.data
    return dask.delayed(_read)(
        os.fspath(whole.filename), view.shape, view.dtype, offset, view.strides, _fingerprint(view)
    )


def _read(
    file: str, shape: tuple[int, ...], dtype: Any, offset: int, strides: tuple[int, ...], mark: int
) -> NDArray[Any]:
    try:
        rows = np.ndarray(shape, dtype, np.memmap(file, np.uint8, "r"), offset, strides).copy()
    except (TypeError, ValueError) as error:  # it is too short
        raise _other_file(file) from error
    if _fingerprint(rows) != mark:
        raise _other_file(file)
    return rows
