"""Regions: partitions of bounded size that keep near rows together."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from .._core.runtime.job import Job
from .._core.similarity import nearest
from .._core.similarity.computed import Computed
from .._core.types import Doubles, Floats, Indices
from .._neighbors.cells import Ranking, k_means, lined_up
from .._progress import Phases
from .._similarity.metrics import UNIT_METRICS, Similarity
from ._shards import Shard, scrambled

Features: TypeAlias = Callable[[Shard], tuple[Floats, str]]  # the objective's own, and its metric

_CELLS_A_REGION = 32
HALO = 0.6  # rows that a region sees besides its own, as a share of those


class Regions:
    """The cells of a sample, laid out on a line so that near ones are close, and cut into equal
    stretches. A row's home is where its cell lies. A large cell, such as one of equal rows, is
    spread over its whole stretch. A row near a border is also seen from across it.
    """

    def __init__(self, features: Features, sample: Shard, count: int, seed: int) -> None:
        self.count, self._seed, self._features = count, seed, features
        points, metric = features(sample)
        self._metric = "cosine" if metric in UNIT_METRICS else "euclidean"
        similarity = Similarity(points, points, self._metric)
        rows = np.arange(len(points))
        wanted = max(2, min(_CELLS_A_REGION * count, max(1024, 4 * count), len(points) // 8))
        centres = k_means(Job(1), similarity, rows, wanted, seed, Phases())
        cell_of = Ranking.of(Job(1), similarity, centres, rows, False).nearest(rows)
        self._size = similarity.size
        self._centres = (centres / similarity.rows.unit).astype(f"f{self._size}")
        self._widths = np.bincount(cell_of, minlength=len(centres)) / len(points)
        order = lined_up(self._scaled(centres), self._widths, count)
        self._starts = np.empty(len(centres))
        self._starts[order] = np.cumsum(self._widths[order]) - self._widths[order]

        # Each region takes the rows nearest to its border until its halo is full.
        homes, others, margins = self._locate(sample)
        self._margins = np.zeros(count)
        room = int(HALO * len(points) / count)
        order = np.lexsort((margins, others))
        for region, found in enumerate(
            np.split(margins[order], others[order].searchsorted(np.arange(1, count)))
        ):
            self._margins[region] = found[min(room, len(found) - 1)] if len(found) else 0
        self._borders = np.unique((homes * count + others)[margins < np.inf], return_counts=True)

    def _scaled(self, centres: Doubles) -> Doubles:
        if self._metric == "cosine":
            lengths = np.linalg.norm(centres, axis=1, keepdims=True)
            centres = centres / np.maximum(lengths, 1e-300)
        return centres / (np.abs(centres).max() or 1)

    def _locate(self, shard: Shard) -> tuple[Indices, Indices, Doubles]:
        """Each row's home, the nearest other region, and how much farther that is, or inf."""
        centres = np.require(self._centres, requirements="A")  # Dask may deliver them unaligned
        similarity = Similarity(
            centres, self._features(shard)[0], self._metric, exact=True, size=self._size
        )
        rows = Computed(Job(1), similarity.pairs(transposed=True), 1 << 26)
        _, cells, values, scale = nearest.top(rows, min(4, len(self._centres)))
        order = np.lexsort((cells, -values))
        cells, values = np.take_along_axis(cells, order, 1), np.take_along_axis(values, order, 1)
        luck = scrambled(shard.ids, self._seed)[:, None] / 2.0**64
        widths = self._widths[cells]
        places = self._starts[cells] + widths * np.where(widths * self.count > 0.25, luck, 0.5)
        regions = np.minimum(places * self.count, self.count - 1).astype(np.intp)
        everyone, other = np.arange(len(cells)), (regions != regions[:, :1]).argmax(axis=1)
        margins = (values[:, 0].astype(np.float64) - values[everyone, other]) * scale
        return regions[:, 0], regions[everyone, other], np.where(other > 0, margins, np.inf)

    def homes(self, shard: Shard) -> Indices:
        return self._locate(shard)[0]

    def viewers(self, shard: Shard) -> tuple[Indices, Indices]:
        """Rows of the shard, and a region that sees each."""
        homes, others, margins = self._locate(shard)
        halo = np.flatnonzero(margins < self._margins[others])
        return np.append(np.arange(len(homes)), halo), np.append(homes, others[halo])

    def nearest_first(self, region: int) -> list[int]:
        """This region, the others by how many of its rows border on them, then along the line."""
        pairs, counts = self._borders
        mine = pairs // self.count == region
        shared = np.zeros(self.count)
        shared[pairs[mine] % self.count], shared[region] = counts[mine], np.inf
        return list(np.lexsort((np.abs(np.arange(self.count) - region), -shared)).tolist())
