"""The true lists of a few clients, by which a search learns what it misses."""

from dataclasses import dataclass

import numpy as np

from .._core.neighbors import gather
from .._core.neighbors.lists import Lists
from .._core.types import Doubles, Ids, Indices, Starts
from .._input.sparse import starts_of
from .._progress import Phases
from .cells import rounding_pays
from .index import Index

_DEEPEST = 768  # ranks that are looked at
_SPARE = 16  # further ranks, which take the place of what is missed
# 8 bits serve if, for all but a few clients, they err by little beside the spread of the nearest.
_ERROR_A_SPREAD, _BLURRED_CLIENTS = 0.15, 0.05


def spaced(odds: Doubles, size: int, seed: int) -> tuple[Indices, Doubles]:
    """About `size` places, evenly spaced by their odds, and how many each stands for."""
    chances = np.minimum(odds * (size / odds.sum()), 1)
    steps = np.floor(np.cumsum(chances) + seed / 2**64)
    places = np.flatnonzero(np.diff(steps, prepend=0))
    return places, 1 / chances[places]


@dataclass(frozen=True)
class Sample:
    """The lists lie one after another, the best first. Entry e is of rank ranks[e] in the list of
    the owners[e]-th sampled client.
    """

    index: Index
    clients: Indices  # places in the index
    stands_for: Doubles  # so many clients
    depths: Ids  # of their lists in the search, as far as they are known here
    starts: Starts
    owners: Indices
    ranks: Indices
    labels: Indices
    true: Doubles  # similarities
    rounded: bool  # whether 8 bits tell the neighbours apart

    @classmethod
    def draw(
        cls, index: Index, depths: Ids, odds: Doubles | float, size: int, seed: int, may_round: bool
    ) -> "Sample":
        """Long lists are few and count for much, so they get better odds."""
        depths = np.minimum(depths, min(_DEEPEST, len(index.cells.members)))
        clients, stands_for = spaced(odds * np.sqrt(depths), size, seed)
        depths, rows = depths[clients], index.clients[clients]
        known = np.minimum(depths + depths // 4 + _SPARE, len(index.cells.members))
        starts, owners = starts_of(known), np.repeat(np.arange(len(rows)), known)
        ranks = np.arange(len(owners)) - starts[owners]
        may_round = may_round and rounding_pays(index.pairs, index.features)
        for rounded in (True, False) if may_round else (False,):
            lists = Lists(index.job, index.pairs, rows, known, rounded)
            index.paging.scan(
                lists, index.cells if rounded else index.merged(False), None, Phases()
            )
            entries = lists.finish().entries
            labels = entries["label"].astype(np.intp)
            products = _products(index, rows[owners], labels)
            errors = np.abs(products - lists.origin - entries["value"])
            order = _by_owner(owners, products)
            labels, products = labels[order], products[order]
            last = np.minimum(known - 1, _SPARE)
            spreads = products[starts[:-1] + np.minimum(last, 1)] - products[starts[:-1] + last]
            errors = np.bincount(owners, errors) / known
            if np.mean((errors > _ERROR_A_SPREAD * spreads) & (spreads > 0)) <= _BLURRED_CLIENTS:
                break
        true = gather.similarities(index.pairs, products)
        return cls(index, clients, stands_for, depths, starts, owners, ranks, labels, true, rounded)

    def found_by(self, lists: Lists) -> Doubles:
        """Like `true`, for what these lists hold."""
        labels = np.full(len(self.true), -1)
        for client, start, end in zip(self.clients, self.starts, self.starts[1:], strict=False):
            listed = lists.labels(client, end - start)
            labels[start : start + len(listed)] = listed
        products = _products(self.index, self.index.clients[self.clients][self.owners], labels)
        return self._padded(
            gather.similarities(self.index.pairs, products[_by_owner(self.owners, products)])
        )

    def found_if(self, reached: Indices) -> Doubles:
        """The same, if only these of the true entries were found."""
        owners, found = self.owners[reached], np.full(len(self.true), -np.inf)
        earlier = np.arange(len(reached)) - reached.searchsorted(self.starts)[owners]
        found[self.starts[owners] + earlier] = self.true[reached]
        return self._padded(found)

    def _padded(self, found: Doubles) -> Doubles:
        """What is missing counts as the last entry that is known."""
        return np.where(found > -np.inf, found, self.true[self.starts[1:] - 1][self.owners])


def _products(index: Index, rows: Indices, labels: Indices) -> Doubles:
    members = np.where(labels < 0, -1, index.cells.members[labels])
    return index.paging.products(index.job, index.pairs, rows, members)


def _by_owner(owners: Indices, products: Doubles) -> Indices:
    order = np.argsort(-products, kind="stable")
    return order[np.argsort(owners[order].astype(np.uint16), kind="stable")]
