"""Step 3: the head. The first picks serve so many clients that only the few longest lists would
decide them. So greedy on the lists only makes a shortlist, and a sample of the clients, the judges,
gives the rows of that shortlist their true gains.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._core.gains.composite import Partitioned, Staged
from .._core.gains.state import State
from .._core.runtime import timings
from .._core.runtime.job import Job
from .._core.search import loops
from .._core.types import Demand, Indices
from .._input.arguments import first_occurrences
from .._neighbors.sample import spaced
from .._neighbors.settings import spawn
from .._progress import Phases
from .._similarity.sparse import SparseSimilarity
from ..objectives._base import Objective, WeightedSum, active_terms
from ..optimizers._run import Run
from .jury import Jury
from .order import in_order, on
from .plan import Plan
from .surrogate import Weighed


@dataclass(frozen=True, eq=False)
class Head(Objective):
    """The judges' gains for the first picks, and then those of `rest`."""

    n: int
    plan: Plan
    rest: Objective
    rows: Indices  # the shortlist, the likeliest picks first
    length: int  # picks
    judges: Jury

    def _open(self, job: Job) -> State:
        labels, places = np.full(self.n, -1), np.zeros(self.n, np.intp)
        labels[self.rows], places[self.rows] = 0, np.arange(len(self.rows))
        judged = self._judged(job, self.rows, 1 + timings.LAZY_REPEATS * math.log(self.length))
        first = Partitioned(job, (judged,), [self.plan.served.factor], labels, places)
        return Staged(job, first, self.rest._open(job), self.length + len(self.plan.initial))

    def _judged(self, job: Job, rows: Indices, passes: float) -> State:
        """These rows against the judges, for about so many evaluations of each."""
        few = Job(job.threads, self.length, len(rows), passes * len(rows))
        return self.judges.on(few, rows, _spare(self.plan) // 2, self.plan.settings.page_cache)

    def regret(self, job: Job, picks: Indices, seed: int) -> float:
        """How much more rows from outside the shortlist would have gained in the picks' steps."""
        # Under a cap the near ranks all tie, so the lists know little of the later steps either.
        k, is_capped = len(picks), self.judges.demand.cap is not None
        steps = [2**i for i in range(7 if is_capped else 5) if 2**i < k - len(self.plan.initial)]
        count = 200 if is_capped else 48
        scouted = [
            _scouted(job, self.plan, self.judges.demand, picks[:t], 60 * (t + 1), count, seed)
            for t in steps
        ]
        state, regret = self._judged(job, np.concatenate([picks, self.rows, *scouted]), 1), 0.0
        others = k + np.arange(len(self.rows) + sum(map(len, scouted)))
        outside = others[len(self.rows) :]

        # The lists know little of the first steps, so there scouts look at all the candidates.
        # Later picks make up for most of an early shortfall, so only a third of it counts.
        for t in range(max(k // 2, *steps, 0) + 1):
            best = state.evaluate(outside).max() if t in steps else 0
            if t == k // 2:
                gains = state.evaluate(others[: len(self.rows)])
            regret += min(t, k - t) * max(best - state.evaluate(np.array([t]), adding=True)[0], 0)

        # Later on, doubling the shortlist over and over would add about what its second half does.
        whole, half = (np.sort(each)[-4:].mean() for each in (gains, gains[: 1 + len(gains) // 2]))
        doublings = math.log2(max(len(self.plan.members) / len(self.rows), 1))
        return float(regret / 3 + k * max(whole - half, 0)) * min(doublings / 3, 1)


def _scouted(
    job: Job, plan: Plan, demand: Demand, picks: Indices, size: int, count: int, seed: int
) -> Indices:
    """The `count` candidates that gain most after these picks, by a sample of `size` clients."""
    scouts = Jury.of(plan.served.similarity, demand, size, spawn(seed, f"scouts {len(picks)}"))
    state = scouts.on_all(Job(job.threads, 1, len(plan.members)))
    state.evaluate(picks, adding=True)
    return _best(plan.members, state, count)


def _best(rows: Indices, state: State, count: int) -> Indices:
    return rows[np.argsort(-state.evaluate(rows), kind="stable")[:count]]


def head_for(
    job: Job, plan: Plan, weighed: Weighed, rest: Objective, rows: Indices, seed: int
) -> Objective:
    """`rest` with a head on the shortlist `rows`, or `rest` itself if it needs none."""
    similarity, settings, clients = plan.served.similarity, plan.settings, weighed.clients
    if not (length := min(settings.head, len(rows) // settings.shortlist)):
        return rest
    # Rows from all over the cells find a group of near-copies that is longer than every list.
    spread = plan.members[weighed.labels[plan.members] % (1 + weighed.distinct // 128) == 0]
    kinds = [rows, loops.shuffled(spread, 128, spawn(seed, "spread"))]
    odds = weighed.demand.odds(len(clients))[clients]
    if plan.k <= settings.head:
        # Greedy passes over a pick's runners-up, which may be the better ones. So the rows that
        # gain most on their own join too. They may serve more clients than any list shows.
        is_warm = len(plan.initial) > 0 or plan.earlier > plan.k
        size, count = settings.checked * (1 + is_warm), len(rows) // 2
        kinds.append(_scouted(job, plan, weighed.demand, rows[:0], size, count, seed))
        if is_warm:
            kinds.append(_best(plan.members, rest._open(job), count))
    turns = np.concatenate([np.linspace(0, 1, len(kind)) for kind in kinds])
    rows = first_occurrences(np.concatenate(kinds)[np.argsort(turns, kind="stable")])

    X = similarity.columns.matrix
    width = 1 + len(X.data) // len(X) if isinstance(similarity, SparseSimilarity) else X.shape[1]
    fitting = _spare(plan) // (4 * width * similarity.size)
    wanted = settings.judges * (min(length, max(plan.k, 48)) + plan.earlier)
    places, stands_for = spaced(odds, max(min(wanted, fitting), 500), spawn(seed, "judges"))
    judges = clients[places]
    if similarity.columns is similarity.rows:  # a row's own similarity is much of its gain
        others = ~np.isin(judges, rows)
        judges = np.append(rows, judges[others])
        stands_for = np.append(np.ones(len(rows)), stands_for[others])
    jury = Jury(similarity, weighed.demand, judges, stands_for)
    return Head(rest.n, plan, rest, rows, length, jury)


def _spare(plan: Plan) -> int:
    """The head's bytes. The search has given back a little for each client."""
    m = len(plan.served.similarity.columns.matrix)
    return min(max(plan.settings.memory - plan.settings.list_bytes(m), 16 * m), 512 << 20)


def shortlist(run: Run, f: Objective, counts: Sequence[float], progress: Phases) -> Indices:
    """The first rows that greedy picks by the surrogate f: `counts` together, for all its terms.

    The run's constraints are loosened so that it gets that far.
    """
    allowed = run.constraints
    count, loose = min(round(sum(counts)), len(allowed.pool)), allowed._replace(budget=math.inf)
    if allowed.costs is not None:
        loose = loose._replace(pool=allowed.pool[allowed.costs[allowed.pool] <= allowed.budget])
    if allowed.quotas is not None:
        loose = loose._replace(quotas=allowed.quotas.times(max(6, -(-count // run.most))))
    runs = [
        on(run, f, count, progress)._replace(constraints=loose, min_gain=-math.inf, picks=count)
    ]
    # A log-determinant's memory grows with every pick, so it goes only as far as the run does.
    lean = [(weight, term) for weight, term in active_terms(f) if not term._offers.grows]
    if len(lean) < len(active_terms(f)):
        short = min(count, run.picks)
        runs = [runs[0]._replace(f=WeightedSum(lean)), runs[0]._replace(most=short, picks=short)]
    if allowed.costs is not None:  # greedy will also try gain alone
        runs += [each._replace(constraints=loose._replace(costs=None)) for each in runs]
    return first_occurrences(
        np.concatenate([in_order(each).indices for each in progress.each(runs)])
    )
