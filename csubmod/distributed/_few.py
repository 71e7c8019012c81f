"""Two more steps for a few picks across regions, which both use a sample of all the rows.

Each of a few picks serves clients in many regions. So the best of them may be of little use to its
own region, which then does not propose it, and few lists are long enough to tell it from the
next best. On one machine `_select/head.py` does the same job.
"""

from typing import Any

import numpy as np

from .._core.runtime.job import Job
from .._core.search import loops
from .._core.types import Doubles, Indices
from .._neighbors.settings import spawn
from .._select.order import repicked
from ..optimizers._constraints import Constraints
from ..optimizers._quotas import Quotas
from ..optimizers._run import Run
from ..optimizers._selection import Selection
from ._request import Request
from ._shards import Data, Shard, joined
from ._tasks import constant, later
from ._whole import Whole

_STEPS, _FOUND = 4, 200  # so many steps of greedy are scouted, and each finds so many rows


def scouted(data: Data, request: Request, homes: list[Any]) -> Indices:
    """Rows for the pool: those of the `homes` that gain most in greedy's first steps."""
    task, given, quotas = constant((request.whole, data.n)), request.initial, request.quotas
    scouts, found = _sample(data, request, request.settings.checked, "scouts"), list[Indices]()
    for _ in range(min(request.k, _STEPS)):
        earlier = data.persist([data.rows(np.sort(given))]) if len(given) else []
        each = [later(_best, task, home, scouts, *earlier) for home in homes]
        rows, gains = map(np.concatenate, zip(*data.compute(each), strict=True))
        rows = rows[np.lexsort((rows, -gains))]
        if quotas is not None:
            rows = rows[quotas.open_groups()[quotas.groups[rows]]]
            quotas = quotas.less(rows[:1])
        found.append(rows[:_FOUND])
        given = np.union1d(given, rows[:1])
    return np.concatenate(found)


def judged(data: Data, request: Request, pool: Indices) -> Selection:
    """The picks from the pool that are best for a sample of the clients."""
    whole, k, initial, quotas, settings, _ = request
    ids = np.union1d(pool, initial)
    judges = _sample(data, request, 3 * settings.judges * max(k, 48), "judges")
    rules = constant((whole, data.n, k, initial, quotas and quotas.among(ids)))
    picked: Selection = data.compute([later(_repicked, rules, data.rows(ids), judges)])[0]
    return picked


def _sample(data: Data, request: Request, size: float, name: str) -> Any:
    """So many random rows, delayed, or as many as take a third of a task's memory."""
    most = request.settings.memory // (3 * data.row_bytes)
    count = int(min(size * request.settings.effort**0.5, most, data.n))
    return data.persist([data.rows(loops.subset(data.n, count, spawn(request.seed, name)))])[0]


def _best(
    task: tuple[Whole, int], home: Shard, scouts: Shard, *given: Shard
) -> tuple[Indices, Doubles]:
    """The rows of `home` that gain most on top of the `given` ones, and their gains."""
    (whole, n), taken = task, given[0].ids if given else home.ids[:0]
    free, pieces = np.flatnonzero(~np.isin(home.ids, taken)), [np.empty(0)]
    for places in filter(len, np.array_split(free, 8)):  # since joining the rows copies them
        rows = joined(home.take(places), *given)
        is_given, size = np.isin(rows.ids, taken), len(rows.ids)
        state = whole.over(rows, scouts, n)._open(Job(1, len(taken) + 1, size, size))
        state.evaluate(np.flatnonzero(is_given), adding=True)
        pieces.append(state.evaluate(np.flatnonzero(~is_given)))
    gains = np.concatenate(pieces)
    best = np.argsort(-gains, kind="stable")[:_FOUND]
    return home.ids[free[best]], gains[best]


def _repicked(
    rules: tuple[Whole, int, int, Indices, Quotas | None], rows: Shard, judges: Shard
) -> Selection:
    whole, n, k, initial, quotas = rules
    is_given = np.isin(rows.ids, initial)
    allowed = Constraints(np.flatnonzero(~is_given), np.flatnonzero(is_given), quotas=quotas)
    picked = repicked(Run(whole.over(rows, judges, n), allowed, k, k, k, 1))
    return Selection(rows.ids[picked], picked.gains, picked.value, picked.evaluations)
