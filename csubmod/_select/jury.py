"""Facility location on a sample of the clients, which tells the gains of many rows cheaply."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from .._core.gains.facility import Facility
from .._core.gains.state import State
from .._core.runtime.job import Job
from .._core.search import loops
from .._core.similarity.computed import Computed
from .._core.types import Demand, Doubles, Indices
from .._neighbors.paging import Paging
from .._neighbors.sample import spaced
from .._neighbors.settings import Settings, spawn
from .._similarity import sources
from .._similarity.metrics import Similarity
from .._similarity.sparse import SparseSimilarity
from ..objectives._hooks import Served


class Jury(NamedTuple):
    """Each of these `clients` counts for as many clients as it `stands_for`."""

    similarity: Similarity
    demand: Demand  # of all clients
    clients: Indices
    stands_for: Doubles

    @classmethod
    def of(cls, similarity: Similarity, demand: Demand, size: float, seed: int) -> "Jury":
        odds = demand.odds(len(similarity.columns.matrix))
        return cls(similarity, demand, *spaced(odds, size, seed))

    def thinned(self, step: int) -> "Jury":
        return self._replace(
            clients=self.clients[::step], stands_for=step * self.stands_for[::step]
        )

    def on_all(self, job: Job) -> State:
        """A gain state for all rows. It stores nothing, since each row is asked for only once."""
        few = Job(job.threads, 1, job.pool, job.pool)
        if isinstance(self.similarity, SparseSimilarity):
            tiles = sources.sparse_part(self.similarity, None, self.clients).open(few, 0)[0]
        else:
            tiles = Computed(few, self.similarity.pairs_between(None, self.clients), 16 << 20)
        return Facility(few, tiles, *self._standing(), 1, 0)

    def on(
        self, job: Job, rows: Indices, memory: int, page_cache: int | None
    ) -> Callable[[], State]:
        """What opens gain states whose items are these rows, for use one after another. They share
        the products, which may be stored in `memory`.
        """
        similarity = self.similarity
        source: sources.Source
        X, clients = similarity.rows.matrix, similarity.columns.matrix
        if isinstance(similarity, SparseSimilarity):
            source = sources.sparse_part(similarity, rows, self.clients)
        else:
            own = Paging(X, clients, free=page_cache).clients.gather(self.clients)
            source = sources.DenseFeatures(similarity.between(X[rows], own))
        tiles, memory = sources.open_rows(source, job, memory)
        return partial(Facility, job, tiles, *self._standing(), 1, memory)

    def _standing(self) -> Demand:
        own = self.demand.of(self.clients)
        return own._replace(weights=self.stands_for * (1 if own.weights is None else own.weights))


def earlier_picks(
    job: Job, served: Served, members: Indices, initial: Indices, settings: Settings
) -> int:
    """After about how many of greedy's picks the clients would be as well off as they start.

    Counting `initial` would not do: a floor serves the clients too, and rows that lie together
    serve few of them. What matters is how far the gains of random rows overlap. From a cold start
    a few rows gain almost all that many do, while on top of many picks their gains simply add up.
    """
    jury = Jury.of(served.similarity, served.demand, settings.sample, spawn(0, "earlier"))
    others, size = np.setdiff1d(members, jury.clients, assume_unique=True), 256 + len(initial)
    while True:
        rows = np.sort(loops.shuffled(others, size, spawn(0, "overlap")))
        state = jury.on_all(Job(job.threads, 1, len(rows)))
        state.evaluate(initial, adding=True)
        apart, together = state.evaluate(rows).sum(), state.evaluate(rows, adding=True).sum()
        # So many random rows would gain half as much together as they do apart.
        halving = len(rows) * together / max(apart - together, 1e-9 * apart) if apart else np.inf
        if halving < size or size >= len(members) // 8:
            # After t picks of greedy it was 2t to 10t, on six data sets and for t up to 6,000.
            return int(min(halving / 5, len(members) / 4))
        size = min(4 * size, len(members) // 8)
