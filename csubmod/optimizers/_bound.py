"""Proven bounds on the optimum."""

import math

import numpy as np
from numpy.typing import ArrayLike

from .._core.runtime.job import Job
from .._core.search import loops
from .._core.search.lazy import Search
from .._input import arguments
from .._input.arguments import thread_count
from .._progress import Progress, ProgressArgument
from ..objectives._base import (
    Objective,
    WeightedSum,
    active_terms,
    checked_objective,
    sole_term,
    total,
)
from ..objectives._hooks import STEPS, BoundRequest
from ._constraints import Constraints
from ._selection import Selection

_NOTICEABLE = 0.01  # of a bound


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
    Facility location, exemplars, sensors, features, coverage and log-det, alone or scaled, also get
    the bound of a relaxation, which is much tighter.
    If f is not monotone only the empty prefix is valid. It holds for f's definition in float64:
    the rounding of every term is allowed for, and where it cannot be, there is a ValueError.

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
    if not f.submodular:
        raise ValueError(f"no bound can be proven for {f!r}: it is not submodular")
    terms = [(weight, _provable(part)) for weight, part in active_terms(f)]
    remembered = selection._constraints if isinstance(selection, Selection) else {}
    allowed = Constraints.checked(f, initial=remembered.get("initial"))
    picks = arguments.distinct(selection, n, "selection")
    picks, k = picks[np.isin(picks, allowed.pool)], min(k, len(allowed.pool))
    if not f.monotone or k == 0:
        picks = picks[:0]
    scale, whole = sole_term(WeightedSum(terms))
    request = BoundRequest(allowed.initial, allowed.pool, picks, k, thread_count(threads), None)

    rounding = whole._rounding.bound_error(np.concatenate([allowed.initial, picks]), k)
    relaxation = whole._offers.bound if 0 < k < len(allowed.pool) else None
    steps = len(picks) + (STEPS if relaxation else 0)
    with Progress(progress, steps, "steps") as report:
        bound = math.inf
        if rounding < math.inf:
            bound = _by_prefixes(whole, request._replace(report=report)) + rounding
        if relaxation:
            later = report and (lambda step: report(len(picks) + step))
            bound = min(bound, relaxation(request._replace(report=later)))
        if len(picks) and rounding >= _NOTICEABLE * abs(bound):  # a short chain has less of it
            plain = _by_prefixes(whole, request._replace(picks=picks[:0]))
            bound = min(bound, plain + whole._rounding.bound_error(allowed.initial, k))
        if report:
            report(steps)
    if rounding == bound == math.inf:
        raise ValueError(
            f"no bound can be proven for {f!r} on top of initial: sigma^2 is too near the rounding "
            "error of the kernel; raise sigma, or compute the kernel in float64"
        )
    if f.monotone:
        size = whole._rounding.precision * abs(bound)
    else:
        size = sum(w * _signed_error(part, request, len(terms)) for w, part in active_terms(whole))
    return arguments.finite_total(scale * (bound + size))


def _provable(f: Objective) -> Objective:
    return f._rounding.provable() if f._rounding.provable else f


def _by_prefixes(f: Objective, request: BoundRequest) -> float:
    """The bound for the function as it is computed."""
    initial, pool, picks, k, threads, report = request
    # A prefix costs k gains or more; on a huge job, look at only every few.
    stride = 1 + k * len(picks) // max(8 * f.n, 2**18)
    evaluations = len(pool) * (1 + math.log1p(len(picks))) + k * len(picks) / stride
    state = f._open(Job(threads, len(initial) + len(picks), len(pool), evaluations))
    start = total(state, initial)
    search = Search(state, pool, len(picks) + 1, start, progress=report)
    return loops.prefix_bound(search, picks, k, stride) if k else start


def _signed_error(part: Objective, request: BoundRequest, parts: int) -> float:
    """Gains of both signs cancel, so the precision of one of the parts applies to their sizes."""
    initial, pool, _, k, threads, _ = request
    state = part._open(Job(threads, len(initial), len(pool), len(pool)))
    start = np.abs(state.evaluate(initial, adding=True)).sum()
    gains = state.evaluate(pool)
    if parts == 1:  # only gains above 0 enter the bound
        gains = np.maximum(gains, 0)
    return part._rounding.precision * float(start + np.sort(np.abs(gains))[::-1][:k].sum())
