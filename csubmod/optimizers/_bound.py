"""Proven bounds on the optimum."""

import math

import numpy as np
from numpy.typing import ArrayLike

from .._core.runtime.job import Job
from .._core.search import loops
from .._core.search.lagrangian import LagrangianBound
from .._core.search.lazy import Search
from .._input import arguments
from .._input.arguments import thread_count
from ..objectives._base import Objective, checked_objective, total
from ..objectives._facility import FacilityFamily
from ._constraints import Constraints
from ._progress import Progress, ProgressArgument
from ._selection import Selection

_STEPS = 150
_PASSES = 20  # over whole rows, for the subgradient steps: about eight selections
_FREE_ENTRIES = 3e8  # so little work that small problems always get every step


def upper_bound(
    f: Objective,
    k: int,
    selection: Selection | ArrayLike,
    *,
    threads: int | None = None,
    progress: ProgressArgument = False,
) -> float:
    """A value that no k items exceed, so that `selection.value / bound` certifies quality.

    For a monotone f it is f(A) plus the k largest gains, at the best prefix A of the selection.
    Facility location, exemplars and sensors also get a Lagrangian bound, which is much tighter.
    If f is not monotone only the empty prefix is valid. A margin for rounding is included.

    Args:
        f: A submodular objective.
        k: The size of the sets to bound.
        selection: A `Selection` or row positions; a better one gives a tighter bound. If it was
            made with `initial`, the bound is for those rows and any k more, as its `value` is.
        threads: As for `lazy_greedy`.
        progress: True for a bar, or a function of (steps done, steps at most).
    """
    n = checked_objective(f).n
    k = arguments.integer(k, "k")
    if k > n:
        raise ValueError(f"k is {k}, but there are only {n} items; lower k")
    for _, part in f._terms():
        if part._unprovable:
            raise ValueError(f"no bound can be proven for {part!r}: {part._unprovable}")
    remembered = selection._constraints if isinstance(selection, Selection) else {}
    allowed = Constraints(f, initial=remembered.get("initial"))
    initial, pool, k = allowed.initial, allowed.pool, min(k, len(allowed.pool))
    picks = arguments.distinct(selection, n, "selection")
    if not f.monotone or k == 0:
        picks = picks[:0]
    count = thread_count(threads)
    steps = _STEPS if isinstance(f, FacilityFamily) and 0 < k < len(pool) else 0

    # A prefix costs k gains or more; on a huge job, look at only every few.
    stride = 1 + k * len(picks) // max(8 * n, 2**18)
    evaluations = len(pool) * (1 + math.log1p(len(picks))) + k * len(picks) / stride
    with Progress(progress, len(picks) + steps, "steps") as report:
        state = f._open(Job(count, len(initial) + len(picks), len(pool), evaluations))
        start = total(state, initial)
        search = Search(state, pool, len(picks) + 1, start, progress=report)
        bound = loops.prefix_bound(search, picks, k, stride) if k else start
        del search, state
        if steps and isinstance(f, FacilityFamily):
            state = f._open(Job(count, 0, len(pool), 10 * len(pool)))
            total(state, initial)
            # An evaluation reads only the clients that the item serves about third-best.
            share = min(1, 0.02 + 15 / max(min(len(picks), k), 1))
            affordable = (_PASSES * n + _FREE_ENTRIES / f._source.shape[1]) / share
            later = report and (lambda step: report(len(picks) + step))
            bound = min(
                bound,
                start + LagrangianBound(state, pool, picks[:k], k).run(steps, affordable, later),
            )
        if report:
            report(len(picks) + steps)
    return arguments.finite_total(bound + f._precision * float(np.abs([bound, start]).max()))
