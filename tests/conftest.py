import os

import pytest
from hypothesis import HealthCheck, settings

from csubmod._core.runtime import job as runtime

os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile(
    "csubmod",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=int(os.environ.get("CSUBMOD_EXAMPLES", 120)),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("csubmod")


@pytest.fixture(params=runtime.simd_levels())
def simd(request):
    """Runs a test at each SIMD level that this machine has."""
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
