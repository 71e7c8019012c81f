"""What other libraries do to a process: its environment, limits, affinity, arithmetic and files."""

import ctypes
import ctypes.util
import mmap
import os
import platform
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import permutations

import numpy as np
import pytest

from csubmod._core.runtime import hosts, machine
from csubmod._input import mapped
from csubmod._neighbors import paging

from .test_host import POOL, on_linux

two_cores = pytest.mark.skipif(
    min(hosts.core_count(), machine._cpu_quota()) < 2, reason="it needs two cores"
)


def printed(code, **environment):
    inherited = {name: value for name, value in os.environ.items() if "_NUM_THREADS" not in name}
    inherited.pop("MALLOC_TRIM_THRESHOLD_", None)
    done = subprocess.run(
        [sys.executable, "-c", code], env={**inherited, **environment},
        capture_output=True, text=True, timeout=120,
    )  # fmt: skip
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


CLUSTER = """
import os, distributed

def count():
    from csubmod._core.runtime.machine import thread_count
    return thread_count()
options = dict(n_workers=1, host="127.0.0.1", dashboard_address=None)
with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
    print(os.environ["OMP_NUM_THREADS"], client.submit(count).result(), count() > 1)
print(count() > 1)
"""


@pytest.mark.slow
@two_cores
def test_a_local_cluster_limits_its_workers_and_not_their_parent():
    pytest.importorskip("distributed")
    assert printed(CLUSTER) == ["1", "1", "True", "True"]


@two_cores
@pytest.mark.parametrize(
    ("steps", "at_start", "limited"),
    [
        ("load(); nanny()", {}, False),
        ("nanny(); load()", {}, False),
        ("ask(); nanny(); load()", {}, True),
        ("load(); ask(); nanny()", {}, True),
        ("load(); ask()", {}, True),
        pytest.param(
            "nanny()", {"MALLOC_TRIM_THRESHOLD_": "0", "OMP_NUM_THREADS": "1"}, True, marks=on_linux
        ),
    ],
)
def test_a_users_one_thread_is_told_from_dasks(steps, at_start, limited):
    code = f"""
import multiprocessing, os, sys
sys.modules["distributed.nanny"] = sys
def nanny():
    os.environ.setdefault("MALLOC_TRIM_THRESHOLD_", "65536")
    os.environ.setdefault("OMP_NUM_THREADS", "1")
def ask(): os.environ["OMP_NUM_THREADS"] = "1"
def load(): import csubmod
{steps}
from csubmod._core.runtime.machine import thread_count
print(thread_count() == 1)
"""
    assert printed(code, **at_start) == [str(limited)]


@pytest.fixture
def limit(monkeypatch):
    """threadpoolctl's `limit`, for our pool alone, on a machine of eight cores."""
    controller = pytest.importorskip("threadpoolctl").ThreadpoolController()
    monkeypatch.setattr(machine, "_unlimited_threads", lambda: 8)
    monkeypatch.setattr(machine, "_limits", {})
    return controller.select(internal_api="csubmod").limit


@pytest.mark.parametrize("order", list(permutations([1, 2, 4])))
def test_limits_that_overlap_on_threads_end_in_any_order(order, limit):
    threads = {count: ThreadPoolExecutor(1) for count in (2, 1, 4)}
    held = {count: on.submit(limit, limits=count).result() for count, on in threads.items()}
    for count in order:
        assert machine.thread_count() == min(held)
        assert threads[count].submit(machine.thread_count).result() == count
        threads[count].submit(held.pop(count).restore_original_limits).result()
    assert machine.thread_count() == 8
    for on in threads.values():
        assert on.submit(machine.thread_count).result() == 8
        on.shutdown()


def test_limits_nest_and_end_with_their_thread(limit):
    with limit(limits=4):
        with limit(limits=2):
            assert machine.thread_count() == 2
        assert machine.thread_count() == 4
    with ThreadPoolExecutor(1) as pool:
        pool.submit(limit, limits=1).result()
        assert machine.thread_count() == 1
    assert machine.thread_count() == 8


PINNED = """
old = set(os.listdir("/proc/self/task"))
helpers(threads=2)
(helper,) = set(os.listdir("/proc/self/task")) - old
print(*(len(os.sched_getaffinity(int(thread))) for thread in (0, helper)), thread_count())
"""


