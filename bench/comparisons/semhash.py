"""The four jobs of bench/curation.py beside semhash itself, from the same embeddings.

semhash builds one index for all its jobs, which is timed apart. Both rank the rows once for the
last two jobs. Each answer is compared with the exact one, from all pairs.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import curation, datasets
from ..comparison import Check, Comparison, Outcome, only
from ..curation import THRESHOLD
from ..datasets import Array
from ..lead import timed

TRAINING = 36_000  # rows, which 4,000 test rows follow


def load() -> Array:
    X = datasets.glosses()[:40_000]
    return X[np.argsort(np.arange(len(X)) % 10 == 0, kind="stable")]


class Lookup:
    """An encoder for semhash, whose texts are row numbers."""

    def __init__(self, X: Array) -> None:
        self.X = X

    def encode(self, texts: list[str], **_: object) -> Array:
        return self.X[[int(text) for text in texts]]


def job(
    name: str,
    title: str,
    ours: Callable[[Array, float], Outcome],
    theirs: Callable[[Any, list[str]], Outcome],
) -> Comparison:
    """Ours takes the rows and an effort, and theirs an index and the test texts."""

    def with_index(X: Array) -> Outcome:
        from semhash import SemHash

        texts = [str(row) for row in range(len(X))]
        index, seconds = timed(SemHash.from_embeddings, X[:TRAINING], texts[:TRAINING], Lookup(X))
        outcome = theirs(index, texts[TRAINING:])
        return Outcome(list(map(int, outcome.answer)), outcome.seconds, {"index": seconds})

    def judge(X: Array, first: Array) -> Check:
        exact = ours(X, math.inf).answer
        return lambda rows: {"exact": len(exact), "found": int(np.isin(exact, rows).sum())}

    contenders = {"csubmod": lambda X: ours(X, 1), "semhash": with_index}
    return Comparison(f"semhash/{name}", title, load, contenders, judge)


def our_representatives(X: Array, effort: float) -> Outcome:
    scores = curation.typicality(X[:TRAINING], effort)
    return only(lambda: curation.representatives(X[:TRAINING], scores))


def their_representatives(index: Any, _: list[str]) -> Outcome:
    index.self_filter_outliers()  # which ranks the rows
    return only(lambda: index.self_find_representative().selected)


def records(result: Any) -> list[str]:
    return [each.record for each in result.filtered]


COMPARISONS = [
    job(
        "duplicates",
        "duplicates at 0.9",
        lambda X, effort: only(lambda: curation.self_duplicates(X[:TRAINING], effort).rows),
        lambda index, _: only(lambda: records(index.self_deduplicate(THRESHOLD))),
    ),
    job(
        "leaks",
        "test rows that leak",
        lambda X, effort: only(
            lambda: TRAINING + curation.duplicates_among(X[TRAINING:], X[:TRAINING], effort).rows
        ),
        lambda index, tests: only(lambda: records(index.deduplicate(tests, THRESHOLD))),
    ),
    job(
        "outliers",
        "outliers, with the lowest scores made exact",
        lambda X, effort: only(
            lambda: curation.outliers(X[:TRAINING], curation.typicality(X[:TRAINING], effort))
        ),
        lambda index, _: only(lambda: index.self_filter_outliers().filtered),
    ),
    job(
        "representatives",
        "representatives, from that ranking",
        our_representatives,
        their_representatives,
    ),
]
