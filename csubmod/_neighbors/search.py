"""The search on one machine: each client's nearest cells, or else all pairs."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._core.neighbors import gather
from .._core.neighbors.lists import LONGEST_MUTUAL, Lists
from .._core.types import Cells, Doubles, Ids, Indices, NeighborLists, Visits
from .._progress import Phases
from .bounds import bounding
from .cells import Ranking, rounding_pays, stretches
from .index import Index
from .sample import Sample, best_first, spaced
from .widening import Aim, Widths, all_cells, sample_size, widen

_VISIT_BYTES, _RANKED_BYTES = 16, 96  # of a plan: for each visit, and for each client
_PLAN_BYTES = 64 << 20
_TYPICAL_LISTS = 4096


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
        sample = _sample(index, depths, aim, seed, least is None)
    typical = np.append(depths[:: 1 + m // _TYPICAL_LISTS], depths.min())
    widths = Widths(len(index.cells.starts) - 1, n, typical)
    ranked = all_cells(index.ranking, index.clients[sample.clients])
    width = widths.forecast(sample, aim, ranked, index.cells.starts, index.mutual * n / m)
    probing, opened = _Probing(index, index.ranking, widths, depths, memory), list[Lists]()

    def scan(done: float, width: float) -> tuple[float, Doubles]:
        if not opened:
            opened.append(_open(index, depths, sample.rounded, least, widths.rows(width)))
            with progress.phase(0.1):
                probing.scan_homes(opened[0], progress)
        paired = opened[0].paired()
        with progress.phase(0.7):
            probing.scan(opened[0], done, width, progress)
        found = _found(index, sample, opened[0], sample.clients)
        # Pairs above `least` may be too rare for a sample. About as many are left as were new.
        new = 0 if least is None else 1 - (paired + 1) / (opened[0].paired() + 1)
        return max(aim.missed(sample, found), new), found

    all_pairs = n / 2 if index.mutual and m < 2 * n else n
    reached = widen(widths, aim, width, scan, all_pairs, 1.25 if least is None else 2)
    # What is missed in spite of a visit to every cell was lost to rounding.
    if reached and not (
        sample.rounded and reached.width >= widths.cells and reached.missed > aim.allowed
    ):
        if least is None:
            probing.fill(opened[0], reached.width)
        return Found(opened[0].finish(), reached.missed, reached.width, sample, reached.found)
    opened.clear()
    rounded, found = sample.rounded and not reached, sample.true
    if rounded:
        tried = _found_in_merged_cells(index, sample)
        if rounded := aim.missed(sample, tried) <= aim.allowed:
            found = tried
    lists = _all_pairs(index, _open(index, depths, rounded, least, n), depths, progress)
    return Found(lists, sample=sample, sampled=found)


def _sample(index: Index, depths: Ids, aim: Aim, seed: int, may_round: bool) -> Sample:
    clients, stands_for = spaced(aim.odds * Sample.odds(depths), sample_size(aim.effort), seed)
    rows = index.clients[clients]

    def look(lengths: Ids, rounded: bool) -> tuple[Indices, Doubles, Doubles]:
        lists = Lists(index.job, index.pairs, rows, lengths, rounded)
        index.paging.scan(lists, index.cells if rounded else index.merged(False), None, Phases())
        entries = lists.finish().entries
        labels = entries["label"].astype(np.intp)
        products = _products(index, np.repeat(rows, lengths), labels)
        return labels, products, products - lists.origin - entries["value"]

    may_round = may_round and rounding_pays(index.pairs, index.features)
    n = len(index.cells.members)
    return Sample.of(clients, stands_for, depths[clients], n, index.pairs, look, may_round)


def _found_in_merged_cells(index: Index, sample: Sample) -> Doubles:
    """8 bits err more there than in the sample's trial: the centres are farther from the rows."""
    lists = Lists(index.job, index.pairs, index.clients[sample.clients], sample.depths, True)
    index.paging.scan(lists, index.merged(True), None, Phases())
    return _found(index, sample, lists, np.arange(len(sample.clients)))


def _found(index: Index, sample: Sample, lists: Lists, places: Indices) -> Doubles:
    """Like `sample.true`, for what the lists at these places hold."""
    labels = np.full(len(sample.true), -1)
    for client, start, end in zip(places, sample.starts, sample.starts[1:], strict=False):
        listed = lists.labels(client, end - start)
        labels[start : start + len(listed)] = listed
    products = _products(index, index.clients[sample.clients][sample.owners], labels)
    return sample.padded(
        gather.similarities(index.pairs, products[best_first(sample.owners, products)])
    )


def _products(index: Index, rows: Indices, labels: Indices) -> Doubles:
    members = np.where(labels < 0, -1, index.cells.members[labels])
    return index.paging.products(index.job, index.pairs, rows, members)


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
    widths: Widths
    depths: Ids
    memory: int

    def scan_homes(self, lists: Lists, progress: Phases) -> None:
        """A client's own cell comes first, so that few members of the others get into its list."""
        index = self.index
        members = len(index.cells.members) * index.mutual
        for low, high in ((0, members), (members, len(index.clients))):
            starts = low + index.homes[low:high].searchsorted(np.arange(self.widths.cells + 1))
            with progress.phase((high - low) / max(len(index.clients) - low, 1)):
                _scan_ranges(index, lists, index.cells, starts[:-1], starts[1:], progress)
        lists.mutual = index.mutual

    def fill(self, lists: Lists, width: float) -> None:
        """Clients whose cells were too small to fill their lists go on to further ones."""
        while width < self.widths.cells and len(clients := lists.unfilled()):
            self.scan(lists, width, 2 * width, Phases(), clients)
            width *= 2

    def scan(
        self,
        lists: Lists,
        done: float,
        width: float,
        progress: Phases,
        clients: Indices | None = None,
    ) -> None:
        """The cells that a search of `width` adds to one of `done`, in blocks that fit `memory`."""
        index = self.index
        rows = index.clients if clients is None else index.clients[clients]
        for places in index.paging.clients.split(rows, progress):
            run = places if clients is None else clients[places]
            before, after = (self.widths.probes(each, self.depths[run]) for each in (done, width))
            more = after > before
            run, before, after = run[more], before[more], after[more]
            blocks = stretches(after * _VISIT_BYTES + _RANKED_BYTES, self.memory)
            for block in progress.each(blocks):
                these = run[block]
                ranked = self.ranking.top(index.clients[these], after[block])
                visits = gather.visits(
                    ranked,
                    these.astype(np.int32),
                    index.homes[these],
                    before[block],
                    self.widths.cells,
                )
                del ranked
                index.paging.scan(lists, index.cells, visits, progress)
