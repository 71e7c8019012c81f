"""Step 4: greedy, on a surrogate."""

import math

from .._core.search import loops
from .._progress import Phases
from ..objectives._base import Objective
from ..optimizers._run import Run
from ..optimizers._selection import Selection

_REPORTS = 64  # in one run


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
