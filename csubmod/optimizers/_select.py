"""`select`: the best answer that can be had in time about linear in n."""

import math
import numbers
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.search import loops
from .._input import arguments
from .._input.arguments import Seed
from .._similarity.progress import Share, part_of
from ..objectives._base import Objective, running_total
from ..objectives._estimates import SHORTLIST_A_PICK, Estimate, Request, assignment, estimate
from ..objectives._facility import FacilityLocation
from ._by_class import class_by_class
from ._constraints import Constraints
from ._greedy import run_greedy
from ._progress import Progress, ProgressArgument, as_share
from ._quotas import QuotasArgument
from ._review import reviewed
from ._run import Run
from ._selection import Selection

_STEPS = 100  # of progress, where k does not tell
_CUTS = 8  # tries at the shortest prefix that reaches a target
_MARGINS = (1, 1.1, 1.5, 4)  # for what the stand-in overrates


def select(
    f: Objective | ArrayLike,
    k: int | float | None = None,
    *,
    effort: float = 1.0,
    rng: Seed = 0,
    initial: ArrayLike | None = None,
    candidates: ArrayLike | None = None,
    min_gain: float | None = None,
    target: float | None = None,
    costs: ArrayLike | None = None,
    budget: float | None = None,
    groups: ArrayLike | None = None,
    quotas: QuotasArgument = None,
    threads: int | None = None,
    progress: ProgressArgument = False,
) -> Selection:
    """Pick k items, in greedy order, in time about linear in their number.

    Facility location and exemplars on many dense rows, alone or in a sum, are maximized on layered
    neighbour lists. Everything else, and every small problem, gets the picks of `lazy_greedy`.

    Args:
        f: An objective, or rows, which mean `FacilityLocation(rows)`.
        k: How many to pick, or all candidates if there are fewer. A float between 0 and 1 is that
            share of the candidates. None if a stop rule, `budget` or `quotas` ends the run.
        effort: Scales the work, and with it the quality. `math.inf` is exact.
        rng: Anything that `numpy.random.default_rng` takes.
        progress: True for a bar, or a function of (done, total) that may raise to stop the run.
            `total` is k, or 100 without one, and every phase has its share of it.

    Returns:
        On lists, `value` is at most f's and within 0.5% of it. `gains` add up to it, and after the
        first 256 of a long selection are estimates. `assignment` gives each client its pick.

    See `lazy_greedy` for the other keywords.
    """
    objective = f if isinstance(f, Objective) else FacilityLocation(f)
    effort = arguments.real(effort, "effort", "(0, inf]")
    rows = Constraints.checked(objective, initial, candidates)
    count, initial, candidates = (
        picks_for(k, len(rows.pool)),
        *map(rows.keywords.get, ("initial", "candidates")),
    )
    allowed = Constraints.checked(
        objective, initial, candidates, groups, quotas, costs, budget, count
    )
    run = Run.checked(objective, count, allowed, threads, progress, min_gain, target)
    solve = partial(_select, effort=effort, seed=arguments.seed_word(rng))
    picked = class_by_class(run, solve)
    return reviewed(objective, solve(run) if picked is None else picked, allowed)


def _select(run: Run, effort: float, seed: int) -> Selection:
    allowed = run.constraints
    stand_in = _estimate(run, effort, seed)
    if not stand_in.work:
        picked = run_greedy(run, lazy=True)
        return picked._assigning(assignment(run.f, allowed.initial, picked.indices, run.threads))

    with Progress(run.progress, run.k or _STEPS, "picks" if run.k else "%") as report:
        share = as_share(report, run.k or _STEPS)
        stand_in.build(part_of(share, 0, 0.7))
        _shortlist(run, stand_in, part_of(share, 0.7, 0.75))
        picked = _finish(run, stand_in, part_of(share, 0.75, 1))
        if share:
            share(1)
    return picked


def greedy_order(run: Run, effort: float, seed: int) -> Selection:
    """The picks of `select`, with the gains that it chose them by and no true value."""
    stand_in = _estimate(run, effort, seed)
    if stand_in.work:
        stand_in.build(None)
        _shortlist(run, stand_in, None)
    return _ordered(_on(run, stand_in, run.most, None))


def _estimate(run: Run, effort: float, seed: int) -> Estimate:
    allowed = run.constraints
    members = np.union1d(allowed.pool, allowed.initial) if len(allowed.initial) else allowed.pool
    return estimate(run.f, Request(members, run.most, effort, seed, run.threads))


def picks_for(k: object, candidates: int) -> int | None:
    if k is None:
        return None
    if isinstance(k, numbers.Real) and not isinstance(k, numbers.Integral):
        share = arguments.real(k, "k, if it is a share and not an integer,", "(0, 1)")
        return min(max(math.floor(share * candidates + 0.5), 1), candidates)
    return min(arguments.integer(k, "k"), candidates)


