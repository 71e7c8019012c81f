"""`LogDet(memory=)`: rows of the factor that are dropped come back with the same bits."""

import pickle
import re
from functools import partial

import numpy as np
import pytest

import csubmod as cs

from ..cases import assert_same, clustered
from .test_strategies import peak_of


def laplacian(A, B):
    return np.exp(-np.abs(A[:, None] - B).sum(axis=2) / 8)


BUILDERS = {
    "rbf": lambda X, **o: cs.LogDet(X, bandwidth=3, quality=1 + np.arange(len(X)) % 2, **o),
    "tanimoto": lambda X, **o: cs.LogDet(np.c_[X > 0, X > 1, X < -1], kernel="tanimoto", **o),
    "function": lambda X, **o: cs.LogDet(X, kernel=laplacian, **o),
    "matrix": lambda X, **o: cs.LogDet(3 * laplacian(X, X), kernel="precomputed", **o),
}


@pytest.mark.parametrize("name", BUILDERS)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_memory_changes_nothing(name, dtype, simd):
    X = clustered(700, 5, dtype)
    whole = BUILDERS[name](X)
    for run in (
        lambda f: cs.lazy_greedy(f, 210, threads=2),
        lambda f: cs.lazy_greedy(f, costs=np.ones(700), budget=150, initial=range(9)),
        lambda f: cs.stochastic_greedy(f, 170, rng=0),
        lambda f: cs.greedy(f, 20),
    ):
        expected = run(whole)
        for memory in (0, 400_000):
            assert_same(run(BUILDERS[name](X, memory=memory)), expected)


@pytest.mark.parametrize("name", ["rbf", "function"])
@pytest.mark.parametrize("k", [300, None])
def test_memory_is_honoured(name, k):
    f = BUILDERS[name](clustered(12_000, 2, np.float64), memory=3 << 20)
    f, rule = pickle.loads(pickle.dumps(f)), {"groups": np.arange(f.n) % 300, "quotas": 1}
    rule["min_gain"] = None if k else 0
    assert peak_of(lambda: cs.lazy_greedy(f, k, **rule)) < 8 << 20  # all rows would take 29 MB


def test_what_would_not_fit_slows_down(simd, monkeypatch):
    f = cs.LogDet(clustered(60_000, 3, np.float64))
    expected = cs.stochastic_greedy(f, 150, rng=0)
    monkeypatch.setattr("csubmod._core.runtime.machine.free_memory", lambda: 20 << 20)
    assert peak_of(lambda: assert_same(cs.stochastic_greedy(f, 150, rng=0), expected)) < 20 << 20


@pytest.mark.parametrize(("targets", "private"), [(2, 0), (21, 13)])
def test_mutual_information_says_what_would_fit(targets, private, simd, monkeypatch):
    X = clustered(10_000, 3, np.float64)
    known = X[-private:] if private else None
    build = partial(cs.MutualInformation, targets=X[:targets], private=known)
    monkeypatch.setattr("csubmod.objectives._information.SMALL_BYTES", 0)
    monkeypatch.setattr("csubmod.objectives._information.free_memory", lambda: 15 << 20)
    with pytest.raises(MemoryError, match="kernel='dot'") as caught:
        cs.lazy_greedy(build(X), 400)
    advice = re.search(r"a k of (\d+).* ([\d,]+) rows in X", str(caught.value).split("fit:")[1])
    k, n = int(advice[1]), int(advice[2].replace(",", ""))
    assert len(cs.lazy_greedy(build(X), k)) == k and len(cs.lazy_greedy(build(X[:n]), 400)) == 400
    # The advice is not timid either: somewhat more than it is refused.
    for rows, picks in ((X, k + 17), (X[: n + 1], 400)):
        with pytest.raises(MemoryError):
            cs.lazy_greedy(build(rows), picks)
