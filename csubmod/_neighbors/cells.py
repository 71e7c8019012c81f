"""Cells: a few rounds of k-means, which tell each client where its near candidates probably are."""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core.neighbors import gather
from .._core.neighbors.cell_scan import can_round
from .._core.neighbors.lists import Lists
from .._core.runtime.job import Job
from .._core.search import loops
from .._core.similarity.pairs import Pairs
from .._core.types import Cells, Doubles, Ids, Indices, NeighborLists
from .._input.sparse import starts_of
from .._progress import Phases
from .._similarity.metrics import Similarity, subsample

_CELLS_A_ROOT = 1.5  # of the number of rows: more cells rank for longer, and fewer fit less well
_LARGEST_CELL = 3  # in mean cells
_ROUNDS = 4
_TRAINED_SHARE, _ROWS_A_CENTRE = 0.07, (16, 48)  # of the rows, and the least and the most
_CACHED_BYTES = 1 << 19  # of rows that every client visits
_ASSIGNED_TOGETHER = 1 << 16  # rows
_ROUNDED_FEATURES = 24  # below which 8 bits are no faster than floats
_ROUNDED_PRODUCTS = 1e8  # below which they are not worth a trial
_TRIED_ROWS, _AGREEMENT = 200, 0.9  # for so many, 8 bits must find the same centre so often


def in_blocks(pairs: Pairs, d: int, rows: Indices, first_label: int = 0) -> Cells:
    """Rows that every client visits, in cells of a size that suits the cache."""
    size = max(_CACHED_BYTES // (d * pairs.size) // 32, 1) * 32
    starts = np.append(np.arange(0, len(rows), min(size, 1024)), len(rows)).astype(np.int64)
    return Cells(starts, rows, None, first_label)


def rounding_pays(pairs: Pairs, d: int) -> bool:
    return d >= _ROUNDED_FEATURES and can_round(pairs)


def cell_count(candidates: int, clients: int) -> int:
    count = round(_CELLS_A_ROOT * math.sqrt(min(candidates, 4 * clients)))
    return max(1, min(count, candidates // 8))


def pieces_of(sizes: Indices, mean: float) -> Indices:
    """Into how many each cell is cut: one that is large, as one of equal rows is, into several."""
    return -(-sizes // math.ceil(_LARGEST_CELL * mean))


def stretches(sizes: NDArray[Any], most: float) -> list[slice]:
    """About equal stretches whose sizes add up to at most `most`, and one size more."""
    ends = starts_of(sizes)
    edges = np.unique(ends.searchsorted(np.linspace(0, ends[-1], int(ends[-1] / most) + 2)))
    return [slice(*pair) for pair in itertools.pairwise(edges.tolist())]


@dataclass(frozen=True)
class Ranking:
    """Orders the cells by how promising they are for a row."""

    job: Job
    pairs: Pairs  # rows against centres
    centres: Cells
    rounded: bool = False

    @classmethod
    def of(cls, job: Job, pairs: Pairs, centres: Doubles, rounded: bool) -> "Ranking":
        """`pairs` are what `Similarity.to_centres` gives."""
        (count, d), everyone = centres.shape, np.arange(len(centres))
        if not rounded:
            return cls(job, pairs, in_blocks(pairs, d, everyone))
        starts = np.append(everyone[:: max(256, _CACHED_BYTES // d)], count).astype(np.int64)
        middle = np.tile(np.median(centres[:: 1 + count // 32], axis=0), (len(starts) - 1, 1))
        return cls(job, pairs, Cells(starts, everyone, middle), True)

    @classmethod
    def tried(
        cls, job: Job, similarity: Similarity, centres: Doubles, rows: Indices, of_clients: bool
    ) -> "Ranking":
        """In 8 bits if that serves these rows, which are clients or else candidates."""
        pairs = similarity.to_centres(centres, of_clients)
        precise = cls.of(job, pairs, centres, False)
        if (
            not rounding_pays(pairs, centres.shape[1])
            or len(rows) * centres.size < _ROUNDED_PRODUCTS
        ):
            return precise
        rounded, few = cls.of(job, pairs, centres, True), rows[subsample(len(rows), _TRIED_ROWS)]
        agrees = np.mean(rounded.nearest(few) == precise.nearest(few)) >= _AGREEMENT
        return rounded if agrees else precise

    def top(self, rows: Indices, counts: Ids) -> NeighborLists:
        lists = Lists(self.job, self.pairs, rows, counts, self.rounded)
        lists.scan(self.centres)
        return lists.finish()

    def nearest(self, rows: Indices, progress: Phases | None = None) -> Ids:
        """`rows` should rise, as they lie in a file."""
        found = np.empty(len(rows), np.int32)
        for low in (progress or Phases()).each(range(0, len(rows), _ASSIGNED_TOGETHER)):
            these = rows[low : low + _ASSIGNED_TOGETHER]
            found[low : low + len(these)] = self.top(these, np.ones(len(these), np.int32))[1][
                "label"
            ]
        return found


def k_means(
    job: Job, geometry: Similarity, members: Indices, count: int, seed: int, progress: Phases
) -> Doubles:
    """Up to `count` centres in the scaled space of the rows, in an order that keeps near ones
    close. Clients will follow it, and find their neighbours' data in cache.
    """
    geometry.check_keys()
    size = np.clip(_TRAINED_SHARE * len(members), *np.multiply(_ROWS_A_CENTRE, count))
    shuffled = loops.shuffled(members, int(size), seed)
    pairs, first, sample = geometry.pairs(), shuffled[:count], np.sort(shuffled)
    centres = gather.cell_sums(pairs, first, np.arange(len(first), dtype=np.int32), len(first))
    for _ in progress.each(range(_ROUNDS)):
        nearest = Ranking.tried(job, geometry, centres, sample, False).nearest(sample)
        sizes = np.bincount(nearest, minlength=len(centres))
        sums = gather.cell_sums(pairs, sample, nearest, len(centres))
        centres, sizes = sums[sizes > 0] / sizes[sizes > 0, None], sizes[sizes > 0]
    scaled = centres / (np.abs(centres).max() or 1)
    return centres[lined_up(scaled, sizes / 1.0, 1 + len(centres) // 12)]


def lined_up(centres: Doubles, widths: Doubles, count: int) -> Indices:
    """An order in which near cells are close: they are halved along their direction of most
    variance, again and again, into `count` stretches of equal width. `centres` are at most 1.
    """
    if count == 1 or len(centres) <= 1 or not widths.any():
        return np.arange(len(centres))
    offsets = centres - np.average(centres, axis=0, weights=widths)
    direction = offsets[np.argmax(widths * np.einsum("ij,ij->i", offsets, offsets))]
    for _ in range(10):  # the power method, in loops whose rounding no BLAS setting can change
        direction = np.einsum("i,ij->j", widths * np.einsum("ij,j->i", offsets, direction), offsets)
        direction /= np.abs(direction).max() or 1
    order = np.argsort(np.einsum("ij,j->i", offsets, direction), kind="stable")
    half = count // 2
    cut = np.cumsum(widths[order]).searchsorted(widths.sum() * half / count)
    sides = (order[:cut], half), (order[cut:], count - half)
    return np.concatenate([side[lined_up(centres[side], widths[side], n)] for side, n in sides])