@on_linux
@two_cores
@pytest.mark.parametrize(
    ("steps", "binding", "expected"),
    [
        ("openmp()", {"OMP_PROC_BIND": "true"}, "1 2 2"),
        (
            "import csubmod; csubmod.Modular([1]).value([0]); openmp()",
            {"OMP_PLACES": "threads"},
            "1 2 2",
        ),
        ("pin(cores[:1]); openmp()", {"OMP_PROC_BIND": "true"}, "1 1 1"),
        ("openmp(); pin(cores[1:])", {"OMP_PROC_BIND": "true"}, "1 1 1"),
        ("openmp(); pin(cores[:1])", {"OMP_PROC_BIND": "false"}, "1 1 1"),
    ],
)
def test_openmp_pins_the_caller_but_only_the_user_pins_the_pool(steps, binding, expected):
    if not (library := ctypes.util.find_library("gomp")):
        pytest.skip("it needs libgomp")
    before = f"""
import ctypes
def pin(cores): os.sched_setaffinity(0, cores)
def openmp(): ctypes.CDLL({library!r})
pin(cores := sorted(os.sched_getaffinity(0))[:2])
{steps}
"""
    assert printed(POOL.format(before=before) + PINNED, **binding) == expected.split()


MODES = {"flush": 0x8000, "denormals-are-zero": 0x40, "down": 0x2000, "up": 0x4000}  # in MXCSR
ARITHMETIC = """
import ctypes, numpy as np, csubmod as cs
libm, mode = ctypes.CDLL("libm.so.6"), (ctypes.c_uint32 * 8)()
def toggle():
    libm.fegetenv(mode); mode[7] ^= {bits}; libm.fesetenv(mode)
X = np.random.default_rng(0).random((2500, 16), np.float32)
X[:, 0] = 0
tiny = X * np.float32(1e-37)
tiny[0, 0] = 1
objectives = [cs.FacilityLocation(X, memory=1 << 21), cs.FeatureBased(np.tile(tiny, 20))]
def gains(threads):
    return [cs.greedy(f, 4, threads=threads).gains.tolist() for f in objectives]
seen = []
for _ in range(3):  # the helpers start in the first mode, and must follow there and back
    seen.append(gains(1))
    print(all(gains(threads) == seen[-1] for threads in (2, 4, 4)))
    toggle()
print(seen[0] == seen[2] != seen[1])
"""


@pytest.mark.skipif(
    (platform.machine(), platform.libc_ver()[0]) != ("x86_64", "glibc"), reason="it sets MXCSR"
)
@pytest.mark.parametrize("mode", MODES)
def test_helpers_compute_in_the_callers_mode(mode):
    assert printed(ARITHMETIC.format(bits=MODES[mode])) == ["True"] * 4


def by_address(buffer):
    """As torch and safetensors hand memory over: nothing leads from the array to its owner."""
    address = np.frombuffer(buffer, np.uint8).ctypes.data
    return (ctypes.c_char * len(buffer)).from_address(address)


WRAPPERS = {
    "frombuffer": lambda buffer: buffer,
    "memoryview": lambda buffer: memoryview(np.frombuffer(buffer, np.uint8))[64:],
    "address": by_address,
}


@pytest.fixture
def file(tmp_path):
    if str(tmp_path).startswith("/dev/shm"):
        pytest.skip("the temporary folder is on no disk")
    with (tmp_path / "a file").open("wb") as file:
        file.truncate(2 * machine.SMALL_BYTES)
    return tmp_path / "a file"


@on_linux
@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_a_mapping_is_paged_however_it_is_wrapped(wrapper, file):
    def runs(buffer):
        rows = np.frombuffer(WRAPPERS[wrapper](buffer), np.float32).reshape(-1, 16)[::-2]
        return paging.Paging(rows, rows, free=machine.SMALL_BYTES).clients.count

    with file.open("rb") as opened:
        assert runs(mmap.mmap(opened.fileno(), 0, access=mmap.ACCESS_READ)) > 1
    assert (
        runs(bytes(2 * machine.SMALL_BYTES)) == runs(np.empty(2 * machine.SMALL_BYTES, "u1")) == 1
    )


@on_linux
def test_arrows_mappings_are_files_and_shared_memory_is_not(file):
    pa = pytest.importorskip("pyarrow")
    size, shared = file.stat().st_size, mmap.mmap(-1, file.stat().st_size)
    for buffer in (pa.memory_map(str(file)).read_buffer(), pa.allocate_buffer(size)):
        column = pa.Array.from_buffers(pa.uint8(), size, [None, buffer])
        assert mapped.is_mapped(column.to_numpy()) == (not buffer.is_mutable)
    assert not mapped.is_mapped(np.frombuffer(by_address(shared), np.uint8))
