"""Nearest neighbours, by sorting a full matrix."""

from typing import Any

import numpy as np

from .._neighbors.nearest import Neighbors
from ._objectives import DISTANCES, _dense, _distances, _points, _similarities


def is_graph(X: Any) -> bool:
    """Whether X is a sparse matrix in which an absent entry is no neighbour, and not 0."""
    return hasattr(X, "tocoo") and bool(_dense(X).min() < 0 or _dense(X).max() == 0)


def precomputed(X: Any) -> Any:
    """The similarities, with -inf where an absent entry is no neighbour."""
    S = _dense(X)
    if is_graph(X):
        is_stored, entries = np.zeros(S.shape, bool), X.tocoo()
        is_stored[entries.row, entries.col] = True
        S[~is_stored] = -np.inf
    return S


def alike(X: Any, Y: Any, metric: str) -> Any:
    """Similarities. By cosine or Tanimoto none is above 1, which equal rows have, zeros too."""
    S = _similarities(X, Y, metric, None)
    if metric == "dot":
        return S
    return np.where([(x == Y).all(axis=1) for x in X], 1, np.minimum(S, 1))


def neighbors(X: Any, count: int = 1, *, among: Any = None, metric: str = "cosine") -> Neighbors:
    """Always exact."""
    rows, others = _points(X, metric), _points(X if among is None else among, metric)
    found = Neighbors(np.full((len(rows), count), -1), np.full((len(rows), count), np.nan))
    if len(rows) == 0 or len(others) == 0:
        return found
    is_similarity = metric not in DISTANCES
    if metric == "precomputed":
        P = precomputed(X)
    elif is_similarity:
        P = alike(rows, others, metric)
    else:
        P = _distances(rows, others, metric)
    skips_own = among is None and P.shape[0] == P.shape[1]
    for i, row in enumerate(P):
        order = np.argsort(-row if is_similarity else row, kind="stable")
        order = order[row[order] > -np.inf]
        nearest = (order[order != i] if skips_own else order)[:count]
        found.indices[i, : len(nearest)], found.proximity[i, : len(nearest)] = nearest, row[nearest]
    return found
