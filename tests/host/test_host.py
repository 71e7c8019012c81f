"""Living in someone else's process."""

import ctypes
import functools
import gc
import mmap
import multiprocessing
import os
import random
import signal
import subprocess
import sys
import sysconfig
import threading
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest

import csubmod as cs
from csubmod._core.runtime import job as runtime
from csubmod._core.runtime import machine
from csubmod._core.similarity import codes
from csubmod._core.similarity.computed import Computed
from csubmod._neighbors.settings import Settings
from csubmod._similarity.metrics import Similarity

from ..cases import FUSED_LEVELS, clustered, twins

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")


def python(code, **environment):
    return subprocess.run(
        [sys.executable, "-c", code], env={**os.environ, **environment},
        capture_output=True, text=True, timeout=120,
    )  # fmt: skip


@functools.cache
def wide(n=200_000):
    return cs.FacilityLocation(np.random.default_rng(0).random((n, 64), np.float32))


LONG_CALLS = {  # each sets up, and returns a call that would take many seconds
    "first-sweep": lambda: (cs.lazy_greedy, wide(), 100),
    "stochastic": lambda: (cs.stochastic_greedy, wide(), 5000),
    "matrix": lambda: (cs.lazy_greedy, cs.FacilityLocation(np.ones((12_000, 1500), "f4")), 9),
    "neighbours": lambda: (lambda f: f._replace(n_neighbors=5), wide()),
    "log-det": lambda: (cs.greedy, cs.LogDet(clustered(30_000, 8, "f8")), 1500),
    "cheap-steps": lambda: (cs.greedy, cs.Modular(np.ones(300_000)), 300_000),
    "value": lambda: (wide().value, np.arange(200_000)),
    "bound": lambda: (cs.upper_bound, wide(), 5, range(5)),
    "select": lambda: (cs.select, wide(), 0.25),
    "farthest": lambda: (cs.farthest_first, wide()._fields["X"], 50_000),
    "deduplicate": lambda: (lambda X: cs.deduplicate(X, 0.9, effort=30), wide()._fields["X"]),
    "rerank": lambda: (cs.rerank, wide()._fields["X"], np.zeros(200_000), 50_000),
    "refine": lambda: (cs.refine, wide(), range(50)),
}
PROMPT = 0.5  # seconds within which docs/integration.md promises that Ctrl-C ends a call
has_thread_clocks = pytest.mark.skipif(
    not hasattr(time, "pthread_getcpuclockid"), reason="it reads the main thread's CPU time"
)


def delay_of_ctrl_c(due, function, *arguments):
    """Press Ctrl-C `due` seconds into a call, and return the seconds that it then goes on.

    These are seconds of CPU time, which a busy machine does not stretch. They count from when
    the signal is due: its sender needs the GIL, so a call that holds that is late too.
    """
    main, over, sent = threading.get_ident(), threading.Event(), []
    clock, due = time.pthread_getcpuclockid(main), time.thread_time() + due

    def press():
        while not over.wait(0.005):
            if time.clock_gettime(clock) >= due:
                sent.append(time.process_time())
                return signal.pthread_kill(main, signal.SIGINT)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    sender = threading.Thread(target=press)
    try:
        with pytest.raises(KeyboardInterrupt):
            sender.start()
            function(*arguments)
    finally:
        over.set()
        sender.join()
        signal.signal(signal.SIGINT, before)
    # The main thread may also have slept while its helpers went on.
    return max(time.thread_time() - due, (time.process_time() - sent[0]) / machine.thread_count())


@has_thread_clocks
@pytest.mark.parametrize("name", LONG_CALLS)
def test_ctrl_c(name):
    call = LONG_CALLS[name]()
    # Page faults count as CPU time and vary widely, so a late answer gets two more tries.
    assert any(delay_of_ctrl_c(due, *call) < PROMPT for due in (0.2, 0.15, 0.1))


@has_thread_clocks
def test_a_call_that_is_deaf_to_ctrl_c_is_found_out():
    def deaf():
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        end = time.thread_time() + PROMPT + 0.1
        while time.thread_time() < end:
            pass
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])

    assert delay_of_ctrl_c(0.05, deaf) > PROMPT


