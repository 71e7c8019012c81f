"""Selection class by class, where a run falls apart into one for each class."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from .._core.bare import small
from .._core.runtime.job import Job
from .._core.types import Doubles, Indices
from .._input.sparse import starts_of
from ..objectives._base import running_total
from ..objectives._classes import Classes
from ._constraints import Constraints
from ._run import Run
from ._selection import Selection


def class_by_class(
    run: Run, solve: Callable[[Run], Selection], assigning: bool = True
) -> Selection | None:
    """If only quotas on the classes of `within` end the run: their selections, in greedy order.

    One class at a time keeps its rows in cache and has all the memory. `assigning` tells whether
    `solve` gives an assignment and a lead, as that of `select` does.
    """
    f, allowed = run.f, run.constraints
    if allowed.quotas is None or allowed.quotas.overlap or (classes := f._offers.classes) is None:
        return None
    groups = allowed.quotas.groups[classes.order[classes.starts[:-1]]]
    if (
        run.most < allowed.most_picks()
        or allowed.costs is not None
        or (run.target, run.min_gain, run.batch_size) != (math.inf, -math.inf, 0)
        or np.bincount(groups).max() > 1
        or (groups[classes.codes] != allowed.quotas.groups).any()
        or min(classes.weights) == 0
    ):
        return None

    quotas, is_quiet = allowed.quotas.limits[groups], run.progress is False or run.progress is None
    if classes.rows is not None and len(allowed.pool) == f.n and is_quiet:
        picked = _small_ones_together(run, classes, quotas, solve, assigning)
        if picked is not None:
            return picked._under(allowed.keywords)

    found, done = [], 0
    with run.reporting() as report:

        def counted_on(count: int, _: object) -> object:
            return report and report(done + count)

        for part, quota, (_, given), (_, pool) in zip(
            classes.parts, quotas.tolist(), classes.split(allowed.initial),
            classes.split(allowed.pool), strict=True,
        ):  # fmt: skip
            own, k = Constraints(pool, given), min(quota, len(pool))
            found.append(solve(Run(part, own, k, k, k, run.threads, report and counted_on)))
            done += k
    return merged(classes, found, allowed.initial)._under(allowed.keywords)


def _small_ones_together(
    run: Run, classes: Classes, quotas: Indices, solve: Callable[[Run], Selection], assigning: bool
) -> Selection | None:
    """The same result, with the small classes in one compiled call. None if there are none."""
    n, starts, loss = len(classes.codes), classes.starts, 0.0
    firsts = starts_of(np.minimum(quotas, np.diff(starts)))  # of each class's picks
    picks, gains = np.empty(firsts[-1], np.intp), np.empty(firsts[-1])
    assignment, proximity = (np.full(n, -1), np.empty(n)) if assigning else (None, None)
    evaluations = small.pick_in_classes(
        Job(run.threads), classes.rows, classes.order, starts, firsts, picks, gains, assignment,
        proximity,
    )  # fmt: skip
    if evaluations.max() <= 0:
        return None
    keys = gains.copy()
    for c in np.flatnonzero(evaluations < 0).tolist():
        rows, at = classes.order[starts[c] : starts[c + 1]], slice(firsts[c], firsts[c + 1])
        part, k = classes.make_part(classes.rows[rows]), len(picks[at])
        s = solve(Run(part, Constraints.checked(part), k, k, k, run.threads))
        picks[at], gains[at], evaluations[c] = rows[s.indices], s.gains, s.evaluations
        keys[at] = np.minimum.accumulate(s.gains)
        if assignment is not None and proximity is not None and s.assignment is not None:
            assignment[rows] = np.where(s.assignment < 0, -1, firsts[c] + s.assignment)
            proximity[rows], loss = s.proximity, loss + (1 - (s.lead or 0)) * len(rows) / n

    order = _greedy_order(classes, picks, keys)
    value = running_total(0.0, gains[order])
    result = Selection(picks[order], gains[order], value, int(evaluations.sum()))
    if assignment is None:
        return result
    places = np.full(len(picks) + 1, -1)  # the last is for the rows that have no pick
    places[order] = np.arange(len(picks))
    result._assigning(places[assignment], proximity)
    return result._leading(min(1 - loss, 0.999) if loss else 1.0)


def _greedy_order(classes: Classes, picks: Indices, keys: Doubles) -> Indices:
    """Of picks that come class after class, each class's in its own order, with falling keys."""
    n = len(classes.codes)
    # Among equal keys the lowest row goes first, and that must not jump its class's queue.
    runs = np.cumsum(
        (np.diff(keys, prepend=0) != 0) | (np.diff(classes.codes[picks], prepend=0) != 0)
    )
    return np.lexsort((np.maximum.accumulate(picks + runs * n) - runs * n, -keys))


def merged(classes: Classes, found: Sequence[Selection], initial: Indices) -> Selection:
    """One selection in greedy order, from that of each class on its own rows."""
    n = len(classes.codes)
    each = list(zip(found, classes.weights, classes.members, strict=True))
    picks = np.concatenate([rows[s.indices] for s, _, rows in each])
    gains = np.concatenate([weight * s.gains for s, weight, _ in each])
    # Greedy takes the largest gain next. An estimated gain must not jump its class's queue.
    keys = np.concatenate([np.minimum.accumulate(weight * s.gains) for s, weight, _ in each])
    order = _greedy_order(classes, picks, keys)
    start = sum(w * (s.value - math.fsum(s.gains)) for s, w, _ in each) if len(initial) else 0.0
    evaluations = sum(s.evaluations for s in found)
    result = Selection(picks[order], gains[order], running_total(start, gains[order]), evaluations)

    if any(s.assignment is not None for s in found):
        places = np.split(np.argsort(order), np.cumsum([len(s) for s in found[:-1]], dtype=int))
        assignment, proximity = np.full(n, -1), np.full(n, np.nan)
        for (s, _, rows), at, (given_at, _) in zip(
            each, places, classes.split(initial), strict=True
        ):
            if s.assignment is not None:
                assignment[rows] = np.concatenate([at, len(picks) + given_at, [-1]])[s.assignment]
                proximity[rows] = s.proximity
        result._assigning(assignment, proximity)
    if found[0].lead is not None:
        losses = [(1 - (s.lead or 0)) * len(rows) / n for s, _, rows in each]
        result._leading(min(1 - sum(losses), 0.999) if any(losses) else 1.0)
    return result
