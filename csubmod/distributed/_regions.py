"""Regions: where the rows live. They decide where the work is done, and never what is found.

All share one set of cells, in an order that keeps near ones close. A row's **label** is its place
in that order. Stretches of cells make **parts**, whose size only n decides, and stretches of parts
make regions, whose size `memory` decides.
"""

from typing import Any, NamedTuple

import numpy as np

from .._core.neighbors import gather
from .._core.runtime.job import Job
from .._core.search import loops
from .._core.types import Cells, Demand, Doubles, Floats, Ids, Indices, Starts
from .._input.sparse import starts_of
from .._neighbors.cells import Ranking, cell_count, k_means, pieces_of, stretches
from .._progress import Phases
from .._similarity import bits
from .._similarity.metrics import Similarity
from ._shards import Data, Shard, scrambled
from ._tasks import Message, Parcel, constant, exchange, later, reduced
from ._whole import Whole

_ROWS_A_CENTRE = 24  # in the sample
_PARTS, _PART_ROWS = 256, (256, 4096)  # how many there should be, and their least and most rows


class Space(NamedTuple):
    """One term's metric and cells. Every region multiplies in this one arithmetic."""

    similarity: Similarity
    geometry: Similarity
    centres: Doubles  # in the geometry's scaled space
    rounded: bool  # whether 8 bits can rank them
    typical: Demand

    def ranking(self, features: Floats, of_homes: bool = False) -> Ranking:
        by, centres = self.geometry, self.centres
        if self.similarity.metric == "dot" and not of_homes:
            by, centres = self.similarity, self.own_centres()
        points = bits.sketch(features) if self.similarity.metric == "tanimoto" else features
        pairs = by.on(points, points).to_centres(centres, True)
        return Ranking.of(Job(1), pairs, centres, self.rounded)

    def own_centres(self, cells: slice = slice(None)) -> Doubles:
        return self.centres[cells] * (self.similarity.rows.unit / self.geometry.rows.unit)


class Layout(NamedTuple):
    """Where each cell, part and region starts among the labels, and each region among the cells."""

    cells: Starts
    parts: Starts
    regions: Starts
    first_cells: Starts

    def region_of(self, labels: Any) -> Any:
        found = self.regions.searchsorted(labels, "right") - 1
        return found.astype(np.min_scalar_type(len(self.regions)))

    def cells_of(self, region: int, space: Space) -> Cells:
        low, high = self.first_cells[region : region + 2]
        first, starts = int(self.regions[region]), self.cells[low : high + 1]
        centres = (
            None if space.similarity.metric == "tanimoto" else space.own_centres(slice(low, high))
        )
        return Cells(starts - first, np.arange(starts[-1] - first), centres, first)


class Regions(NamedTuple):
    layout: Layout
    shared: Any  # the layout, delayed
    spaces: list[Any]  # delayed, for each term that serves clients
    shards: list[Any]  # delayed: each region's rows, in the order of their labels


def part_rows(n: int) -> int:
    return int(np.clip(n // _PARTS, *_PART_ROWS))


def divide(data: Data, whole: Whole, size: int, seed: int, progress: Phases) -> Regions:
    """Send every row to its region, of about `size` rows."""
    count, objective = cell_count(data.n, data.n), constant(whole)
    sampled = loops.subset(data.n, min(_ROWS_A_CENTRE * count, data.n), seed)
    sample = data.rows(np.union1d(sampled, [data.largest]))
    with progress.phase(0.2):
        (spaces,) = data.finish([later(_spaces, objective, sample, count, seed)], progress)
    with progress.phase(0.5):
        homes = data.finish([later(_homes, objective, spaces, s) for s in data.shards], progress)
    (sizes,) = data.compute([reduced(_total, [later(_sizes, spaces, each) for each in homes])])

    # A row of a cell that is cut up goes to a random piece, so a piece's size is known only then.
    pieces = pieces_of(sizes, data.n / count)
    expected = np.repeat(sizes / np.maximum(pieces, 1), pieces)
    parts = np.array([0, *(run.stop for run in stretches(expected, part_rows(data.n)))])
    runs = stretches(np.add.reduceat(expected, parts[:-1]), size)
    first_cells = parts[[0, *(run.stop for run in runs)]]
    routes = constant((pieces, first_cells, seed))
    sent = [later(_sent, routes, *each) for each in zip(data.shards, homes, strict=True)]
    arrived = [later(_arrived, routes, *each) for each in enumerate(exchange(sent, len(runs)))]
    kept = data.finish([*(each[0] for each in arrived), *(each[1] for each in arrived)], progress)
    cells = starts_of(np.concatenate(data.compute(list(kept[len(runs) :]))))
    layout = Layout(cells, cells[parts], cells[first_cells], first_cells)
    terms = range(len(whole.serving))
    each = data.persist([constant(layout), *(later(_in_pieces, spaces[t], pieces) for t in terms)])
    return Regions(layout, each[0], list(each[1:]), list(kept[: len(runs)]))


def _spaces(whole: Whole, sample: Shard, count: int, seed: int) -> list[Space]:
    """The first term makes the cells, and the others take the means of their rows as centres."""
    job, rows, spaces = Job(1), np.arange(len(sample.ids)), list[Space]()
    for _, (similarity, demand, _, _) in whole.served(sample, sample):
        X = similarity.rows.matrix
        similarity = similarity.between(X, X).for_search()
        geometry = similarity.geometry()
        if not spaces:
            centres = k_means(job, geometry, rows, count, seed, Phases())
            cell_of = Ranking.tried(job, geometry, centres, rows, False).nearest(rows)
        else:
            sums = gather.cell_sums(geometry.pairs(), rows, cell_of, len(centres))
            centres = sums / np.maximum(np.bincount(cell_of, minlength=len(sums)), 1)[:, None]
        rounded = Ranking.tried(job, geometry, centres, rows, False).rounded
        one, point = X[:1].copy(), geometry.rows.matrix[:1].copy()
        spaces.append(
            Space(similarity.on(one, one), geometry.on(point, point), centres, rounded, demand)
        )
    return spaces


def _homes(whole: Whole, spaces: list[Space], shard: Shard) -> Ids:
    features = whole.served(shard, shard)[0][1].similarity.rows.matrix
    return spaces[0].ranking(features, of_homes=True).nearest(np.arange(len(features)))


def _sizes(spaces: list[Space], homes: Ids) -> Indices:
    return np.bincount(homes, minlength=len(spaces[0].centres))


def _total(*sizes: Indices) -> Indices:
    total: Indices = np.sum(sizes, axis=0)
    return total


def _in_pieces(space: Space, pieces: Indices) -> Space:
    return space._replace(centres=np.repeat(space.centres, pieces, axis=0))


def _sent(routes: tuple[Indices, Starts, int], shard: Shard, homes: Ids) -> Message:
    pieces, first_cells, seed = routes
    piece = scrambled(shard.ids, seed) % pieces[homes].astype(np.uint64)
    cells = (starts_of(pieces)[homes] + piece.astype(np.int64)).astype(np.int32)
    return (Parcel(first_cells.searchsorted(cells, "right") - 1, (*shard, cells)),)


def _arrived(
    routes: tuple[Indices, Starts, int], region: int, message: Message
) -> tuple[Shard, Indices]:
    """The rows by cell and then by position, and how many each cell has."""
    (ids, rows, cells), (low, high) = message[0].columns, routes[1][region : region + 2]
    shard = Shard(ids, rows).take(np.argsort(cells, kind="stable"))
    return shard, np.bincount(cells - low, minlength=high - low)
