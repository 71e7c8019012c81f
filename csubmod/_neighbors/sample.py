"""The true lists of a few clients, by which a search learns what it misses."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._core.neighbors import gather
from .._core.neighbors.cell_scan import can_round
from .._core.neighbors.lists import Lists
from .._core.types import Cells, Doubles, Ids, Indices, Starts
from .._input.sparse import starts_of
from .._progress import Phases
from .cells import in_blocks, middle_of
from .index import Index

_DEEPEST = 384  # ranks that are looked at
_SPARE = 16  # further ranks, which take the place of what is missed


def spaced(odds: Doubles, size: float, seed: int) -> tuple[Indices, Doubles]:
    """About `size` places, evenly spaced by their odds, and how many each stands for."""
    chances = np.minimum(odds * (size / odds.sum()), 1)
    steps = np.floor(np.cumsum(chances) + seed / 2**64)
    places = np.flatnonzero(np.diff(steps, prepend=0))
    return places, 1 / chances[places]


class Aim(NamedTuple):
    """When the lists are good enough."""

    # What they miss, by the caller's own measure, from a sample and the similarities found for it.
    missed: Callable[["Sample", Doubles], float]
    allowed: float
    odds: Doubles | float = 1.0  # for each client, of being in the sample
    is_promised: bool = False  # it must be met at any cost
    sampled: float = 1  # times the usual sample, for an aim that allows few misses
    # For a search above a threshold: that, and what gives the least width if the sample cannot.
    least: float | None = None
    narrowest: Callable[["Sample"], float] = lambda sample: 0
    # For each client, a product that no wanted member is below. A list may then end there.
    floors: Doubles | None = None


@dataclass(frozen=True)
class Sample:
    """The lists lie one after another, the best first. Entry e is of rank ranks[e] in the list of
    the owners[e]-th sampled client.
    """

    clients: Indices  # places among all
    stands_for: Doubles  # so many clients
    depths: Ids  # of their lists in the search, as far as they are known here
    starts: Starts
    owners: Indices
    ranks: Indices
    labels: Indices
    true: Doubles  # similarities
    centres: Doubles | None  # around which 8 bits tell the neighbours apart, if they do at all

    @classmethod
    def of(cls, index: Index, depths: Ids, aim: Aim, seed: int) -> "Sample":
        """Long lists are few and count for much, so they are likelier to be sampled."""
        settings, cells, n = index.settings, index.cells, len(index.cells.members)
        depths = np.minimum(depths, min(_DEEPEST, n))
        size = aim.sampled * settings.sample * min(max(settings.effort, 0.3), 4) ** 0.5
        clients, stands_for = spaced(aim.odds * np.sqrt(depths), size, seed)
        rows, depths = index.clients[clients], depths[clients]
        known = np.minimum(depths + depths // 4 + _SPARE, n)
        starts, owners = starts_of(known), np.repeat(np.arange(len(rows)), known)
        ranks, last = np.arange(len(owners)) - starts[owners], np.minimum(known - 1, _SPARE)

        # The quickest way comes first: 8 bits around one centre, around each cell's, then floats.
        ways: list[Doubles | None] = [None]
        if (
            aim.least is None
            and index.features >= settings.rounded_features
            and can_round(index.pairs)
        ):
            assert cells.centres is not None
            ways = [middle_of(cells.centres), cells.centres, None]
        for centres in ways:
            lists = Lists(index.job, index.pairs, rows, known, centres is not None)
            if index.postings is None:
                index.paging.scan(lists, all_members(index, centres), None, Phases())
            else:
                index.postings.scan(lists, known)
            entries = lists.finish().entries
            labels = entries["label"].astype(np.intp)
            products = index.products(rows[owners], labels)
            errors = np.bincount(owners, np.abs(products - lists.origin - entries["value"])) / known
            order = _best_first(owners, products)
            labels, products = labels[order], products[order]
            spreads = products[starts[:-1] + np.minimum(last, 1)] - products[starts[:-1] + last]
            true = gather.similarities(index.pairs, products)
            sample = cls(clients, stands_for, depths, starts, owners, ranks, labels, true, centres)
            # 8 bits must blur few clients, and what they alone would miss must be little.
            is_blurred = (errors > settings.blur * spreads) & (spreads > 0)
            found = sample.found_if(np.flatnonzero(ranks[order] < depths[owners]))
            if is_blurred.mean() <= 0.05 and aim.missed(sample, found) <= aim.allowed / 5:
                break
        return sample

    def found_if(self, reached: Indices) -> Doubles:
        """Like `true`, if only these of its entries were found."""
        owners, found = self.owners[reached], np.full(len(self.true), -np.inf)
        earlier = np.arange(len(reached)) - reached.searchsorted(self.starts)[owners]
        found[self.starts[owners] + earlier] = self.true[reached]
        return self._padded(found)

    def found_in(self, index: Index, lists: Lists) -> Doubles:
        """Like `true`, for what the lists hold so far."""
        labels = np.full(len(self.true), -1)
        for client, start, end in zip(self.clients, self.starts, self.starts[1:], strict=False):
            listed = lists.labels(client, end - start)
            labels[start : start + len(listed)] = listed
        products = index.products(index.clients[self.clients][self.owners], labels)
        found = products[_best_first(self.owners, products)]
        return self._padded(gather.similarities(index.pairs, found))

    def _padded(self, found: Doubles) -> Doubles:
        """What is missing counts as the last entry that is known."""
        return np.where(found > -np.inf, found, self.true[self.starts[1:] - 1][self.owners])


def all_members(index: Index, centres: Doubles | None) -> Cells:
    """The members, cut up for clients that meet them all. 8 bits go around the `centres`."""
    if centres is not None and len(centres) > 1:
        return index.cells
    return in_blocks(index.pairs, index.features, index.cells.members, centres)


def _best_first(owners: Indices, products: Doubles) -> Indices:
    order = np.argsort(-products, kind="stable")
    return order[np.argsort(owners[order].astype(np.uint16), kind="stable")]
