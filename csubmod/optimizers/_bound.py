"""Proven bounds on the optimum."""

import math

import numpy as np
from numpy.typing import ArrayLike

from .._core.runtime.job import Job
from .._core.search import loops
from .._core.search.lagrangian import LagrangianBound
from .._core.search.lazy import Search
from .._core.types import Indices
from .._input import arguments
from .._input.arguments import thread_count
from ..objectives._base import Objective, WeightedSum, active_terms, checked_objective, total
from ..objectives._concave import ColumnSums
from ..objectives._facility_family import FacilityFamily, is_one_matrix
from ..objectives._logdet import LogDet
from ._constraints import Constraints
from ._progress import Progress, ProgressArgument, Report
from ._relaxations import STEPS, column_bound, spectral_bound
from ._selection import Selection

_PASSES = 20  # over whole rows, for the subgradient steps: about eight selections
_FREE_ENTRIES = 3e8  # so little work that small problems always get every step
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
    terms = [(weight, part._provable()) for weight, part in active_terms(f)]
    for _, part in terms:
        if part._unprovable:
            raise ValueError(f"no bound can be proven for {part!r}: {part._unprovable}")
    remembered = selection._constraints if isinstance(selection, Selection) else {}
    allowed = Constraints.checked(f, initial=remembered.get("initial"))
    picks = arguments.distinct(selection, n, "selection")
    picks, k = picks[np.isin(picks, allowed.pool)], min(k, len(allowed.pool))
    if not f.monotone or k == 0:
        picks = picks[:0]
    scale, whole = terms[0] if len(terms) == 1 and terms[0][0] else (1.0, WeightedSum(terms))
    count = thread_count(threads)
    proof = _Proof(whole, k, allowed, count)

    rounding = proof.rounding(picks)
    relaxed = is_one_matrix(whole) or isinstance(whole, (ColumnSums, LogDet))
    steps = STEPS if relaxed and 0 < k < len(allowed.pool) else 0
    with Progress(progress, len(picks) + steps, "steps") as report:
        bound = proof.by_prefixes(picks, report) if rounding < math.inf else math.inf
        later = report and (lambda step: report(len(picks) + step))
        if steps and is_one_matrix(whole):
            bound = min(bound, proof.lagrangian(whole, picks[:k], later))
        elif steps and isinstance(whole, ColumnSums):
            bound = min(bound, column_bound(whole, allowed, picks[:k], k, count, later))
        bound += rounding
        if steps and isinstance(whole, LogDet):
            bound = min(bound, spectral_bound(whole, allowed, picks, k, later))
        if len(picks) and rounding >= _NOTICEABLE * abs(bound):  # a short chain has less of it
            bound = min(bound, proof.by_prefixes(picks[:0], None) + proof.rounding(picks[:0]))
        if report:
            report(len(picks) + steps)
    if rounding == bound == math.inf:
        raise ValueError(
            f"no bound can be proven for {f!r} on top of initial: sigma^2 is too near the rounding "
            "error of the kernel; raise sigma, or compute the kernel in float64"
        )
    if f.monotone:
        size = whole._precision * abs(bound)
    else:
        size = sum(weight * proof.rounding_of_signed(part) for weight, part in active_terms(whole))
    return arguments.finite_total(scale * (bound + size))


class _Proof:
    """Bounds on `initial` and any k more rows, first for the function as it is computed."""

    def __init__(self, f: Objective, k: int, allowed: Constraints, threads: int) -> None:
        self._f, self._k, self._threads = f, k, threads
        self._initial, self._pool = allowed.initial, allowed.pool

    def by_prefixes(self, picks: Indices, report: Report) -> float:
        k, pool = self._k, self._pool
        # A prefix costs k gains or more; on a huge job, look at only every few.
        stride = 1 + k * len(picks) // max(8 * self._f.n, 2**18)
        evaluations = len(pool) * (1 + math.log1p(len(picks))) + k * len(picks) / stride
        job = Job(self._threads, len(self._initial) + len(picks), len(pool), evaluations)
        state = self._f._open(job)
        start = total(state, self._initial)
        search = Search(state, pool, len(picks) + 1, start, progress=report)
        return loops.prefix_bound(search, picks, k, stride) if k else start

    def lagrangian(self, f: FacilityFamily, picks: Indices, report: Report) -> float:
        state = f._open_whole(Job(self._threads, 0, len(self._pool), 10 * len(self._pool)))
        start = total(state, self._initial)
        # An evaluation reads only the clients that the item serves about third-best.
        share = min(1, 0.02 + 15 / max(len(picks), 1))
        affordable = (_PASSES * f.n + _FREE_ENTRIES / f._source.shape[1]) / share
        search = LagrangianBound(state, self._pool, picks, self._k)
        return start + search.run(STEPS, affordable, report)

    def rounding(self, picks: Indices) -> float:
        """How far the computed function can lie below its float64 definition."""
        chain = np.concatenate([self._initial, picks])
        terms = active_terms(self._f)
        return sum(weight * part._rounding(chain, self._k) for weight, part in terms if weight)

    def rounding_of_signed(self, part: Objective) -> float:
        """Gains of both signs cancel, so a part's precision applies to their sizes."""
        pool = self._pool
        state = part._open(Job(self._threads, len(self._initial), len(pool), len(pool)))
        start = np.abs(state.evaluate(self._initial, adding=True)).sum()
        gains = state.evaluate(pool)
        if len(active_terms(self._f)) == 1:  # only gains above 0 enter the bound
            gains = np.maximum(gains, 0)
        return part._precision * float(start + np.sort(np.abs(gains))[::-1][: self._k].sum())
