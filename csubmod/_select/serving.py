"""Each client's best pick, found in about linear time.

Every similarity here is a real one, so a value is never too high. An exact look at a sample of the
clients tells how much too low it is, and the search widens until that is little.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._core.neighbors.best import Best
from .._core.neighbors.gather import similarities
from .._core.runtime.job import Job
from .._core.types import Demand, Doubles, Ids, Indices
from .._neighbors.cells import in_blocks
from .._neighbors.index import Index
from .._neighbors.paging import Paging
from .._neighbors.sample import Sample, spaced
from .._neighbors.search import search
from .._neighbors.widening import Aim
from .._progress import Phases
from .._similarity.metrics import DISTANCES, Similarity

_CHECKED_CLIENTS, _COMPARED_CLIENTS = 1200, 600  # for what is missed, and for a rough comparison
# What a sample may show to be missing, of the value and of the clients' distances. `select`
# promises 0.005 of the value, and the rest allows for the sample's noise.
_SHORTFALL, _EXCESS_DISTANCE = 0.003, 0.015
_LISTED_SHARE = 0.85  # of that, what may be lost by trusting the lists


class Service(NamedTuple):
    """For each client: its product with its best pick so far, and that pick's position."""

    products: Doubles
    found: Ids

    def copy(self) -> "Service":
        return Service(self.products.copy(), self.found.copy())


@dataclass(frozen=True)
class Serving:
    job: Job
    similarity: Similarity
    demand: Demand
    items: Indices  # the rows that may come to serve
    seed: int

    def nothing(self) -> Service:
        m = len(self.similarity.columns.matrix)
        return Service(np.full(m, -np.inf), np.full(m, -1, np.int32))

    def value(self, service: Service) -> float:
        return float(self.worths(service).sum())

    def worths(self, service: Service) -> Doubles:
        return self.demand.worth(self._similarities(service.products))

    def proximity(self, service: Service) -> Doubles:
        values = self._similarities(service.products)
        return np.abs(values) if self.similarity.metric in DISTANCES else values

    def exactly(
        self, service: Service, low: int, high: int, progress: Phases
    ) -> tuple[Service, Doubles]:
        """With items[low:high] too, and what each of them gained in turn."""
        products, found = service.copy()
        gains = np.zeros(high - low)
        for rows in self._paging().clients.split(np.arange(len(found)), progress):
            run = slice(rows[0], rows[-1] + 1)
            gains += self._best(rows, products[run], found[run], low, high, progress)
        return Service(products, found), gains

    def nearly(
        self, service: Service, low: int, high: int, progress: Phases, listed: Ids | None = None
    ) -> Service:
        """The same by a search. `listed` has each client's likely best pick, or -1."""
        result, m = service.copy(), len(service.found)
        odds, unsure = self.demand.odds(m), np.arange(m)
        checked, stands_for = spaced(odds, _CHECKED_CLIENTS, self.seed)
        truth = service.products[checked]
        self._best(checked, truth, service.found[checked], low, high, Phases())
        truth, demand = self._similarities(truth), self.demand.of(checked)
        allowed = _SHORTFALL * float((stands_for * demand.worth(truth)).sum())
        if truth.max() <= 0:
            distances = Demand(weights=demand.weights).worth(-truth)
            allowed = min(allowed, _EXCESS_DISTANCE * float((stands_for * distances).sum()))

        if listed is not None:
            self._offer(result, unsure, listed)
            losses = demand.worth(truth) - demand.worth(
                self._similarities(result.products[checked])
            )
            lost = float((stands_for * losses)[listed[checked] >= 0].sum())
            if lost <= _LISTED_SHARE * allowed:
                unsure, allowed = np.flatnonzero(listed < 0), allowed - lost
        if len(unsure):
            self._offer(result, *self._search(result, unsure, low, high, allowed, odds, progress))
        return result

    def ahead_of(self, service: Service, rows: Indices) -> float:
        """About how much more the picks are worth than these rows."""
        checked, stands_for = spaced(
            self.demand.odds(len(service.found)), _COMPARED_CLIENTS, self.seed
        )
        theirs, other = np.full(len(checked), -np.inf), replace(self, items=rows)
        other._best(checked, theirs, service.found[checked], 0, len(rows), Phases())
        both = self._similarities(np.array([service.products[checked], theirs]))
        return float((np.subtract(*self.demand.of(checked).worth(both)) * stands_for).sum())

    def _search(
        self,
        service: Service,
        clients: Indices,
        low: int,
        high: int,
        allowed: float,
        odds: Doubles,
        progress: Phases,
    ) -> tuple[Indices, Ids]:
        order = low + np.argsort(self.items[low:high])
        with progress.phase(0.3):
            similarity = self.similarity.for_search()
            index = Index.build(
                self.job, similarity, self.items[order], clients, self.seed, progress
            )

        def lost(sample: Sample, found: Doubles) -> float:
            rows, first = index.clients[sample.clients], sample.starts[:-1]
            had, worth = self._similarities(service.products[rows]), self.demand.of(rows).worth
            true, got = (worth(np.maximum(each[first], had)) for each in (sample.true, found))
            return float((sample.stands_for * (true - got)).sum())

        aim = Aim(lost, allowed, odds=odds[index.clients], is_promised=True)
        lists = search(index, np.ones(len(clients), np.int32), aim, self.seed // 3, progress).lists
        positions = order[self.items[order].searchsorted(index.cells.members)]
        return index.clients, positions[lists.entries["label"]].astype(np.int32)

    def _offer(self, service: Service, clients: Indices, positions: Ids) -> None:
        rows = np.where(positions < 0, -1, self.items[positions])
        products = self._paging().products(self.job, self.similarity.pairs(True), clients, rows)
        better = products > service.products[clients]
        service.products[clients[better]] = products[better]
        service.found[clients[better]] = positions[better]

    def _best(
        self, rows: Indices, products: Doubles, found: Ids, low: int, high: int, progress: Phases
    ) -> list[float]:
        pairs, d = self.similarity.pairs(True), self.similarity.rows.matrix.shape[1]
        best = Best(self.job, pairs, rows, products, found, self.demand)
        best.add(in_blocks(pairs, d, self.items[low:high], low), progress)
        return best.gains

    def _similarities(self, products: Doubles) -> Doubles:
        return similarities(self.similarity.pairs(), products)

    def _paging(self) -> Paging:
        return Paging(self.similarity.rows.matrix, self.similarity.columns.matrix)
