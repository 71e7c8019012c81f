"""The four jobs of semhash, each written with csubmod, beside semhash itself.

pip install semhash
python -m bench.curation [sentences glosses]

Both start from the same embeddings, 40,000 at most. Every tenth row is the test set. semhash builds
one index for all its jobs, which is timed apart. Both rank the rows once for the last two jobs.
Each answer is compared with the exact one, from all pairs.
"""

import math
import sys
from typing import NamedTuple

import numpy as np

import csubmod as cs

from . import datasets
from .datasets import Array
from .lead import timed

MOST_ROWS = 40_000
THRESHOLD = 0.9  # this and the other defaults below are semhash's


class Duplicates(NamedTuple):
    rows: Array
    of: Array
    scores: Array


def self_duplicates(X: Array, effort: float = 1) -> Duplicates:
    kept = cs.deduplicate(X, THRESHOLD, effort=effort)
    keepers = kept.indices[kept.assignment]
    rows = np.flatnonzero(keepers != np.arange(len(X)))
    return Duplicates(rows, keepers[rows], kept.proximity[rows])


def duplicates_among(X: Array, among: Array, effort: float = 1) -> Duplicates:
    found = cs.neighbors(X, among=among, effort=effort)
    rows = np.flatnonzero(found.proximity[:, 0] >= THRESHOLD)
    return Duplicates(rows, found.indices[rows, 0], found.proximity[rows, 0])


def typicality(X: Array, effort: float = 1) -> Array:
    return np.nanmean(cs.neighbors(X, 100, effort=effort).proximity, axis=1)


def outliers(X: Array, scores: Array, share: float = 0.1) -> Array:
    """The search misses most around outliers. But a miss can only lower a score, so the lowest
    scores are made exact until none of them is left in doubt.
    """
    scores, is_exact = scores.copy(), np.zeros(len(X), bool)
    while True:
        lowest = np.argsort(scores, kind="stable")[: math.ceil(share * len(X))]
        if not len(rows := lowest[~is_exact[lowest]]):
            return lowest
        found = cs.neighbors(X[rows], 101, among=X, effort=math.inf)  # the first is the row itself
        scores[rows], is_exact[rows] = np.nanmean(found.proximity[:, 1:], axis=1), True


def representatives(X: Array, scores: Array, k: int = 10) -> Array:
    typical = np.argsort(-scores, kind="stable")[: min(max(len(X) // 10, k, 100), 1000)]
    return typical[cs.rerank(X[typical], scores[typical], k).indices]


class Lookup:
    """An encoder for semhash, whose texts are row numbers."""

    def __init__(self, X: Array) -> None:
        self.X = X

    def encode(self, texts: list[str], **_: object) -> Array:
        return self.X[[int(text) for text in texts]]


def compare(X: Array) -> None:
    from semhash import SemHash

    is_test = np.arange(len(X)) % 10 == 0
    X, n = np.concatenate([X[~is_test], X[is_test]]), int((~is_test).sum())
    train, test, texts = X[:n], X[n:], [str(row) for row in range(len(X))]
    index, seconds = timed(SemHash.from_embeddings, train, texts[:n], Lookup(X))
    print(f"| index of {n:,} rows | | {seconds:.3g} s | | | |")
    scores: dict[float, Array] = {}

    def our_outliers(effort: float) -> Array:
        scores[effort] = typicality(train, effort)
        return outliers(train, scores[effort])

    for job, (ours, theirs) in {
        "duplicates": (
            lambda effort: self_duplicates(train, effort).rows,
            lambda: [each.record for each in index.self_deduplicate(THRESHOLD).filtered],
        ),
        "leaks": (
            lambda effort: n + duplicates_among(test, train, effort).rows,
            lambda: [each.record for each in index.deduplicate(texts[n:], THRESHOLD).filtered],
        ),
        "outliers": (our_outliers, lambda: index.self_filter_outliers().filtered),
        "representatives": (
            lambda effort: representatives(train, scores[effort]),
            lambda: index.self_find_representative().selected,
        ),
    }.items():
        (a, fast), (b, slow) = timed(ours, 1), timed(theirs)
        exact = set(ours(math.inf).tolist())
        rows = " | ".join(f"{len(exact & set(map(int, x))):,} of {len(x):,}" for x in (a, b))
        print(f"| {job} | {fast:.3g} s | {slow:.3g} s | {len(exact):,} | {rows} |", flush=True)


def main(names: list[str]) -> None:
    print(f"On {datasets.ORIGIN}.")
    for name in names or ["sentences", "glosses"]:
        print(f"| {name} | ours | semhash | exact rows | ours among them | theirs among them |")
        compare(getattr(datasets, name)()[:MOST_ROWS])


if __name__ == "__main__":
    main(sys.argv[1:])
