"""How many threads and how much memory this process may use."""

import contextlib
import functools
import math
import os
import resource
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from . import job

_ROOT = Path("/")
_MOST_THREADS = 256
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


def thread_count(wanted: int | None = None) -> int:
    available = min(job.openmp_threads(), _MOST_THREADS)
    if wanted is not None:
        return min(wanted, _MOST_THREADS) if available else 1
    if available > 1 and not job.threads_are_set():
        return int(min(available, job.cores(), _cpu_quota()))
    return max(available, 1)


def free_memory() -> int:
    """Bytes that the process can still get, within its cgroup and resource limits."""
    kilobytes = _field(_read(_ROOT / "proc/meminfo"), "MemAvailable:")
    free = kilobytes * 1024 if kilobytes else os.sysconf("SC_PHYS_PAGES") * resource.getpagesize()
    for folder in _cgroups("memory"):
        limit = (_read(folder / "memory.max") or _read(folder / "memory.limit_in_bytes")).strip()
        if limit.isdigit():
            statistics = _read(folder / "memory.stat")
            used = _field(statistics, "anon") or _field(statistics, "total_rss") or 0
            free = min(free, int(limit) - used)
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
