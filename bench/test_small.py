"""Small calls, each beside the few lines of NumPy that a user could write in its place.

pytest bench/test_small.py --benchmark-columns=median --benchmark-sort=name
"""

import importlib
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import csubmod as cs


def rows(*shape):
    return np.random.default_rng(0).standard_normal(shape, np.float32)


def numpy_greedy(X, k):
    """Facility location by the cosine, in float32 and in place."""
    U = X / np.sqrt(np.einsum("ij,ij->i", X, X))[:, None]
    rises = np.maximum(U @ U.T, 0)  # over each client's best similarity so far
    picks = []
    while True:
        picks.append(pick := int(rises.sum(axis=1).argmax()))
        if len(picks) == k:
            return picks
        rises -= rises[pick].copy()
        np.maximum(rises, 0, out=rises)


def numpy_mmr(X, scores, k):
    U = X / np.sqrt(np.einsum("ij,ij->i", X, X))[:, None]
    picks, nearest, left = [int(scores.argmax())], -np.inf, scores.copy()
    for _ in range(k - 1):
        left[picks[-1]] = -np.inf
        nearest = np.maximum(nearest, U @ U[picks[-1]])
        picks.append(int((left - nearest).argmax()))
    return picks


def assert_mostly_equal(found, expected):
    """NumPy's float32 sums may turn a near-tie the other way."""
    assert np.mean([set(a) == set(b) for a, b in zip(found, expected, strict=True)]) > 0.9


ONE = {
    "select": cs.select,
    "lazy_greedy": lambda X, k: cs.lazy_greedy(cs.FacilityLocation(X), k),
    "numpy": numpy_greedy,
}


@pytest.mark.parametrize("contender", ONE)
@pytest.mark.parametrize(("n", "d", "k"), [(20, 64, 3), (100, 384, 10)])
def test_one_call(benchmark, n, d, k, contender):
    benchmark.group = f"{n} × {d}, k={k}"
    X = rows(n, d)
    assert list(benchmark(ONE[contender], X, k)) == numpy_greedy(X, k)


@pytest.mark.parametrize("contender", ONE)
def test_groups(benchmark, contender):
    benchmark.group = "8,000 groups of 20 × 64, 3 of each"
    X, y = rows(8000 * 20, 64), np.repeat(np.arange(8000), 20)

    def in_a_loop():
        return [numpy_greedy(group, 3) for group in X.reshape(8000, 20, 64)]

    def within():
        return getattr(cs, contender)(cs.FacilityLocation(X, within=y), groups=y, quotas=3)

    found = benchmark.pedantic(in_a_loop if contender == "numpy" else within, rounds=7)
    if contender != "numpy":
        assert_mostly_equal(np.sort(found.indices).reshape(8000, 3) % 20, in_a_loop())


RERANK = {
    "batch": cs.rerank,
    "loop": lambda X, scores, k: [cs.rerank(*query, k) for query in zip(X, scores, strict=True)],
    "numpy": lambda X, scores, k: [numpy_mmr(*query, k) for query in zip(X, scores, strict=True)],
}


@pytest.mark.parametrize("contender", RERANK)
def test_rerank(benchmark, contender):
    benchmark.group = "rerank, 1,000 queries of 50 × 384, k=10"
    X, scores = rows(1000, 50, 384), np.random.default_rng(1).random((1000, 50))
    found = benchmark.pedantic(RERANK[contender], (X, scores, 10), rounds=7)
    assert_mostly_equal(found, RERANK["numpy"](X, scores, 10))


@pytest.fixture(scope="module")
def batches(tmp_path_factory):
    """The C++ example, whose loop calls the C interface."""
    folder = tmp_path_factory.mktemp("backend")
    shutil.copytree(Path(__file__).parents[1] / "examples/backend", folder, dirs_exist_ok=True)
    subprocess.run([sys.executable, "setup.py", "-q", "build_ext", "-i"], cwd=folder, check=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        return importlib.import_module("batches")


@pytest.mark.parametrize("contender", ["c", "numpy"])
def test_from_c(benchmark, batches, contender):
    benchmark.group = "100 times 20 × 64, k=3, on one thread"
    X, picks = rows(100, 20, 64), np.empty((100, 3), np.intp)
    if contender == "numpy":
        benchmark(lambda: [numpy_greedy(each, 3) for each in X])
    else:
        benchmark(batches.select_each, X, picks, 1)
        assert_mostly_equal(picks, [numpy_greedy(each, 3) for each in X])
