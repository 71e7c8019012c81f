"""What a few picks need across regions, in the place of one machine's head.

Each of a few picks serves clients in many regions. So the best of them may be of little use to its
own region, which then does not propose it, and few lists are long enough to tell it from its
rivals. A sample of all the rows makes up for both.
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

_STEPS, _RIVALS = 4, 200  # so many steps of greedy are scouted, and each finds so many rows


def scouted(data: Data, request: Request, homes: list[Any]) -> Indices:
    """Rows for the pool: those of the `homes` that gain most in greedy's first steps."""
    task, given, found = constant((request.whole, data.n)), request.initial, list[Indices]()
    scouts = _sample(data, request, request.settings.checked, "scouts")
    for _ in range(min(request.k, _STEPS)):
        earlier = data.persist([data.rows(np.sort(given))]) if len(given) else []
        each = [later(_best, task, home, scouts, *earlier) for home in homes]
        rows, gains = map(np.concatenate, zip(*data.compute(each), strict=True))
        found.append(rows[np.lexsort((rows, -gains))[:_RIVALS]])
        given = np.union1d(given, found[-1][:1])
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
    rows = joined(home.take(~np.isin(home.ids, taken)), *given)
    is_given = np.isin(rows.ids, taken)
    state = whole.over(rows, scouts, n)._open(Job(1, len(taken) + 1, len(rows.ids), len(rows.ids)))
    state.evaluate(np.flatnonzero(is_given), adding=True)
    gains = state.evaluate(np.flatnonzero(~is_given))
    best = np.argsort(-gains, kind="stable")[:_RIVALS]
    return rows.ids[~is_given][best], gains[best]


def _repicked(
    rules: tuple[Whole, int, int, Indices, Quotas | None], rows: Shard, judges: Shard
) -> Selection:
    whole, n, k, initial, quotas = rules
    is_given = np.isin(rows.ids, initial)
    allowed = Constraints(np.flatnonzero(~is_given), np.flatnonzero(is_given), quotas=quotas)
    picked = repicked(Run(whole.over(rows, judges, n), allowed, k, k, k, 1))
    return Selection(rows.ids[picked], picked.gains, picked.value, picked.evaluations)
