"""The head: the first picks, which few long lists would decide. They are made from a shortlist, and
judged by as many clients as a trial shows them to need.
"""

import math
from dataclasses import dataclass

import numpy as np

from .._core.gains.composite import Partitioned, Staged
from .._core.gains.facility import Facility
from .._core.gains.state import State
from .._core.runtime import timings
from .._core.runtime.job import Job
from .._core.similarity.computed import Computed
from .._core.types import Demand, Doubles, Ids, Indices
from .._neighbors.index import Index
from .._neighbors.sample import spaced
from .._similarity import sources
from .._similarity.metrics import Similarity
from .._similarity.sources import DenseFeatures
from ..objectives._hooks import Served
from . import lead
from .plan import Plan

_TRIAL_JUDGES, _TRIAL_ROWS = 2000, 128
_JUDGES = 8000, 150_000  # the least and the most, at an effort of 1
_FEWEST_JUDGES = 500  # whatever the memory
_JUDGES_SHARE = 0.35, 0.5  # of the loss that the aim allows to the whole, and to a prefix
_FEW_PICKS, _CENTRAL_JUDGES = 48, 1000  # up to which central rows join the shortlist, and by whom
_NO_LEAD = 1000.0  # the variance where the trial finds no lead to speak of
_FREED_BYTES = 16  # for each client, since the search ended
_TILE_BYTES = 16 << 20
_STORED_BYTES = 256 << 20  # of the similarities between the shortlist and its judges


@dataclass(frozen=True)
class Head:
    rows: Indices
    source: DenseFeatures  # `rows` against the judges
    demand: Demand  # of the judges, with the weights by which they stand for all
    factor: float
    length: int  # picks, with `initial`
    memory: int  # bytes
    loss: float  # of the lead of so many picks

    def open(self, job: Job, n: int, rest: State) -> State:
        evaluations = len(self.rows) * (1 + timings.LAZY_REPEATS * math.log(self.length))
        few = Job(job.threads, self.length, len(self.rows), evaluations)
        tiles, memory = sources.open_rows(self.source, few, self.memory)
        first = Facility(few, tiles, *self.demand, self.factor, memory)
        labels, places = np.full(n, -1), np.zeros(n, np.intp)
        labels[self.rows], places[self.rows] = 0, np.arange(len(self.rows))
        return Staged(job, Partitioned(job, (first,), [1.0], labels, places), rest, self.length)


def head_for(
    plan: Plan,
    served: Served,
    index: Index,
    labels: Ids,
    shortlist: Indices,
    initial: Indices,
    seed: int,
) -> Head | None:
    """`shortlist` is in the order in which the lists would pick it."""
    length = min(plan.head, len(shortlist) // plan.shortlist)
    if len(initial) > 2 * plan.head or length == 0:  # the lists are good by then
        return None
    (similarity, demand, factor, _), (n, m) = served, (len(index.cells.members), len(index.clients))
    request = plan.request
    demand = demand.of(index.clients)
    spare = max(plan.memory - plan.bytes(), _FREED_BYTES * m)
    chance = index.cells.members[spaced(np.ones(n), length, seed // 9)[0]]
    variance = _variance(similarity, index, demand, initial, shortlist, chance, seed // 11)
    is_prefix = plan.picks > 4 * plan.head and not request.may_stop
    most = _JUDGES_SHARE[is_prefix] * lead.allowed(request.effort, is_prefix)
    size = 1 / (most / (lead.HEAD_NOISE * variance) + 1 / m) if variance else 0
    size = min(
        np.clip(size, *np.multiply(_JUDGES, request.effort)),
        spare // (3 * index.features * similarity.size),
    )
    size = max(size, _FEWEST_JUDGES)
    places, stands_for = spaced(demand.odds(m), round(size), seed // 5)

    # Rows from all over the cells make sure that no huge group is left out.
    rows = np.unique(np.concatenate([shortlist, initial, chance[:: 1 + length // _TRIAL_ROWS]]))
    if plan.picks <= _FEW_PICKS:
        rows = np.union1d(rows, _central(served, index, initial, request.effort, len(rows), seed))
    if index.mutual:  # a row's own similarity is much of its gain, so it is not left to chance
        own = labels[rows].astype(np.intp)
        others = ~np.isin(places, own)
        places = np.append(own, places[others])
        stands_for = np.append(np.ones(len(own)), stands_for[others])
    demand = _standing_for(demand.of(places), stands_for)
    judges = index.paging.clients.gather(index.clients[places])
    source = DenseFeatures(similarity.between(similarity.rows.matrix[rows], judges))
    loss = math.log1p(2 * lead.HEAD_NOISE * variance * max(1 / size - 1 / m, 0)) / 2
    memory = min(spare // 3, _STORED_BYTES)
    return Head(rows, source, demand, factor, length + len(initial), memory, loss)


def _standing_for(judges: Demand, clients: Doubles) -> Demand:
    """Each judge counts for so many clients like itself."""
    return judges._replace(weights=clients * (1 if judges.weights is None else judges.weights))


def _central(
    served: Served, index: Index, initial: Indices, effort: float, count: int, seed: int
) -> Indices:
    """The candidates that gain most on their own, by a sample of the clients.

    The very first picks serve most clients a little, and no list is long enough to show that.
    """
    demand, rows = served.demand.of(index.clients), np.setdiff1d(index.cells.members, initial)
    size = round(_CENTRAL_JUDGES * min(max(effort, 0.25), 8))
    places, stands_for = spaced(demand.odds(len(index.clients)), size, seed // 13)
    demand = _standing_for(demand.of(places), stands_for)
    job = Job(index.job.threads, len(initial), len(rows), len(rows))
    tiles = Computed(job, served.similarity.pairs_between(None, index.clients[places]), _TILE_BYTES)
    state = Facility(job, tiles, *demand, served.factor, 0)
    state.evaluate(initial, adding=True)
    return rows[np.argsort(-state.evaluate(rows), kind="stable")[:count]]


def _variance(
    similarity: Similarity,
    index: Index,
    demand: Demand,
    initial: Indices,
    shortlist: Indices,
    chance: Indices,
    seed: int,
) -> float:
    """That of the gains at the head's end, if one client were to judge them, over the square of
    what a pick adds to the lead. `chance` are as many random rows as the head has picks.
    """
    length, m = len(chance), len(index.clients)
    places, stands_for = spaced(demand.odds(m), _TRIAL_JUDGES, seed)
    contenders = shortlist[length : length + _TRIAL_ROWS]
    if index.mutual:
        others = ~np.isin(index.clients[places], contenders)
        places, stands_for = places[others], stands_for[others]
    worth, clients = demand.of(places).worth, index.clients[places]

    def against(rows: Indices) -> Doubles:
        pairs = similarity.pairs_between(rows, clients)
        return Computed(index.job, pairs, 2**62).store().astype(np.float64) * pairs.scale

    def best(rows: Indices) -> Doubles:
        parts = np.array_split(np.append(initial, rows), 1 + length // _TRIAL_ROWS)
        return worth(np.max([against(part).max(axis=0) for part in parts], axis=0)) * stands_for

    served = best(shortlist[:length])
    ahead = float((served - best(chance)).mean()) / length
    if ahead <= 0 or len(contenders) == 0:
        return _NO_LEAD if served.any() and len(contenders) else 0.0
    rises = np.maximum(worth(against(contenders)) * stands_for - served, 0) / ahead
    return min(float(rises.var(axis=1).mean()), _NO_LEAD * max(length / _TRIAL_ROWS, 1))
