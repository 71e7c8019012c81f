"""What other libraries do to a process's thread settings without meaning it for us."""

import contextlib
import ctypes
import functools
import os
import re
import sys
from pathlib import Path

from . import job

# The first names that a Dask nanny adds to its own environment, for its workers to inherit.
_DASK_WRITES = ["MALLOC_TRIM_THRESHOLD_", "OMP_NUM_THREADS"]
_BINDINGS = ("OMP_PROC_BIND", "OMP_PLACES", "GOMP_CPU_AFFINITY", "KMP_AFFINITY")


def _about_self(name: str) -> str:
    try:
        return os.fsdecode(Path("/proc/self", name).read_bytes())
    except OSError:
        return ""


def asked_threads() -> int | None:
    """OMP_NUM_THREADS, unless it is the 1 that starting a Dask cluster leaves behind."""
    # On Windows our C library may not be Python's, and then has a stale copy of the environment.
    if sys.platform != "win32" and not job.is_set(b"OMP_NUM_THREADS"):
        return None
    first = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    if not first.isdecimal() or (first == "1" and _dask_wrote_it(os.getpid())):
        return None
    return int(first) or None


@functools.cache
def _dask_wrote_it(process: int) -> bool:
    if "distributed.nanny" not in sys.modules or sys.modules["multiprocessing"].parent_process():
        return False  # a worker's 1 is meant
    # Dask keeps a value that it finds, which therefore comes before the names that it adds.
    added = [name for name in os.environ if name in _DASK_WRITES] == _DASK_WRITES
    return added and "\0OMP_NUM_THREADS=" not in "\0" + _about_self("environ")


def core_count() -> int:
    """The cores that helpers may run on. Those that start after this call will."""
    if not hasattr(os, "sched_getaffinity"):
        return os.cpu_count() or 1
    return _core_count(frozenset(os.sched_getaffinity(0)))


@functools.lru_cache(16)
def _core_count(own: frozenset[int]) -> int:
    """An OpenMP runtime that binds its team pins the calling thread too, as the first member."""
    cores = set(own)
    if any(os.environ.get(name, "").lower() not in ("", "false") for name in _BINDINGS):
        pattern = r" (/.*/lib([gi]?)omp[^/\n]*\.so[.\d]*)$"
        for path, maker in set(re.findall(pattern, _about_self("maps"), re.M)):
            cores |= _gnu_team(path, own) if maker == "g" else _cores_of_all_threads()
    if cores != own:
        job.spread_helpers(sorted(cores))
    return len(cores)


def _gnu_team(path: str, own: frozenset[int]) -> set[int]:
    """libgomp pins as it is loaded, before it has a thread. Its places are within `taskset`'s."""
    places = []
    with contextlib.suppress(OSError, AttributeError):
        library = ctypes.CDLL(path, os.RTLD_NOLOAD)
        for place in range(library.omp_get_num_places()):
            cores = (ctypes.c_int * library.omp_get_place_num_procs(place))()
            library.omp_get_place_proc_ids(place, cores)
            places.append(set(cores))
    return set().union(*places) if places[:1] == [own] else set()


def _cores_of_all_threads() -> set[int]:
    """LLVM's and Intel's runtimes pin when they are first used, so asking them could cause it."""
    cores: set[int] = set()
    for thread in os.listdir("/proc/self/task"):
        with contextlib.suppress(OSError):  # it has ended
            cores |= os.sched_getaffinity(int(thread))
    return cores
