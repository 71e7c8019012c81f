"""How many threads and how much memory this process may use."""

import contextlib
import ctypes
import functools
import math
import mmap
import os
import sys
import threading
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from . import hosts, job

_ROOT = Path("/")
SMALL_BYTES = 32 << 20  # this much is used without asking the system


def _read(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""


def _cgroups(controller: str) -> Iterator[Path]:
    """The folders, of either cgroup version, whose limits bind this process."""
    for line in _read(_ROOT / "proc/self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            mount = _ROOT / "sys/fs/cgroup" / (controller if controllers else "")
            inner = Path(path.lstrip("/"))
            yield from (mount / folder for folder in (inner, *inner.parents))


def _field(text: str, name: str) -> int | None:
    for line in text.splitlines():
        if line.split()[:1] == [name]:
            return int(line.split()[1])
    return None


@functools.cache
def _cpu_quota() -> float:
    cores = math.inf
    for folder in _cgroups("cpu"):
        words = _read(folder / "cpu.max") or " ".join(
            _read(folder / f"cpu.cfs_{name}_us") for name in ("quota", "period")
        )
        with contextlib.suppress(ValueError):  # "max", or no such file
            quota, period = map(int, words.split())
            if quota > 0:
                cores = min(cores, math.ceil(quota / period))
    return cores


_THREADS_AT_IMPORT = hosts.asked_threads()
# threadpoolctl ends a limit by setting the count that it had found. With one limit for the process,
# a thread could find another's and bring it back for good. So each has its own, which binds the
# threads that have none.
_limits: dict[threading.Thread, int] = {}


def _unlimited_threads() -> int:
    cores, asked = hosts.core_count(), hosts.asked_threads()
    if asked is None or asked != _THREADS_AT_IMPORT:
        asked = int(min(asked or cores, cores, _cpu_quota()))
    return min(asked, job.MOST_THREADS)


def thread_count(wanted: int | None = None) -> int:
    """Only `wanted`, or OMP_NUM_THREADS as it was at the import, can exceed the cores."""
    if wanted is not None:
        if wanted > 1:
            hosts.core_count()  # which frees the helpers of a pinned caller
        return min(wanted, job.MOST_THREADS)
    if not _limits:
        return _unlimited_threads()
    if threading.current_thread() in _limits:
        return own_limit()
    for ended in _limits.copy().keys() - threading.enumerate():
        _limits.pop(ended, None)
    return min([_unlimited_threads(), *_limits.copy().values()])


def own_limit() -> int:
    """The default thread count, but for the limits that other threads hold."""
    count = _unlimited_threads()
    return min(count, _limits.get(threading.current_thread(), count)) if _limits else count


def limit_threads(count: int) -> None:
    if 0 < count < _unlimited_threads():
        _limits[threading.current_thread()] = count
    else:
        _limits.pop(threading.current_thread(), None)


def _darwin_memory() -> int | None:
    """What macOS can give without compressing or swapping, or None if it does not say."""
    ask, pages = ctypes.CDLL(None).sysctlbyname, 0
    for kind in (b"free", b"purgeable", b"pageable_external"):  # the last are the files' pages
        count, size = ctypes.c_uint64(), ctypes.c_size_t(8)  # a shorter answer fills the low bytes
        name = b"vm.page_%s_count" % kind
        if ask(name, ctypes.byref(count), ctypes.byref(size), None, ctypes.c_size_t(0)):
            return None
        pages += count.value
    return pages * mmap.PAGESIZE


def system_memory() -> int:
    """Bytes that the process, or the page cache on its behalf, can still get within its cgroup."""
    if sys.platform == "win32":
        status = (ctypes.c_uint64 * 8)(64)  # MEMORYSTATUSEX, whose third word is what is free
        ctypes.windll.kernel32.GlobalMemoryStatusEx(status)
        return int(status[2])
    if sys.platform == "darwin" and (available := _darwin_memory()) is not None:
        return available
    kilobytes = _field(_read(_ROOT / "proc/meminfo"), "MemAvailable:")
    free = kilobytes * 1024 if kilobytes else os.sysconf("SC_PHYS_PAGES") * mmap.PAGESIZE
    for folder in _cgroups("memory"):
        texts = (
            _read(folder / f"memory.{name}").strip() for name in ("max", "high", "limit_in_bytes")
        )
        if limits := [int(text) for text in texts if text.isdigit()]:
            statistics = _read(folder / "memory.stat")
            # Shared memory is counted among the files' pages, but cannot be dropped.
            names = (
                ("anon", "shmem")
                if _field(statistics, "anon") is not None
                else ("total_rss", "total_shmem")
            )
            free = min(free, min(limits) - sum(_field(statistics, name) or 0 for name in names))
    return max(free, 0)


def free_memory() -> int:
    """Bytes that the process can still get, within its resource limits too."""
    free = system_memory()
    if sys.platform == "win32":
        return free
    import resource

    for kind, counter in ((resource.RLIMIT_AS, "VmSize:"), (resource.RLIMIT_DATA, "VmData:")):
        if (most := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            mapped = _field(_read(_ROOT / "proc/self/status"), counter) or 0
            free = min(free, most - mapped * 1024)
    return max(free, 0)


def working_memory(memory: int | None, most_useful: int) -> int:
    """What a run may use: the caller's `memory` as far as it exists, or half of what is free."""
    if most_useful <= SMALL_BYTES:
        return SMALL_BYTES if memory is None else min(memory, SMALL_BYTES)
    return free_memory() // 2 if memory is None else min(memory, free_memory() * 9 // 10)


def claim_memory(size: int, what: str, way_out: str) -> None:
    if size > SMALL_BYTES and size > (free := free_memory()):
        raise MemoryError(
            f"{what} needs {size / 2**30:,.1f} GiB, but only {free / 2**30:,.1f} GiB is free; "
            f"{way_out}"
        )


def claim_copy(shape: tuple[int, ...], dtype: DTypeLike) -> None:
    """Before input is converted or loaded."""
    if (size := math.prod(shape) * np.dtype(dtype).itemsize) > SMALL_BYTES:
        what = f"a {np.dtype(dtype)} copy of the input, of shape {shape},"
        claim_memory(size, what, "pass fewer rows, or a float32 array or memory map in C order")
