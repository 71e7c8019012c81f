"""Sparse rows beside their rivals, from the raw matrix on. docs/scaling-figures.md has the figures.

Exact greedy on sparse rows is what `select` was before it had lists for them.
"""

import functools
import math
import os
import tracemalloc

import numpy as np
import pytest
from scipy import sparse

import csubmod as cs

from . import datasets

COUNT = 10


@functools.cache
def rows(name):
    X, rng = datasets.texts(), np.random.default_rng(0)
    n = X.shape[0]
    if name == "a quarter of the texts":
        return X[np.sort(rng.permutation(n)[: n // 4])]
    if name == "unions of six texts":
        m = 60_000
        chosen = (rng.integers(0, n, (m, 1)) + rng.integers(0, 300, (m, 6))) % n
        ones = np.ones(chosen.size, np.float32)
        return sparse.csr_array((ones, chosen.ravel(), 6 * np.arange(m + 1)), (m, n)) @ X
    return X


def unit_rows(X):
    return sparse.csr_matrix(sparse.diags(1 / np.sqrt(X.multiply(X).sum(axis=1))) @ X)


def by_csubmod(X, effort=1.0):
    return cs.neighbors(X, COUNT, effort=effort).proximity


def by_sparse_dot_topn(X):
    product = pytest.importorskip("sparse_dot_topn").sp_matmul_topn
    U = unit_rows(X)
    return product(U, U.T.tocsr(), COUNT + 1, sort=True, n_threads=os.cpu_count())


def by_scipy(X):
    U, found = unit_rows(X), np.zeros((X.shape[0], COUNT + 1))
    postings = U.T.tocsr()
    for start in range(0, len(found), 1000):
        block = U[start : start + 1000] @ postings
        for i, values in enumerate(np.split(block.data, block.indptr[1:-1]), start):
            best = np.argpartition(-values, min(COUNT, len(values) - 1))[: COUNT + 1]
            found[i, : len(best)] = values[best]
    return -np.sort(-found)[:, 1:]


SEARCHES = {
    "csubmod": by_csubmod,
    "csubmod, exact": functools.partial(by_csubmod, effort=math.inf),
    "sparse_dot_topn": by_sparse_dot_topn,
    "scipy in blocks": by_scipy,
}


def recall(X, found):
    """On a sample of the rows, by SciPy's product. An equally near row will do."""
    some, U = np.arange(0, X.shape[0], X.shape[0] // 500), unit_rows(X)
    least = np.partition((U[some] @ U.T).toarray(), -COUNT - 1)[:, [-COUNT - 1]]
    found = (
        np.sort(found[some].toarray())[:, -COUNT - 1 : -1]
        if sparse.issparse(found)
        else found[some]
    )
    return float(np.mean(found >= least - 1e-5))


def peak_over_matrix(X, call):
    """The most memory that a call takes, lists and result included, over that of X."""
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / (X.data.nbytes + X.indices.nbytes + X.indptr.nbytes)


@pytest.mark.parametrize("contender", SEARCHES)
@pytest.mark.parametrize("name", ["texts", "a quarter of the texts", "unions of six texts"])
def test_neighbors(name, contender, benchmark, request):
    is_ours = contender.startswith("csubmod")
    if name.startswith("unions") and not (is_ours or request.config.getoption("--large")):
        pytest.skip("a large workload: pass --large")
    X, search = rows(name), SEARCHES[contender]
    benchmark.group = f"{COUNT} neighbours of {name}"
    rounds = 1 if contender == "scipy in blocks" or name.startswith("unions") else 3
    benchmark.extra_info["recall"] = recall(X, benchmark.pedantic(search, (X,), rounds=rounds))
    if contender == "csubmod":
        benchmark.extra_info["peak_over_matrix"] = peak_over_matrix(X, lambda: search(X))
    assert benchmark.extra_info["recall"] >= 0.9


_best = {}


@pytest.mark.parametrize("contender", ["exact greedy", "select"])
@pytest.mark.parametrize("share", [0.01, 0.1])
@pytest.mark.parametrize("name", ["texts", "a quarter of the texts"])
def test_select(name, share, contender, benchmark):
    X, is_exact = rows(name), contender == "exact greedy"
    benchmark.group = f"{share:.0%} of {name}"
    call = functools.partial(cs.select, X, share, effort=math.inf if is_exact else 1.0)
    picked = benchmark.pedantic(call, rounds=1 if is_exact else 3)
    if is_exact or (name, share) not in _best:
        _best[name, share] = (picked if is_exact else call(effort=math.inf)).value
    f = cs.FacilityLocation(X)
    chance = f.value(np.random.default_rng(0).permutation(f.n)[: len(picked)])
    lead = (f.value(picked.indices) - chance) / (_best[name, share] - chance)
    benchmark.extra_info.update(lead=lead, estimate=picked.lead)
    if not is_exact:
        benchmark.extra_info["peak_over_matrix"] = peak_over_matrix(X, call)
    assert lead >= 0.98
