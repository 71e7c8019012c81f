"""The search: each client visits its nearest cells, and more of them until the aim is met.

The **width** of a search is the number of cells that a client visits, unless its list is long.
Sparse rows have postings in the place of cells, and their width counts the entries that are read.
"""

import math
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
from .reading import Reading
from .sample import Aim, Sample, all_members
from .settings import spawn

_VISIT_BYTES, _RANKED_BYTES = 16, 96  # of a plan of visits: for each visit, and for each client
_VISIT_ROWS = 32  # comparisons that take as long as it does to bring a client to a cell


class Found(NamedTuple):
    lists: NeighborLists  # of products, which may be rounded
    missed: float = 0.0  # by the aim's measure
    width: float = math.inf  # infinite if all pairs were compared


def search(
    index: Index, depths: Ids, aim: Aim, seed: int, progress: Phases, spare: int = 128 << 20
) -> Found:
    """For each client, its `depths` best candidates.

    With `aim.least`, less similar ones are not wanted. The products are then upper bounds, so that
    rounding loses no pair. `spare` is the memory that the search may take beside the lists.
    """
    settings = index.settings
    if index.is_exact:
        return Found(_all_pairs(index, depths, None, aim, spare, progress))
    sample = Sample.of(index, depths, aim, spawn(seed, "sample"))
    centres = sample.centres
    probing: _Probing | Reading
    if index.ranking is None:
        probing = Reading(index, depths, index.lowest(aim.least))
    else:
        # Pairs above a threshold may be too rare for the sample to show what a narrow reach loses.
        reach = index.reach(aim.floors) if aim.least is None else np.ones(len(depths))
        probing = _Probing(index, index.ranking, depths, reach, centres, spare)
    width, done, lists = max(probing.forecast(sample, aim), aim.narrowest(sample)), 0.0, None
    most = math.inf if aim.is_promised else settings.most_rows * max(settings.effort, 1)
    all_pairs = probing.all_rows() / settings.overhead
    while all_pairs > min(most, (rows := probing.rows(width)) - probing.rows(done)):
        width = max(width * min(most / rows, 1), done)
        if lists is None:
            lists = _open(index, depths, centres, aim, rows, spare)
            probing.scan_homes(lists, progress)
        with progress.phase(0.8):
            probing.scan(lists, done, width, progress)
        # A shortfall of a tenth is within the sample's noise, and not worth another round.
        missed = aim.missed(sample, sample.found_in(index, lists))
        is_met, is_whole = missed <= 1.1 * aim.allowed, probing.is_whole(width)
        if is_whole and not is_met and centres is not None:  # so it was lost to rounding
            centres = None
            break
        if is_met or is_whole or rows >= most:
            if aim.least is None and aim.floors is None:
                probing.fill(lists, width)
            return Found(lists.finish(), missed, width)
        step = 1.1 * missed / aim.allowed if aim.allowed > 0 else math.inf
        done, width = width, max(width * min(max(step, 1.25), 3), width + 1)
        if index.postings is not None:  # a wider reading finds the same members again
            done, lists = 0.0, None
    del lists
    return Found(_all_pairs(index, depths, centres, aim, spare, progress))


def _open(
    index: Index, depths: Ids, centres: Doubles | None, aim: Aim, rows: float, spare: int
) -> Lists:
    """Empty lists, whose clients will each be compared with about so many rows."""
    pairs, m, least = index.pairs, len(index.clients), aim.least
    lowest = aim.floors if least is None else index.lowest(least)
    if least is not None and index.postings is None:
        pairs = bounding(index.job, index.settings, index.similarity, least, m, rows) or pairs
    lists = Lists(index.job, pairs, index.clients, depths, centres is not None, lowest)
    fits = m * (index.features + 16) < spare * 2 / 3 and index.paging.clients.count == 1
    if centres is not None and len(centres) == 1 and fits:
        lists.round_once(centres[0])
    return lists


