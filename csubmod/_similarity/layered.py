"""Layered neighbour lists: a sparse, unbiased stand-in for facility location on dense features.

Every client lists its few most similar candidates, and a share 1 / q of the clients go on to about
rank q. `_core/neighbors/layers.pyx` weighs the entries. docs/scaling.md describes the method.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._core.neighbors.descent import Descent
from .._core.neighbors.layers import Layers
from .._core.neighbors.reductions import Lists, similarities
from .._core.runtime.job import Job
from .._core.similarity.pairs import Pairs
from .._core.types import Doubles, Ids, Indices, NeighborLists
from .._input.sparse import Csr, starts_of
from .cells import Cells, blocks
from .metrics import Similarity
from .paging import Paging, Visits
from .progress import Share, part_of

_GOLDEN = 0.6180339887498949
_DENSEST_RANK = 500
_ENTRY_BYTES = 12  # while the lists are turned from the clients' order to the candidates'
_BUFFER_BYTES = 32  # for each entry of the lists that are being searched, with their visits
_CLIENT_BYTES = 128  # and for each of those lists
_BLOCK_ENTRIES = 1 << 23


class Terms(NamedTuple):
    """For each client, or None: as in `FacilityLocation`."""

    floor: Doubles | None
    cap: Doubles | None
    weights: Doubles | None

    def odds(self, rows: Indices) -> Doubles:
        """How much likelier than the mean each of these clients should be in a sample."""
        if self.weights is None or not self.weights.any():
            return np.ones(len(rows))
        weights = self.weights[rows] / self.weights.max()
        odds: Doubles = 0.2 + 0.8 * weights / weights.mean()
        return odds

    def of(self, rows: Indices) -> "Terms":
        return Terms(*(None if values is None else values[rows] for values in self))


class Neighborhood(NamedTuple):
    """The clients in the order of their cells: the i-th is row rows[i]. If they are the
    candidates' own rows, row j is the places[j]-th, and `near` has the nearest rows of each.
    """

    rows: Indices
    places: Ids | None = None
    near: Ids | None = None


@dataclass(frozen=True)
class Settings:
    cells: int
    probes: int  # cells that every client visits
    base: int  # entries in every list
    reach: float  # a list has more than q entries with a probability of about reach / q
    breadth: float  # candidates that a deep list looks at for each entry
    hops: int  # `reach` of the descent; 0 for none
    needed: float = math.inf  # ranks beyond this decide only the order of the early picks
    deep: float = 1  # scales the share of the lists that go far beyond it

    @classmethod
    def choose(cls, n: int, m: int, d: int, k: int, effort: float) -> "Settings":
        """For n candidates, m clients, d features and k picks."""
        fine = min(max(effort, 0.25), 1)  # a client visits two cells however large they are
        cells = max(1, min(round(2 * math.sqrt(min(n, 4 * m) * fine)), n // 8))
        # With few features the near cells hold every neighbour, and with many a product is dear.
        spread = min(1, (d + 2) / 24)
        rows = 1000 * (n / 1e5) ** 0.125 * spread * min(max(384 / d, 1), 8) ** 0.5 * effort
        shallow = min(1, max(0.5, (20 * k / n) ** 0.5))  # few picks depend less on the very nearest
        crowd = min(1e5 / n, 1) ** 0.125  # makes up for more cells and colder caches
        return cls(
            cells,
            probes=max(2 + (effort >= 1), round(rows * shallow * cells / n)),
            base=min(max(4, round(16 * effort**0.25)), 32),
            reach=10 * (0.5 + spread / 2) * effort * max(1, n / m) * crowd,
            breadth=10 * spread + 2,
            hops=round(96 * effort**0.5 * shallow * crowd**2) * (d > 8),
            needed=max(64, 4 * n / max(k, 1)),
        )

    def rarities(self, n: int) -> Doubles:
        """For q from 1 to n: one in how many lists has more than q entries.

        Rank q decides the picks around the (n / q)-th. Noise costs more among earlier picks, until
        those that `select` makes again on a shortlist.
        """
        q = np.arange(1.0, n + 1)
        density = (
            self.reach
            * (np.minimum(q, _DENSEST_RANK) / 16) ** 0.25
            * np.minimum(1, _DENSEST_RANK / q)
        )
        rarities = q / np.maximum(density, min(self.reach, 1.3 * math.sqrt(self.reach)))
        rarities *= np.minimum(np.maximum(q / self.needed, 1), 1 / self.deep)
        rarities[: self.base - 1] = 0
        return np.asarray(rarities)

    def entries(self, n: int) -> float:
        """The mean length of a list."""
        return 1 + float((1 / np.maximum(self.rarities(n), 1)).sum())

    def row_bytes(self, n: int) -> float:
        """The most that a client takes: while its cells are searched, or its list is turned."""
        entries = self.entries(n)
        return max(8 * entries + 4 * self.probes, _ENTRY_BYTES * entries) + 4 * self.base

    def within(self, memory: int, n: int, m: int) -> "Settings":
        """The same, with lists as much shorter as `memory` makes them. The time that this saves
        goes into a wider search, since it was the long lists that looked far.
        """
        settings = self
        while (size := m * settings.row_bytes(n)) > memory:
            if settings.reach <= 1 and settings.base == 4:
                raise MemoryError(
                    f"select's shortest lists for {m:,} clients need {size / 2**20:,.0f} MiB, but "
                    f"memory allows {memory / 2**20:,.0f} MiB; raise memory, or use "
                    "csubmod.distributed.select"
                )
            reach, deep = max(1, 0.93 * settings.reach), max(0.15, 0.85 * settings.deep)
            base = max(4, min(settings.base - (settings.reach == 1), round(9 + 2 * reach)))
            settings = replace(settings, reach=reach, base=base, deep=deep)
            entries = settings.entries(n)
            wider = min(math.sqrt(self.entries(n) / entries), 2)
            probes = max(self.probes, round(min(wider * self.probes, entries / 2)))  # 4 bytes each
            settings = replace(settings, probes=probes, hops=round(wider * self.hops))
        return settings


def stand_in(
    job: Job,
    similarity: Similarity,
    terms: Terms,
    members: Indices,
    settings: Settings,
    memory: int,
    seed: int,
    progress: Share,
) -> tuple[Csr, float, Neighborhood]:
    """A matrix for `StandIn` and its scale. Only `members` have entries."""
    pairs = similarity.pairs(transposed=True)
    n, m = len(similarity.rows.matrix), len(similarity.columns.matrix)
    same = similarity.columns is similarity.rows
    whole = same and len(members) == n
    cells = Cells(
        job, similarity, members, members.astype(np.int32), settings.cells, seed,
        settings.probes if whole else 0, part_of(progress, 0, 0.15),
    )  # fmt: skip
    ranked = cells.member_ranks
    if ranked is None:
        ranked = cells.rank_evenly(np.arange(m), settings.probes, part_of(progress, 0.15, 0.2))
    homes = np.full(m, -1, np.int32)
    if same:
        homes[members] = cells.piece_of
    keys = ranked[:, :2].astype(np.min_scalar_type(cells.count))
    rows = np.lexsort(keys.T[::-1])
    cells.member_ranks, ranked, homes = None, ranked[rows], homes[rows]

    odds = terms.odds(rows)
    rarities = settings.rarities(len(members))
    starts = starts_of(1 + rarities.searchsorted(odds / uniforms(m, seed), "right"))
    lists = NeighborLists(starts, np.empty(starts[-1], np.int32), np.empty(starts[-1], np.float32))
    spare = memory - 8 * int(starts[-1]) - ranked.nbytes - 16 * m
    each = _BUFFER_BYTES + (_CLIENT_BYTES + 4 * ranked[0].nbytes) * m // int(starts[-1])
    spare = max(spare // each, 1 << 14)
    reserved = min(memory, _ENTRY_BYTES * int(starts[-1]))
    paging = Paging(similarity.rows.matrix, similarity.columns.matrix, reserved)
    paging.warn_if_slow()
    # Where a block of clients costs a pass over the file, it takes the room that turning will need.
    block = min(spare, max(_BLOCK_ENTRIES, (paging.candidates.count > 1) * int(starts[-1]) // 8))
    finder = _Finder(job, pairs, cells, paging, settings, len(members))
    for these, step in paging.clients.split(rows, part_of(progress, 0.2, 0.8)):
        finder.fill(lists, these, rows, ranked, homes, block, step)
    del finder, these

    hood = Neighborhood(rows)
    if same:
        places = np.empty(m, np.int32)
        places[rows] = np.arange(m)
        hood = Neighborhood(rows, places, _heads(lists, min(settings.base, len(members))))
        if settings.hops:
            _descend(
                job,
                similarity,
                paging,
                hood,
                lists,
                cells,
                members,
                ranked,
                settings.hops,
                part_of(progress, 0.8, 0.93),
            )
    del ranked, cells, homes

    starts, ids, values = lists
    del lists
    unit = _unit(similarities(pairs, values[starts[:-1]].astype(np.float64)), terms)
    layers = Layers(job, pairs, rows, starts, ids)
    layers.weigh(values, *terms, odds, rarities, unit)
    row_starts = layers.row_starts()
    values = layers.by_candidate(row_starts, values)
    if progress:
        progress(0.97)
    # Most entries are those of a few deep clients, who stay in cache if their columns are adjacent.
    columns = np.empty(m, np.int32)
    columns[np.argsort(-np.log2(np.diff(starts)).astype(np.int8), kind="stable")] = np.arange(m)
    matrix = Csr((n, m), row_starts, layers.by_candidate(row_starts, None, columns), values)
    return matrix, 1 / unit, hood


def uniforms(count: int, seed: int) -> Doubles:
    """In (0, 1]. Golden-ratio steps from a random start are each uniform, and spread a sample
    evenly over any run of clients.
    """
    return np.asarray(1 - (seed / 2**64 + np.arange(count) * _GOLDEN) % 1)


def sample(
    terms: Terms, rows: Indices, size: int, seed: int, sure: Indices | None = None
) -> tuple[Indices, Doubles]:
    """About `size` of these clients and all of the places `sure`: their places, and the weights
    with which they stand for all.
    """
    chances = np.minimum(terms.odds(rows) * (size / len(rows)), 1)
    if sure is not None:
        chances[sure] = 1
    places = np.flatnonzero(uniforms(len(rows), seed) <= chances)
    return places, (1 if terms.weights is None else terms.weights[rows[places]]) / chances[places]


class _Finder(NamedTuple):
    """Fills lists from the cells that are nearest to their clients."""

    job: Job
    pairs: Pairs
    cells: Cells
    paging: Paging
    settings: Settings
    candidates: int

    def fill(
        self,
        lists: NeighborLists,
        clients: Indices,
        rows: Indices,
        ranked: Ids,
        homes: Ids,
        block: int,
        progress: Share,
    ) -> None:
        """Those of `clients`, about `block` entries at a time."""
        starts = starts_of(lists.starts[clients + 1] - lists.starts[clients])
        ranges, room = blocks(starts, block)
        for low, high in ranges:
            these, ends = clients[low:high], starts[low : high + 1] - starts[low]
            step = part_of(progress, low / len(clients), high / len(clients))
            search = Lists(self.job, self.pairs, rows[these], ends, room)
            plans = self._plans(rows[these], ranked[these], homes[these], np.diff(ends))
            self.paging.scan(search, self.cells.groups, plans, step)
            del plans
            search.finish(lists.ids, lists.values, lists.starts[these])
            del search

    def _plans(self, rows: Indices, ranked: Ids, homes: Ids, depths: Indices) -> list[Visits]:
        """A client's own cell comes first, so that few members of the others get into its list."""
        cells, least, everyone = self.cells, self.settings.probes, np.arange(len(rows))
        probes = depths * (self.settings.breadth * self.settings.cells / self.candidates)
        probes = np.ceil(probes).astype(np.intp)
        usual, deep = everyone[probes <= least], everyone[probes > least]
        further = cells.rank(rows[deep], probes[deep])
        counts = np.concatenate([np.full(len(usual), ranked.shape[1]), np.diff(further[0])])
        both = starts_of(counts), np.concatenate([ranked[usual].ravel(), further[1]])
        order = np.concatenate([usual, deep])
        probes = np.maximum(probes[order], least)
        return [
            cells.visits(ranked, everyone, least, homes, rows, rest=False),
            cells.visits(both, order, probes, homes[order], rows[order], first=False),
        ]


