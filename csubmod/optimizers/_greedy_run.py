"""Greedy on a checked `Run`, for the optimizers and for `select`."""

import math
from dataclasses import replace

import numpy as np

from .._core.search import loops
from .._core.types import Indices
from ._quotas import labelled
from ._run import Run
from ._selection import Selection


def run_greedy(run: Run, *, lazy: bool, pool: Indices | None = None) -> Selection:
    allowed = run.constraints
    size = len(allowed.pool if pool is None else pool)
    evaluations = run.lazy_evaluations(size) if lazy else size * run.most
    per_cost = allowed.costs is not None
    if per_cost or (run.k is None and run.target < math.inf):
        # Nothing is bought, or sought, for no gain.
        run = run._replace(min_gain=max(run.min_gain, 0))
    with run.reporting() as report:
        search = run.start(evaluations, pool, report, lazy)
        loops.greedy(search, lazy, per_cost)
        best = run.result(search)
        counted = run.k is not None or allowed.quotas is not None
        if not (per_cost and counted and not search.reached_target):
            return best
        del search  # and its state, whose memory the second pass needs
        # Cheap items can use up k or the quotas and leave money unspent, so try gain alone too.
        # `progress` has had its count; this pass reports only what goes beyond it.
        done = len(best)
        beyond = report and (lambda picked: picked > done and report(picked))
        other = run.search(lambda s: loops.greedy(s, lazy, False), evaluations, pool, beyond)
    winner = other if other.value > best.value else best
    evaluated = best.evaluations + other.evaluations
    return replace(winner, evaluations=evaluated)._under(allowed.keywords)


def topped_up(run: Run, picked: Selection) -> Selection:
    """With greedy's picks for the minimums that a loop left unmet by ending early."""
    allowed = run.constraints
    if allowed.quotas is None or allowed.quotas.needs is None:
        return picked
    lacking = (allowed.quotas.needs - allowed.quotas.used(picked.indices)).clip(0)
    if not (count := int(lacking.sum())):
        return picked
    rest = allowed.after(picked.indices)._replace(quotas=labelled(allowed.quotas.groups, lacking))
    last = run._replace(constraints=rest, most=count, picks=count, progress=False)
    more = run_greedy(last, lazy=True)
    return Selection(
        np.append(picked.indices, more.indices),
        np.append(picked.gains, more.gains),
        more.value,
        picked.evaluations + more.evaluations,
    )._under(allowed.keywords)
