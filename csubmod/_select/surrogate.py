"""Step 2: layered neighbour lists, a sparse surrogate for facility location.

Every client lists its few most similar candidates, and a share 1 / q of the clients go on to about
rank q. `_core/neighbors/layers.pyx` weighs the entries.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._core.gains.layered import Layered
from .._core.gains.state import State
from .._core.neighbors import gather
from .._core.neighbors.layers import Layers
from .._core.runtime.job import Job
from .._core.types import Demand, Doubles, Ids, Indices
from .._neighbors.index import Index
from .._neighbors.sample import Sample
from .._neighbors.search import Aim, search
from .._progress import Phases
from ..objectives._base import Objective
from . import lead
from .head import Head
from .plan import Plan

_GOLDEN = 0.6180339887498949
_PLAN_BYTES = (1 << 18, 64 << 20)  # the least and the most for the search's own use
_LEAST_SHARE = 0.3  # of the loss that the aim allows, what the search gets however noisy the lists


@dataclass(frozen=True, eq=False)
class Surrogate(Objective):
    n: int
    plan: Plan
    index: Index
    layers: Layers
    labels: Ids  # what the lists call each row, or -1
    scales: Doubles  # of the gains, after each number of picks
    misses: lead.Misses
    head: Head | None = None

    def _open(self, job: Job) -> State:
        rest = Layered(job, self.layers, self.labels, self.scales)
        return rest if self.head is None else self.head.open(job, self.n, rest)

    def estimate(self, picks: int, ahead: float) -> float:
        """The lead of so many picks, whose value is this far `ahead` of random ones'."""
        head, plan = self.head.length if self.head else 0, self.plan
        picked = max(picks, plan.head * bool(head), 1) / len(plan.members)
        judged = (
            self.head.loss * min(picks / head, (head / max(picks, 1)) ** 1.5) if self.head else 0
        )
        share, noise, estimate = lead.on_lists(max(picks, 1), head), plan.noise_loss(picked), 1.0
        for _ in range(3):  # exact greedy is as far ahead as these picks, over their lead
            loss = self.misses.loss(picked, ahead / estimate if picks >= head else None, noise)
            estimate = max(math.exp(-judged - share * loss), 1e-3)
        return min(estimate, lead.BEST_ESTIMATE)


def build(plan: Plan, threads: int, seed: int, progress: Phases) -> Surrogate:
    job, similarity, size = Job(threads), plan.served.similarity.for_search(), plan.bytes()
    with progress.phase(0.12):
        clients = np.arange(plan.shape[1])
        index = Index.build(job, similarity, plan.members, clients, seed, progress, size)
    demand, one_in = plan.served.demand.of(index.clients), plan.one_in()
    odds, trust = demand.odds(len(clients)), np.maximum(one_in, 1) ** -plan.caution
    # Golden-ratio steps from a random start are each uniform, and spread evenly over every cell.
    luck = 1 - (seed / 2**64 + clients * _GOLDEN) % 1
    depths = (1 + one_in.searchsorted(odds / luck, "right")).astype(np.int32)
    del clients, luck
    misses = partial(_misses, demand=demand, odds=odds, one_in=one_in, trust=trust)
    budgets = [
        (at, max(most - plan.noise_loss(at), _LEAST_SHARE * most)) for at, most in plan.checks()
    ]

    def excess(sample: Sample, found: Doubles) -> float:
        loss = misses(sample, found).loss
        return float(max(loss(picked) / most for picked, most in budgets) ** (1 / lead.MISS_POWER))

    with progress.phase(0.9):
        room = max(min(plan.memory - size, _PLAN_BYTES[1]), size // 8, _PLAN_BYTES[0])
        aim = Aim(excess, 1, plan.effort, odds)
        lists, _, _, sample, found = search(index, depths, aim, seed // 3, progress, memory=room)
    assert sample is not None and found is not None

    unit = _unit(
        gather.similarities(index.pairs, lists.entries["value"][lists.starts[:-1]]), demand
    )
    layers = Layers(job, index.pairs, lists, demand, odds, one_in, trust, unit)
    labels = np.full(len(similarity.rows.matrix), -1, np.int32)
    labels[index.cells.members] = np.arange(len(plan.members))
    scales = lead.restoring(trust) * plan.served.factor / unit
    return Surrogate(len(labels), plan, index, layers, labels, scales, misses(sample, found))


def _misses(
    sample: Sample, found: Doubles, demand: Demand, odds: Doubles, one_in: Doubles, trust: Doubles
) -> lead.Misses:
    counted: Indices = np.flatnonzero(sample.ranks < sample.depths[sample.owners] - 1)
    owners, ranks = sample.owners[counted], sample.ranks[counted]
    clients = sample.clients[owners]
    worth = demand.of(clients).worth
    weights = (
        sample.stands_for[owners] * np.maximum(one_in[ranks] / odds[clients], 1) * trust[ranks]
    )
    true = worth(sample.true[counted])
    lost = np.bincount(ranks, weights * (true - worth(found[counted])))
    gaps = np.bincount(ranks, weights * (true - worth(sample.true[counted + 1])))
    return lead.Misses(lost / 1.0, gaps * np.arange(1.0, len(gaps) + 1), trust[: len(gaps)])


def _unit(nearest: Doubles, demand: Demand) -> float:
    """A power of two that brings the weighted similarities well within float32's range."""
    sizes = (
        np.abs(nearest[np.isfinite(nearest)]).max(initial=0),
        0 if demand.floor is None else np.abs(demand.floor).max(),
    )
    exponent = math.frexp(max(sizes) or 1.0)[1]
    if demand.weights is not None:
        exponent += math.frexp(demand.weights.max() or 1.0)[1]
    return math.ldexp(1, max(-1000, min(1000, 40 - exponent)))
