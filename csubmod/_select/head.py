"""The first picks rest on few long lists, but those tell who might be one. So they are made from
a shortlist, which thousands of clients judge.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._core.gains.composite import Partitioned, Staged
from .._core.gains.facility import Facility
from .._core.gains.state import State
from .._core.runtime import timings
from .._core.runtime.job import Job
from .._core.types import Demand, Indices
from .._neighbors.sample import spaced
from .._progress import Phases
from .._similarity import sources
from .._similarity.sources import DenseFeatures
from ..objectives._base import Objective, WeightedSum, active_terms
from ..optimizers._run import Run
from .order import in_order, on
from .parts import parts_of, split, with_parts
from .plan import SHORTLIST_A_PICK
from .surrogate import Surrogate, odds_of

_FEWEST_JUDGES = 500
_STORED_BYTES = 256 << 20  # of the similarities between the shortlist and its judges


def with_heads(
    run: Run, surrogates: Sequence[Surrogate | None], seed: int, progress: Phases
) -> Objective:
    """The objective for greedy to run on."""
    parts = parts_of(run.f)
    heads: dict[int, float] = {}  # exact classes take their share of a shortlist too
    for part, each in zip(parts, surrogates, strict=True):
        heads[part.term] = max(heads.get(part.term, 0), each.plan.head / part.share if each else 0)
    count = min(SHORTLIST_A_PICK * round(sum(heads.values())), len(run.constraints.pool))
    rows = _shortlist(run, with_parts(run.f, surrogates), count, progress)
    own = zip(surrogates, split(run.f, rows), split(run.f, run.constraints.initial), strict=True)
    return with_parts(run.f, [each and _headed(each, a, b, seed) for each, (_, a), (_, b) in own])


def _shortlist(run: Run, f: Objective, count: int, progress: Phases) -> Indices:
    allowed = run.constraints
    loose = replace(allowed, budget=math.inf)
    if allowed.costs is not None:
        loose = replace(loose, pool=allowed.pool[allowed.costs[allowed.pool] <= allowed.budget])
    if allowed.quotas is not None:
        loose = replace(loose, quotas=allowed.quotas.times(SHORTLIST_A_PICK))
    wider = replace(on(run, f, count, progress), constraints=loose, min_gain=-math.inf, picks=count)
    runs = [wider]
    lean = [(weight, term) for weight, term in active_terms(f) if not term._offers.grows]
    if len(lean) < len(active_terms(f)):
        short = min(count, run.picks)
        runs = [replace(wider, f=WeightedSum(lean)), replace(wider, most=short, picks=short)]
    if allowed.costs is not None:  # greedy will also try gain alone
        runs += [replace(each, constraints=replace(loose, costs=None)) for each in runs]
    return np.unique(np.concatenate([in_order(each).indices for each in progress.each(runs)]))


def _headed(surrogate: Surrogate, rows: Indices, initial: Indices, seed: int) -> Objective:
    plan, index = surrogate.plan, surrogate.index
    length = min(plan.head, len(rows) // SHORTLIST_A_PICK)
    if len(initial) > 2 * plan.head or length == 0:  # the lists are good by then
        return surrogate
    rows, similarity = np.union1d(rows, initial), plan.served.similarity
    demand, spare = plan.served.demand.of(index.clients), max(plan.memory - plan.bytes(), 0)
    size = max(min(plan.judges, spare // (3 * index.features * similarity.size)), _FEWEST_JUDGES)
    places, stands_for = spaced(odds_of(demand, len(index.clients)), size, seed // 5)
    if index.mutual:  # a row's own similarity is much of its gain, so it is not left to chance
        own = surrogate.labels[rows].astype(np.intp)
        others = ~np.isin(places, own)
        places, stands_for = (
            np.append(own, places[others]),
            np.append(own * 0 + 1.0, stands_for[others]),
        )
    demand = demand.of(places)
    demand = demand._replace(weights=stands_for * (1 if demand.weights is None else demand.weights))
    judges = index.paging.clients.gather(index.clients[places])
    source = DenseFeatures(similarity.between(similarity.rows.matrix[rows], judges))
    memory = min(spare // 3, _STORED_BYTES)
    return _Headed(surrogate.n, surrogate, rows, source, demand, length + len(initial), memory)


@dataclass(frozen=True, eq=False)
class _Headed(Objective):
    n: int
    surrogate: Surrogate
    rows: Indices
    source: DenseFeatures  # `rows` against the judges
    demand: Demand
    length: int  # picks, with `initial`
    memory: int

    def _open(self, job: Job) -> State:
        rows, length = self.rows, self.length
        evaluations = len(rows) * (1 + timings.LAZY_REPEATS * math.log(length))
        few = Job(job.threads, length, len(rows), evaluations)
        tiles, memory = sources.open_rows(self.source, few, self.memory)
        first = Facility(few, tiles, *self.demand, self.surrogate.plan.served.factor, memory)
        labels, places = np.full(self.n, -1), np.zeros(self.n, np.intp)
        labels[rows], places[rows] = 0, np.arange(len(rows))
        head = Partitioned(job, (first,), [1.0], labels, places)
        return Staged(job, head, self.surrogate._open(job), length)
