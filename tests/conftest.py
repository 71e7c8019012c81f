import os

import pytest
from hypothesis import HealthCheck, settings

from csubmod._core.runtime import job as runtime
from csubmod._core.runtime import machine

from .cases import SIMD_LEVELS

os.environ.setdefault("MPLBACKEND", "Agg")
# For xdist's workers and other child processes: idle threads that spin starve the other tests.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_WAIT_POLICY", "passive")
os.environ.setdefault("NUMBA_DISABLE_JIT", "1")  # apricot compiles far longer than it runs
settings.register_profile(
    "csubmod",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=int(os.environ.get("CSUBMOD_EXAMPLES", 120)),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("csubmod")


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """Within the container's quota, and few enough that the largest tests fit side by side."""
    return min(machine.thread_count(), 4)


@pytest.fixture(params=SIMD_LEVELS)
def simd(request):
    """Runs a test at each SIMD level that this machine has, or at that of `CSUBMOD_SIMD`."""
    before = runtime.simd_level()
    runtime.use_simd_level(request.param)
    yield request.param
    runtime.use_simd_level(before)


@pytest.fixture
def dot_products(monkeypatch):
    """Gives small data the distances from dot products that only large data would get."""
    monkeypatch.setattr("csubmod._similarity.metrics._FEW_PRODUCTS", 0)


@pytest.fixture
def data():
    """The real data sets."""
    if not os.environ.get("CSUBMOD_DATA"):
        pytest.skip("set CSUBMOD_DATA to the folder of real data sets (docs/data.md)")
    from bench import datasets

    return datasets
