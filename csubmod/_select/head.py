"""Step 3: the head, which is the first few hundred picks.

Each of those serves so many clients that only the few longest lists would decide it. So greedy on
the lists only makes a **shortlist**, and a sample of the clients, the **judges**, gives the rows of
that shortlist their true gains. Smaller samples, the **scouts**, look at every candidate, to find
rows that the shortlist lacks.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._core.gains.composite import Partitioned, Staged
from .._core.gains.state import State
from .._core.runtime import timings
from .._core.runtime.job import Job
from .._core.search import loops
from .._core.types import Demand, Indices
from .._input.arguments import first_occurrences
from .._neighbors.index import Index
from .._neighbors.sample import Aim, spaced
from .._neighbors.search import search
from .._neighbors.settings import spawn
from .._progress import Phases
from ..objectives._base import Objective, WeightedSum, active_terms
from ..optimizers._run import Run
from ..optimizers._selection import Selection
from .jury import Jury
from .order import in_order, on, repicked
from .parts import parts_of, split
from .plan import Plan
from .surrogate import Listed, in_place

_SPREAD = 128  # rows from all over the cells, which join every shortlist
_FEWEST_JUDGES = 500  # however tight the memory is


def with_heads(
    run: Run, parts: Sequence[Listed | None], seed: int, progress: Phases
) -> list[Listed | None]:
    """The same parts, each with a head on its own rows of one common shortlist."""
    # A term's classes share its rows, so the class that wants most for its size decides how many.
    sizes: dict[int, float] = {}
    for part, listed in zip(parts_of(run.f), parts, strict=True):
        wanted = listed.plan.settings.head * listed.plan.settings.shortlist if listed else 0
        sizes[part.term] = max(sizes.get(part.term, 0), wanted / part.share)
    rows = _shortlist(run, in_place(run.f, parts), round(sum(sizes.values())), progress)
    job = Job(run.threads)
    heads = [
        _head_for(job, listed, own, seed) if listed else None
        for listed, (_, own) in zip(parts, split(run.f, rows), strict=True)
    ]

    def headed(heads: Sequence[Head | None]) -> list[Listed | None]:
        return [p._replace(f=h) if p and h else p for p, h in zip(parts, heads, strict=True)]

    # Each of a very few picks must be just right, and the best row is often a close neighbour of
    # the shortlist's best. So a quick trial run picks, and the neighbours of its picks join the
    # shortlist. At k = 20 that gained 2 to 4 points of the lead.
    if all(each.plan.is_all_head for each in parts if each):
        quick = headed([h and replace(h, sampled=h.sampled.thinned(3)) for h in heads])
        trial = by_heads(run, quick, Phases()).indices
        for i, (_, own) in enumerate(split(run.f, trial)):
            if (head := heads[i]) and len(own):
                near = _neighbours(job, head.plan, own, 2 * len(head.rows) // 3)
                heads[i] = replace(head, rows=_in_turns(head.rows, near))
    return headed(heads)


def by_heads(run: Run, parts: Sequence[Listed | None], progress: Phases) -> Selection:
    """The picks, if the heads make all of them. That takes several runs of greedy."""
    job = Job(run.threads)
    stored = [p._replace(f=p.f.stored(job)) if p and isinstance(p.f, Head) else p for p in parts]
    return repicked(on(run, in_place(run.f, stored), run.most, progress))


def _shortlist(run: Run, f: Objective, count: int, progress: Phases) -> Indices:
    """Greedy's first `count` picks by the surrogate f, under constraints loosened to allow them."""
    allowed = run.constraints
    count, loose = min(count, len(allowed.pool)), allowed._replace(budget=math.inf)
    if allowed.costs is not None:
        loose = loose._replace(pool=allowed.pool[allowed.costs[allowed.pool] <= allowed.budget])
    if allowed.quotas is not None:
        loose = loose._replace(quotas=allowed.quotas.times(max(6, -(-count // run.most))))
    longer = on(run, f, count, progress)
    runs = [longer._replace(constraints=loose, min_gain=-math.inf, picks=count)]
    # A log-determinant's memory grows with every pick, so it goes only as far as the run does.
    lean = [(weight, term) for weight, term in active_terms(f) if not term._offers.grows]
    if len(lean) < len(active_terms(f)):
        short = min(count, run.picks)
        runs = [runs[0]._replace(f=WeightedSum(lean)), runs[0]._replace(most=short, picks=short)]
    if allowed.costs is not None:  # greedy tries gain alone, as well as gain per cost
        runs += [each._replace(constraints=loose._replace(costs=None)) for each in runs]
    orders = [in_order(each).indices for each in progress.each(runs)]
    return first_occurrences(np.concatenate(orders))


def _head_for(job: Job, listed: Listed, rows: Indices, seed: int) -> Head | None:
    """A head on the shortlist `rows` for the part's surrogate, unless that needs none."""
    (plan, weighed, rest), settings = listed, listed.plan.settings
    if not (length := min(settings.head, len(rows) // settings.shortlist)):
        return None

    # A group of near-copies that is longer than every list is found by rows from all over.
    is_spread = weighed.labels[plan.members] % (1 + weighed.distinct // _SPREAD) == 0
    kinds = [rows, loops.shuffled(plan.members[is_spread], _SPREAD, spawn(seed, "spread"))]
    if plan.is_all_head:
        # Greedy passes over a pick's runners-up, which may be the better ones. So the rows that
        # gain most on their own join too, by the scouts and, after a warm start, by the lists.
        is_warm, count = len(plan.initial) > 0 or plan.earlier > plan.k, len(rows) // 2
        size = settings.checked * (1 + is_warm)
        kinds.append(_scouted(job, plan, weighed.demand, rows[:0], size, count, seed))
        if is_warm:
            kinds.append(_best(plan.members, rest._open(job), count))
    rows = _in_turns(*kinds)

    # The more picks share the clients, the more judges it takes to tell their gains apart.
    similarity, clients = plan.served.similarity, weighed.clients
    wanted = settings.judges * (min(length, max(plan.k, 48)) + plan.earlier)
    wanted = max(min(wanted, _spare(plan) // (4 * similarity.client_bytes())), _FEWEST_JUDGES)
    odds = weighed.demand.odds(len(clients))[clients]
    places, stands_for = spaced(odds, wanted, spawn(seed, "judges"))
    sampled = Jury(similarity, weighed.demand, clients[places], stands_for)
    return Head(rest.n, plan, rest, rows, length, sampled)


def _in_turns(*kinds: Indices) -> Indices:
    """One shortlist from several, each of which has its likeliest picks first."""
    turns = np.concatenate([np.linspace(0, 1, len(kind)) for kind in kinds])
    return first_occurrences(np.concatenate(kinds)[np.argsort(turns, kind="stable")])


def _neighbours(job: Job, plan: Plan, picks: Indices, count: int) -> Indices:
    """About `count` candidates: the one nearest to each pick, then the next to each, and so on."""
    by, picks = plan.served.similarity.for_search().among_rows(), np.sort(picks)
    index = Index.build(job, plan.settings, by, plan.members, picks, None, Phases())
    depths = np.full(len(index.clients), min(1 + count // len(picks), len(plan.members)), np.int32)
    lists = search(index, depths, Aim(lambda *_: 0, 0), 0, Phases()).lists
    labels = lists.entries["label"].reshape(len(depths), -1).T
    return np.asarray(plan.members[labels[labels >= 0]])


@dataclass(frozen=True, eq=False)
class Head(Objective):
    """The judges' gains for the first picks, and then those of `rest`."""

    n: int
    plan: Plan
    rest: Objective
    rows: Indices  # the shortlist, the likeliest picks first
    length: int  # picks
    sampled: Jury
    judged: Callable[[], State] | None = None  # opens the judges' gains, once they are `stored`

    @cached_property
    def judges(self) -> Jury:
        """A row's similarity to itself is much of its gain, so the shortlist's rows all judge."""
        similarity, _, clients, stands_for = self.sampled
        if similarity.columns is not similarity.rows:
            return self.sampled
        others = ~np.isin(clients, self.rows)
        return self.sampled._replace(
            clients=np.append(self.rows, clients[others]),
            stands_for=np.append(np.ones(len(self.rows)), stands_for[others]),
        )

    def stored(self, job: Job) -> Head:
        """The same, but it keeps the judges' products from one run of greedy to the next."""
        passes = 1 + timings.LAZY_REPEATS * math.log(self.length)
        return replace(self, judged=self._judging(job, self.rows, passes))

    def _open(self, job: Job) -> State:
        if self.judged is None:
            return self.stored(job)._open(job)
        labels, places = np.full(self.n, -1), np.zeros(self.n, np.intp)
        labels[self.rows], places[self.rows] = 0, np.arange(len(self.rows))
        first = Partitioned(job, (self.judged(),), [self.plan.served.factor], labels, places)
        return Staged(job, first, self.rest._open(job), self.length + len(self.plan.initial))

    def _judging(self, job: Job, rows: Indices, passes: float) -> Callable[[], State]:
        """These rows against the judges, for about so many evaluations of each."""
        few = Job(job.threads, self.length, len(rows), passes * len(rows))
        return self.judges.on(few, rows, _spare(self.plan) // 2, self.plan.settings.page_cache)

    def regret(self, job: Job, picks: Indices, seed: int) -> float:
        """For the audit: how much more rows from outside the shortlist would have gained."""
        # The lists know little of the first steps, so scouts propose rivals for steps 1, 2, 4, ...
        # Under a cap the near ranks all tie, and the lists know little of the later steps either.
        k, demand = len(picks), self.judges.demand
        doublings, count = (5, 48) if demand.cap is None else (7, 200)
        steps = [2**i for i in range(doublings) if 2**i < k - len(self.plan.initial)]
        rivals = [
            _scouted(job, self.plan, demand, picks[:t], 60 * (t + 1), count, seed) for t in steps
        ]
        everyone, late = np.concatenate([picks, self.rows, *rivals]), 3 * k // 4
        state, early = self._judging(job, everyone, len(steps) + 1)(), 0.0
        listed, outside = np.split(np.arange(k, len(everyone)), [len(self.rows)])

        # A rival's excess at step t stands for the t steps up to the next look. It is held against
        # the shortlist's best and not against the pick, which costs or another term may decide.
        for t in range(max(late, *steps, 0) + 1):
            if t in steps:
                excess = state.evaluate(outside).max() - state.evaluate(listed).max()
                early += min(t, k - t) * max(excess, 0)
            if t == late:
                gains = state.evaluate(listed)
            state.evaluate(np.array([t]), adding=True)

        # For the later steps, a shortlist twice as long would add about what this one's second
        # half adds to the best few gains at one late step. Later picks make up for much of an
        # earlier one's shortfall, so that counts for only half of the steps, and `early` for a
        # third. These numbers gave few false alarms on six data sets and few misses on noise.
        top, halves = min(max(k, 4), 16), (gains, gains[: 1 + len(gains) // 2])
        whole, half = (np.sort(each)[-top:].mean() for each in halves)
        regret = float(early / 3 + max(k / 2, 6) * max(whole - half, 0))
        # Little is left outside a shortlist that has more than an eighth of the candidates.
        return regret * min(math.log2(max(len(self.plan.members) / len(self.rows), 1)) / 3, 1)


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


def _spare(plan: Plan) -> int:
    """The bytes for the head: what the lists leave, or else what the search has given back."""
    m = len(plan.served.similarity.columns.matrix)
    return min(max(plan.settings.memory - plan.settings.list_bytes(m), 16 * m), 512 << 20)
