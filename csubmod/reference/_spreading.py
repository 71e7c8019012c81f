"""Farthest-first, deduplication and reranking, on a full matrix of distances."""

import math
from typing import Any

import numpy as np

from ..optimizers._selection import Selection
from ._objectives import _dense, _distances, _similarities, positions

_DISTANCES = ("euclidean", "sqeuclidean", "manhattan")


def _set_up(X: Any, metric: str, initial: Any, candidates: Any) -> tuple[Any, list[int], list[int]]:
    X = _dense(X)
    if len(X) == 0:
        return np.empty((0, 0)), [], []
    D = 1 - _similarities(X, X, "dot", None) if metric == "dot" else _distances(X, X, metric)
    given = [] if initial is None else positions(initial)
    allowed = range(len(X)) if candidates is None else sorted(set(positions(candidates)))
    return D, given, [j for j in allowed if j not in given]


def _result(picks: list[int], gains: list[float], value: float, given: list[int]) -> Selection:
    return Selection(np.array(picks), np.array(gains), value, 0)._under(
        {"initial": np.array(given, np.intp)}
    )


def farthest_first(
    X: Any,
    k: int | None = None,
    *,
    metric: str = "euclidean",
    start: int | None = None,
    radius: float | None = None,
    initial: Any = None,
    candidates: Any = None,
) -> Selection:
    """Gonzalez (1985)."""
    D, given, rest = _set_up(X, metric, initial, candidates)
    picks: list[int] = []
    gains = []

    def distance(j: int) -> float:
        return float(D[j, given + picks].min(initial=math.inf))

    while rest and len(picks) != k:
        j = start if start is not None and not picks else max(rest, key=distance)
        if radius is not None and distance(j) <= radius and (picks or (given and start is None)):
            break
        gains.append(distance(j))
        picks.append(j)
        rest.remove(j)
    result = _result(picks, gains, max(map(distance, rest), default=0), given)
    np.fill_diagonal(D, -1)
    return result._assigning(D[picks + given].argmin(axis=0) if picks + given else None)


def deduplicate(
    X: Any,
    threshold: float,
    *,
    scores: Any = None,
    metric: str = "cosine",
    initial: Any = None,
    candidates: Any = None,
) -> Selection:
    """By falling score, keep each row unless a kept row is like it or equal to it."""
    D, given, rest = _set_up(X, metric, initial, candidates)
    reach = threshold * (1 + 1e-14) if metric in _DISTANCES else 1 - threshold + 1e-14
    rows = _dense(X)
    kept: list[int] = []
    keepers = {j: j for j in given}
    for j in rest if scores is None else sorted(rest, key=lambda j: scores[j], reverse=True):
        like = [i for i in given + kept if D[i, j] <= reach or (rows[i] == rows[j]).all()]
        keepers[j] = min(like, key=D[j].__getitem__, default=j)
        kept += [j] * (not like)
    found = [(kept + given).index(keepers[j]) if j in keepers else -1 for j in range(len(D))]
    return _result(kept, [1.0] * len(kept), len(kept), given)._assigning(np.array(found))


def rerank(
    X: Any,
    scores: Any,
    k: int,
    *,
    diversity: float = 0.5,
    method: str = "mmr",
    metric: str = "cosine",
    initial: Any = None,
    candidates: Any = None,
) -> Selection:
    """Maximal marginal relevance (Carbonell and Goldstein 1998), or max-sum dispersion."""
    D, given, rest = _set_up(X, metric, initial, candidates)
    picks: list[int] = []
    gains = []

    def criterion(j: int) -> float:
        apart = D[j, given + picks]
        if method == "mmr" and len(apart):
            apart = apart.min(keepdims=True) - (metric not in _DISTANCES)
        return float((1 - diversity) * scores[j] + diversity * apart.sum())

    while rest and len(picks) < k:
        j = max(rest, key=criterion if given + picks else lambda j: float(scores[j]))
        gains.append(criterion(j))
        picks.append(j)
        rest.remove(j)
    return _result(picks, gains, sum(gains), given)
