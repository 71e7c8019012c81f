"""Whether an array's memory is a file's."""

import contextlib
import mmap
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core.runtime.machine import SMALL_BYTES

# Memory that Linux lists under a path, though no disk is behind it.
_NO_FILES = (b"/dev/zero", b"/dev/shm/", b"/memfd:", b"/SYSV", b"/anon_hugepage")


def is_mapped(array: NDArray[Any]) -> bool:
    """Arrow, safetensors and torch map files in native code, so only the address tells. That takes
    about a millisecond to look up, which an array that spans little memory is not worth.
    """
    owner: object = array
    while isinstance(owner, np.ndarray | memoryview):
        owner = owner.base if isinstance(owner, np.ndarray) else owner.obj
        if isinstance(owner, np.ndarray) and owner.flags.owndata:
            return False
    if isinstance(owner, mmap.mmap):
        return True
    if array.flags.owndata:
        return False
    span = sum((n - 1) * abs(step) for n, step in zip(array.shape, array.strides, strict=True))
    return span > SMALL_BYTES and _lies_in_a_file(array.ctypes.data)


def _lies_in_a_file(address: int) -> bool:
    with contextlib.suppress(OSError), open("/proc/self/maps", "rb") as regions:
        for region in regions:
            low, high = (int(end, 16) for end in region[: region.index(b" ")].split(b"-"))
            if low <= address < high:
                path = region.split(maxsplit=5)[-1]
                return path.startswith(b"/") and not path.startswith(_NO_FILES)
    return False
