"""Each client's best pick, found in about linear time.

Every similarity here is a real one, so a value is never too high. An exact look at a sample of the
clients tells how much too low it is, and the search widens until that is little.
"""

import math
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

    def started(self, initial: Indices, progress: Phases) -> Service:
        """The service from `initial`. It becomes a floor, so nearly all of it must be right."""
        service, exact = self.nothing(), self.settings.most_exact()
        if len(initial) <= exact:
            return self.exactly(service, initial, progress)[0]
        if self._search(service, np.arange(len(service.rows)), initial, None, progress) < math.inf:
            # A miss promises a gain that is not there, and greedy seeks such gains out. The largest
            # are among the clients that seem worst off, so those are compared with every row.
            count = len(service.rows) * exact // len(initial)
            worst = np.sort(np.argsort(service.products, kind="stable")[:count])
            better = self.exactly(service, initial, Phases(), worst)[0]
            service.products[worst], service.rows[worst] = better
        return service

    def nearly(
        self, service: Service, picks: Indices, listed: Indices, checked: Checked, progress: Phases
    ) -> Service:
        """The service with `picks` too, by a search if they are many.

        `listed` is each client's likely best pick or -1, and `checked` is a check of these picks.
        """
        if len(picks) <= self.settings.most_exact():
            return self.exactly(service, picks, progress)[0]
        everyone, (clients, stands_for, truth) = np.arange(len(service.rows)), checked
        service = service.of(everyone)
        self._offer(service, everyone, listed)

        # Where few picks serve most clients, the lists tend to miss just those picks, and the
        # weights would be wrong. Then nearly every client must get its very best pick.
        heaviest = _heaviest(service)
        if np.isin(truth.rows, heaviest[: len(heaviest) // 10]).mean() > 0.35:
            self._search(service, everyone, picks, None, progress)
            first = _heaviest(service)[: self.settings.exact_picks // 12]
            return self.exactly(service, first, Phases())[0]

        # Otherwise only the value must be nearly right.
        true, weights = self.worths(truth, clients), self.demand.of(clients).weights
        allowed = _VALUE * float((true * stands_for).sum())
        if (far := -self.similarities(truth.products)).min() >= 0:
            distances = Demand(weights=weights).worth(far) * stands_for
            allowed = min(allowed, _DISTANCES * float(distances.sum()))
        lost = (true - self.worths(service.of(clients), clients)) * stands_for
        if (trusted := float(lost[listed[clients] >= 0].sum())) > 0.85 * allowed:
            self._search(service, everyone, picks, allowed, progress)
        elif len(unlisted := np.flatnonzero(listed < 0)):
            # These are few, and the lead is measured on them, so they get a wide search.
            self._search(service, unlisted, picks, (allowed - trusted) / 8, progress)
        return service

    def _search(
        self,
        service: Service,
        clients: Indices,
        picks: Indices,
        allowed: float | None,
        progress: Phases,
    ) -> float:
        """Improve the service of these clients in place, and return the width of the search.

        It may lose the value that is `allowed`. With None it is strict, and counts wrong clients.
        """
        is_strict = allowed is None
        allowed = _CLIENTS * len(clients) if allowed is None else allowed
        by, seed = self.similarity.for_search(), spawn(self.seed, "serving")
        # A strict search mostly has to widen a few times, so all pairs pay sooner.
        settings = replace(self.settings, overhead=self.settings.overhead * (1 + is_strict))
        with progress.phase(0.3):
            index = Index.build(self.job, settings, by, np.sort(picks), clients, seed, progress)

        def lost(sample: Sample, found: Doubles) -> float:
            rows, first = index.clients[sample.clients], sample.starts[:-1]
            had, worth = self.similarities(service.products[rows]), self.demand.of(rows).worth
            true, got = (np.maximum(each[first], had) for each in (sample.true, found))
            losses = true > got + 1e-6 * np.abs(got) if is_strict else worth(true) - worth(got)
            return float((sample.stands_for * losses).sum())

        # 8 bits may put the second best first, so a strict search rescores a few.
        depth, odds = 3 if is_strict else 1, self.demand.odds(len(service.rows))[index.clients]
        aim = Aim(lost, allowed, odds, is_promised=True, sampled=4 if is_strict else 1)
        depths, spare = np.full(len(clients), depth, np.int32), settings.spare(len(service.rows))
        lists, _, width = search(index, depths, aim, seed, progress, spare)
        for labels in lists.entries["label"].reshape(-1, depth).T:
            rows = np.where(labels < 0, -1, index.cells.members[labels])
            self._offer(service, index.clients, rows)
        return width

    def _offer(self, service: Service, clients: Indices, rows: Indices) -> None:
        products = self._paging().products(self.job, self.similarity.pairs(True), clients, rows)
        better = products > service.products[clients]
        service.products[clients[better]] = products[better]
        service.rows[clients[better]] = rows[better]

    def _paging(self) -> Paging:
        sides = self.similarity.rows.matrix, self.similarity.columns.matrix
        return Paging(*sides, free=self.settings.page_cache)


def _heaviest(service: Service) -> Indices:
    """The rows that serve any client, from the one that serves most on."""
    counts = np.bincount(service.rows + 1)[1:]
    rows = np.flatnonzero(counts)
    return rows[np.argsort(-counts[rows], kind="stable")]
