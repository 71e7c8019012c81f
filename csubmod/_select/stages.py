"""Two stages, for rows whose lists are too many to hold at once. One machine and Dask share them.

    regions ─► rough lists and greedy in each ─► the pool ─► lists among the pool ─► greedy
               `proposals`                       `pool_of`   the usual steps, with few candidates

The first stage needs only one region's lists at a time. The second needs every row's, but those are
short, since a large share of the pool is picked. The idea is that of GreeDi (Mirzasoleiman et
al. 2013), with regions of similar rows in the place of random shards.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._core.runtime.job import Job
from .._core.search import loops
from .._core.types import Doubles, Ids, Indices
from .._input.arguments import first_occurrences
from .._input.sparse import starts_of
from .._neighbors.paging import Paging
from .._neighbors.regions import Regions, sample_size
from .._neighbors.settings import Settings, settings_for, spawn
from .._progress import Phases
from .._similarity.sparse import SparseSimilarity
from ..objectives._base import Objective, WeightedSum
from ..objectives._hooks import Served
from ..objectives._modular import Modular
from ..optimizers._constraints import Constraints
from ..optimizers._greedy_run import run_greedy
from ..optimizers._quotas import Quotas, labelled
from ..optimizers._run import Run
from ..optimizers._selection import Selection
from .lead import OUTSIDE
from .plan import Plan, plan_for
from .surrogate import Listed

_LEAST_POOL = 1000  # rows, so that a few picks still have a choice
_SPARE = 1.7  # times its share of the pool that a region proposes, since some deserve more


class Stages(NamedTuple):
    """How the first stage runs. Greater effort buys more copies and a larger pool."""

    settings: Settings  # of a region
    regions: int
    pool: int  # rows
    n: int  # candidates in all

    @classmethod
    def of(
        cls, given: Settings, n: int, k: int, d: int, row_bytes: int, terms: int = 1
    ) -> "Stages":
        more = min(max(given.effort, 0.5), 16) ** 0.5
        # A small k affords a larger pool, which then makes up for fewer copies.
        shift = min(max(n / k / 10, 1), 8) ** (1 / 3)
        pool = min(max(round(given.pool * more * shift * k), round(_LEAST_POOL * more), k), n)
        copies = (1 + (given.copies - 1) / shift) * more
        rough = replace(given, effort=0.3 * more**2, head=0, copies=max(copies, 1))
        rough = replace(rough, base=round(0.7 * given.base), density=0.6 * given.density)
        rough = replace(rough, memory=min(given.memory, given.region))
        lists = settings_for(rough, n, n, d, pool, 0).list_bytes(terms) + d
        if (rows := rough.memory // (2 * row_bytes + lists)) < 200:
            raise MemoryError(
                f"the smallest regions need {200 * (2 * row_bytes + lists) / 2**20:,.1f} MiB each, "
                f"but memory allows {rough.memory / 2**20:,.1f} MiB; raise memory"
            )
        return cls(rough, math.ceil(rough.copies * n / rows), pool, n)

    def loosened(self, quotas: Quotas, k: int) -> Quotas:
        """The quotas of the pool."""
        return quotas.times(-(-self.pool // k))


def proposals(
    job: Job,
    stages: Stages,
    terms: Sequence[Served],
    scores: Doubles | None,
    allowed: Constraints,
    seed: int,
) -> Selection:
    """A region's picks by its own rows alone, for the sum of the `terms` and the `scores`.

    `allowed` is in the region's own rows, and has its share of the pool's quotas.
    """
    count = min(math.ceil(_SPARE * stages.pool * len(allowed.pool) / stages.n), len(allowed.pool))
    parts: list[tuple[float, Objective]] = [] if scores is None else [(1.0, Modular(scores))]
    for served in terms if count else ():
        k, memory = math.ceil(count / _SPARE), stages.settings.memory // len(terms)
        # A region may be larger than planned. Its lists then get shorter, down to the shortest.
        memory = max(memory, 200 * len(served.similarity.columns.matrix))
        given = replace(stages.settings, memory=memory)
        plan = plan_for(job, served, allowed.pool, allowed.initial, k, given)
        parts.append((1.0, Listed.of(job, plan, seed, Phases()).f))
    if not count:
        return Selection([], [], 0.0, 0)
    # Where a row gains nothing, as a pick's copy does, it would only crowd the pool.
    run = Run(WeightedSum(parts), allowed, count, count, count, job.threads)
    return run_greedy(run._replace(min_gain=0 if scores is None else -math.inf), lazy=True)


def share_of(quotas: Quotas, groups: Ids, sizes: Indices) -> Quotas:
    """The pool's `quotas` for a region with rows in these `groups`, which have those `sizes`."""
    shares = _SPARE * np.bincount(groups, minlength=len(sizes)) / np.maximum(sizes, 1)
    limits = np.ceil(quotas.limits * shares).astype(np.intp)
    own = labelled(groups, limits)
    if quotas.needs is None:
        return own
    spare = math.ceil(quotas.spare * _SPARE * len(groups) / sizes.sum())
    return replace(own, needs=np.ceil(quotas.needs * shares).astype(np.intp), spare=spare)


