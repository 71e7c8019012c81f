"""Step 2: layered neighbour lists, a sparse surrogate for facility location.

Every client lists its few most similar candidates, and a share 1 / q of the clients go on to about
rank q. `_core/neighbors/layers.pyx` weighs the entries.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._core.gains.layered import Layered
from .._core.gains.state import State
from .._core.neighbors import gather
from .._core.neighbors.layers import by_candidate, weigh
from .._core.runtime.job import Job
from .._core.types import Demand, Doubles, Ids, Indices, Layers
from .._neighbors.index import Index
from .._neighbors.sample import Sample
from .._neighbors.search import search
from .._neighbors.widening import Aim
from .._progress import Phases
from ..objectives._base import Objective
from ..objectives._hooks import Served
from . import lead
from .head import Head
from .plan import Plan

_GOLDEN = 0.6180339887498949
_PLAN_BYTES = (1 << 18, 64 << 20)  # the least and the most for the search's own use
_FEWEST_COMPARED = 50  # clients
_LEAST_SHARE = 0.3  # of the loss that the aim allows, what the search gets however noisy the lists


@dataclass(frozen=True, eq=False)
class Surrogate(Objective):
    n: int
    plan: Plan
    served: Served
    index: Index
    layers: Layers
    labels: Ids  # what the lists call each row, or -1
    scales: Doubles  # of the gains, after each number of picks
    misses: lead.Misses
    seed: int
    head: Head | None = None

    def _open(self, job: Job) -> State:
        rest = Layered(job, self.layers, self.labels, self.scales)
        return rest if self.head is None else self.head.open(job, self.n, rest)

    def fragility(self, picks: int, worths: Doubles, ahead: float) -> float:
        """Picks that were fitted to noise serve the clients with long lists better than the others.

        `worths` are what they are worth to each client, and `ahead` of random picks in all.
        """
        picked, m = max(picks, self.plan.head) / self.plan.request.candidates, len(worths)
        is_long = luck(np.arange(m), self.seed) * self.plan.one_in(int(2 / picked))[-1] < 1
        most = float(worths.max()) or 1.0  # the unit, in which squares stay within range
        long, short = (worths[self.index.clients[these]] / most for these in (is_long, ~is_long))
        if min(len(long), len(short)) < _FEWEST_COMPARED:
            return 1.0
        doubt = math.sqrt(long.var() / len(long) + short.var() / len(short))
        optimism = (long.mean() - short.mean() - 2 * doubt) / max(ahead / most / m, doubt, 1e-300)
        return max(lead.fitted_loss(optimism) / (self.plan.noise_loss(picked) or math.inf), 1)


def build(
    plan: Plan, served: Served, members: Indices, threads: int, seed: int, progress: Phases
) -> Surrogate:
    job, similarity, size = Job(threads), served.similarity.for_search(), plan.bytes()
    m, one_in, trust = plan.request.clients, plan.one_in(), plan.trust()
    with progress.phase(0.12):
        index = Index.build(job, similarity, members, np.arange(m), seed, progress, size)
    demand = served.demand.of(index.clients)
    odds = demand.odds(m)
    depths = depths_for(one_in, odds, luck(np.arange(m), seed))

    def misses(sample: Sample, found: Doubles) -> lead.Misses:
        return misses_of(sample, found, demand.of(sample.clients), odds[sample.clients], plan)

    with progress.phase(0.9):
        room = max(min(plan.memory - size, _PLAN_BYTES[1]), size // 8, _PLAN_BYTES[0])
        aim = replace(aim_of(plan, misses), odds=odds)
        lists, _, _, sample, found = search(index, depths, aim, seed // 3, progress, memory=room)
    assert sample is not None and found is not None

    nearest = gather.similarities(index.pairs, lists.entries["value"][lists.starts[:-1]])
    unit = unit_for(nearest, demand)
    lengths = weigh(job, index.pairs, lists, demand, odds, one_in, trust, unit, len(members))
    layers = by_candidate(job, lists, lengths, len(members))
    labels = np.full(len(similarity.rows.matrix), -1, np.int32)
    labels[index.cells.members] = np.arange(len(members))
    scales = lead.restoring(trust, len(members), np.arange(plan.picks + 1)) * served.factor / unit
    return Surrogate(
        len(labels), plan, served, index, layers, labels, scales, misses(sample, found), seed
    )


def luck(places: Indices, seed: int) -> Doubles:
    """Golden-ratio steps from a random start are uniform, and spread evenly over every cell."""
    return np.asarray(1 - (seed % 2**32 / 2**32 + places * _GOLDEN) % 1)


def depths_for(one_in: Doubles, odds: Doubles, luck: Doubles) -> Ids:
    return (1 + one_in.searchsorted(odds / luck, "right")).astype(np.int32)


def aim_of(plan: Plan, misses: Callable[[Sample, Doubles], lead.Misses]) -> Aim:
    """The search may lose what the noise leaves, at the whole and at every prefix."""
    budgets = [(at, max(most - noise, _LEAST_SHARE * most)) for at, most, noise in plan.checks()]

    def excess(sample: Sample, found: Doubles) -> float:
        loss = misses(sample, found).loss
        return float(max(loss(picked) / most for picked, most in budgets) ** (1 / lead.MISS_POWER))

    return Aim(excess, 1, plan.request.effort)


def estimate(
    plan: Plan,
    misses: lead.Misses,
    picks: int,
    head: int,
    head_loss: float,
    ahead: float | None = None,
    fragility: float = 1,
) -> float:
    """The lead of so many picks, whose value is this far `ahead` of random ones'."""
    picks = max(picks, 1)
    picked = max(picks, plan.head * bool(head)) / plan.request.candidates
    judged = head_loss * min(picks / max(head, 1), (head / picks) ** 1.5)
    noise, result = lead.saturated(plan.noise_loss(picked), fragility), 1.0
    for _ in range(3):  # exact greedy is as far ahead as these picks, over their lead
        loss = misses.loss(picked, ahead / result if ahead and picks >= head else None, noise)
        result = max(math.exp(-judged - lead.on_lists(picks, head) * loss), 1e-3)
    return min(result, lead.BEST_ESTIMATE)