def _heads(lists: NeighborLists, width: int, out: Ids | None = None) -> Ids:
    heads = np.empty((len(lists.starts) - 1, width), np.int32) if out is None else out
    for low in range(0, len(heads), 1 << 11):
        starts = lists.starts[low : min(low + (1 << 11), len(heads)), None]
        heads[low : low + len(starts)] = lists.ids[starts + np.arange(width)]
    return heads


def _descend(
    job: Job,
    similarity: Similarity,
    paging: Paging,
    hood: Neighborhood,
    lists: NeighborLists,
    cells: Cells,
    members: Indices,
    ranked: Ids,
    hops: int,
    progress: Share,
) -> None:
    """Find most of the neighbours that the cells missed."""
    rows, places, near = hood
    assert places is not None and near is not None
    whole_cell = np.full(len(rows), -1, np.int32)
    whole_cell[members] = np.where(
        np.diff(cells.first_pieces)[cells.cell_of] == 1, cells.cell_of, -1
    )
    is_member = np.zeros(len(rows), bool)
    is_member[members] = True
    descent = Descent(
        job, similarity.pairs(), rows, places, near, lists, whole_cell, ranked, is_member, hops
    )
    for done, step in (
        (0.2, descent.reverse),
        (0.8, partial(paging.hop, descent, len(members))),
        (1, descent.reverse),
    ):
        step()
        _heads(lists, near.shape[1], near)
        if progress:
            progress(done)


def _unit(nearest: Doubles, terms: Terms) -> float:
    """A power of two that brings the weighted similarities well within float32's range."""
    sizes = (
        np.abs(nearest[np.isfinite(nearest)]).max(initial=0),
        0 if terms.floor is None else np.abs(terms.floor).max(),
    )
    exponent = math.frexp(max(sizes) or 1.0)[1]
    if terms.weights is not None:
        exponent += math.frexp(terms.weights.max() or 1.0)[1]
    return math.ldexp(1, max(-1000, min(1000, 40 - exponent)))
