"""Step 4: greedy, on a surrogate."""

import math
from dataclasses import replace

import numpy as np

from .._core.search import loops
from .._core.types import Indices
from .._progress import Phases
from ..objectives._base import Objective
from ..optimizers._constraints import Constraints
from ..optimizers._greedy_run import run_greedy
from ..optimizers._run import Run
from ..optimizers._selection import Selection

_REPORTS = 64  # in one run
# How often `repicked` picks half of a selection again. For 5 to 120 picks on six data sets, doing
# so once gained about 2 points of the lead, and doing so twice more gained up to 1 further point.
_REPICKS = 3
# Luck evens out over more picks, while each run takes longer. So k picks are picked again at most
# 150 // k times, and only up to 50 picks get a rival.
_FURTHER_PICKS = 150
# This share of the picks is never picked again, so that the shortest prefixes stay good. Without it
# the first pick alone had a lead of as little as 73%.
_HELD = 1 / 16


def on(run: Run, surrogate: Objective, count: int, progress: Phases) -> Run:
    """The same run on the surrogate, for `count` picks. That has no values to hold to a target."""
    least, every = run.min_gain, max(1, count // _REPORTS)
    if run.constraints.costs is not None or (run.k is None and run.target < math.inf):
        least = max(least, 0)

    def report(picked: int, _: object) -> None:
        if picked % every == 0:
            progress(picked / count)

    return run._replace(
        f=surrogate,
        most=count,
        picks=min(run.picks, count),
        progress=report if progress else None,
        min_gain=least,
        target=math.inf,
        enough=math.inf,
    )


def in_order(run: Run) -> Selection:
    """Greedy's order, by gain per cost if there are costs, wherever it may be cut."""
    per_cost = run.constraints.costs is not None
    with run.reporting() as report:
        evaluations = run.lazy_evaluations(len(run.constraints.pool))
        return run.search(lambda s: loops.greedy(s, True, per_cost), evaluations, None, report)


def repicked(run: Run) -> Selection:
    """Greedy's picks, or better ones that a few more runs of greedy find.

    Among a few picks, one near-tie can lead greedy to a set that is several points of the lead
    better or worse, and no audit can see that luck. So bad luck is mended instead.
    """
    first = run_greedy(run, lazy=True)
    if run.min_gain > 0 or not len(first):  # in another order the picks might gain less than that
        return first
    run, allowed = run._replace(progress=False), run.constraints
    held, tries = math.ceil(_HELD * len(first)), [first]
    repicks = min(_REPICKS, _FURTHER_PICKS // len(first))

    def best_try() -> Selection:
        """Other picks may use up the quotas too early. Only a budget excuses a shorter set."""
        whole = (each for each in tries if len(each) >= len(first) or allowed.costs is not None)
        return max(whole, key=lambda each: each.value)

    # The very first picks get one rival: a run that must do without them.
    if repicks == _REPICKS:
        others = allowed._replace(pool=np.setdiff1d(allowed.pool, first.indices[:held]))
        tries.append(run_greedy(run._replace(constraints=others), lazy=True))

    # An early pick was made without the later ones in view. So of the picks that are not held, the
    # half that was made earlier is dropped, and greedy fills the selection up again.
    latest = best_try()
    for _ in range(repicks if len(latest) > held + 1 else 0):
        kept = np.delete(latest.indices, slice(held, (len(latest) + held + 1) // 2))
        tries.append(latest := _completed(run, kept))

    # Greedy among the chosen rows alone puts them in order, and gives them their gains.
    if (best := best_try()) is not first:
        among = Constraints(np.sort(best.indices), allowed.initial, allowed.costs)
        best = in_order(run._replace(constraints=among, most=len(best), picks=len(best)))
    return replace(best, evaluations=sum(each.evaluations for each in tries))


def _completed(run: Run, kept: Indices) -> Selection:
    """These rows, and then greedy's picks for what they leave of the run. The value is that of all,
    but the gains of the kept rows are only zeros.
    """
    left, most = run.constraints.after(kept), run.most - len(kept)
    more = run_greedy(run._replace(constraints=left, most=most, picks=most), lazy=True)
    gains = np.append(np.zeros(len(kept)), more.gains)
    return Selection(np.append(kept, more.indices), gains, more.value, more.evaluations)