def pool_of(
    stages: Stages, rows: Indices, gains: Doubles, k: int, quotas: Quotas | None, chance: Indices
) -> Indices:
    """The best of the proposed `rows`, each by its largest gain, the best first.

    A region's guests count too: two regions may each prefer the other's row, and then neither would
    be there. `chance` is a whole random selection, whose rows fill the pool up if it would not
    allow k picks otherwise.
    """
    pool = first_occurrences(rows[np.lexsort((rows, -gains))])
    pool = (pool if quotas is None else pool[stages.loosened(quotas, k).in_turn(pool)])[
        : stages.pool
    ]
    both = first_occurrences(np.append(pool, chance))
    enough = (both if quotas is None else both[quotas.in_turn(both)])[:k]
    return first_occurrences(np.append(pool, enough))


def pool_loss(pool: Indices, n: int, picks: Indices, gains: Doubles) -> float:
    """What the rows outside the pool would have added, from how many picks its last third gave.

    If that third still gives many, the rows after it would have too. Each would have taken the
    place of a lesser pick, and gained a small part of a last pick's gain more.
    """
    late = np.count_nonzero(np.isin(picks, pool[2 * len(pool) // 3 :]))
    last = max(float(gains[-1 - len(gains) // 50 :].mean()), 0)
    return float(OUTSIDE * late * last * min(math.log2(n / len(pool)), 1))


def stages_for(run: Run, plans: Sequence[Plan | None], given: Settings) -> Stages | None:
    """On one machine: the stages, if they suit the run and its lists are too large or short."""
    allowed, plan = run.constraints, plans[0]
    if (
        plan is None
        or run.f._offers.served is None
        or run.picks < run.most
        or allowed.costs is not None
        or isinstance(plan.served.similarity, SparseSimilarity)  # which has no regions
    ):
        return None
    X, n = plan.served.similarity.rows.matrix, len(allowed.pool)
    is_own = plan.served.similarity.columns.matrix is X and not (
        allowed.quotas and allowed.quotas.overlap
    )
    is_large = (
        plan.settings.list_bytes(len(X)) > 4 * given.region and 10 * given.pool * run.most <= n
    )
    if not is_own or not (is_large or (plan.cramped and 3 * given.pool * run.most <= n)):
        return None
    memory = max(plan.settings.memory // 2, 4000 * (X[0].nbytes + 300))
    return Stages.of(replace(given, memory=memory), n, run.most, X.shape[1], X[0].nbytes)


def first_stage(run: Run, stages: Stages, chance: Indices, seed: int, progress: Phases) -> Indices:
    """The pool, with one region after another on this machine."""
    served = run.f._offers.served
    assert served is not None  # as `stages_for` has seen
    job, allowed, X = Job(run.threads), run.constraints, served.similarity.rows.matrix
    runs, settings = Paging(X, X, free=stages.settings.page_cache).clients, stages.settings

    similarity = served.similarity.for_search()

    def among(rows: Indices) -> Served:
        copy = runs.gather(rows)
        return served._replace(similarity=similarity.on(copy, copy), demand=served.demand.of(rows))

    everyone = np.arange(len(X))
    sample = loops.shuffled(everyone, sample_size(stages.regions, settings), spawn(seed, "stages"))
    geometry = similarity.geometry()
    few = geometry.of_clients(np.sort(sample), alone=True)
    regions = Regions.of(job, few, stages.regions, settings, seed)
    places, held, _ = regions.holding(job, geometry.rows.matrix, everyone)
    order = np.argsort(held.astype(np.min_scalar_type(regions.size)), kind="stable")
    members = np.split(order, starts_of(np.bincount(held))[1:-1])
    is_free, is_given = (
        np.isin(everyone, each, kind="table") for each in (allowed.pool, allowed.initial)
    )
    quotas = allowed.quotas and stages.loosened(allowed.quotas, run.most)
    del held, everyone

    found: list[tuple[Indices, Doubles]] = []
    for stays in progress.each([each for each in members if len(each)]):
        rows = places[stays]
        own = Constraints(np.flatnonzero(is_free[rows]), np.flatnonzero(is_given[rows]))
        if quotas:
            own = own._replace(
                quotas=share_of(quotas, quotas.groups[rows], np.bincount(quotas.groups))
            )
        picked = proposals(job, stages, [among(rows)], None, own, seed)
        found.append((rows[picked.indices], picked.gains))
    rows, gains = map(np.concatenate, zip(*found, strict=True))
    return pool_of(stages, rows, gains, run.most, allowed.quotas, chance)
