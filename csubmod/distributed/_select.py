"""`select` on Dask: the steps of one machine, with the search and greedy cut into tasks."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.search import loops
from .._core.types import Ids, Indices
from .._input import arguments, arrays, containers
from .._input.arguments import Seed
from .._progress import Phases, ProgressArgument, in_phases
from .._select import pipeline
from .._select.plan import Plan, Request, lists_for
from .._select.score import adding_up_to
from .._select.surrogate import estimate
from ..objectives import FacilityLocation, Modular
from ..objectives._base import WeightedSum, running_total
from ..objectives._factory import Factory, checked_factory
from ..optimizers import lazy_greedy
from ..optimizers._constraints import Constraints, checked_rows
from ..optimizers._quotas import MinimumsArgument, Quotas, QuotasArgument, checked_quotas, is_matrix
from ..optimizers._run import Run
from ..optimizers._selection import Selection
from . import _surrogate
from ._regions import Layout, Regions, divide, part_rows
from ._rounds import Picks, Room, Rounds
from ._score import worth
from ._search import TRIPS
from ._shards import Data, Shard
from ._tasks import constant, later
from ._whole import Whole

_MEMORY, _WORKERS_SHARE = 256 << 20, 0.25  # for a task: without a worker's limit, and of one
_ALONE_BYTES = 1100  # for each row, beside itself, if one task does all
_FEWEST_ROWS = 1000  # that are divided
_FOUND_BYTES = 150  # for each entry of a region's lists, while visitors come and go
_MOST_EFFORT = 16  # across regions
_JUDGES, _JUDGES_BYTES = 1800, 40 << 20  # for each root of the head's picks, and the most
_HEAD_LOSS, _ROUNDS_LOSS = 0.01, 0.005  # of the lead, as `python -m bench.regions` shows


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
    """`csubmod.select` for rows that no one machine holds.

    The picks do not depend on the workers or on the chunks of X. Each task uses one thread.

    Args:
        X: A Dask array, frame or Series of vectors, a Zarr array, a memory map, an array, or a
            list of those as shards. Workers must be able to open its files.
        k: How many to pick, a share between 0 and 1, or None if `quotas` decide.
        objective: Builds facility location or exemplars from rows, which are also its clients. A
            `Modular` score may be added.
        client: A `distributed.Client`; by default Dask's current scheduler.
        effort, rng, initial, groups, quotas, minimums: As for `csubmod.select`, by global row.
        memory: The bytes that one task may hold, rows included; by default a quarter of a worker's
            limit for each of its threads. It decides into how many regions the rows are cut.
        progress: True for a bar, or a function of (percent done, 100).

    Returns:
        Global row positions in greedy order, with their `weights` and the `lead`. The gains are
        estimates that add up to `value`, less that of `initial`. `value` is never too high.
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
        whole = Whole(
            objective, data, "distributed.select", max(alone, _MEMORY) if is_alone else allowed // 2
        )
        whole.check_serving()
        if is_alone:
            counts = room.keywords() if room else {}
            codes = data.share(counts.pop("groups")) if room else None
            rules = data.share(given), codes, constant(counts)
            task = later(
                _alone, constant(whole), data.rows(np.arange(data.n)), count, effort, seed, *rules
            )
            (picked,) = data.compute([task], phases or None)
        else:
            d = whole.served(whole.few, whole.few)[0][1].similarity.rows.matrix.shape[1]
            request = Request(
                data.n, data.n, d, max(count, 1), len(given), False, min(effort, _MOST_EFFORT)
            )
            plan, terms = lists_for(request), len(whole.serving)
            size = region_rows(plan, data.row_bytes, terms, allowed, memory is not None)
            picked = _across(data, whole, plan, count, given, room, size, seed, phases)
    if pipeline.is_short(picked.lead or 1, min(effort, _MOST_EFFORT)):
        pipeline.warn_of_lead(picked.lead or 1, effort, False)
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
) -> Selection:
    f = whole.on(shard, shard)
    allowed = Constraints.checked(f, given, groups=groups, k=k, **counts)
    picked = pipeline.solved(Run.checked(f, k, allowed, 1, False), effort, seed)
    plain = Selection(picked.indices, picked.gains, picked.value, picked.evaluations)
    return plain._leading(picked.lead)._weighing(picked.weights)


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
        head = _head(rounds, whole, given, k, seed)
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
    lead = min(leads) - _ROUNDS_LOSS * (1 - len(head.ids) / max(k, 1))
    picked = Selection(picks.ids, gains, running_total(start, gains), evaluations)
    return picked._leading(lead)._weighing(weights[:k] if len(whole.serving) == 1 else None)


def _head(rounds: Rounds, whole: Whole, given: Indices, k: int, seed: int) -> Picks:
    """The first picks are made in one place, from a shortlist and on a sample of the clients."""
    data, plan = rounds.data, rounds.plan
    nothing = Picks(np.empty(0, np.int32), np.empty(0, np.intp), np.empty(0), np.empty(0))
    if len(given) > 2 * plan.head or k == 0:
        return nothing
    shortlist = rounds.proposals(nothing, 3 * plan.shortlist * plan.head)[0]
    shortlist = shortlist.take(np.argsort(shortlist.ids))
    rows = np.union1d(shortlist.ids, given)
    size = min(_JUDGES * math.sqrt(plan.head * plan.request.effort), _JUDGES_BYTES / data.row_bytes)
    judges = np.setdiff1d(loops.subset(data.n, min(max(int(size), 2000), data.n), seed // 3), rows)
    rules: dict[str, Any] = {"initial": rows.searchsorted(given)}
    if (room := rounds.room) is not None:
        codes, limits = room.quotas.groups[rows], room.quotas.limits
        rules.update(groups=codes, quotas={c: limits[c] for c in set(codes.tolist())})
    count = min(k, plan.head, -(-len(shortlist.ids) // plan.shortlist))
    shards = data.rows(rows), data.rows(judges) if len(judges) else None
    task = later(_judged, constant(whole), *shards, data.n, count, constant(rules))
    (picked,) = data.compute([task])
    head = shortlist.take(shortlist.ids.searchsorted(rows[picked.indices]))
    head = head._replace(gains=picked.gains)
    # The shortlist may lack a rare group, so what its minimum reserves is left to the rounds.
    return head if room is None else head.take(room.quotas.in_turn(head.ids))


def _judged(
    whole: Whole, rows: Shard, judges: Shard | None, n: int, k: int, rules: dict[str, Any]
) -> Selection:
    """A row's own similarity is much of its gain, so it is not left to the sample."""
    f = whole.on(rows, rows)
    if judges is not None:
        scale = (n - len(rows.ids)) / len(judges.ids)
        f += WeightedSum(
            [
                (scale * w, g)
                for w, g in whole.on(rows, judges)._terms()
                if not isinstance(g, Modular)
            ]
        )
    return lazy_greedy(f, k, threads=1, **rules)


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
