"""Selection class by class, where a run falls apart into one for each class."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from .._core.types import Indices
from ..objectives._base import running_total
from ..objectives._classes import Classes
from ._constraints import Constraints
from ._run import Run
from ._selection import Selection


def class_by_class(run: Run, solve: Callable[[Run], Selection]) -> Selection | None:
    """If only quotas on the classes of `within` end the run: their selections, in greedy order.

    One class at a time keeps its rows in cache and has all the memory.
    """
    f, allowed = run.f, run.constraints
    if allowed.quotas is None or allowed.quotas.overlap or (classes := f._offers.classes) is None:
        return None
    groups = np.array([allowed.quotas.groups[rows[0]] for rows in classes.members])
    if (
        run.most < allowed.most_picks()
        or allowed.costs is not None
        or (run.target, run.min_gain, run.batch_size) != (math.inf, -math.inf, 0)
        or len(set(groups.tolist())) < len(groups)
        or (groups[classes.codes] != allowed.quotas.groups).any()
        or min(classes.weights) == 0
    ):
        return None

    found, done = [], 0
    with run.reporting() as report:

        def counted_on(count: int, _: object) -> object:
            return report and report(done + count)

        for part, quota, (_, given), (_, pool) in zip(
            classes.parts, allowed.quotas.limits[groups].tolist(), classes.split(allowed.initial),
            classes.split(allowed.pool), strict=True,
        ):  # fmt: skip
            own, k = Constraints(pool, given), min(quota, len(pool))
            found.append(solve(Run(part, own, k, k, k, run.threads, report and counted_on)))
            done += k
    return merged(classes, found, allowed.initial)._under(allowed.keywords)


def merged(classes: Classes, found: Sequence[Selection], initial: Indices) -> Selection:
    """One selection in greedy order, from that of each class on its own rows."""
    n = len(classes.codes)
    each = list(zip(found, classes.weights, classes.members, strict=True))
    picks = np.concatenate([rows[s.indices] for s, _, rows in each])
    gains = np.concatenate([weight * s.gains for s, weight, _ in each])
    # Greedy takes the largest gain next. An estimated gain must not jump its class's queue.
    keys = np.concatenate([np.minimum.accumulate(weight * s.gains) for s, weight, _ in each])
    # Among equal keys the lowest row goes first, and that must not either.
    runs = np.cumsum(
        (np.diff(keys, prepend=0) != 0) | (np.diff(classes.codes[picks], prepend=0) != 0)
    )
    order = np.lexsort((np.maximum.accumulate(picks + runs * n) - runs * n, -keys))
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
