"""Step 2: layered neighbour lists, a sparse and unbiased surrogate for facility location.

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
from .plan import Plan

_GOLDEN = 0.6180339887498949
_LEAST_ODDS = 0.2  # of a client with no weight, beside one of the mean weight
_PLAN_BYTES = (1 << 18, 64 << 20)  # the least and the most for the search's own use
_CLOSING = 1.5
_PREFIX_MISS = 1.5  # a shorter prefix may miss so many times as much


@dataclass(frozen=True, eq=False)
class Surrogate(Objective):
    n: int
    plan: Plan
    index: Index
    layers: Layers
    labels: Ids  # what the lists call each row, or -1
    scales: Doubles  # of the gains, after each number of picks

    def _open(self, job: Job) -> State:
        return Layered(job, self.layers, self.labels, self.scales)


def build(plan: Plan, threads: int, seed: int, progress: Phases) -> Surrogate:
    job, similarity, size = Job(threads), plan.served.similarity.for_search(), plan.bytes()
    with progress.phase(0.12):
        clients = np.arange(plan.shape[1])
        index = Index.build(job, similarity, plan.members, clients, seed, progress, size)
    demand, one_in = plan.served.demand.of(index.clients), plan.one_in()
    odds, trust = odds_of(demand, len(clients)), np.maximum(one_in, 1) ** -plan.caution
    # Golden-ratio steps from a random start are each uniform, and spread evenly over every cell.
    luck = 1 - (seed / 2**64 + clients * _GOLDEN) % 1
    depths = (1 + one_in.searchsorted(odds / luck, "right")).astype(np.int32)
    del clients, luck
    with progress.phase(0.9):
        missed = partial(_missed, plan=plan, demand=demand, odds=odds, one_in=one_in)
        room = max(min(plan.memory - size, _PLAN_BYTES[1]), size // 8, _PLAN_BYTES[0])
        aim = Aim(missed, plan.missed, plan.effort, odds)
        lists = search(index, depths, aim, seed // 3, progress, memory=room).lists

    unit = _unit(
        gather.similarities(index.pairs, lists.entries["value"][lists.starts[:-1]]), demand
    )
    layers = Layers(job, index.pairs, lists, demand, odds, one_in, trust, unit)
    labels = np.full(len(similarity.rows.matrix), -1, np.int32)
    labels[index.cells.members] = np.arange(len(plan.members))
    return Surrogate(len(labels), plan, index, layers, labels, _restoring(trust) * plan.served.factor / unit)


def odds_of(demand: Demand, clients: int) -> Doubles:
    """How much likelier than the mean each client should be in a sample."""
    if demand.weights is None or not demand.weights.any():
        return np.ones(clients)
    weights = demand.weights / demand.weights.max()
    odds: Doubles = _LEAST_ODDS + (1 - _LEAST_ODDS) * weights / weights.mean()
    return odds


def _missed(
    sample: Sample, found: Doubles, plan: Plan, demand: Demand, odds: Doubles, one_in: Doubles
) -> float:
    """The share of the gains that the lists miss at the last pick, or at a shorter prefix.

    After k random picks, a client still gains from its q-th neighbour with the chance exp(-qk/n).
    """
    counted: Indices = np.flatnonzero(sample.ranks < sample.depths[sample.owners] - 1)
    owners, q = sample.owners[counted], sample.ranks[counted] + 1
    clients = sample.clients[owners]
    worth = demand.of(clients).worth
    weights = sample.stands_for[owners] * np.maximum(one_in[q - 1] / odds[clients], 1)
    weights *= np.maximum(one_in[q - 1], 1) ** -plan.caution
    true = worth(sample.true[counted])
    lost = np.bincount(q, weights * (true - worth(found[counted])))
    gains = np.bincount(q, weights * q * (true - worth(sample.true[counted + 1])))
    most, picks = 0.0, float(max(plan.picks, plan.head))
    while picks >= plan.head:
        chances = np.exp(np.arange(len(lost)) * (-picks / len(one_in)))
        share = float((chances * lost).sum() / ((chances * gains).sum() or math.inf))
        most, picks = max(most, share / (1 if picks >= plan.picks else _PREFIX_MISS)), picks / 4
    return most


def _restoring(trust: Doubles) -> Doubles:
    """After each number of picks, the factor that gives the gains back what `trust` took from them.

    Every rank that is still open adds about as much to a gain, and greedy closes ranks faster than
    random picks would.
    """
    n = len(trust)
    ranks = np.unique(np.geomspace(1, n, 64).astype(np.intp))
    picks = np.append(0, ranks)
    chances = np.exp(np.outer(picks, ranks) * (-_CLOSING / n)) * np.gradient(picks)[1:]
    factors = chances.sum(axis=1) / (chances * trust[ranks - 1]).sum(axis=1)
    return np.interp(np.arange(n), picks, np.minimum.accumulate(factors))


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
