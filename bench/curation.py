"""The four jobs of semhash, each written with csubmod. comparisons/semhash.py times them."""

import math
from typing import NamedTuple

import numpy as np

import csubmod as cs

from .datasets import Array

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
