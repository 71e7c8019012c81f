"""Cells: a few rounds of k-means, which tell each client where its near candidates probably are."""

import itertools
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core.neighbors import gather
from .._core.neighbors.cell_scan import can_round
from .._core.neighbors.lists import Lists
from .._core.runtime.job import Job
from .._core.search import loops
from .._core.similarity.pairs import Pairs
from .._core.sparse.pairs import SparsePairs
from .._core.types import Cells, Doubles, Floats, Ids, Indices, NeighborLists
from .._input.sparse import starts_of
from .._progress import Phases
from .._similarity.metrics import Similarity, subsample
from .settings import Settings

_CACHED_BYTES = 1 << 19  # of rows that every client visits, so that they stay in a core's own cache
_SPARSE_ROWS = 1 << 14  # the same for sparse rows, of which a client needs only a sum for each


def in_blocks(pairs: Pairs, d: int, rows: Indices, centre: Doubles | None = None) -> Cells:
    """Rows that every client visits, in cells that suit the cache: in 8 bits around a `centre`."""
    size = max(_CACHED_BYTES // (d * (pairs.size if centre is None else 1)) // 32, 1) * 32
    size = _SPARSE_ROWS if isinstance(pairs, SparsePairs) else min(size, 2048)
    starts = np.append(np.arange(0, len(rows), size), len(rows)).astype(np.int64)
    return Cells(starts, rows, centre)


def middle_of(centres: Doubles) -> Doubles:
    """One centre for all cells, as a single row. It is a median, which no outlier can drag away."""
    some = np.sort(centres[:: 1 + len(centres) // 64], axis=0)
    return some[len(some) // 2 :][:1]


def stretches(sizes: NDArray[Any], most: float) -> list[slice]:
    """About equal stretches whose sizes add up to at most `most`, and one size more."""
    ends = starts_of(sizes)
    edges = np.unique(ends.searchsorted(np.linspace(0, ends[-1], int(ends[-1] / most) + 2)))
    return [slice(*pair) for pair in itertools.pairwise(edges.tolist())]


@dataclass(frozen=True)
class Ranking:
    """Orders the cells by how promising they are for a row."""

    by: Similarity  # its clients are the rows
    centres: Doubles  # in the scaled space of its candidates
    rounded: bool = False

    def tried(self, job: Job, rows: Indices, settings: Settings) -> "Ranking":
        """The same in 8 bits, if that finds the same cell for nine in ten of these rows."""
        if self.centres.shape[1] < settings.rounded_features or not can_round(self.by.pairs()):
            return self
        rounded, few = replace(self, rounded=True), rows[subsample(len(rows), 200)]
        agrees = np.mean(rounded.nearest(job, few) == self.nearest(job, few)) >= 0.9
        return rounded if agrees else self

    def on(self, points: Floats) -> "Ranking":
        """The same for other rows, which must be no larger."""
        return replace(self, by=self.by.on(points, points))

    def top(self, job: Job, rows: Indices, counts: Ids | int) -> NeighborLists:
        pairs, (count, d) = self.by.to_centres(self.centres), self.centres.shape
        middle = middle_of(self.centres) if self.rounded else None
        lists = Lists(job, pairs, rows, np.full(len(rows), counts, np.int32), self.rounded)
        lists.scan(in_blocks(pairs, d, np.arange(count), middle))
        return lists.finish()

    def nearest(self, job: Job, rows: Indices, progress: Phases | None = None) -> Ids:
        """`rows` should rise, as they lie in a file."""
        return self._first(job, rows, 1, progress or Phases())["label"].flatten()

    def homes(self, job: Job, rows: Indices, progress: Phases) -> tuple[Ids, Floats]:
        """Each row's nearest cell, and its squared distances to that one and to the fourth."""
        entries = self._first(job, rows, min(4, len(self.centres)), progress)
        # The lists hold a distance's negative, or a cosine: less 1 if they come from float64.
        same = float(self.by.metric == "cosine" and self.by.size == 4)
        return entries["label"][:, 0], np.maximum(same - entries["value"][:, [0, -1]], 0)

    def _first(self, job: Job, rows: Indices, count: int, progress: Phases) -> NDArray[Any]:
        blocks = progress.each(np.array_split(rows, 1 + (len(rows) >> 16)))
        entries = [self.top(job, block, count).entries for block in blocks]
        return np.concatenate(entries).reshape(-1, count)

    def places(self, job: Job, rows: Indices) -> Ids:
        """For each of a few rows and each cell, how many cells the row would visit before it."""
        count = len(self.centres)
        ranked = self.top(job, rows, count).entries["label"].reshape(len(rows), count)
        places = np.empty_like(ranked)
        np.put_along_axis(places, ranked, np.arange(count), axis=1)
        return places


def k_means(
    job: Job, geometry: Similarity, members: Indices, count: int, settings: Settings, seed: int
) -> Ranking:
    """A ranking of up to `count` centres for the candidates, from a sample of the `members`."""
    geometry.check_keys()
    by, shuffled = geometry.among_rows(), loops.shuffled(members, settings.trained * count, seed)
    pairs, first, sample = by.pairs(), shuffled[:count], np.sort(shuffled)
    centres = gather.cell_sums(pairs, first, np.arange(len(first), dtype=np.int32), len(first))
    ranking = Ranking(by, centres).tried(job, sample, settings)
    for _ in range(settings.rounds):
        nearest = replace(ranking, centres=centres).nearest(job, sample)
        sizes = np.bincount(nearest, minlength=len(centres))
        sums = gather.cell_sums(pairs, sample, nearest, len(centres))
        centres = sums[sizes > 0] / sizes[sizes > 0, None]
    return replace(ranking, centres=centres)


def pieces_of(sizes: Indices, mean: float) -> Indices:
    """Into how many pieces each cell is cut. One of equal rows can be huge, and every visit to it
    would cost as much, so none may be more than three times the mean.
    """
    return -(-sizes // math.ceil(3 * mean))
