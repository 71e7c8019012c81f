"""Step 5: what the picks are truly worth, and whom each client goes to."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._core.runtime.job import Job
from .._core.search import loops
from .._core.types import Doubles, Indices
from .._neighbors.settings import spawn, warmth
from .._progress import Phases
from .._similarity.proximity import reported
from ..objectives._base import Objective, running_total, total
from ..objectives._modular import Modular
from ..optimizers._assigned import assignment_of
from ..optimizers._run import Run
from ..optimizers._selection import Selection
from .audit import Audit, Belief
from .head import Head
from .lead import Measures
from .parts import parts_of, split
from .plan import Plan
from .serving import Serving
from .surrogate import Listed, Weighed


class Score(NamedTuple):
    start: float  # f(initial)
    gains: Doubles  # of the first picks
    rest: float  # that the others gain together
    measures: Measures
    assignment: Indices | None  # positions in the picks and then in `initial`
    proximity: Doubles | None


def scored(
    run: Run,
    parts: Sequence[Listed | None],
    seed: int,
    progress: Phases,
    order: Selection,
    length: int,
) -> tuple[Selection, Measures]:
    """The first `length` of `order`, whose own gains guide those that are not taken exactly."""
    f, picks, initial = run.f, order.indices[:length], run.constraints.initial
    spent = 0.0 if run.constraints.costs is None else float(run.constraints.costs[picks].sum())
    chance = random_picks(run, length, spent, seed)
    settings = next(each.plan.settings for each in parts if each)
    is_few = length <= settings.most_exact()
    exact = length if is_few else settings.exact_picks // 6
    start, gains, rest, measures = 0.0, np.zeros(exact), 0.0, Measures()
    assignments: dict[int, tuple[Indices, Doubles]] = {}
    rows = (split(f, each) for each in (picks, initial, chance))
    work = list(zip(parts_of(f), parts, *rows, strict=True))
    for part, listed, (at, own), (given_at, given), (_, chance) in progress.each(work):
        first = int(at.searchsorted(exact))
        if listed is None:
            score = _exactly(part.f, given, own, first, chance, run.threads)
        else:
            job, (plan, weighed, head) = Job(run.threads), listed
            score = on_lists(job, plan, weighed, head, own, first, chance, seed, progress)
        start, rest = start + part.weight * score.start, rest + part.weight * score.rest
        gains[at[:first]] += part.weight * score.gains
        measures = measures.plus(score.measures, part.weight)
        if score.assignment is not None:
            m = f.n if part.share < 1 else len(score.assignment)
            if part.term not in assignments:
                assignments[part.term] = np.full(m, -1), np.full(m, np.nan)
            assignment, proximity = assignments[part.term]
            assignment[part.rows] = np.concatenate([at, length + given_at, [-1]])[score.assignment]
            proximity[part.rows] = score.proximity
    if exact < length:
        gains = np.append(gains, adding_up_to(rest, order.gains[exact:length]))
    result = Selection(picks, gains, running_total(start, gains), order.evaluations)
    assigned = assignments.popitem()[1] if len(assignments) == 1 else (None, None)
    return result._assigning(*assigned)._leading(measures.lead()), measures


def random_picks(run: Run, count: int, spent: float, seed: int) -> Indices:
    """So many, or as many as cost what was `spent`, under the constraints: the zero of the lead."""
    allowed, seed = run.constraints, spawn(seed, "chance")
    if allowed.costs is None and allowed.quotas is None:
        return loops.shuffled(allowed.pool, count, seed)
    if allowed.costs is not None:
        allowed = allowed._replace(budget=spent)
    blind = Run(Modular(np.ones(run.f.n)), allowed, count, count, count, 1)
    return blind.search(lambda search: loops.stochastic(search, 1, False, False, seed), 0).indices


def _exactly(
    f: Objective, initial: Indices, picks: Indices, first: int, chance: Indices, threads: int
) -> Score:
    def gains_of(rows: Indices) -> tuple[float, Doubles]:
        state = f._open(Job(threads, len(initial) + len(rows)))
        return total(state, initial), state.evaluate(rows, adding=True)

    start, gains = gains_of(picks)
    measures = Measures(max(gains.sum() - gains_of(chance)[1].sum(), 0))
    assigned = assignment_of(f, initial, picks, threads)
    return Score(start, gains[:first], gains[first:].sum(), measures, *assigned)


def on_lists(
    job: Job,
    plan: Plan,
    weighed: Weighed,
    f: Objective | None,
    picks: Indices,
    first: int,
    chance: Indices,
    seed: int,
    progress: Phases,
) -> Score:
    """The `first` of the picks get exact gains."""
    (similarity, demand, factor, _), settings, start = plan.served, plan.settings, weighed.start
    serving, m = Serving(job, settings, similarity, weighed.demand, seed), len(weighed.clients)

    belief = Belief.of(job, weighed, picks)
    size = settings.checked * settings.effort**0.5 * min(max(m / 40 / max(len(picks), 1), 1), 8)
    checked = serving.check(start, picks, size, weighed.clients)
    with progress.phase(0.5):
        service, gains = serving.exactly(start, picks[:first], progress)
    service = serving.nearly(service, picks[first:], belief.rows, checked, progress)
    worths = serving.worths(service)
    head = f if isinstance(f, Head) and len(picks) <= f.length else None
    audit = Audit(serving, plan, start, picks, chance, worths)
    measures = audit.measures(head or belief, checked) if len(picks) else Measures()
    if head is None:
        measures = measures.on_top(warmth(plan.k, plan.earlier), weighed.missed)

    positions = np.full(len(similarity.rows.matrix) + 1, -1)
    positions[np.concatenate([picks, plan.initial])] = np.arange(len(picks) + len(plan.initial))
    return Score(
        float(demand.worth(serving.similarities(start.products)).sum()) * factor,
        gains * factor,
        float(worths.sum() - gains.sum()) * factor,
        measures,
        positions[service.rows] if len(picks) + len(plan.initial) else None,
        reported(similarity.metric, similarity.size, serving.similarities(service.products)),
    )


def adding_up_to(value: float, guesses: Doubles) -> Doubles:
    """Greedy favours gains that the lists overrate, and the more so the larger they are."""
    least = min(guesses.min(), value / len(guesses))
    excess = guesses - least
    if not excess.any():
        return np.full(len(guesses), value / len(guesses))
    gains: Doubles = least + excess * ((value - least * len(guesses)) / excess.sum())
    return gains
