"""Step 1: which parts of the objective get lists of neighbours, and with what settings."""

import math
from dataclasses import replace
from typing import NamedTuple

from .._core.runtime import timings
from .._core.runtime.job import Job
from .._core.runtime.machine import working_memory
from .._core.types import Indices
from .._neighbors.settings import Settings, settings_for, within_memory
from .._similarity.sparse import SparseSimilarity
from ..objectives._hooks import Served
from ..optimizers._run import Run
from .jury import earlier_picks
from .parts import parts_of, split

_FEWEST_ROWS = 1000  # below which exact greedy is always quick


class Plan(NamedTuple):
    served: Served
    members: Indices  # the rows that may be picked, rising
    initial: Indices
    earlier: int  # picks that `initial` and the floor are worth: see `earlier_picks`
    k: int  # about how many of the picks fall to this part
    settings: Settings
    clients: int  # in all, of which `served` may have only one region's
    cramped: float = 0.0  # the share of their entries that the lists lack, for want of memory
    merges: bool = True  # copies among the members may share one label

    @property
    def is_all_head(self) -> bool:
        """Whether the head makes all the picks, so that the lists only make its shortlist."""
        return self.k <= self.settings.head


def plan_for(
    job: Job, served: Served, members: Indices, initial: Indices, k: int, given: Settings
) -> Plan:
    m = len(served.similarity.columns.matrix)
    earlier = earlier_picks(job, served, members, initial, given)
    wanted = _fitted(served, given, len(members), k, earlier)
    settings = within_memory(wanted, m)
    cramped = 1 - settings.entries() / wanted.entries()
    return Plan(served, members, initial, earlier, k, settings, m, cramped)


def _fitted(served: Served, given: Settings, n: int, k: int, earlier: int) -> Settings:
    m, d = served.similarity.columns.matrix.shape
    fitted = settings_for(given, n, m, d, k, earlier)
    if not isinstance(served.similarity, SparseSimilarity) or k > 4 * fitted.head:
        return fitted
    # A sparse row is like only a small share of the clients, so a sample tells less of its gain.
    # That matters where the head makes many of the picks: the usual numbers lost up to 6% there.
    return replace(
        fitted,
        density=2 * fitted.density,
        shortlist=2 * fitted.shortlist,
        judges=8 * fitted.judges,
        checked=4 * fitted.checked,
    )


def plans_for(run: Run, given: Settings) -> list[Plan | None]:
    """For each part its plan, or None if it stays exact. There are none if all do."""
    pool, plans = run.constraints.pool, list[Plan | None]()
    if given.effort == math.inf or (given.advantage and len(pool) < _FEWEST_ROWS):
        return []
    each = zip(split(run.f, pool), split(run.f, run.constraints.initial), strict=True)
    for part, ((_, members), (_, initial)) in zip(parts_of(run.f), each, strict=True):
        k, served = math.ceil(run.most * len(members) / max(len(pool), 1)), part.f._offers.served
        if run.picks < run.most:  # a rule may end it anywhere, so plan for where noise harms most
            k = min(k, max(len(members) // 100, given.head + 1))
        if served is None or not _lists_pay(served, len(members), k, len(initial), given):
            plans.append(None)
            continue
        memory = int(min(working_memory(served.memory, 2**62), given.memory) * part.share)
        own = replace(given, memory=memory)
        plans.append(plan_for(Job(run.threads), served, members, initial, k, own))
    return plans


def _lists_pay(served: Served, n: int, k: int, initial: int, given: Settings) -> bool:
    """Both forecasts count multiply-adds for each client, so no machine's speed decides it."""
    if k == 0 or (given.advantage and n < _FEWEST_ROWS):
        return False
    m, fitted = len(served.similarity.columns.matrix), _fitted(served, given, n, k, initial)
    pair = served.similarity.pair_features()
    passes = 1 + timings.LAZY_PASSES * math.log(k)  # of greedy, over its candidates
    judged = fitted.head * fitted.shortlist * min(fitted.judges * fitted.head / m, 1)
    compared = timings.SEARCHED_ROWS * given.effort + min(k, given.exact_picks)
    lists = fitted.entries() * timings.ENTRY_FEATURES + (compared + judged * (passes + 2)) * pair
    return bool(given.advantage * lists < passes * n * pair)