def longest_deafness(function, *arguments):
    """The most CPU seconds that a call goes without a look for signals."""
    heard = [time.thread_time()]
    before = signal.signal(signal.SIGPROF, lambda *_: heard.append(time.thread_time()))
    signal.setitimer(signal.ITIMER_PROF, 0.01, 0.01)
    try:
        function(*arguments)
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, before)
    return np.diff([*heard, time.thread_time()]).max()


@pytest.mark.slow
@has_thread_clocks
def test_every_phase_of_select_looks_for_signals():
    assert longest_deafness(cs.select, wide(100_000), 0.25) < PROMPT


@pytest.mark.slow
@has_thread_clocks
@pytest.mark.parametrize(("shape", "tries"), [((20_000, 4), 1), ((1160, 60_000), 3)])
def test_storing_similarities_looks_for_signals(shape, tries):
    """The first waits for pages, which a second try would get faster; the other for arithmetic."""

    def deafness():
        rows = Computed(runtime.Job(1), similarity.pairs(), 2**62)
        return longest_deafness(rows.store)

    X = np.random.default_rng(0).random(shape, np.float32)
    similarity = cs.FacilityLocation(X)._whole.similarity
    assert any(deafness() < PROMPT / 2 for _ in range(tries))


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_child_processes(method):
    if method not in multiprocessing.get_all_start_methods():
        pytest.skip(f"this system cannot {method}")
    f = cs.FacilityLocation(clustered(4000, 16, np.float32))
    expected = cs.lazy_greedy(f, 20, threads=2)
    with ProcessPoolExecutor(1, multiprocessing.get_context(method)) as pool:
        assert pool.submit(cs.lazy_greedy, f, 20, threads=2).result(timeout=60) == expected


@pytest.mark.slow
def test_joblib_memmaps():
    joblib = pytest.importorskip("joblib")
    f = cs.FeatureBased(np.random.default_rng(0).random((500, 40)))
    jobs = (joblib.delayed(cs.lazy_greedy)(f, k) for k in (3, 4))
    assert joblib.Parallel(2, max_nbytes=0)(jobs) == [cs.lazy_greedy(f, 3), cs.lazy_greedy(f, 4)]


def test_threads_share_an_objective():
    X = clustered(1500, 16, np.float32)
    f = cs.FacilityLocation(X) + cs.LogDet(X)

    def select(seed):
        return cs.stochastic_greedy(f, 30, rng=seed, threads=1 + seed % 2)

    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(select, range(24))) == list(map(select, range(24)))


def test_no_global_state_is_touched():
    threadpoolctl = pytest.importorskip("threadpoolctl")

    def state():
        legacy = np.random.get_state()[1].tobytes()  # noqa: NPY002
        subnormal = float(np.float32(1e-40) * np.float32(0.5))
        pools = [pool["num_threads"] for pool in threadpoolctl.threadpool_info()]
        return random.getstate(), legacy, subnormal, dict(os.environ), np.geterr(), pools

    before = state()
    X = clustered(3000, 8, np.float32)
    cs.stochastic_greedy(cs.LogDet(X) + cs.FacilityLocation(X), 50, threads=3)
    assert state() == before and before[2] > 0


def test_importing_needs_only_numpy():
    done = python(
        "import sys, numpy.random; before = set(sys.modules); import csubmod as cs\n"
        "cs.stochastic_greedy(cs.FacilityLocation([[1, 2], [3, 4]]), 1)\n"
        "new = {name.split('.')[0] for name in set(sys.modules) - before}\n"
        "print(*(n for n in new - sys.stdlib_module_names - {'numpy'} if 'cython' not in n))"
    )
    assert done.stdout.split() == ["csubmod"], done.stderr


def test_runs_leak_nothing():
    objectives = [
        twins(name, 20)[0] for name in ("sum", "sparse-cosine", "function", "sqrt", "cut")
    ]

    def work(rounds):
        for f in objectives * rounds:
            cs.stochastic_greedy(f, 3, rng=0)
            try:  # noqa: SIM105 (pytest.raises would itself hold memory)
                cs.lazy_greedy(f, 3, progress=lambda picked, k: 1 / 0)
            except ZeroDivisionError:
                pass
        gc.collect()
        return tracemalloc.get_traced_memory()[0], [sys.getrefcount(f) for f in objectives]

    tracemalloc.start()
    after, runs = work(20), 100 * 2 * len(objectives)
    for _ in range(4):  # a leak goes on; the caches that Python 3.10 gives hot functions do not
        before, after = after, work(100)
        if after[0] - before[0] < 8 * runs:
            break
    tracemalloc.stop()
    assert after[0] - before[0] < 8 * runs and after[1] == before[1]