def _all_pairs(
    index: Index,
    depths: Ids,
    centres: Doubles | None,
    aim: Aim,
    spare: int,
    progress: Phases,
) -> NeighborLists:
    """Where the members are clients too, each pair of cells meets once, and serves both."""
    cells, m = all_members(index, centres), len(index.clients)
    lists = _open(index, depths, centres, aim, len(cells.members), spare)
    if index.postings is not None:
        index.postings.scan(lists, depths, index.lowest(aim.least), progress=progress)
        return lists.finish()
    firsts, lasts = cells.starts[:-1], cells.starts[1:] * index.mutual
    if index.mutual:
        _scan_ranges(index, lists, cells, firsts, lasts, Phases())
        long = np.flatnonzero(depths > LONGEST_MUTUAL)
        _scan_ranges(index, lists, cells, 0 * firsts, firsts, Phases(), long)
    lists.mutual = index.mutual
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
    reach: Doubles
    centres: Doubles | None  # for 8 bits
    spare: int

    @property
    def cells(self) -> Cells:
        cells = self.index.cells
        return cells if self.centres is None else cells._replace(centres=self.centres)

    def probes(self, width: float, clients: Indices | slice) -> Ids:
        """How many cells these clients visit. Each sees at least six rows for every entry."""
        count, n = len(self.ranking.centres), len(self.cells.members)
        wanted = np.maximum(width * self.reach[clients], self.depths[clients] * (6 * count / n))
        wanted *= width > 0
        probes: Ids = np.ceil(np.minimum(wanted, count)).astype(np.int32)
        return probes

    def rows(self, width: float) -> float:
        """About how many rows a client is compared with."""
        probes = self.probes(width, slice(None, None, 1 + len(self.depths) // 4096)).mean()
        return float(probes) * (len(self.cells.members) / len(self.ranking.centres) + _VISIT_ROWS)

    def all_rows(self) -> float:
        """The same in a scan of all pairs."""
        n, m = len(self.cells.members), len(self.index.clients)
        return n / 2 if self.index.mutual and m < 2 * n else n

    def is_whole(self, width: float) -> bool:
        return bool(width * self.reach.min() >= len(self.ranking.centres))

    def forecast(self, sample: Sample, aim: Aim) -> float:
        """A width that may do, from how far down the sample ranks the cells of its neighbours."""
        index = self.index
        places = self.ranking.places(index.job, index.clients[sample.clients])
        needed = places[sample.owners, index.cells.starts.searchsorted(sample.labels, "right") - 1]
        low, high = 1.0, float(places.shape[1])
        while high > 1.1 * low:
            width = math.sqrt(low * high)
            reached = np.flatnonzero(needed < self.probes(width, sample.clients)[sample.owners])
            is_enough = aim.missed(sample, sample.found_if(reached)) <= aim.allowed
            low, high = (low, width) if is_enough else (width, high)
        # A member is also found by those that visit its cell, which was seen to save up to 2.3
        # times the visits. A wrong guess costs only time: the search measures, and widens.
        saving = min(max(0.7 * math.log(high), 1), 2.3)
        members = index.mutual * len(index.cells.members) / len(index.clients)
        return max(high / (1 + (saving - 1) * members), 2)

    def scan_homes(self, lists: Lists, progress: Phases) -> None:
        """A client's own cell comes first, so that few members of the others get into its list."""
        index, cells = self.index, np.arange(len(self.cells.starts))
        members = len(index.cells.members) * index.mutual
        with progress.phase(0.15):
            for low, high in progress.each([(0, members), (members, len(index.clients))]):
                starts = low + index.homes[low:high].searchsorted(cells)
                _scan_ranges(index, lists, self.cells, starts[:-1], starts[1:], progress)
        lists.mutual = index.mutual

    def fill(self, lists: Lists, width: float) -> None:
        """Clients whose cells were too small to fill their lists go on to further ones."""
        while not self.is_whole(width) and len(clients := lists.unfilled()):
            self.scan(lists, width, 2 * width, Phases(), clients)
            width *= 2

    def scan(
        self, lists: Lists, done: float, width: float, progress: Phases, only: Indices | None = None
    ) -> None:
        """The cells that a search of `width` adds to one of `done`, in blocks that fit `spare`."""
        index, count = self.index, len(self.ranking.centres)
        clients = np.arange(len(index.clients)) if only is None else only
        for places in index.paging.clients.split(index.clients[clients], progress):
            run = clients[places]
            before, after = (self.probes(each, run) for each in (done, width))
            more = after > before
            run, before, after = run[more], before[more], after[more]
            sizes = after * _VISIT_BYTES + _RANKED_BYTES
            for block in progress.each(stretches(sizes, self.spare / 3)):
                these = run[block].astype(np.int32)
                ranked = self.ranking.top(index.job, index.clients[these], after[block])
                visits = gather.visits(ranked, these, index.homes[these], before[block], count)
                del ranked
                index.paging.scan(lists, self.cells, visits, progress)
