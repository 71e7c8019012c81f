"""Step 2: lists of neighbours, weighed into a sparse surrogate for facility location.

Every client lists its few most similar candidates, and a share density / q of the clients go on to
rank q. `_core/neighbors/layers.pyx` weighs the entries so that they stand for all clients.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from .._core.gains.layered import Layered
from .._core.gains.state import State
from .._core.neighbors import gather, layers
from .._core.runtime.job import Job
from .._core.runtime.machine import claim_memory
from .._core.types import Demand, Doubles, Ids, Indices, Layers, NeighborLists
from .._neighbors.index import Index
from .._neighbors.sample import Aim, Sample
from .._neighbors.search import search
from .._neighbors.settings import spawn
from .._progress import Phases
from .._similarity.copies import first_copies
from .._similarity.sparse import index_bytes
from ..objectives._base import Objective
from .parts import with_parts
from .plan import Plan
from .serving import Service, Serving

# Once a share p of the rows is picked, a client still gains from its q-th neighbour with a chance
# of about exp(-_CLOSING * q * p). For random picks the factor would be 1; greedy spreads out more.
_CLOSING = 1.3


class Weighed(NamedTuple):
    """The i-th list is that of row clients[i], and it calls row j labels[j], which copies share."""

    clients: Indices
    labels: Ids  # -1 for a row that is no candidate
    distinct: int  # labels
    lists: NeighborLists
    lengths: Ids  # of the lists, without the entries that are worth nothing
    tops: Doubles  # what the first entry of each list is worth
    one_in: Doubles  # for each rank: one in how many lists goes beyond it
    trust: Doubles  # and what share of its due that rank counts for
    unit: float  # the entries are worths times this
    start: Service  # what the clients have from `initial`
    demand: Demand  # what they ask beyond that: it is their floor
    missed: float  # by the search, as a share of a typical gain

    def restored(self, given: int, k: int) -> Doubles:
        """After 0 to k picks on top of so many, the factor that gives a gain back what `trust` took
        from the ranks that are then still open.
        """
        n, ranks = self.distinct, np.unique(np.geomspace(1, len(self.trust), 64).astype(int))
        steps = np.append(0, np.geomspace(1, n, 64))
        chances = np.exp(np.outer(steps, ranks - 1) * (-_CLOSING / n)) * np.diff(ranks, prepend=0)
        factors = chances.sum(axis=1) / (chances * self.trust[ranks - 1]).sum(axis=1)
        return np.asarray(
            np.interp(given + np.arange(k + 1), steps, np.minimum.accumulate(factors))
        )


def weighed_lists(job: Job, plan: Plan, seed: int, progress: Phases) -> Weighed:
    """Search for the lists, and weigh them."""
    (similarity, demand, _, _), settings = plan.served, plan.settings
    serving, m = Serving(job, settings, similarity, demand, seed), len(similarity.columns.matrix)
    start = serving.nothing()
    if len(plan.initial):  # only a client's best similarity to them matters, and that is a floor
        with progress.phase(0.3):
            start = serving.started(plan.initial, progress)
        floor = 0 if demand.floor is None else demand.floor
        demand = demand._replace(floor=np.maximum(floor, serving.similarities(start.products)))
    if is_warm := plan.earlier > settings.head and demand.floor is not None:
        # The earlier picks may come from this very seed. They left most to gain where that search
        # was blind, so the same cells and samples would lose almost another point of the lead.
        seed = spawn(seed, f"after {plan.earlier}")

    firsts = first_copies(similarity.rows.matrix, plan.members) if plan.merges else plan.members
    members = plan.members[firsts == plan.members]
    n, size, everyone = len(members), settings.list_bytes(m), np.arange(m)
    with progress.phase(0.12):
        by = similarity.for_search()
        needed = index_bytes(by.metric, by.rows.matrix, by.columns.matrix, job.threads)
        claim_memory(needed, f"select's index of {n:,} rows", "lower threads, or pass fewer rows")
        index = Index.build(job, settings, by, members, everyone, seed, progress, size)
    own, one_in = demand.of(index.clients), settings.one_in()
    # Golden-ratio steps from a random start spread the long lists evenly over every cell.
    draws = 1 - (spawn(seed, "depths") / 2**64 + everyone * 0.6180339887498949) % 1
    odds = own.odds(m)
    depths = (1 + one_in.searchsorted(odds / draws, "right")).astype(np.int32)
    trust = np.maximum(one_in * min(n / plan.clients, 1), 1) ** -settings.caution
    del everyone, draws

    picked = min(max(plan.k, settings.head) / n, 1)
    weights = np.maximum(one_in, 1) * trust * np.exp(-_CLOSING * picked * np.arange(len(trust)))
    aim = Aim(
        partial(_missed, demand=own, weights=weights, foreign=max(1 - n / plan.clients, 1e-3)),
        settings.missed,
        odds,
    )
    is_invertible = index.postings is None and similarity.bandwidth is None  # by `product_of`
    if is_warm and own.floor is not None and is_invertible:
        aim = aim._replace(floors=by.product_of(own.floor))  # which spares most insertions
    with progress.phase(0.9):
        lists, missed, _ = search(index, depths, aim, seed, progress, settings.spare(m))
    unit = _unit(gather.similarities(index.pairs, lists.entries["value"][lists.starts[:-1]]), own)
    lengths, tops = layers.weigh(job, index.pairs, lists, own, odds, one_in, trust, unit)
    labels = np.full(len(similarity.rows.matrix), -1, np.int32)
    labels[index.cells.members] = np.arange(n)
    labels[plan.members] = labels[firsts]
    return Weighed(
        index.clients, labels, n, lists, lengths, tops, one_in, trust, unit, start, demand, missed
    )


def _missed(
    sample: Sample, found: Doubles, demand: Demand, weights: Doubles, foreign: float
) -> float:
    """How much less the neighbours that were found are worth than the true ones, as a share of a
    typical gain. `weights` say how much an entry of each rank matters.
    """
    counted = np.flatnonzero(sample.ranks < sample.depths[sample.owners] - 1)
    owners, ranks = sample.owners[counted], sample.ranks[counted]
    worth = demand.of(sample.clients[owners]).worth
    true, weights = worth(sample.true[counted]), sample.stands_for[owners] * weights[ranks]
    lost = float((weights * (true - worth(found[counted]))).sum())
    # The gap after rank q is gained by q rows. But a candidate's first is its own, which a random
    # pick has too, so that gap counts only for the `foreign` share of clients that are none.
    gaps = weights * (true - worth(sample.true[counted + 1]))
    gains = float((gaps * np.where(ranks > 0, ranks + 1, foreign)).sum())
    return lost / max(gains, lost / 1000) if lost > 0 else 0.0


def _unit(nearest: Doubles, demand: Demand) -> float:
    """A power of two that brings the weighted similarities well within float32's range."""
    floor = 0 if demand.floor is None else np.abs(demand.floor).max()
    exponent = math.frexp(max(np.abs(nearest[np.isfinite(nearest)]).max(initial=0), floor) or 1)[1]
    if demand.weights is not None:
        exponent += math.frexp(demand.weights.max() or 1.0)[1]
    return math.ldexp(1, max(-1000, min(1000, 40 - exponent)))


@dataclass(frozen=True, eq=False)
class Surrogate(Objective):
    """Row j is the candidate labels[j] of the `layers`, or gains nothing if that is -1."""

    n: int
    layers: Layers
    labels: Ids
    scales: Doubles

    def _open(self, job: Job) -> State:
        return Layered(job, self.layers, self.labels, self.scales)


class Listed(NamedTuple):
    """A part that has lists, and the objective `f` that greedy gets in its place."""

    plan: Plan
    weighed: Weighed
    f: Objective

    @classmethod
    def of(cls, job: Job, plan: Plan, seed: int, progress: Phases) -> "Listed":
        weighed = weighed_lists(job, plan, seed, progress)
        both_ways = layers.by_candidate(job, weighed.lists, weighed.lengths, weighed.distinct)
        scales = (
            weighed.restored(plan.earlier, weighed.distinct) * plan.served.factor / weighed.unit
        )
        return cls(plan, weighed, Surrogate(len(weighed.labels), both_ways, weighed.labels, scales))


def in_place(f: Objective, parts: Sequence[Listed | None]) -> Objective:
    """f, with its surrogate in the place of each part that has lists."""
    return with_parts(f, [each.f if each else None for each in parts])
