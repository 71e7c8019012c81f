"""A call that takes rows either fits, or refuses before it starts."""

import sys

import numpy as np
import pytest

import csubmod as cs

from .test_host import python

CALLS = {
    "deduplicate": "cs.deduplicate(X, 0.99, **options)",
    "new-rows": "cs.deduplicate(X, 0.99, initial=np.arange(20_000), **options)",
    "fingerprints": "cs.deduplicate(bits, 0.9, metric='tanimoto', **options)",
    "neighbors": "cs.neighbors(X, 5, **options)",
    "farthest_first": "cs.farthest_first(X, 100, metric='cosine', **options)",
}
WITH_EVER_MORE_ROOM = """
import resource, numpy as np, csubmod as cs
rng, options = np.random.default_rng(0), dict(threads=1)
X = rng.standard_normal((5000, 8), np.float32)[rng.integers(5000, size=250_000)]
X += 0.03 * rng.standard_normal(X.shape, np.float32)
bits = X[:60_000] @ rng.standard_normal((8, 128), np.float32) > 0
for room in range(20 << 20, 400 << 20, 5 << 20):
    used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (used + room, resource.getrlimit(resource.RLIMIT_AS)[1]))
    try:
        {}
    except MemoryError as error:
        print(error)
    else:
        print("it fits")
        break
"""


@pytest.mark.parametrize("name", CALLS)
def test_a_refusal_gives_the_size_and_the_way_out_before_any_work(name, monkeypatch):
    monkeypatch.setattr("csubmod._core.runtime.machine.free_memory", lambda: 20 << 20)
    X, reports = np.zeros((2_000_000, 1), np.float32), []
    options = {"progress": lambda *both: reports.append(both)}
    with pytest.raises(MemoryError, match=r"2,000,000 rows.* needs \d\.\d GiB.* in parts"):
        eval(CALLS[name], {"cs": cs, "np": np, "X": X, "bits": X, "options": options})
    assert reports == []


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it limits the address space")
@pytest.mark.parametrize("name", CALLS)
def test_the_least_memory_that_is_not_refused_is_enough(name):
    *refusals, last = python(WITH_EVER_MORE_ROOM.format(CALLS[name])).stdout.splitlines()
    assert last == "it fits" and refusals and all("in parts" in line for line in refusals)
