"""Reaching a `target`, which only true values can be held to: the shortest prefix that does."""

import math
from collections.abc import Callable

import numpy as np

from .._progress import Phases
from ..objectives._base import Objective
from ..optimizers._run import Run
from ..optimizers._selection import Selection
from .order import in_order, on

Scorer = Callable[[Selection, int], Selection]  # so many of the picks, with their true value

_FIRST_PICKS, _GROWTH = 256, 4  # of the ever longer prefixes that are tried
_CUTS = 8  # tries at the shortest prefix
_CLOSE_ENOUGH = 0.998  # of its length
_MARGINS = (1, 1.1, 1.5, 4)  # for what the surrogate overrates


def reach_target(run: Run, surrogate: Objective, score: Scorer, progress: Phases) -> Selection:
    # A budget's picks are no prefix of a longer run's.
    count = run.most if run.constraints.budget < math.inf else min(run.most, _FIRST_PICKS)
    too_short = -1
    while True:
        with progress.phase(0.15):
            order = in_order(on(run, surrogate, count, progress))
        with progress.phase(0.2):
            best = score(order, len(order))
        values = best.value - best.gains.sum() + np.cumsum(np.append(0, best.gains))
        if best.value < run.enough <= values.max():  # before gains turned negative
            with progress.phase(0.2):
                peak = score(order, int(values.argmax()))
            best = peak if peak.value >= run.enough else best
        if best.value >= run.enough:
            break
        if len(order) < count or count == run.most:
            return best
        count, too_short = min(_GROWTH * count, run.most), count

    guide = best
    for _ in progress.each(range(_CUTS)):
        values = guide.value + np.cumsum(np.append(0, best.gains)) - best.gains[: len(guide)].sum()
        length = max(int(np.maximum.accumulate(values).searchsorted(run.enough)), too_short + 1)
        if length >= len(best) * _CLOSE_ENOUGH:
            break
        guide = score(order, length)
        if guide.value >= run.enough:
            best = guide
        else:
            too_short = length
    return _cheaper_end(run, surrogate, score, order, best)


def _cheaper_end(
    run: Run, surrogate: Objective, score: Scorer, order: Selection, best: Selection
) -> Selection:
    """`order` pays for all of `best`'s last gain, though only what the target lacks is of use."""
    costs = run.constraints.costs
    if costs is None or not len(best) or costs[best.indices[-1]] <= costs[best.indices].sum() / 100:
        return best
    before = order.value - order.gains[len(best) - 1 :].sum()
    lacking = run.target - (best.value - best.gains[-1])
    for margin in _MARGINS:
        goal = before + margin * lacking
        other = in_order(on(run, surrogate, run.most, Phases())._replace(target=goal, enough=goal))
        if costs[other.indices].sum() >= costs[best.indices].sum():
            break
        other = score(other, len(other))
        if other.value >= run.enough:
            return other
    return best
