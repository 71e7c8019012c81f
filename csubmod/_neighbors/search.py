"""The search: scan each client's nearest cells, measure what is missed, and widen."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._core.neighbors import gather
from .._core.neighbors.lists import LONGEST_MUTUAL, Lists
from .._core.types import Cells, Doubles, Ids, Indices, NeighborLists, Visits
from .._progress import Phases
from .bounds import bounding
from .cells import Ranking, stretches
from .index import Index
from .sample import Sample

_SAMPLED = 500  # clients, at an effort of 1
# A width is the number of cells that a shortest list probes.
_GROWTH = 1 / 3  # a list of x times that length probes x ** this times as many
_SEEN_AN_ENTRY = 6  # and at least so many rows for each of its entries
_SAVING_A_LOG, _MOST_SAVING = 0.7, 2.3  # by which products that serve both rows narrow the search
_CELLS_OVERHEAD = 1.6  # of a product in a cell, over one in a scan of all pairs
_DOUBT = 1.8  # a scan of all pairs ends the search, so it may cost so much more than a next step
_TOLERANCE = 1.1  # what falls short of the aim by so little is not worth another round
_MOST_ROWS = 150_000  # that a client is compared with, at an effort of 1: ten times the usual work
_VISIT_BYTES, _RANKED_BYTES = 16, 96  # of a plan: for each visit, and for each client
_PLAN_BYTES = 64 << 20


@dataclass(frozen=True)
class Aim:
    """When the lists are good enough."""

    # What they miss, by the caller's own measure, from a sample and the similarities found for it.
    missed: Callable[[Sample, Doubles], float]
    allowed: float
    effort: float = 1.0  # scales the sample, and the work that may be spent
    odds: Doubles | float = 1.0  # for each client, of being in the sample
    is_promised: bool = False  # it must be met at any cost


class Found(NamedTuple):
    lists: NeighborLists  # of products, which may be rounded
    missed: float = 0.0  # by the aim's measure
    width: float = math.inf  # infinite if all pairs were compared
    sample: Sample | None = None
    sampled: Doubles | None = None  # the similarities found for it


def search(
    index: Index,
    depths: Ids,
    aim: Aim,
    seed: int,
    progress: Phases,
    *,
    least: float | None = None,
    memory: int = _PLAN_BYTES,
) -> Found:
    """For each client, its `depths` best candidates.

    With `least`, less similar ones are not wanted. The products are then upper bounds, so that
    rounding loses no pair. `memory` is what the search may take beside the lists.
    """
    n, m = len(index.cells.members), len(index.clients)
    if index.ranking is None:
        return Found(_all_pairs(index, _open(index, depths, False, least, n), depths, progress))
    with progress.phase(0.1):
        size = round(_SAMPLED * math.sqrt(min(max(aim.effort, 0.3), 4)))
        sample = Sample.draw(index, depths, aim.odds, size, seed, least is None)
    probing = _Probing(index, index.ranking, depths, memory)
    everything = (n / 2 if index.mutual and m < 2 * n else n) / _CELLS_OVERHEAD
    most = math.inf if aim.is_promised else _MOST_ROWS * max(aim.effort, 1) / _CELLS_OVERHEAD
    width, lists, done = probing.forecast(sample, aim), None, 0.0
    while True:
        rows = probing.rows(width)
        if everything <= min(most, (rows - probing.rows(done)) * _DOUBT):
            break
        if is_last := rows >= most:
            width = max(width * most / rows, done)
        if lists is None:
            lists = _open(index, depths, sample.rounded, least, rows)
            with progress.phase(0.1):
                probing.scan_homes(lists, progress)
        paired = lists.paired()
        with progress.phase(0.7):
            probing.scan(lists, done, width, progress)
        found = sample.found_by(lists)
        missed = aim.missed(sample, found)
        if least is not None:  # too rare for a sample, maybe: about as many are left as were new
            missed = max(missed, 1 - (paired + 1) / (lists.paired() + 1))
        if missed <= _TOLERANCE * aim.allowed or is_last:
            return Found(lists.finish(), missed, width, sample, found)
        growth = min(max(1.1 * missed / aim.allowed, 1.25), 3) if aim.allowed > 0 else 3
        done, width = width, width * growth
        width = max(width, done + 1, 2 * done * (least is not None))
    del lists
    lists = _open(index, depths, sample.rounded, least, n)
    return Found(_all_pairs(index, lists, depths, progress), sample=sample, sampled=sample.true)


def _open(index: Index, depths: Ids, rounded: bool, least: float | None, rows: float) -> Lists:
    """Empty lists, whose clients will each be compared with about so many rows."""
    pairs, lowest, similarity = index.pairs, None, index.similarity
    if least is not None:
        loosened = least - 2 * similarity.errors(abs(least))
        lowest = np.broadcast_to(loosened, len(similarity.columns.matrix))[index.clients]
        lowest = similarity.product_of(lowest)
        pairs = bounding(index.job, similarity, least, len(index.clients), rows) or pairs
    return Lists(index.job, pairs, index.clients, depths, rounded, lowest)


def _all_pairs(index: Index, lists: Lists, depths: Ids, progress: Phases) -> NeighborLists:
    cells, m = index.merged(lists.rounded), len(index.clients)
    firsts, lasts = cells.starts[:-1], cells.starts[1:]
    if not index.mutual:
        _scan_ranges(index, lists, cells, 0 * firsts, 0 * firsts + m, progress)
        return lists.finish()
    with progress.phase(2 / (len(lasts) + 1)):
        _scan_ranges(index, lists, cells, firsts, lasts, progress)
    if len(long := np.flatnonzero(depths > LONGEST_MUTUAL)):
        with progress.phase(0.01):
            _scan_ranges(index, lists, cells, 0 * firsts, firsts, progress, long)
    lists.mutual = True
    _scan_ranges(index, lists, cells, lasts, 0 * lasts + m, progress)
    return lists.finish()


def _scan_ranges(
    index: Index,
    lists: Lists,
    cells: Cells,
    firsts: Indices,
    lasts: Indices,
    progress: Phases,
    clients: Indices | None = None,
) -> None:
    """Cell c is visited by those of the clients from firsts[c] up to lasts[c]."""
    clients = np.arange(len(index.clients)) if clients is None else clients
    for run in index.paging.clients.split(index.clients[clients], progress):
        these = clients[run].astype(np.int32)
        ends = (these.searchsorted(each).astype(np.int64) for each in (firsts, lasts))
        index.paging.scan(lists, cells, Visits(next(ends), next(ends), these), progress)


@dataclass(frozen=True)
class _Probing:
    """Sends each client to its nearest cells."""

    index: Index
    ranking: Ranking
    depths: Ids
    memory: int

    @property
    def cells(self) -> int:
        return len(self.index.cells.starts) - 1

    def probes(self, width: float, clients: Indices | slice) -> Ids:
        depths, n = self.depths[clients], len(self.index.cells.members)
        wanted = width * (depths / self.depths.min()) ** _GROWTH
        wanted = np.maximum(wanted, depths * (_SEEN_AN_ENTRY * self.cells / n) * (width > 0))
        probes: Ids = np.ceil(np.minimum(wanted, self.cells)).astype(np.int32)
        return probes

    def rows(self, width: float) -> float:
        """About how many rows a client is compared with."""
        probes = self.probes(width, slice(None, None, 1 + len(self.depths) // 4096))
        return float(probes.mean()) * len(self.index.cells.members) / self.cells

    def forecast(self, sample: Sample, aim: Aim) -> float:
        """A width that may do, from how the sample's clients rank their neighbours' cells."""
        index, count = self.index, len(sample.clients)
        ranked = self.ranking.top(index.clients[sample.clients], np.full(count, self.cells, "i4"))
        places = np.empty((count, self.cells), np.int32)
        np.put_along_axis(
            places, ranked.entries["label"].reshape(count, -1), np.arange(self.cells), axis=1
        )
        places[np.arange(count), index.homes[sample.clients]] = 0
        needed = places[sample.owners, index.cells.starts.searchsorted(sample.labels, "right") - 1]
        low, high = 1.0, float(self.cells)
        while high > 1.1 * low:
            width = math.sqrt(low * high)
            reached = np.flatnonzero(needed < self.probes(width, sample.clients)[sample.owners])
            is_enough = aim.missed(sample, sample.found_if(reached)) <= aim.allowed
            low, high = (low, width) if is_enough else (width, high)
        saving = min(max(_SAVING_A_LOG * math.log(high), 1), _MOST_SAVING)
        members = index.mutual * len(index.cells.members) / len(index.clients)
        return max(high / (1 + (saving - 1) * members), 2)

    def scan_homes(self, lists: Lists, progress: Phases) -> None:
        """A client's own cell comes first, so that few members of the others get into its list."""
        index = self.index
        members = len(index.cells.members) * index.mutual
        for low, high in ((0, members), (members, len(index.clients))):
            starts = low + index.homes[low:high].searchsorted(np.arange(self.cells + 1))
            with progress.phase((high - low) / max(len(index.clients) - low, 1)):
                _scan_ranges(index, lists, index.cells, starts[:-1], starts[1:], progress)
        lists.mutual = index.mutual

    def scan(self, lists: Lists, done: float, width: float, progress: Phases) -> None:
        """The cells that a search of `width` adds to one of `done`, in blocks that fit `memory`."""
        index = self.index
        for run in index.paging.clients.split(index.clients, progress):
            before, after = self.probes(done, run), self.probes(width, run)
            more = after > before
            run, before, after = run[more], before[more], after[more]
            blocks = stretches(after * _VISIT_BYTES + _RANKED_BYTES, self.memory)
            for block in progress.each(blocks):
                these = run[block]
                ranked = self.ranking.top(index.clients[these], after[block])
                visits = gather.visits(
                    ranked, these.astype(np.int32), index.homes[these], before[block], self.cells
                )
                del ranked
                index.paging.scan(lists, index.cells, visits, progress)
