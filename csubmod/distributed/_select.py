"""`select` on Dask: the steps of one machine, with the search and greedy cut into tasks."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.types import Ids, Indices
from .._docs import documented
from .._input import arguments, arrays, containers
from .._input.arguments import Seed
from .._progress import Phases, ProgressArgument, in_phases
from .._select import pipeline
from .._select.plan import Plan, Request, lists_for
from .._select.score import adding_up_to
from .._select.surrogate import estimate
from .._select.tables import warn_of_default
from ..objectives import FacilityLocation
from ..objectives._base import running_total
from ..objectives._factory import Factory, checked_factory
from ..optimizers._constraints import Constraints, checked_rows
from ..optimizers._quotas import MinimumsArgument, Quotas, QuotasArgument, checked_quotas, is_matrix
from ..optimizers._run import Run
from ..optimizers._selection import Selection
from . import _surrogate
from ._head import head_of
from ._regions import Layout, Regions, divide, part_rows
from ._rounds import Room, Rounds
from ._score import worth
from ._search import TRIPS
from ._shards import Data, Shard
from ._tasks import constant, later
from ._whole import Whole

_MEMORY, _WORKERS_SHARE = 256 << 20, 0.2  # for a task: without a worker's limit, and of one
_ALONE_BYTES = 1100  # for each row, beside itself, if one task does all
_FEWEST_ROWS = 1000  # that are divided
_FOUND_BYTES = 150  # for each entry of a region's lists, while visitors come and go
_MOST_EFFORT = 16  # across regions
_HEAD_LOSS, _ROUNDS_LOSS = 0.01, 0.005  # of the lead, as `python -m bench.regions` shows


@documented
@arrays.naming_columns
def select(
    X: object,
    k: int | float,
    objective: Factory = FacilityLocation,
    *,
    effort: float = 1.0,
    client: Any = None,
    rng: Seed = 0,
    initial: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    quotas: QuotasArgument = None,
    minimums: MinimumsArgument = None,
    memory: int | None = None,
    progress: ProgressArgument = False,
) -> Selection:
    """Run `csubmod.select` on Dask, for rows that no one machine holds.

    The picks do not depend on the workers or on the chunks of X. Each task uses one thread.
    It needs the `dask` extra.

    Parameters
    ----------
    $shards
    k : int, float or None
        How many rows to pick, or all if there are fewer. A float between 0 and 1 is that
        share of them. None leaves it to `quotas`.
    objective : callable, default FacilityLocation
        Builds facility location or exemplars from rows, which are also its clients: a
        class, or a `functools.partial` of one. A function may add a `Modular` score.
        `n_neighbors`, `within` and "precomputed" need all rows at once, and are refused.
    effort : float, default 1.0
        The aim is to lose at most 2% / `effort` of the lead that exact greedy has over
        random picks. If the rows need several tasks, an effort above 16 counts as 16.
    $client $fixed_rng $initial
    groups : array_like of shape (n,), optional
        A label for each row, for `quotas` and `minimums`. Groups cannot overlap here.
    $quotas $minimums
    memory : int, optional
        The bytes that one task may hold, rows included; by default a fifth of a thread's
        share of its worker, or 256 MiB without a limit. It decides into how many regions
        the rows are cut. Only whether one task does it all changes the picks, and by
        default that is decided at 256 MiB.
    $progress_in_percent

    Returns
    -------
    Selection
        Positions among all rows, in greedy order, with their `weights` and the `lead`, but
        no `assignment`. `gains` are estimates that add up to `value`, less that of
        `initial`. `value` is never too high.

    Raises
    ------
    $bad_input
    MemoryError
        If `memory` is too small for the smallest region.

    Warns
    -----
    AccuracyWarning
        If the aim is out of reach. The best picks found are still returned. If the rows look
        like a plain table, which the default cosine would misread.

    See Also
    --------
    greedi : For other objectives, and a small k.

    Examples
    --------
    >>> import dask.array as da
    >>> import numpy as np
    >>> from csubmod import distributed
    >>> cluster = np.repeat([0, 1, 2], [60, 30, 10])
    >>> X = np.eye(8)[cluster] + np.random.default_rng(0).normal(0, 0.05, (100, 8))
    >>> picked = distributed.select(da.from_array(X, chunks=(25, 8)), 3)
    >>> cluster[picked].tolist(), picked.weights.tolist()
    ([0, 1, 2], [60.0, 30.0, 10.0])
    """
    objective, effort = checked_factory(objective), arguments.real(effort, "effort", "(0, inf]")
    seed, memory = arguments.seed_word(rng), arguments.memory_bytes(memory)
    pipeline.picks_for(k, 0)
    if k is None and quotas is None and minimums is None:
        raise ValueError("k is None, so quotas must end the run")
    picked: Selection
    with in_phases(progress) as phases:
        with phases.phase(0.03):
            data = Data(X, client, "distributed.select", phases or None)
        given = (
            np.empty(0, np.intp) if initial is None else checked_rows(initial, data.n, "initial")
        )
        count = pipeline.picks_for(data.n if k is None else k, data.n - len(given)) or 0
        if is_matrix(labels := containers.loaded(groups)):
            raise ValueError(
                "distributed.select needs 1-D labels, one for each row, not groups that overlap"
            )
        room = checked_quotas(labels, quotas, minimums, data.n, None if k is None else count, given)
        if room is not None:
            sizes = np.bincount(np.delete(room.groups, given), minlength=len(room.limits))
            count = min(count, int(np.minimum(sizes, room.limits).sum()))
        limit = data.task_memory()
        allowed = (int(_WORKERS_SHARE * limit) if limit else _MEMORY) if memory is None else memory
        # Whether one task does it all changes the picks, so no worker's size may decide that.
        alone = _MEMORY if memory is None else memory
        is_alone = data.n * (data.row_bytes + _ALONE_BYTES) <= alone or data.n < _FEWEST_ROWS
        whole = Whole(objective, data, "distributed.select", alone if is_alone else allowed // 2)
        whole.check_serving()
        warn_of_default(objective, whole.first_terms[0][1], "distributed.select")
        if is_alone:
            counts = room.keywords() if room else {}
            codes = data.share(counts.pop("groups")) if room else None
            rules = data.share(given), codes, constant(counts)
            task = later(
                _alone, constant(whole), data.rows(np.arange(data.n)), count, effort, seed, *rules
            )
            ((picked, cause),) = data.compute([task], phases or None)
        else:
            d = whole.served(whole.few, whole.few)[0][1].similarity.rows.matrix.shape[1]
            request = Request(
                data.n, data.n, d, max(count, 1), len(given), False, min(effort, _MOST_EFFORT)
            )
            plan, terms = lists_for(request), len(whole.serving)
            size = region_rows(plan, data.row_bytes, terms, allowed, memory is not None)
            picked = _across(data, whole, plan, count, given, room, size, seed, phases)
            cause = _cause_across(picked.lead or 1, effort)
    if pipeline.is_short(picked.lead or 1, effort):
        pipeline.warn_of_lead(picked.lead or 1, effort, cause)
    keywords: dict[str, Any] = {} if initial is None else {"initial": given}
    return picked._under(keywords | (room.keywords() if room else {}))


def _alone(
    whole: Whole,
    shard: Shard,
    k: int,
    effort: float,
    seed: int,
    given: Indices,
    groups: Ids | None,
    counts: dict[str, Any],
) -> tuple[Selection, str]:
    """The picks, and what to say if they fall short."""
    f = whole.on(shard, shard)
    allowed = Constraints.checked(f, given, groups=groups, k=k, **counts)
    run = Run.checked(f, k, allowed, 1, False)
    picked = pipeline.solved(run, effort, seed)
    plain = Selection(picked.indices, picked.gains, picked.value, picked.evaluations)
    plain._leading(picked.lead)._weighing(picked.weights)
    return plain, pipeline.cause_of_loss(run, effort)


def _cause_across(lead: float, effort: float) -> str:
    """No effort mends what the rounds lose, and none is exact."""
    if effort < _MOST_EFFORT and 1 - lead > 2 * _ROUNDS_LOSS:
        return pipeline.NO_STRUCTURE
    return (
        f"across regions greedy runs in rounds, which lose up to {_ROUNDS_LOSS:.1%}, so raise "
        "memory until one task holds all rows, or use csubmod.select"
    )


def region_rows(plan: Plan, row_bytes: int, terms: int, memory: int, is_given: bool) -> int:
    """A region has at least one part, even beyond a `memory` that the user did not give."""
    each = (2 + TRIPS / 2) * row_bytes + terms * _FOUND_BYTES * plan.entries()
    if (least := part_rows(plan.request.candidates) * each) > memory and is_given:
        raise MemoryError(
            f"distributed.select's smallest regions need {least / 2**20:,.1f} MiB for a task, but "
            f"memory allows {memory / 2**20:,.1f} MiB; raise memory, or lower effort"
        )
    return max(int(memory / each), 1)


def _across(
    data: Data,
    whole: Whole,
    plan: Plan,
    k: int,
    given: Indices,
    quotas: Quotas | None,
    size: int,
    seed: int,
    progress: Phases,
) -> Selection:
    with progress.phase(0.08):
        regions = divide(data, whole, size, seed, progress)
    with progress.phase(0.6):
        surrogate = _surrogate.build(data, whole, regions, plan, seed, progress)
    room = None
    if quotas is not None:
        codes = data.share(quotas.groups)
        room = Room(quotas, data.persist([codes[s.ids] for s in regions.shards]))
    rounds = Rounds(data, regions, surrogate, plan, _labels(data, regions, given), room)
    with progress.phase(0.1):
        head, in_head = head_of(rounds, whole, given, k, seed)
    with progress.phase(0.8):
        picks, evaluations = rounds.run(head, k, progress)

    with progress.phase(0.3 * bool(len(given))):
        start = worth(data, whole, regions, surrogate, rounds.given, seed, progress)[0]
    labels = np.append(picks.labels, rounds.given)
    value, weights = worth(data, whole, regions, surrogate, labels, seed, progress)
    gains = picks.gains
    if k and gains.min() < 0:
        gains = gains + (value - start - gains.sum()) / k
    elif k:
        gains = adding_up_to(max(value - start, 0), gains)
    count, first = len(labels), len(head.ids) and len(head.ids) + len(given)
    leads = [
        estimate(plan, misses, count, first, _HEAD_LOSS / plan.request.effort)
        for misses in surrogate.misses
    ]
    lead = min(leads) - _ROUNDS_LOSS * (1 - len(head.ids) / k) if k else 1.0
    picked = Selection(picks.ids, gains, running_total(start, gains), in_head + evaluations)
    return picked._leading(lead)._weighing(weights[:k] if len(whole.serving) == 1 else None)


def _labels(data: Data, regions: Regions, ids: Indices) -> Ids:
    """Those of these rows, in rising order."""
    wanted = data.share(ids)
    tasks = [
        later(_own_labels, regions.shared, *each, wanted) for each in enumerate(regions.shards)
    ]
    labels: Ids = np.concatenate(data.compute(tasks)) if len(ids) else np.empty(0, np.int32)
    return labels


def _own_labels(layout: Layout, region: int, shard: Shard, ids: Indices) -> Ids:
    return np.asarray(layout.regions[region] + np.flatnonzero(np.isin(shard.ids, ids)), np.int32)
