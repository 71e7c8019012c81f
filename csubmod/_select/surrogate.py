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
_LONG_ENOUGH, _FEWEST_LONG = 2.5, 100  # picks that a sampled list holds by chance, and such lists
_LEAST_SHARE = 0.3  # of the loss that the aim allows, what the search gets however noisy the lists


@dataclass(frozen=True, eq=False)
class Surrogate(Objective):
    n: int
    plan: Plan
    index: Index
    layers: Layers
    labels: Ids  # what the lists call each row, or -1
    scales: Doubles  # of the gains, after each number of picks
    sample: Sample
    misses: lead.Misses
    head: Head | None = None

    def _open(self, job: Job) -> State:
        rest = Layered(job, self.layers, self.labels, self.scales)
        return rest if self.head is None else self.head.open(job, self.n, rest)

    def estimate(self, picks: int, products: Doubles) -> float:
        """The estimate for so many picks, whose best products with the clients are known."""
        head, n = self.head.length if self.head else 0, len(self.plan.members)
        picked, share = max(picks, head, 1) / n, lead.on_lists(max(picks, 1), head)
        noise = self.plan.noise_loss(picked)
        noise = share * noise + (
            self.head.loss * min(picks / head, head / picks) if self.head and picks else 0
        )
        reached, estimate = self._advantage(picked, products) if picks >= head else None, 1.0
        for _ in range(3):  # exact greedy's lead is the one that was reached, over the estimate
            estimate = math.exp(
                -noise - share * self.misses.loss(picked, reached and reached / estimate)
            )
        return min(estimate, lead.BEST_ESTIMATE)

    def _advantage(self, picked: float, products: Doubles) -> float | None:
        """The value less that of random picks, from those sampled lists that are long enough."""
        sample, lengths = self.sample, np.diff(self.sample.starts)
        is_long = lengths * picked >= _LONG_ENOUGH
        if is_long.sum() < _FEWEST_LONG:
            return None
        rows = self.index.clients[sample.clients]
        demand, last = self.plan.served.demand.of(rows), sample.true[sample.starts[1:] - 1]
        chances = picked * (1 - picked) ** sample.ranks
        above = demand.of(sample.owners).worth(sample.true) - demand.worth(last)[sample.owners]
        best = gather.similarities(self.plan.served.similarity.pairs(), products[rows])
        ahead = np.maximum(demand.worth(best) - demand.worth(last), 0)
        ahead -= np.bincount(sample.owners, chances * above)
        return float(np.average(ahead, weights=sample.stands_for * is_long) * len(products))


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
    return Surrogate(
        len(labels), plan, index, layers, labels, scales, sample, misses(sample, found)
    )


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
    return lead.Misses(lost, gaps * np.arange(1, len(gaps) + 1), trust[: len(gaps)])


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
