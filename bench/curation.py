"""The four jobs of semhash, each written with csubmod, beside semhash itself.

pip install semhash
python -m bench.curation [sentences glosses]

Both start from the same embeddings. Every tenth row is the test set. semhash builds one index for
all its jobs, which is timed apart, and it ranks the rows once for the last two.
"""

import math
import sys
from typing import NamedTuple

import numpy as np

import csubmod as cs

from . import datasets
from .datasets import Array
from .lead import timed

THRESHOLD = 0.9  # this and the other defaults below are semhash's


class Duplicates(NamedTuple):
    rows: Array
    of: Array
    scores: Array


def self_duplicates(X: Array, threshold: float = THRESHOLD) -> Duplicates:
    kept = cs.deduplicate(X, threshold)
    keepers = kept.indices[kept.assignment]
    rows = np.flatnonzero(keepers != np.arange(len(X)))
    return Duplicates(rows, keepers[rows], kept.proximity[rows])


def duplicates_among(X: Array, among: Array, threshold: float = THRESHOLD) -> Duplicates:
    found = cs.neighbors(X, among=among)
    rows = np.flatnonzero(found.proximity[:, 0] >= threshold)
    return Duplicates(rows, found.indices[rows, 0], found.proximity[rows, 0])


def typicality(X: Array) -> Array:
    return np.nanmean(cs.neighbors(X, 100).proximity, axis=1)


def outliers(scores: Array, share: float = 0.1) -> Array:
    return np.argsort(scores, kind="stable")[: math.ceil(share * len(scores))]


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
    scores = np.empty(n)

    def our_outliers() -> Array:
        scores[:] = typicality(train)
        return outliers(scores)

    for job, (ours, theirs) in {
        "duplicates": (
            lambda: self_duplicates(train).rows,
            lambda: [each.record for each in index.self_deduplicate(THRESHOLD).filtered],
        ),
        "leaks": (
            lambda: n + duplicates_among(test, train).rows,
            lambda: [each.record for each in index.deduplicate(texts[n:], THRESHOLD).filtered],
        ),
        "outliers": (our_outliers, lambda: index.self_filter_outliers().filtered),
        "representatives": (
            lambda: representatives(train, scores),
            lambda: index.self_find_representative().selected,
        ),
    }.items():
        (a, fast), (b, slow) = timed(ours), timed(theirs)
        rows = f"{len(a):,} | {len(b):,} | {len(set(a.tolist()) & set(map(int, b))):,}"
        print(f"| {job} | {fast:.3g} s | {slow:.3g} s | {rows} |", flush=True)


def main(names: list[str]) -> None:
    for name in names or ["sentences", "glosses"]:
        print(f"On {datasets.ORIGIN}.\n| {name} | ours | semhash | our rows | theirs | in both |")
        compare(getattr(datasets, name)())


if __name__ == "__main__":
    main(sys.argv[1:])
