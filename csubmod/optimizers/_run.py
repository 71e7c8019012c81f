"""One optimizer call: checked arguments in, a compiled loop in the middle, a Selection out."""

import math
from collections.abc import Callable
from typing import NamedTuple

from .._core.runtime import timings
from .._core.runtime.job import Job
from .._core.search.lazy import Search
from .._core.types import Indices
from .._input import arguments, arrays
from .._input.arguments import thread_count
from .._progress import Progress, ProgressArgument, Report
from ..objectives._base import Objective, total
from ._constraints import Constraints
from ._selection import Selection

_OPEN_ENDED_PICKS = 64  # the forecast for a run that only a stop rule or a budget will end


def slack(f: Objective, limit: float) -> float:
    """The share by which rounding can keep a value from a limit that it meets on paper."""
    return 2.0**-48 + f._rounding.input_error() + float(arrays.half_ulp(limit))


class Run(NamedTuple):
    """Plain values: `checked` makes them from a user's, and `_replace` varies them."""

    f: Objective
    constraints: Constraints
    k: int | None  # as the user gave it
    most: int  # the run ends after so many picks
    picks: int  # a forecast of how many it makes, for the cost models
    threads: int
    progress: ProgressArgument = False
    min_gain: float = -math.inf  # raised by its `slack`
    target: float = math.inf
    enough: float = math.inf  # the value that ends the run: the target less its `slack`
    batch_size: int = 0  # 0 leaves it to the loop

    @classmethod
    def checked(
        cls,
        f: Objective,
        k: int | None,
        allowed: Constraints,
        threads: int | None,
        progress: ProgressArgument,
        min_gain: float | None = None,
        target: float | None = None,
        batch_size: int | None = None,
    ) -> "Run":
        threads = thread_count(threads)
        batch = 0
        if batch_size is not None:
            batch = min(arguments.integer(batch_size, "batch_size", 1), f.n)
        least = -math.inf
        if min_gain is not None:
            least = arguments.real(min_gain, "min_gain", "[-inf, inf]")
            if 0 < abs(least) < math.inf:
                least += abs(least) * slack(f, least)
        goal = enough = math.inf
        if target is not None:
            goal = enough = arguments.real(target, "target", "[-inf, inf]")
            if abs(goal) < math.inf:
                enough -= abs(goal) * slack(f, goal)
        if allowed.costs is not None and target is None and "budget" not in allowed.keywords:
            raise ValueError("costs needs a budget to spend or a target to reach; pass one")

        most = allowed.most_picks()
        may_end_early = min_gain is not None or target is not None or allowed.costs is not None
        if may_end_early and "minimums" in allowed.keywords:
            raise ValueError(
                "minimums cannot go with min_gain or target, which may stop short of k"
            )
        if k is not None:
            k = arguments.integer(k, "k")
            if k > (size := len(allowed.pool)):
                raise ValueError(f"k is {k}, but only {size} items may be picked; lower k")
            most = min(most, k)
        elif not may_end_early and allowed.quotas is None:
            raise ValueError("k is None, so min_gain, target, budget or quotas must end the run")
        picks = min(most, _OPEN_ENDED_PICKS) if may_end_early else most
        return cls(f, allowed, k, most, picks, threads, progress, least, goal, enough, batch)

    def reporting(self) -> Progress:
        """A context that gives the `report` of `search`."""
        return Progress(self.progress, self.k)

    def lazy_evaluations(self, size: int) -> float:
        """A forecast of lazy greedy's evaluations."""
        if not self.f.submodular:
            return size * self.most
        return size * (1 + timings.LAZY_REPEATS * math.log(max(self.most, 1)))

    def search(
        self,
        loop: Callable[[Search], None],
        evaluations: float,
        pool: Indices | None = None,
        report: Report = None,
        lazy: bool = False,
    ) -> Selection:
        search = self.start(evaluations, pool, report, lazy)
        loop(search)
        return self.result(search)

    def start(self, evaluations: float, pool: Indices | None, report: Report, lazy: bool) -> Search:
        """The search before its first pick. `evaluations` is a forecast, for the cost models."""
        allowed = self.constraints
        pool = allowed.pool if pool is None else pool
        best_only = (
            lazy and bool(self.f.submodular) and allowed.costs is None and not self.batch_size
        )
        picks = len(allowed.initial) + self.picks
        job = Job(self.threads, picks, len(pool), evaluations, best_only)
        state = self.f._open(job)
        return Search(
            state,
            pool,
            self.most,
            total(state, allowed.initial),
            progress=report,
            batch_size=self.batch_size,
            min_gain=self.min_gain,
            target=self.target,
            enough=self.enough,
            submodular=bool(self.f.submodular),
            costs=allowed.costs,
            budget=allowed.budget,
            quotas=allowed.quotas,
        )

    def result(self, search: Search) -> Selection:
        indices, gains, value = search.result()
        selection = Selection(indices, gains, arguments.finite_total(value), search.evaluations)
        return selection._under(self.constraints.keywords)
