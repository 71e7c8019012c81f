"""The three methods on a square matrix, whose entry [i, j] compares row j with a pick i.

Each reads one row of it for each pick, which NumPy does about as fast as memory allows.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core.types import Doubles, Indices
from .._input.sparse import Csr
from .._neighbors.nearest import check_similarities as check_similarities
from .._progress import Phases, Report
from ..objectives._exemplars import distance_range


def check_distances(X: Any) -> None:
    if isinstance(X, Csr):
        raise TypeError("X is sparse, but precomputed distances must be dense")
    if 0 < 0.99 * distance_range(X)[1] <= X.diagonal().min():
        raise ValueError(
            "X has its largest values on its diagonal, as similarities do, but farthest_first "
            "takes precomputed distances; pass 1 - X"
        )


def _row(X: Any, i: int) -> Doubles:
    return np.asarray(X[np.array([i])].toarray()[0] if isinstance(X, Csr) else X[i], np.float64)


def entries(X: Any, picks: Indices) -> Doubles:
    """X[picks[j], j] for each j, or NaN where that pick is -1."""
    if isinstance(X, Csr):
        values, named = np.zeros(len(picks)), picks[X.indices] == X.entry_rows()
        values[X.indices[named]] = X.data[named]
    else:
        values = X[picks, np.arange(len(picks))].astype(np.float64)
    return np.where(picks < 0, np.nan, values)


def keepers_of(X: Any, given: Indices, order: Indices, least: float, progress: Phases) -> Indices:
    """Each row's keeper, or -1 if it is in neither `given` nor `order`."""
    keepers, best = np.full(X.shape[0], -1), np.full(X.shape[0], np.inf)
    best[order] = np.nextafter(least, -np.inf)  # what a keeper must beat

    def keep(i: int) -> None:
        row = _row(X, i)
        keepers[i], best[i] = i, np.inf
        like = np.flatnonzero(row > best)
        keepers[like], best[like] = i, row[like]

    for i in given.tolist():
        keep(i)
    best[keepers >= 0] = np.inf
    for done, i in enumerate(order.tolist()):
        if keepers[i] < 0:
            keep(i)
            progress(done / len(order))
        best[i] = np.inf
    return keepers


def farthest(
    X: NDArray[Any],
    taken: Indices,
    allowed: NDArray[np.bool_],
    k: int,
    radius: float,
    report: Report,
) -> tuple[Indices, Doubles, float, Indices]:
    """The picks, their distances, the radius that is left, and each row's nearest by position."""
    distances, nearest = np.full(len(X), np.inf), np.zeros(len(X), np.intp)
    keys = np.where(allowed, np.inf, -np.inf)
    picks: list[int] = []
    gains: list[float] = []

    def chosen() -> Iterator[int]:
        yield from taken.tolist()
        while len(picks) < k and keys[i := int(keys.argmax())] > radius:
            picks.append(i)
            gains.append(keys[i])
            keys[i] = -np.inf
            if report:
                report(len(picks))
            yield i

    for position, i in enumerate(chosen()):
        row = np.maximum(_row(X, i), 0)
        nearest[row < distances] = position
        np.minimum(distances, row, out=distances)
        np.minimum(keys, row, out=keys)
    return np.array(picks, np.intp), np.array(gains), float(keys.max()), nearest


class Reranking:
    """The part of `Spreading` that `rerank` uses."""

    def __init__(self, X: Any, rows: Indices, bonuses: Doubles, weight: float, summed: bool):
        self._X, self._rows, self._bonuses, self._weight = X, rows, bonuses, weight
        self._known = np.full(len(rows), 0.0 if summed else -np.inf)
        self._join, self.evaluations = np.add if summed else np.maximum, 0
        self._compared = len(rows)

    def add(self, row: int) -> None:
        self._join(self._known, _row(self._X, row)[self._rows], out=self._known)
        self.evaluations += self._compared

    def run(self, k: int, progress: Report, first: int) -> tuple[Indices, Doubles]:
        places, gains = np.empty(k, np.intp), np.empty(k)
        self._compared -= first >= 0
        for count in range(k):
            if count == 0 and first >= 0:
                keys, place = self._bonuses, first
            else:
                keys = self._bonuses - self._weight * self._known
                keys[places[:count]] = -np.inf
                place = int(keys.argmax())
            places[count], gains[count] = place, keys[place]
            self.add(self._rows[place])
            if progress:
                progress(count + 1)
        return places, gains
