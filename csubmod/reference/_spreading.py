"""Farthest-first, deduplication and reranking, on a full matrix of distances."""

import math
from typing import Any

import numpy as np

from .._spreading.close import Pairs
from ..optimizers._selection import Selection
from ._neighbors import alike, is_graph, precomputed
from ._objectives import DISTANCES, UNIT_METRICS, _dense, _distances, _points, positions


def _set_up(X: Any, metric: str, initial: Any, candidates: Any) -> tuple[Any, list[int], list[int]]:
    rows = _points(X, metric)
    if len(rows) == 0:
        return np.empty((0, 0)), [], []
    if metric == "precomputed":
        S = precomputed(X)
        if is_graph(X):  # a pair counts in whichever of its two rows it is stored
            S = np.where(np.isinf(S), S.T, S)
            np.fill_diagonal(S, rows.diagonal())
        D = 1 - S
    elif metric in DISTANCES:
        D = _distances(rows, rows, metric)
    else:
        D = 1 - alike(rows, rows, metric)
    given = [] if initial is None else positions(initial)
    allowed = range(len(D)) if candidates is None else sorted(set(positions(candidates)))
    return D, given, [j for j in allowed if j not in given]


def _result(picks: list[int], gains: list[float], value: float, given: list[int]) -> Selection:
    return Selection(np.array(picks), np.array(gains), value, 0)._under(
        {"initial": np.array(given, np.intp)}
    )


def _assigned(result: Selection, found: Any, D: Any, is_distance: bool) -> Selection:
    named = np.concatenate([result.indices, result.initial])
    apart = np.array([D[named[i], j] if i >= 0 else np.nan for j, i in enumerate(found)])
    return result._assigning(np.array(found), apart if is_distance else 1 - apart)


def farthest_first(
    X: Any,
    k: int | float | None = None,
    *,
    metric: str = "euclidean",
    start: int | None = None,
    radius: float | None = None,
    initial: Any = None,
    candidates: Any = None,
) -> Selection:
    """Gonzalez (1985)."""
    D, given, rest = _set_up(X, metric, initial, candidates)
    D = _dense(X) if metric == "precomputed" else D
    if k is not None and 0 < k < 1:
        k = max(math.floor(k * len(rest) + 0.5), 1)
    picks: list[int] = []
    gains = []

    def distance(j: int) -> float:
        return float(D[given + picks, j].min(initial=math.inf))

    while rest and len(picks) != k:
        j = start if start is not None and not picks else max(rest, key=distance)
        if radius is not None and distance(j) <= radius and (picks or (given and start is None)):
            break
        gains.append(distance(j))
        picks.append(j)
        rest.remove(j)
    result = _result(picks, gains, max(map(distance, rest), default=0), given)
    if not picks + given:
        return result
    found = np.where(np.eye(len(D)), -1, D)[picks + given].argmin(axis=0)
    return _assigned(result, found, D, metric not in UNIT_METRICS)


def deduplicate(
    X: Any,
    threshold: float,
    *,
    scores: Any = None,
    metric: str = "cosine",
    initial: Any = None,
    candidates: Any = None,
) -> Selection:
    """By falling score, keep each row unless a kept row is like it or equal to it.

    Its keeper is the nearest such row of `initial`, or else of the others.
    """
    D, given, rest = _set_up(X, metric, initial, candidates)
    reach = threshold * (1 + 1e-14) if metric in DISTANCES else 1 - threshold + 1e-14
    rows = np.arange(len(D)) if metric == "precomputed" else _points(X, metric)
    kept: list[int] = []
    keepers = {j: j for j in given}
    for j in rest if scores is None else sorted(rest, key=lambda j: scores[j], reverse=True):
        like = [i for i in given + kept if D[i, j] <= reach or (rows[i] == rows[j]).all()]
        keepers[j] = min(like, key=lambda i: (i not in given, D[i, j]), default=j)
        kept += [j] * (not like)
    found = [(kept + given).index(keepers[j]) if j in keepers else -1 for j in range(len(D))]
    result = _result(kept, [1.0] * len(kept), len(kept), given)
    return _assigned(result, found, D, metric in DISTANCES)


def close_pairs(X: Any, threshold: float, *, among: Any = None, metric: str = "cosine") -> Pairs:
    """Always exact. Equal rows are close under every metric but "precomputed"."""
    rows, others = _points(X, metric), _points(X if among is None else among, metric)
    if len(rows) == 0 or len(others) == 0:
        return Pairs(np.arange(0), np.arange(0), np.empty(0))
    if metric in DISTANCES:
        P = _distances(rows, others, metric)
        is_close = threshold * (1 + 1e-14) >= P
    elif metric == "precomputed":
        P = precomputed(X)
        P = np.where(np.isinf(P), P.T, P)
        is_close = threshold - 1e-14 <= P
    else:
        P = alike(rows, others, metric)
        is_close = (threshold - 1e-14 <= P) | [(row == others).all(axis=1) for row in rows]
    i, j = np.nonzero(np.triu(is_close, 1) if among is None else is_close)
    return Pairs(i, j, P[i, j])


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
) -> Selection | Any:
    """Maximal marginal relevance (Carbonell and Goldstein 1998), or max-sum dispersion."""
    if np.ndim(scores) == 2:  # a batch of queries
        options: dict[str, Any] = {"diversity": diversity, "method": method, "metric": metric}
        options.update(initial=initial, candidates=candidates)
        return [rerank(*query, k, **options) for query in zip(X, scores, strict=True)]
    D, given, rest = _set_up(X, metric, initial, candidates)
    if metric == "precomputed":  # no neighbour is as far as the farthest
        D = np.minimum(D, 1 - _dense(X).min(initial=0))
    picks: list[int] = []
    gains = []

    def criterion(j: int) -> float:
        apart = D[given + picks, j]
        if method == "mmr" and len(apart):
            apart = apart.min(keepdims=True) - (metric not in DISTANCES)
        return float((1 - diversity) * scores[j] + diversity * apart.sum())

    while rest and len(picks) < k:
        j = max(rest, key=criterion if given + picks else lambda j: float(scores[j]))
        gains.append(criterion(j))
        picks.append(j)
        rest.remove(j)
    return _result(picks, gains, sum(gains), given)
