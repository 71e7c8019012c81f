"""Step 4: what the picks are truly worth, and whom each client goes to."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._core.neighbors.layers import in_sequence
from .._core.runtime.job import Job
from .._core.search import loops
from .._core.types import Doubles, Ids, Indices
from .._progress import Phases
from ..objectives._base import Objective, running_total, total
from ..optimizers._assigned import assignment_of
from ..optimizers._run import Run
from ..optimizers._selection import Selection
from .lead import BEST_ESTIMATE
from .parts import parts_of, split
from .serving import Serving
from .surrogate import Surrogate, estimate

EXACT_PICKS = 1500  # so many cost no more to compare with every client than to search
_EXACT_GAINS = 256  # of a longer selection, the first so many
_EXACT_INITIAL = 8192  # rows


class _Score(NamedTuple):
    start: float  # f(initial)
    gains: Doubles  # of the first picks
    rest: float  # that the others gain together
    assignment: Indices | Ids | None  # positions in the picks and then in `initial`
    proximity: Doubles | None
    lead: float = 1.0
    fragility: float = 1.0


class Scored(NamedTuple):
    selection: Selection
    fragilities: list[float]  # of each part


def scored(
    run: Run,
    surrogates: Sequence[Surrogate | None],
    effort: float,
    seed: int,
    progress: Phases,
    order: Selection,
    length: int,
) -> Scored:
    """The first `length` of `order`, whose own gains guide those that are not taken exactly."""
    f, picks, initial = run.f, order.indices[:length], run.constraints.initial
    exact = length if length <= EXACT_PICKS * max(effort, 1) else _EXACT_GAINS
    start, gains, rest = 0.0, np.zeros(exact), 0.0
    assignments: dict[int, tuple[Indices, Doubles]] = {}
    parts = list(zip(parts_of(f), surrogates, split(f, picks), split(f, initial), strict=True))
    leads, fragilities = [], []
    sizes = [each.n if each else 0 for each in surrogates]
    for part, surrogate, (at, own), (given_at, given) in progress.each(parts, sizes):
        first = int(at.searchsorted(exact))
        if surrogate is None:
            score = _exactly(part.f, given, own, first, run.threads)
        else:
            score = _on_lists(surrogate, given, own, first, seed, progress)
        start, rest = start + part.weight * score.start, rest + part.weight * score.rest
        leads.append((score.lead, part.share if surrogate or part.share < 1 else 0))
        fragilities.append(score.fragility)
        gains[at[:first]] += part.weight * score.gains
        if score.assignment is not None:
            if part.term not in assignments:
                m = f.n if part.share < 1 else len(score.assignment)
                assignments[part.term] = np.full(m, -1), np.full(m, np.nan)
            assignment, proximity = assignments[part.term]
            positions = np.concatenate([at, length + given_at, [-1]])
            assignment[part.rows] = positions[score.assignment]
            proximity[part.rows] = score.proximity
    if exact < length:
        gains = np.append(gains, adding_up_to(rest, order.gains[exact:length]))
    result = Selection(picks, gains, running_total(start, gains), order.evaluations)
    assigned = assignments.popitem()[1] if len(assignments) == 1 else (None, None)
    lead = min(
        float(np.average([x for x, _ in leads], weights=[w for _, w in leads])), BEST_ESTIMATE
    )
    result._under(run.constraints.keywords)._assigning(*assigned)._leading(lead)
    return Scored(result, fragilities)


def _exactly(f: Objective, initial: Indices, picks: Indices, first: int, threads: int) -> _Score:
    state = f._open(Job(threads, len(initial) + len(picks)))
    start, gains = total(state, initial), state.evaluate(picks, adding=True)
    return _Score(
        start, gains[:first], gains[first:].sum(), *assignment_of(f, initial, picks, threads)
    )


def _on_lists(
    surrogate: Surrogate, initial: Indices, picks: Indices, first: int, seed: int, progress: Phases
) -> _Score:
    (similarity, demand, factor, _), k = surrogate.served, len(picks)
    items = np.concatenate([picks, initial])
    serving = Serving(surrogate.index.job, similarity, demand, items, seed // 7)
    service = serving.nothing()
    with progress.phase(len(initial) / (len(items) + 1)):
        if len(initial) > _EXACT_INITIAL * max(surrogate.plan.request.effort, 1):
            service = serving.nearly(service, k, len(items), progress, _listed(surrogate, items, k))
        elif len(initial):
            service = serving.exactly(service, k, len(items), progress)[0]
    start = serving.value(service)
    with progress.phase(1 if first == k else 0.3):
        service, gains = serving.exactly(service, 0, first, progress)
    before = serving.value(service)
    if k - first > EXACT_PICKS:
        service = serving.nearly(service, first, k, progress, _listed(surrogate, items, 0))
    elif first < k:
        service = serving.exactly(service, first, k, progress)[0]
    members, head = surrogate.index.cells.members, surrogate.head
    chance = members[loops.subset(len(members), k, seed // 13)]
    ahead, worths = serving.ahead_of(service, np.append(chance, initial)), serving.worths(service)
    fragility = surrogate.fragility(len(items), worths, ahead)
    length, loss = (head.length, head.loss) if head else (0, 0.0)
    lead = estimate(surrogate.plan, surrogate.misses, len(items), length, loss, ahead, fragility)
    rest, found = float(worths.sum()) - before, service.found if len(items) else None
    proximity = serving.proximity(service)
    return _Score(start * factor, gains * factor, rest * factor, found, proximity, lead, fragility)


def _listed(surrogate: Surrogate, items: Indices, low: int) -> Ids:
    """For each client, the position of the first of items[low:] in its list, or -1."""
    index, labels = surrogate.index, surrogate.labels[items[low:]]
    first = in_sequence(index.job, surrogate.layers.lists, labels, len(labels))[0]
    found = np.empty(len(index.clients), np.int32)
    found[index.clients] = np.where(first < 0, -1, low + first)
    return found


def adding_up_to(value: float, guesses: Doubles) -> Doubles:
    """Greedy favours gains that the lists overrate, and the more so the larger they are."""
    least = min(guesses.min(), value / len(guesses))
    excess = guesses - least
    if not excess.any():
        return np.full(len(guesses), value / len(guesses))
    gains: Doubles = least + excess * ((value - least * len(guesses)) / excess.sum())
    return gains