@pytest.mark.parametrize("level", runtime.simd_levels())
def test_forcing_a_simd_level(level):
    shown = python("import csubmod; csubmod.show_config()", CSUBMOD_SIMD=level).stdout
    assert f"SIMD      {level} " in shown and cs.__version__ in shown


@pytest.mark.parametrize(("simd", "plain"), [
    (level, plain) for level, plain in FUSED_LEVELS.items() if level in runtime.simd_levels()
], indirect=["simd"])  # fmt: skip
@pytest.mark.parametrize(("d", "dtype"), [(37, np.float32), (203, np.float64), (1777, np.float32)])
def test_fused_products_of_bytes_change_no_bit(d, dtype, simd, plain):
    X = np.random.default_rng(0).standard_normal((1003, d)).astype(dtype)

    def select(**changes):
        effort = Settings(advantage=0, base=24, blur=np.inf, **changes)
        return cs.select(X, 100, effort=effort, rng=0)

    def results():
        job = runtime.Job(2)
        bounds = Computed(job, codes.bounds(job, Similarity(X, X[:-9], "dot").pairs()), 2**40)
        picked = select()
        return bounds.store(), picked.indices, picked.gains

    fused = results()
    assert select() != select(rounded_features=np.inf)  # so the search did take 8 bits
    runtime.use_simd_level(plain)
    np.testing.assert_equal(results(), fused)


@on_linux
def test_the_levels_are_those_that_linux_lists():
    with open("/proc/cpuinfo") as file:
        flags = set(file.read().split())
    needs = {"avx2": "avx2", "avx512": "avx512vl", "dotprod": "asimddp", "avxvnni": "avx_vnni"}
    listed = {"baseline", *(level for level, flag in needs.items() if flag in flags)}
    name, version = runtime.compiler().split()[:2]
    if int(version.split(".")[0]) < {"gcc": 11, "clang": 12}[name]:  # which cannot compile it
        listed.discard("avxvnni")
    assert listed <= set(runtime.simd_levels())


def test_an_unknown_simd_level():
    assert "choose from baseline" in python("import csubmod", CSUBMOD_SIMD="avx9").stderr


def test_the_default_thread_count():
    show = "from csubmod._core.runtime.machine import thread_count; {}; print(thread_count())"
    assert python(show.format("pass"), OMP_NUM_THREADS="3").stdout == "3\n"
    if hasattr(os, "sched_setaffinity"):
        pin = "import os; os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])"
        assert python(show.format(pin), OMP_NUM_THREADS="").stdout == "1\n"
    with pytest.importorskip("threadpoolctl").threadpool_limits(1):
        assert machine.thread_count() == 1
    later = "import os, csubmod._core.runtime.machine as m; m._cpu_quota = lambda: 1; "
    later += "os.environ['OMP_NUM_THREADS'] = '8'"
    assert python(show.format(later), OMP_NUM_THREADS="").stdout == "1\n"


POOL = """
import os, time, numpy as np
{before}
import csubmod as cs
from csubmod._core.runtime.machine import thread_count
f = cs.FacilityLocation(np.random.default_rng(0).random((3000, 16), np.float32))
def helpers(**options):
    before = set(os.listdir("/proc/self/task"))  # a joined thread may still be listed
    assert cs.lazy_greedy(f, 9, **options) == cs.lazy_greedy(f, 9, threads=1)
    return len(set(os.listdir("/proc/self/task")) - before)
"""


def in_a_process(code, before=""):
    done = python(POOL.format(before=before) + code, OMP_NUM_THREADS="3", OPENBLAS_NUM_THREADS="1")
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


@on_linux
def test_a_forked_child_has_its_own_threads_and_idle_ones_sleep():
    code = """
print(helpers(), helpers(), flush=True)
if os.fork() == 0:
    print(helpers(), flush=True); os._exit(0)
os.wait(); start = time.process_time(); time.sleep(0.5); print(time.process_time() - start < 0.1)
"""
    assert in_a_process(code) == ["2", "0", "2", "True"]