def misses_of(
    sample: Sample, found: Doubles, demand: Demand, odds: Doubles, plan: Plan
) -> lead.Misses:
    """`demand` and `odds` are those of the sampled clients."""
    counted: Indices = np.flatnonzero(sample.ranks < sample.depths[sample.owners] - 1)
    owners, ranks = sample.owners[counted], sample.ranks[counted]
    one_in = np.maximum(plan.one_in(int(sample.depths.max())), 1)
    worth, trust = demand.of(owners).worth, one_in**-plan.caution
    weights = sample.stands_for[owners] * np.maximum(one_in[ranks] / odds[owners], 1) * trust[ranks]
    true = worth(sample.true[counted])
    lost = np.bincount(ranks, weights * (true - worth(found[counted])))
    gaps = np.bincount(ranks, weights * (true - worth(sample.true[counted + 1])))
    return lead.Misses(lost / 1.0, gaps * np.arange(1.0, len(gaps) + 1), trust[: len(gaps)])


def unit_for(nearest: Doubles, demand: Demand) -> float:
    """A power of two that brings the weighted similarities well within float32's range."""
    sizes = (
        np.abs(nearest[np.isfinite(nearest)]).max(initial=0),
        0 if demand.floor is None else np.abs(demand.floor).max(),
    )
    exponent = math.frexp(max(sizes) or 1.0)[1]
    if demand.weights is not None:
        exponent += math.frexp(demand.weights.max() or 1.0)[1]
    return math.ldexp(1, max(-1000, min(1000, 40 - exponent)))
