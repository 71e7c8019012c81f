"""The three methods on a square matrix, whose entry [i, j] compares row j with a pick i.

Each reads one row of it for each pick, which NumPy does about as fast as memory allows.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core.types import Doubles, Indices
from .._input.sparse import Csr
from .._progress import Phases, Report
from .._similarity.matrices import check_similarities
from ..objectives._exemplars import distance_range


def check_distances(X: Any) -> None:
    if isinstance(X, Csr):
        raise TypeError(
            "X is sparse, but precomputed distances must be dense, since the farthest pairs are "
            "the ones that it leaves out; pass the rows themselves, or inf for each absent entry"
        )
    if 0 < 0.99 * distance_range(X)[1] <= X.diagonal().min():
        raise ValueError(
            "X has its largest values on its diagonal, as similarities do, but farthest_first "
            "takes precomputed distances; pass 1 - X"
        )


class Similarities:
    """A checked matrix of similarities, dense or sparse, which is read a pick at a time."""

    def __init__(self, X: Any) -> None:
        self.n, (self._least, self._absent) = X.shape[0], check_similarities(X)
        # A graph of nearest neighbours holds many a pair in only one of its two rows.
        is_graph = isinstance(X, Csr) and self._absent < 0
        self._X, self._mirror = X, X.transposed() if is_graph else None

    def row(self, i: int) -> Doubles:
        """Every row's similarity to a pick. One that is no neighbour is as far as the farthest."""
        if not isinstance(self._X, Csr):
            return np.asarray(self._X[i], np.float64)
        row = np.full(self.n, min(self._least, 0.0))
        columns, values = self._stored(i)
        row[columns] = values
        return row

    def above(self, i: int, limits: Doubles, least: float) -> tuple[Indices, Doubles]:
        """The rows whose similarity to a pick beats their limit, and those similarities.

        Only similarities of at least `least` matter, so absent entries can mostly be skipped.
        """
        if isinstance(self._X, Csr) and self._absent < least:
            columns, values = self._stored(i)
            beats = values > limits[columns]
            return columns[beats], values[beats]
        row = self.row(i)
        columns = np.flatnonzero(row > limits)
        return columns, row[columns]

    def own(self, i: int) -> float:
        """The entry on the diagonal, or 0 if it is absent."""
        if not isinstance(self._X, Csr):
            return float(self._X[i, i])
        columns, values = _entries(self._X, i)
        return float(values[columns == i].sum())

    def _stored(self, i: int) -> tuple[Indices, Doubles]:
        """The entries of row i. In a graph, [j, i] stands in for an absent [i, j]."""
        columns, values = _entries(self._X, i)
        if self._mirror is None:
            return columns, values
        others, mirrored = _entries(self._mirror, i)
        columns, firsts = np.unique(np.concatenate([columns, others]), return_index=True)
        return columns, np.concatenate([values, mirrored])[firsts]


def _entries(X: Csr, i: int) -> tuple[Indices, Doubles]:
    span = slice(X.indptr[i], X.indptr[i + 1])
    return X.indices[span].astype(np.intp), X.data[span].astype(np.float64)


def keepers_of(
    S: Similarities, given: Indices, order: Indices, least: float, progress: Phases
) -> tuple[Indices, Doubles]:
    """Each row's keeper, or -1 if it is in neither `given` nor `order`, and their similarity."""
    keepers, proximity, best = np.full(S.n, -1), np.full(S.n, np.nan), np.full(S.n, np.inf)
    best[order] = np.nextafter(least, -np.inf)  # what a keeper must beat

    def keep(i: int) -> None:
        keepers[i], proximity[i], best[i] = i, S.own(i), np.inf
        like, values = S.above(i, best, least)
        keepers[like], proximity[like], best[like] = i, values, values

    for i in given.tolist():
        keep(i)
    best[keepers >= 0] = np.inf
    for done, i in enumerate(order.tolist()):
        if keepers[i] < 0:
            keep(i)
            progress(done / len(order))
        best[i] = np.inf
    return keepers, proximity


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
        row = np.maximum(X[i], 0, dtype=np.float64)
        nearest[row < distances] = position
        np.minimum(distances, row, out=distances)
        np.minimum(keys, row, out=keys)
    return np.array(picks, np.intp), np.array(gains), float(keys.max()), nearest


class Reranking:
    """The part of `Spreading` that `rerank` uses."""

    def __init__(
        self, S: Similarities, rows: Indices, bonuses: Doubles, weight: float, summed: bool
    ):
        self._S, self._rows, self._bonuses, self._weight = S, rows, bonuses, weight
        self._known = np.full(len(rows), 0.0 if summed else -np.inf)
        self._join, self.evaluations = np.add if summed else np.maximum, 0
        self._compared = len(rows)

    def add(self, row: int) -> None:
        self._join(self._known, self._S.row(row)[self._rows], out=self._known)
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
