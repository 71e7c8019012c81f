"""Regions: overlapping sets of similar rows, each small enough for one task.

A few k-means cells make a region. A row is **at home** in the region of its nearest cell, and a
guest in those of the cells that are nearly as near. So a row close to a border meets its neighbours
on both sides. Only a sample, the seed and the row itself decide where it goes.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._core.runtime.job import Job
from .._core.types import Doubles, Floats, Indices
from .._input.sparse import starts_of
from .._similarity.metrics import Similarity
from .cells import Ranking, k_means, stretches
from .settings import Settings, spawn

# Cells for each region. With one, the regions' sizes differ fivefold, and a tenth of the words or
# of the glosses kept three points less of the lead.
_CELLS = 10


def sample_size(count: int, settings: Settings) -> int:
    """The rows that `Regions.of` should get for so many regions."""
    return max(_CELLS * count * settings.trained, 8000)


def scrambled(ids: Indices, seed: int) -> NDArray[np.uint64]:
    """A random word for each row, which only the seed and its position decide (SplitMix64)."""
    z = ids.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(seed)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        z = (z ^ z >> np.uint64(shift)) * np.uint64(factor)
    return z


class Regions(NamedTuple):
    ranking: Ranking
    # A cell that is too large, as one of copies is, is cut at random: into the pieces from
    # firsts[c] up to firsts[c + 1]. Piece p belongs to region of_piece[p].
    firsts: Indices
    of_piece: Indices
    reach: int  # cells that a row considers
    margin: float  # by which a guest's cell may be less near than its home
    seed: int

    @classmethod
    def of(
        cls, job: Job, sample: Similarity, count: int, settings: Settings, seed: int
    ) -> "Regions":
        """About `count` regions, in `settings.copies` of which a row lies on average."""
        geometry, seed = sample.for_search().geometry(), spawn(seed, "regions")
        points = geometry.rows.matrix
        rows, cells = np.arange(len(points)), max(min(_CELLS * count, len(points) // 8), 1)
        ranking = k_means(job, geometry, rows, cells, settings, seed)
        sizes = np.bincount(ranking.nearest(job, rows), minlength=len(ranking.centres))
        scaled = ranking.centres / (np.abs(ranking.centres).max() or 1)
        order = _lined_up(scaled, np.maximum(sizes, 1), max(8, cells // 64))
        ranking, sizes = replace(ranking, centres=ranking.centres[order]), sizes[order]
        pieces = np.maximum(np.ceil(sizes * (1.5 * count / len(rows))), 1).astype(np.intp)
        runs = stretches(
            np.repeat((sizes + 0.01) / pieces, pieces), len(rows) / max(count - 0.5, 0.5)
        )
        of_piece = np.repeat(np.arange(len(runs)), [run.stop - run.start for run in runs])
        reach = min(round(6 * settings.copies), len(sizes))
        stub = ranking.on(points[:1].copy())  # which is small enough to send around
        regions = cls(stub, starts_of(pieces), of_piece, reach, np.inf, seed)
        gaps = np.sort(regions._nearest(job, points, rows)[1], axis=None)
        margin = gaps[min(int(settings.copies * len(rows)), np.isfinite(gaps).sum()) - 1]
        return regions._replace(margin=float(margin))

    @property
    def size(self) -> int:
        """How many there are."""
        return int(self.of_piece[-1]) + 1

    def uncut(self) -> "Regions":
        """The same with every cell whole, so that copies always meet, however many they are."""
        whole = np.repeat(self.of_piece[self.firsts[:-1]], np.diff(self.firsts))
        return self._replace(of_piece=whole)

    def holding(
        self, job: Job, points: Floats, ids: Indices
    ) -> tuple[Indices, Indices, NDArray[np.bool_]]:
        """For each stay of one of these rows in a region: the row's place, the region, and whether
        it is at home there. `points` are the rows in their `Similarity.geometry`.
        """
        found = []
        for block in stretches(np.full(len(ids), self.reach), 1 << 16):
            regions, gaps = self._nearest(job, points[block], ids[block])
            # A row that ties, as a row of zeros does with every cell, stays at home.
            places, ranks = np.nonzero(
                (gaps <= self.margin) & ((gaps > 0) | (np.arange(self.reach) == 0))
            )
            found.append((block.start + places, regions[places, ranks], ranks == 0))
        places, regions, is_home = map(np.concatenate, zip(*found, strict=True))
        return places, regions, is_home

    def by_distance(self) -> Indices:
        """For each region all regions, from itself to the farthest."""
        centres = np.repeat(self.ranking.centres, np.diff(self.firsts), axis=0)
        centres = centres / (np.abs(centres).max() or 1)
        means = np.array([centres[self.of_piece == r].mean(axis=0) for r in range(self.size)])
        squares = np.array([np.square(means - mean).sum(axis=1) for mean in means])
        return np.argsort(squares - np.eye(self.size), kind="stable")

    def _nearest(self, job: Job, points: Floats, ids: Indices) -> tuple[Indices, Doubles]:
        """The regions of each row's nearest cells, and how much less near each is than the first.
        That is infinite for a region that has come before.
        """
        ranked = self.ranking.on(points).top(job, np.arange(len(ids)), self.reach).entries
        cells, values = (ranked[name].reshape(-1, self.reach) for name in ("label", "value"))
        words = (scrambled(ids, self.seed) >> np.uint64(1)).astype(np.intp)[:, None]
        regions = self.of_piece[self.firsts[cells] + words % np.diff(self.firsts)[cells]]
        gaps = values[:, :1].astype(np.float64) - values
        for rank in range(1, self.reach):
            gaps[(regions[:, :rank] == regions[:, rank, None]).any(axis=1), rank] = np.inf
        return regions, gaps


def _lined_up(centres: Doubles, sizes: Indices, fewest: int) -> Indices:
    """An order in which near cells are close: they are halved along their direction of most
    variance, again and again, down to the `fewest`. `centres` are at most 1.
    """
    if len(centres) <= fewest:
        return np.arange(len(centres))
    offsets = centres - np.average(centres, axis=0, weights=sizes)
    direction = offsets[np.argmax(sizes * np.einsum("ij,ij->i", offsets, offsets))]
    for _ in range(6):  # the power method, in loops whose rounding no BLAS setting can change
        direction = np.einsum("i,ij->j", sizes * np.einsum("ij,j->i", offsets, direction), offsets)
        direction /= np.abs(direction).max() or 1
    halves = np.array_split(np.argsort(np.einsum("ij,j->i", offsets, direction), kind="stable"), 2)
    return np.concatenate([half[_lined_up(centres[half], sizes[half], fewest)] for half in halves])
