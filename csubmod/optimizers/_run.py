"""One optimizer call: checked arguments in, a compiled loop in the middle, a Selection out."""

import math
from collections.abc import Callable

from .._core.runtime import costs
from .._core.runtime.job import Job
from .._core.search.lazy import Search
from .._core.types import Indices
from .._input import arguments, arrays
from .._input.arguments import thread_count
from ..objectives._base import Objective, total
from ._constraints import Constraints
from ._progress import Progress, ProgressArgument
from ._selection import Selection

_OPEN_ENDED_PICKS = 64  # the forecast for a run that only a stop rule or a budget will end


def slack(f: Objective, limit: float) -> float:
    """The share by which rounding can keep a value from a limit that it meets on paper."""
    return 2.0**-48 + f._input_rounding() + float(arrays.half_ulp(limit))


class Run:
    def __init__(
        self,
        f: Objective,
        k: int | None,
        allowed: Constraints,
        threads: int | None,
        progress: ProgressArgument,
        min_gain: float | None = None,
        target: float | None = None,
        batch_size: int | None = None,
    ) -> None:
        self.f, self.constraints = f, allowed
        self.threads = thread_count(threads)
        self.batch_size = 0
        if batch_size is not None:
            self.batch_size = min(arguments.integer(batch_size, "batch_size", 1), f.n)
        self.min_gain = -math.inf
        if min_gain is not None:
            self.min_gain = arguments.real(min_gain, "min_gain", "[-inf, inf]")
            if 0 < abs(self.min_gain) < math.inf:
                self.min_gain += abs(self.min_gain) * slack(f, self.min_gain)
        self.target = (
            math.inf if target is None else arguments.real(target, "target", "[-inf, inf]")
        )
        self.enough = self.target
        if abs(self.target) < math.inf:
            self.enough -= abs(self.target) * slack(f, self.target)
        self.reached_target = False
        if allowed.costs is not None and target is None and "budget" not in allowed.keywords:
            raise ValueError("costs needs a budget to spend or a target to reach; pass one")

        self.most = allowed.most_picks()
        may_end_early = min_gain is not None or target is not None or allowed.costs is not None
        if k is not None:
            k = arguments.integer(k, "k")
            if k > allowed.size:
                raise ValueError(f"k is {k}, but only {allowed.size} items may be picked; lower k")
            self.most = min(self.most, k)
        elif not may_end_early and allowed.quotas is None:
            raise ValueError("k is None, so min_gain, target, budget or quotas must end the run")
        self.k = k
        self.open_ended = k is None and may_end_early and allowed.quotas is None
        self.picks = min(self.most, _OPEN_ENDED_PICKS) if may_end_early else self.most
        self.listener, self.progress = progress, Progress(progress, k)

    def lazy_evaluations(self, size: int) -> float:
        """A forecast of lazy greedy's evaluations."""
        if not self.f.submodular:
            return size * self.most
        return size * (1 + costs.LAZY_REPEATS * math.log(max(self.most, 1)))

    def search(
        self,
        loop: Callable[[Search], None],
        evaluations: float,
        pool: Indices | None = None,
        report: Callable[[int], object] | None = None,
        lazy: bool = False,
    ) -> Selection:
        allowed = self.constraints
        pool = allowed.pool if pool is None else pool
        best_only = (
            lazy and bool(self.f.submodular) and allowed.costs is None and not self.batch_size
        )
        picks = len(allowed.initial) + self.picks
        job = Job(self.threads, picks, len(pool), evaluations, best_only)
        state = self.f._open(job)
        search = Search(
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
        loop(search)
        indices, gains, value = search.result()
        self.reached_target = search.reached_target
        selection = Selection(indices, gains, arguments.finite_total(value), search.evaluations)
        return selection._under(allowed.keywords)
