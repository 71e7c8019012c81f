"""Proven bounds on the optimum."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from .._core.runtime.job import Job
from .._core.search import loops
from .._core.search.lazy import Search
from .._docs import documented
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


@documented
def upper_bound(
    f: Objective,
    k: int,
    selection: Selection | ArrayLike,
    *,
    threads: int | None = None,
    progress: ProgressArgument = False,
) -> float:
    """Prove a value that no k rows exceed, to tell how near a selection is to the optimum.

    `selection.value / bound` is a certificate: the selection has at least that share of the
    optimum, on your data. For `ExemplarClustering` the phantom brings that near 1 for any
    picks, so bound the loss: no k rows have less than `f.loss(selection) - (bound - value)`.

    Parameters
    ----------
    f : Objective
        A submodular objective.
    k : int
        The size of the sets to bound.
    selection : Selection or array_like of int
        Picks to start from; better ones give a tighter bound. If they were made with
        `initial`, the bound is for those rows and any k more, as their `value` is. Other
        constraints are ignored, which leaves the bound valid but looser.
    $threads
    progress : bool or callable, default False
        True shows a bar. A function is called as `progress(steps, most_steps)`, and may
        raise to stop the run.

    Returns
    -------
    float
        The bound. It holds for f's definition in float64: the worst case of every term's
        rounding is added.

    Raises
    ------
    $bad_input
    ValueError
        If k is above n, if f is not submodular, or if rounding leaves nothing to prove, as
        with too small a `sigma` in `LogDet`.

    Notes
    -----
    The simple bound is f(A) plus the k largest gains, at the best prefix A of the selection.
    If f is not monotone, only the empty prefix is valid. These objectives, alone or scaled,
    also get a much tighter one:

    - `FacilityLocation`, `ExemplarClustering` and `SensorPlacement` a Lagrangian bound
      (Cornuéjols, Fisher and Nemhauser 1977), and `Coverage` one too.
    - `FeatureBased` and `ProbabilisticCoverage` that of the concave relaxation.
    - `LogDet` with a named kernel and k up to 1,024 the factorization bound (Nikolov 2015),
      on a low-rank sketch. By "dot" or "cosine", with at least as many picks as features,
      it gets that of optimal design too, at any k.

    Log-det's bound is computed in float64. A kernel that you give is checked on the picks
    and 256 more rows. If it is indefinite at the level of sigma^2, only single gains are
    used, and on top of `initial` there is a `ValueError`.

    Examples
    --------
    >>> import numpy as np
    >>> import csubmod as cs
    >>> f = cs.FacilityLocation(np.random.default_rng(0).normal(size=(200, 8)))
    >>> picked = cs.select(f, 10)
    >>> 0.9 < picked.value / cs.upper_bound(f, 10, picked) <= 1
    True
    """
    n = checked_objective(f).n
    k = arguments.integer(k, "k")
    if k > n:
        raise ValueError(f"k is {k}, but there are only {n} items; lower k")
    if not f.submodular:
        raise ValueError(f"no bound can be proven for {f!r}: it is not submodular")
    terms = [(weight, part._provable()) for weight, part in active_terms(f)]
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
