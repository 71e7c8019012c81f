"""A strict caller. .ci/run checks it with mypy and pyright, and test_types.py runs it.

Both checkers report an `ignore` that is not needed, so each tests that a mistake is found.
"""

import numpy as np
from numpy.typing import NDArray

import csubmod as cs


def coreset(X: NDArray[np.float32], y: NDArray[np.int64], k: int) -> float:
    """None of these can be None, so none is checked."""
    picked = cs.select(X, k, metric="euclidean", groups=y, quotas="balanced")
    exemplars = cs.select(cs.ExemplarClustering(X, metric="manhattan"), k)
    training = cs.training_subset(X, y, k, min_support=0)
    weights = picked.weights.sum() + exemplars.sample_weight.sum() + training.weights.sum()
    return float(weights) + picked.lead + cs.select(cs.LogDet(X, kernel="dot"), k).lead


def spread(X: NDArray[np.float32], hashes: NDArray[np.uint64]) -> list[cs.Selection]:
    rows, others, bits = cs.close_pairs(hashes, 3, metric="bit_hamming")
    assert rows.size == others.size == bits.size
    scores = cs.neighbors(X, 1, metric="dot").proximity.ravel()
    return [cs.rerank(X, scores, 2, method="sum"), cs.farthest_first(X, 2), cs.deduplicate(X, 0.9)]


def mistakes(X: NDArray[np.float32]) -> None:
    f = cs.LogDet(X)
    cs.neighbors(X, metric="cosin")  # type: ignore[arg-type]
    cs.FacilityLocation(X, metric="euclidean")  # type: ignore[arg-type]
    cs.rerank(X, X[:, 0], 2, method="max")  # type: ignore[arg-type]
    cs.lazy_greedy(f, 2, quotas="equal")  # type: ignore[arg-type]
    cs.select(X, 2, thread=1)  # type: ignore[call-overload]
    cs.select(f, 2).weights.sum()  # type: ignore[union-attr]
    round(cs.lazy_greedy(f, 2).lead, 2)  # type: ignore[arg-type]