@pytest.mark.slow
@on_linux
def test_a_child_forked_after_another_librarys_openmp():
    pytest.importorskip("sklearn")
    before = """
from sklearn.cluster import KMeans
KMeans(5, n_init=1).fit(np.random.default_rng(0).random((5000, 4)))
if os.fork(): raise SystemExit(os.wait()[1] != 0)
"""
    assert in_a_process("print(helpers())", before) == ["2"]


@on_linux
def test_it_goes_on_when_no_thread_can_start():
    code = """
import resource
cs.lazy_greedy(f, 9, threads=1)
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + (30 << 20),) * 2)
f = cs.FeatureBased(np.broadcast_to(np.linspace(0, 1, 4000), (3000, 4000)))
print(helpers(threads=200) < 40)
"""
    assert in_a_process(code) == ["True"]


@on_linux
@pytest.mark.parametrize("before", ["", "import threadpoolctl"])
def test_threadpoolctl_reaches_calls_from_any_thread(before):
    pytest.importorskip("threadpoolctl")
    code = """
from concurrent.futures import ThreadPoolExecutor
from threadpoolctl import threadpool_limits
for api in (None, "openmp", "blas"):
    with threadpool_limits(1, api), ThreadPoolExecutor(1) as pool:
        print(pool.submit(helpers).result())
print(thread_count())
"""
    assert in_a_process(code, before) == ["0", "0", "2", "3"]


@pytest.mark.skipif(not sysconfig.get_config_var("Py_GIL_DISABLED"), reason="Python has a GIL")
def test_importing_leaves_the_gil_off():
    assert python("import sys, csubmod; print(sys._is_gil_enabled())").stdout == "False\n"


@on_linux
@pytest.mark.parametrize(
    "files",
    [
        {
            "proc/self/cgroup": "0::/pod/box",
            "sys/fs/cgroup/pod/cpu.max": "150000 100000",
            "sys/fs/cgroup/pod/box/cpu.max": "max 100000",
            "sys/fs/cgroup/pod/box/memory.max": "max",
            "sys/fs/cgroup/pod/memory.max": "4000000000\n",
            "sys/fs/cgroup/pod/memory.high": "3000000000\n",
            "sys/fs/cgroup/pod/memory.stat": "anon 600000000\nfile 900000000\nshmem 400000000",
        },
        {
            "proc/self/cgroup": "4:memory:/box\n2:cpu,cpuacct:/box",
            "sys/fs/cgroup/cpu/cpu.cfs_quota_us": "150000\n",
            "sys/fs/cgroup/cpu/cpu.cfs_period_us": "100000\n",
            "sys/fs/cgroup/memory/box/memory.limit_in_bytes": "3000000000\n",
            "sys/fs/cgroup/memory/box/memory.stat": "total_rss 1000000000",
        },
    ],
)
def test_cgroup_limits(files, tmp_path, monkeypatch):
    for name, text in {**files, "proc/meminfo": "MemAvailable: 64000000 kB"}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(machine, "_ROOT", tmp_path)
    assert machine._cpu_quota.__wrapped__() == 2
    assert machine.working_memory(None, 10**12) == 10**9


@on_linux
def test_free_memory_on_a_mock_of_macos(tmp_path, monkeypatch):
    counts = {
        b"vm.page_free_count": 1000,
        b"vm.page_purgeable_count": 20,
        b"vm.page_pageable_external_count": 300,
        b"vm.page_pageable_internal_count": 50_000,  # the programs' own pages, which are not free
    }
    pointer, sizes = ctypes.c_void_p, ctypes.POINTER(ctypes.c_size_t)

    @ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_char_p, pointer, sizes, pointer, ctypes.c_size_t)
    def sysctlbyname(name, value, size, new, new_size):
        if name not in counts or size[0] < 4 or new or new_size:
            return -1
        ctypes.c_uint32.from_address(value).value, size[0] = counts[name], 4
        return 0

    monkeypatch.setattr(machine, "_ROOT", tmp_path)
    monkeypatch.setattr(machine, "sys", SimpleNamespace(platform="darwin"))
    monkeypatch.setattr(ctypes, "CDLL", lambda _: SimpleNamespace(sysctlbyname=sysctlbyname))
    assert machine.system_memory() == 1320 * mmap.PAGESIZE
    del counts[b"vm.page_purgeable_count"]
    assert machine.system_memory() == os.sysconf("SC_PHYS_PAGES") * mmap.PAGESIZE
