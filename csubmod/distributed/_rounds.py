"""Greedy on lists that lie in many regions, in rounds if no one task can hold them all.

A round takes the candidates of the largest gains, as many as fit in a task with their entries. That
task picks among them for as long as it comes close to the best gain that was left outside. Gains
only fall, so each pick is nearly the best of all. Then each region drops the entries that can gain
nothing any more, so the lists shrink from round to round.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core.neighbors.layers import by_candidate, remaining
from .._core.runtime.job import Job
from .._core.types import Doubles, Ids, Indices, NeighborLists
from .._input.sparse import starts_of
from .._neighbors.settings import Settings
from .._progress import Phases
from .._select.surrogate import Surrogate
from ..objectives import Modular, Objective
from ..optimizers._constraints import Constraints
from ..optimizers._greedy_run import run_greedy
from ..optimizers._quotas import Quotas
from ..optimizers._run import Run
from ..optimizers._selection import Selection
from ._shards import Data
from ._tasks import constant, later, reduced

_ENTRY_BYTES = 32  # in the task that picks: as it arrives, joined, turned round, and its client


def in_rounds(
    data: Data,
    lists: list[Any],
    scales: Doubles,
    scores: Doubles,
    is_free: NDArray[np.bool_],
    quotas: Quotas | None,
    k: int,
    settings: Settings,
    progress: Phases,
) -> Selection:
    """k picks among the candidates that are free. After t picks, a candidate gains its score and
    scales[t] times the sum of its entries in the delayed `lists`.
    """
    n, is_free, evaluations = len(scores), is_free.copy(), 0
    picks, gains = list[Indices](), list[Doubles]()
    while (done := sum(len(each) for each in picks)) < k:
        # In one graph, so that each region's lists are added up before they can be spilled.
        summed = reduced(_summed, [later(_totals, each) for each in lists])
        *lists, summed = data.persist([*lists, summed])
        ((listed, totals),) = data.compute([summed])
        sums, counts = (np.bincount(listed, column, n) for column in totals.T)
        if quotas is not None:
            is_free &= quotas.open_groups()[quotas.groups]
        bounds, free = scores + scales[done] * sums, np.flatnonzero(is_free)
        order = free[np.argsort(-bounds[free], kind="stable")]
        entries = settings.memory / _ENTRY_BYTES
        size = max(int(np.cumsum(counts[order]).searchsorted(entries, "right")), 1)
        outside = bounds[order[size]] if size < len(order) else -math.inf
        # No last pick can gain more than `last`, so a gain above that is not wasted on the slack.
        last = bounds[order[min(k - done, len(order)) - 1]]
        least = min(max(outside - settings.slack * abs(outside), last), outside)
        least -= 1e-9 * abs(least) + 1e-300  # a tie may be picked
        chosen = np.sort(order[:size])

        shared, own = data.share(chosen), quotas and quotas.among(chosen)
        rules = data.share(scales[done : k + 1]), data.share(scores[chosen]), constant(own), least
        parts = [later(_among, each, shared, n) for each in lists]
        (picked,) = data.compute([later(_greedy, k - done, *rules, *parts)])

        picks.append(chosen[picked.indices])
        gains.append(picked.gains)
        evaluations += n + picked.evaluations
        is_free[picks[-1]], quotas = False, quotas and quotas.less(picks[-1])
        shared = data.share(picks[-1])
        lists = [later(_after, each, shared, n) for each in lists]
        progress((done + len(picked)) / k)
    return Selection(np.concatenate(picks), np.concatenate(gains), 0.0, evaluations)


def _summed(*each: tuple[Indices, Doubles]) -> tuple[Indices, Doubles]:
    """Add up tables that have a row of numbers for each of some places."""
    places, tables = map(np.concatenate, zip(*each, strict=True))
    kept, rows = np.unique(places, return_inverse=True)
    return kept, np.stack([np.bincount(rows, column, len(kept)) for column in tables.T], axis=1)


def joined_lists(*each: NeighborLists) -> NeighborLists:
    starts = starts_of(np.concatenate([np.diff(lists.starts) for lists in each]))
    return NeighborLists(starts, np.concatenate([lists.entries for lists in each]))


def _totals(lists: NeighborLists) -> tuple[Indices, Doubles]:
    counts, sums = (np.bincount(lists.entries["label"], w) for w in (None, lists.entries["value"]))
    listed = np.flatnonzero(counts)
    return listed, np.stack([sums[listed], counts[listed]], axis=1).astype(np.float64)


def _lengths(lists: NeighborLists) -> Ids:
    return np.diff(lists.starts).astype(np.int32)


def _among(lists: NeighborLists, chosen: Indices, n: int) -> NeighborLists:
    labels = np.full(n, -1, np.int32)
    labels[chosen] = np.arange(len(chosen))
    return remaining(Job(1), lists, _lengths(lists), np.zeros(n, bool), labels, 1)


def _after(lists: NeighborLists, picks: Indices, n: int) -> NeighborLists:
    is_picked = np.bincount(picks, minlength=n) > 0
    return remaining(Job(1), lists, _lengths(lists), is_picked, np.arange(n, dtype=np.int32), 1)


def _greedy(
    k: int,
    scales: Doubles,
    scores: Doubles,
    quotas: Quotas | None,
    least: float,
    *parts: NeighborLists,
) -> Selection:
    lists, n = joined_lists(*parts), len(scores)
    layers = by_candidate(Job(1), lists, _lengths(lists), n)
    f: Objective = Surrogate(n, layers, np.arange(n, dtype=np.int32), scales)
    allowed = Constraints(np.arange(n), np.arange(0), quotas=quotas)
    run = Run(f + Modular(scores) if scores.any() else f, allowed, None, min(k, n), min(k, n), 1)
    picked = run_greedy(run._replace(min_gain=least), lazy=True)
    # The first pick is the best of all, even if rounding has put it below `least`.
    return picked if len(picked) else run_greedy(run._replace(most=1), lazy=True)