def _on(run: Run, stand_in: Estimate, count: int, progress: Share) -> Run:
    """The same run on the stand-in, for `count` picks. That has no values to hold to a target."""
    least = run.min_gain
    if run.constraints.costs is not None or (run.k is None and run.target < math.inf):
        least = max(least, 0)
    every = max(1, count // 64)
    listener: Callable[[int, Any], object] | None = progress and (
        lambda picked, _: picked % every or progress(picked / (count + 1))
    )
    return replace(
        run,
        f=stand_in,
        most=count,
        picks=min(run.picks, count),
        progress=listener,
        min_gain=least,
        target=math.inf,
        enough=math.inf,
    )


def _ordered(run: Run) -> Selection:
    """Greedy's order, by gain per cost if there are costs, wherever it may be cut."""
    per_cost = run.constraints.costs is not None
    with run.reporting() as report:
        evaluations = run.lazy_evaluations(len(run.constraints.pool))
        return run.search(lambda s: loops.greedy(s, True, per_cost), evaluations, None, report)


def _shortlist(run: Run, stand_in: Estimate, progress: Share) -> None:
    """The lists know little about the first picks, but enough to tell who might be one."""
    allowed = run.constraints
    count = min(SHORTLIST_A_PICK * stand_in.head, len(allowed.pool))
    loose = replace(allowed, budget=math.inf)
    if allowed.costs is not None:
        loose = replace(loose, pool=allowed.pool[allowed.costs[allowed.pool] <= allowed.budget])
    if allowed.quotas is not None:
        loose = replace(loose, quotas=allowed.quotas.times(SHORTLIST_A_PICK))
    wider = _on(run, stand_in, count, progress)
    wider = replace(wider, constraints=loose, min_gain=-math.inf, picks=count)
    runs = [wider]
    if (light := stand_in.light()) is not stand_in:
        few = min(count, run.picks)
        runs = [replace(wider, f=light), replace(wider, most=few, picks=few)]
    if allowed.costs is not None:  # greedy will also try gain alone
        runs += [replace(each, constraints=replace(loose, costs=None)) for each in runs]
    found = [_ordered(each).indices for each in runs]
    stand_in.shortlist(np.unique(np.concatenate(found)), allowed.initial)


def _scored(
    run: Run, stand_in: Estimate, order: Selection, length: int, progress: Share
) -> Selection:
    picks = order.indices[:length]
    start, gains, found = stand_in.score(run.constraints.initial, picks, progress)
    result = Selection(picks, gains, running_total(start, gains), order.evaluations)
    return result._under(run.constraints.keywords)._assigning(found)


def _finish(run: Run, stand_in: Estimate, progress: Share) -> Selection:
    scored = partial(_scored, run, stand_in)
    # A target is looked for among ever longer prefixes. A budget's picks are no such prefixes.
    whole = run.target == math.inf or run.constraints.budget < math.inf
    count, short, done = run.most if whole else min(run.most, 256), -1, 0.0
    while True:
        end = 1 if count == run.most and short < 0 else (1 + 2 * done) / 3
        this = _on(run, stand_in, count, part_of(progress, done, (done + end) / 2))
        order = run_greedy(this, lazy=True) if run.target == math.inf else _ordered(this)
        best = scored(order, len(order), part_of(progress, (done + end) / 2, end))
        if best.value >= run.enough:
            break
        values = best.value - best.gains.sum() + np.cumsum(np.append(0, best.gains))
        if values.max() >= run.enough:  # before gains turned negative
            peak = scored(order, int(values.argmax()), part_of(progress, end, end))
            if peak.value >= run.enough:
                best = peak
                break
        if len(order) < count or count == run.most:
            return best
        count, short, done = min(4 * count, run.most), count, end

    guide = best
    for _ in range(_CUTS):
        values = guide.value + np.cumsum(np.append(0, best.gains)) - best.gains[: len(guide)].sum()
        length = max(int(np.maximum.accumulate(values).searchsorted(run.enough)), short + 1)
        if length >= len(best) * 0.998:
            break
        guide = scored(order, length, part_of(progress, end, end))
        if guide.value >= run.enough:
            best = guide
        else:
            short = length
    return _cheaper_end(run, stand_in, order, best)


def _cheaper_end(run: Run, stand_in: Estimate, order: Selection, best: Selection) -> Selection:
    """`order` pays for all of `best`'s last gain, though only what the target lacks is of use."""
    costs = run.constraints.costs
    if costs is None or not len(best) or costs[best.indices[-1]] <= costs[best.indices].sum() / 100:
        return best
    before = order.value - order.gains[len(best) - 1 :].sum()
    lacking = run.target - (best.value - best.gains[-1])
    for margin in _MARGINS:
        goal = before + margin * lacking
        other = _ordered(replace(_on(run, stand_in, run.most, None), target=goal, enough=goal))
        if costs[other.indices].sum() >= costs[best.indices].sum():
            break
        other = _scored(run, stand_in, other, len(other), None)
        if other.value >= run.enough:
            return other
    return best
