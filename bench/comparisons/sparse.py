"""Sparse rows beside their rivals, from the raw matrix on."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

import csubmod as cs
from csubmod._core.runtime.machine import thread_count

from .. import datasets
from ..comparison import Check, Comparison, Facts
from ..datasets import Array
from ..lead import greedy_order

COUNT = 10


def unit_rows(X: Any) -> sparse.csr_matrix:
    return sparse.csr_matrix(sparse.diags(1 / np.sqrt(X.multiply(X).sum(axis=1))) @ X)


def by_sparse_dot_topn(X: Any) -> sparse.csr_matrix:
    from sparse_dot_topn import sp_matmul_topn

    U = unit_rows(X)
    return sp_matmul_topn(U, U.T.tocsr(), COUNT + 1, sort=True, n_threads=thread_count())


def by_scipy(X: Any) -> Array:
    U, found = unit_rows(X), np.zeros((X.shape[0], COUNT + 1))
    postings = U.T.tocsr()
    for start in range(0, len(found), 1000):
        block = U[start : start + 1000] @ postings
        for i, values in enumerate(np.split(block.data, block.indptr[1:-1]), start):
            best = np.argpartition(-values, min(COUNT, len(values) - 1))[: COUNT + 1]
            found[i, : len(best)] = values[best]
    return -np.sort(-found)[:, 1:]


def recalls(X: Any, first: Array) -> Check:
    """An answer is each row's largest cosines. A sample is checked, by SciPy's product."""
    some, U = np.arange(0, X.shape[0], X.shape[0] // 500), unit_rows(X)
    least = np.partition((U[some] @ U.T).toarray(), -COUNT - 1)[:, [-COUNT - 1]]

    def check(found: Any) -> Facts:
        found = found[some]
        if sparse.issparse(found):  # which has the row itself too
            found = np.sort(found.toarray())[:, -COUNT - 1 : -1]
        recall = float(np.mean(found >= least - 1e-5))
        assert recall >= 0.9, f"a recall of {recall:.1%}"
        return {"recall": recall}

    return check


def some_texts() -> Any:
    X = datasets.texts()
    return X[np.sort(np.random.default_rng(0).permutation(X.shape[0])[: X.shape[0] // 4])]


def unions() -> Any:
    """Longer rows, each the sum of six texts that lie near each other."""
    X, rng, m = datasets.texts(), np.random.default_rng(0), 60_000
    n = X.shape[0]
    chosen = (rng.integers(0, n, (m, 1)) + rng.integers(0, 300, (m, 6))) % n
    ones = np.ones(chosen.size, np.float32)
    return sparse.csr_array((ones, chosen.ravel(), 6 * np.arange(m + 1)), (m, n)) @ X


def picking(name: str, load: Callable[[], Any], share: float) -> Comparison:
    def judge(X: Any, first: cs.Selection) -> Check:
        f, k = cs.FacilityLocation(X), len(first)
        best = f.value(greedy_order(load.__name__, X, cs.FacilityLocation, k)[:k])
        chance = cs.random_selection(f, k, rng=0).value

        def check(picked: cs.Selection) -> Facts:
            lead = (f.value(picked.indices) - chance) / (best - chance)
            assert lead >= 0.98, f"a lead of {lead:.1%}"
            return {"lead": lead, "estimated_lead": picked.lead}

        return check

    contenders = {
        "csubmod": partial(cs.select, k=share),
        "exact greedy": partial(cs.select, k=share, effort=math.inf),
    }
    title = f"`select`, {share:.0%} of {name}"
    return Comparison(f"sparse/{load.__name__}-{share}", title, load, contenders, judge)


_OURS = {
    "csubmod": lambda X: cs.neighbors(X, COUNT).proximity,
    "our exact search": lambda X: cs.neighbors(X, COUNT, effort=math.inf).proximity,
}
COMPARISONS = [
    Comparison(
        "sparse/neighbors",
        f"{COUNT} `neighbors` among the texts",
        datasets.texts,
        {**_OURS, "sparse_dot_topn": by_sparse_dot_topn, "SciPy's product in blocks": by_scipy},
        recalls,
    ),
    Comparison("sparse/unions", "the same among 60,000 unions of six", unions, _OURS, recalls),
    picking("the texts", datasets.texts, 0.1),
    picking("the texts", datasets.texts, 0.01),
    picking("a quarter of them", some_texts, 0.1),
]
