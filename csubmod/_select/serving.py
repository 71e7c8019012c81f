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
from .._core.types import Demand, Doubles, Indices
from .._neighbors.cells import in_blocks
from .._neighbors.index import Index
from .._neighbors.paging import Paging
from .._neighbors.sample import Aim, Sample, spaced
from .._neighbors.search import search
from .._neighbors.settings import Settings, spawn
from .._progress import Phases
from .._similarity.metrics import Similarity

# What a sample may show to be wrong: a share of the value, of the clients' distances, and of the
# clients. `select` promises 0.5% of the value and 1% of the clients; the rest is for its noise.
_VALUE, _DISTANCES, _CLIENTS = 0.003, 0.015, 0.004


class Service(NamedTuple):
    """For each client: its product with its best pick so far, and that row or -1."""

    products: Doubles
    rows: Indices

    def of(self, clients: Indices) -> "Service":
        return Service(self.products[clients], self.rows[clients])


class Checked(NamedTuple):
    """A sample of the clients, how many each stands for, and their true service."""

    clients: Indices
    stands_for: Doubles
    truth: Service


@dataclass(frozen=True)
class Serving:
    job: Job
    settings: Settings
    similarity: Similarity
    demand: Demand
    seed: int

    def nothing(self) -> Service:
        m = len(self.similarity.columns.matrix)
        return Service(np.full(m, -np.inf), np.full(m, -1))

    def similarities(self, products: Doubles) -> Doubles:
        return similarities(self.similarity.pairs(), products)

    def worths(self, service: Service, clients: Indices | None = None) -> Doubles:
        """`service` is that of these clients, or else of all."""
        demand = self.demand if clients is None else self.demand.of(clients)
        return demand.worth(self.similarities(service.products))

    def exactly(
        self, service: Service, picks: Indices, progress: Phases, clients: Indices | None = None
    ) -> tuple[Service, Doubles]:
        """The service of these clients, or all, with `picks` too; and what each gained in turn."""
        clients = np.arange(len(service.rows)) if clients is None else clients
        (products, rows), gains = service.of(clients), np.zeros(len(picks))
        pairs, d = self.similarity.pairs(True), self.similarity.rows.matrix.shape[1]
        for run in self._paging().clients.split(clients, progress) if len(picks) else ():
            best, found = products[run], np.full(len(run), -1, np.int32)
            scan = Best(self.job, pairs, clients[run], best, found, self.demand)
            scan.add(in_blocks(pairs, d, picks), progress)
            products[run], rows[run] = best, np.where(found < 0, rows[run], picks[found])
            gains += scan.gains
        return Service(products, rows), gains

    def check(
        self, service: Service, picks: Indices, size: float, order: Indices | None = None
    ) -> Checked:
        """The sample is evenly spaced over the clients, in their own order or in this one."""
        odds = self.demand.odds(len(service.rows))
        order = np.arange(len(odds)) if order is None else order
        places, stands_for = spaced(odds[order], size, spawn(self.seed, "checked"))
        truth = self.exactly(service, picks, Phases(), order[places])[0]
        return Checked(order[places], stands_for, truth)

    def nearly(
        self,
        service: Service,
        picks: Indices,
        progress: Phases,
        hints: tuple[Indices, Checked] | None = None,
        is_strict: bool = False,
    ) -> Service:
        """The service with `picks` too, by a search if they are many.

        `hints` are each client's likely best pick or -1, and a check of these very picks. Only the
        value must be nearly right, unless it `is_strict`: then so must nearly every client's pick.
        """
        if len(picks) <= self.settings.exact_picks * max(self.settings.effort, 1):
            return self.exactly(service, picks, progress)[0]
        unsure, allowed = np.arange(len(service.rows)), _CLIENTS * len(service.rows)
        service = service.of(unsure)
        if hints is not None:
            listed, (clients, stands_for, truth) = hints
            self._offer(service, unsure, listed)
            true, demand = self.worths(truth, clients), self.demand.of(clients)
            lost = (true - self.worths(service.of(clients), clients)) * stands_for
            value = _VALUE * float((true * stands_for).sum())
            if (far := -self.similarities(truth.products)).min() >= 0:
                distances = Demand(weights=demand.weights).worth(far) * stands_for
                value = min(value, _DISTANCES * float(distances.sum()))
            # Where few picks serve most clients, the lists tend to miss just those picks.
            heaviest = _heaviest(service)
            is_strict = np.isin(truth.rows, heaviest[: len(heaviest) // 10]).mean() > 0.35
            if not is_strict:
                allowed, trusted = value, float(lost[listed[clients] >= 0].sum())
                if trusted <= 0.85 * value:
                    # These are few, and the lead is measured on them, so they get a wide search.
                    unsure, allowed = np.flatnonzero(listed < 0), (value - trusted) / 8
        if len(unsure):
            self._search(service, unsure, np.sort(picks), allowed, is_strict, progress)
        if is_strict:  # a miss would show most in the largest weights
            first = _heaviest(service)[: self.settings.exact_picks // 12]
            service = self.exactly(service, first, Phases())[0]
        return service

    def _search(
        self,
        service: Service,
        clients: Indices,
        picks: Indices,
        allowed: float,
        is_strict: bool,
        progress: Phases,
    ) -> None:
        """`allowed` is a number of clients if it `is_strict`, and else a value."""
        by, seed = self.similarity.for_search(), spawn(self.seed, "serving")
        # A strict search mostly has to widen a few times, so all pairs pay sooner.
        settings = replace(self.settings, overhead=self.settings.overhead * (1 + is_strict))
        with progress.phase(0.3):
            index = Index.build(self.job, settings, by, picks, clients, seed, progress)

        def lost(sample: Sample, found: Doubles) -> float:
            rows, first = index.clients[sample.clients], sample.starts[:-1]
            had, worth = self.similarities(service.products[rows]), self.demand.of(rows).worth
            true, got = (np.maximum(each[first], had) for each in (sample.true, found))
            losses = true > got + 1e-6 * np.abs(got) if is_strict else worth(true) - worth(got)
            return float((sample.stands_for * losses).sum())

        # 8 bits may put the second best first, so a strict search rescores a few.
        depth, odds = 3 if is_strict else 1, self.demand.odds(len(service.rows))[index.clients]
        aim = Aim(lost, allowed, odds, is_promised=True, sampled=4 if is_strict else 1)
        lists = search(index, np.full(len(clients), depth, np.int32), aim, seed, progress).lists
        for labels in lists.entries["label"].reshape(-1, depth).T:
            self._offer(
                service, index.clients, np.where(labels < 0, -1, index.cells.members[labels])
            )

    def _offer(self, service: Service, clients: Indices, rows: Indices) -> None:
        products = self._paging().products(self.job, self.similarity.pairs(True), clients, rows)
        better = products > service.products[clients]
        service.products[clients[better]], service.rows[clients[better]] = (
            products[better],
            rows[better],
        )

    def _paging(self) -> Paging:
        sides = self.similarity.rows.matrix, self.similarity.columns.matrix
        return Paging(*sides, free=self.settings.page_cache)


def _heaviest(service: Service) -> Indices:
    """The rows that serve any client, from the one that serves most on."""
    counts = np.bincount(service.rows + 1)[1:]
    rows = np.flatnonzero(counts)
    return rows[np.argsort(-counts[rows], kind="stable")]
