"""The true lists of a few clients, by which a search learns what it misses."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._core.neighbors import gather
from .._core.similarity.pairs import Pairs
from .._core.types import Doubles, Ids, Indices, Starts
from .._input.sparse import starts_of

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

    clients: Indices  # places among all
    stands_for: Doubles  # so many clients
    depths: Ids  # of their lists in the search, as far as they are known here
    starts: Starts
    owners: Indices
    ranks: Indices
    labels: Indices
    true: Doubles  # similarities
    rounded: bool  # whether 8 bits tell the neighbours apart

    @staticmethod
    def odds(depths: Ids) -> Doubles:
        """Long lists are few and count for much, so they are likelier to be sampled."""
        odds: Doubles = np.sqrt(np.minimum(depths, _DEEPEST))
        return odds

    @classmethod
    def of(
        cls,
        clients: Indices,
        stands_for: Doubles,
        depths: Ids,
        candidates: int,
        pairs: Pairs,
        look: Callable[[Ids, bool], tuple[Indices, Doubles, Doubles]],
        may_round: bool,
    ) -> "Sample":
        """`look(lengths, rounded)` compares these clients with all candidates. It gives the labels
        in lists of those lengths, their true products, and by how much rounding changed each.
        """
        depths = np.minimum(depths, min(_DEEPEST, candidates))
        known = np.minimum(depths + depths // 4 + _SPARE, candidates)
        starts, owners = starts_of(known), np.repeat(np.arange(len(clients)), known)
        ranks, last = np.arange(len(owners)) - starts[owners], np.minimum(known - 1, _SPARE)
        for rounded in (True, False) if may_round else (False,):
            labels, products, errors = look(known, rounded)
            order = best_first(owners, products)
            labels, products = labels[order], products[order]
            spreads = products[starts[:-1] + np.minimum(last, 1)] - products[starts[:-1] + last]
            errors = np.bincount(owners, np.abs(errors)) / known
            if np.mean((errors > _ERROR_A_SPREAD * spreads) & (spreads > 0)) <= _BLURRED_CLIENTS:
                break
        true = gather.similarities(pairs, products)
        return cls(clients, stands_for, depths, starts, owners, ranks, labels, true, rounded)

    def found_if(self, reached: Indices) -> Doubles:
        """Like `true`, if only these of its entries were found."""
        owners, found = self.owners[reached], np.full(len(self.true), -np.inf)
        earlier = np.arange(len(reached)) - reached.searchsorted(self.starts)[owners]
        found[self.starts[owners] + earlier] = self.true[reached]
        return self.padded(found)

    def padded(self, found: Doubles) -> Doubles:
        """What is missing counts as the last entry that is known."""
        return np.where(found > -np.inf, found, self.true[self.starts[1:] - 1][self.owners])


def best_first(owners: Indices, products: Doubles) -> Indices:
    order = np.argsort(-products, kind="stable")
    return order[np.argsort(owners[order].astype(np.uint16), kind="stable")]
