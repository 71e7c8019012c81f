"""The two stages of `_select/stages.py`, with each region in a task of its own."""

from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._core.neighbors.layers import remaining
from .._core.runtime.job import Job
from .._core.search import loops
from .._core.types import Doubles, Indices, NeighborLists
from .._neighbors.cells import stretches
from .._neighbors.regions import Regions, scrambled
from .._neighbors.settings import Settings, settings_for, spawn
from .._progress import Phases
from .._select.jury import earlier_picks
from .._select.lead import Measures
from .._select.plan import Plan
from .._select.score import adding_up_to, on_lists
from .._select.stages import Stages, pool_loss, pool_of, proposals, share_of
from .._select.surrogate import Weighed, weighed_lists
from .._similarity.metrics import Similarity
from ..objectives._base import running_total
from ..optimizers._constraints import Constraints
from ..optimizers._quotas import labelled
from ..optimizers._selection import Selection
from ._few import judged, scouted
from ._regions import Region, regions_for, scattered
from ._request import Request
from ._rounds import in_rounds, joined_lists
from ._shards import Data, Shard, joined
from ._tasks import constant, later
from ._whole import Whole

_SECOND_BYTES = 600  # for each row of a task of the second stage, beside itself


def in_two_stages(data: Data, request: Request, progress: Phases) -> Selection:
    if request.k == 0:
        return _no_picks(data, request, progress)
    whole, k, initial, quotas, settings, seed = request
    d = _compared(whole, whole.few).rows.matrix.shape[1]
    stages = Stages.of(settings, data.n - len(initial), k, d, data.row_bytes, len(whole.serving))
    chance = _random_picks(data.n, request)
    with progress.phase(0.5):
        regions, homes, proposed = _first_stage(data, request, stages, progress)
    pool = ranked = pool_of(stages, *proposed, k, quotas, chance)
    if is_few := k + len(initial) <= settings.head:
        pool = np.union1d(ranked, scouted(data, request, list(homes.values())))

    # The second stage: every row lists its nearest in the pool, and greedy picks from those lists.
    ids = np.unique(np.concatenate([pool, initial, chance]))
    places = map(ids.searchsorted, (np.sort(pool), initial, chance))
    second = _Second(whole, settings, data.n, k, seed, ids, *places)
    seen, scores = _pool_rows(data, regions, homes, second)
    task = data.persist([later(_Second, *map(data.send, vars(second).values()))])[0]
    rows = list(zip(homes.values(), seen, strict=True))
    with progress.phase(0.6):
        weighed = data.finish([later(_Second.lists, task, *own) for own in rows], progress)
    ((scales, unit),) = data.compute([later(_Second.scales, task, weighed[0])])
    rules = scales, scores, np.isin(ids, pool), quotas and quotas.among(ids), k, settings
    with progress.phase(0.5):
        lists = [later(_Second.plain, task, own, unit) for own in weighed]
        order = in_rounds(data, lists, *rules, progress)

    def scored(order: Selection) -> tuple[Selection, Measures]:
        picks = data.share(order.indices)
        each = [later(_Second.score, task, *rows[i], own, picks) for i, own in enumerate(weighed)]
        return _added_up(second, scores, order, data.compute(each, progress or None))

    picked, measures = scored(order)
    # The regions follow only the first term, so the pool overlooks more of what the others want.
    outside = pool_loss(ranked, stages.n, picked.indices, picked.gains) * len(whole.serving) ** 0.5
    measures = measures.plus(Measures(loss=outside))
    if is_few:
        rival = judged(data, request, pool)
        rival = scored(replace(rival, indices=ids.searchsorted(rival.indices)))[0]
        if rival.value > picked.value:  # its own audit is void, since no lists made its picks
            return rival._leading(measures.lead_with(rival.value - picked.value))
    return picked._leading(measures.lead())


def _added_up(
    second: "_Second", scores: Doubles, order: Selection, results: list[Any]
) -> tuple[Selection, Measures]:
    """The picks with their true value, from each region's score for its own rows."""
    figures, served = zip(*results, strict=True)
    starts, values, measured = zip(*figures, strict=True)
    value = scores[order.indices].sum()
    measures = reduce(
        Measures.plus, measured, Measures(max(value - scores[second.chance].sum(), 0))
    )
    start, value = scores[second.initial].sum() + sum(starts), value + sum(values)
    if order.gains.min() < 0:
        gains = order.gains + (value - order.gains.sum()) / len(order)
    else:
        gains = adding_up_to(max(value, 0), order.gains)
    picked = Selection(second.ids[order], gains, running_total(start, gains), order.evaluations)
    serving, clients = map(np.concatenate, zip(*served, strict=True))
    weights = np.bincount(serving, clients, len(second.ids)) / 1.0
    return picked._weighing(weights[order] if len(second.whole.serving) == 1 else None), measures


def _no_picks(data: Data, request: Request, progress: Phases) -> Selection:
    """The value of `initial` is still wanted: it is that of a run on top of all its rows but the
    last, which may pick only that one.
    """
    value, initial = 0.0, request.initial
    if len(initial):
        only = labelled(np.arange(data.n) == initial[-1], np.array([0, 1]))
        last = request._replace(k=1, initial=initial[:-1], quotas=only)
        value = in_two_stages(data, last, progress).value
    return Selection([], [], value, 0)._leading(1.0)._weighing(np.empty(0))


def _first_stage(
    data: Data, request: Request, stages: Stages, progress: Phases
) -> tuple[Regions, dict[int, Any], tuple[Indices, Doubles]]:
    """The regions; the rows at home around some of them, delayed; and the proposals and gains."""
    whole, k, initial, quotas, _, seed = request
    compare, given = partial(_compared, whole), data.share(initial)
    regions = regions_for(data, compare, stages.regions, stages.settings, seed)
    codes = [] if quotas is None else [data.by_shard(quotas.groups)]
    loose = quotas and (stages.loosened(quotas, k).among(initial[:0]), np.bincount(quotas.groups))
    task = constant((whole, stages, loose, seed))
    each = [later(_proposed, task, own, given) for own in scattered(data, compare, regions, *codes)]
    kept = data.finish([part[i] for i in range(2) for part in each], progress)
    sizes, rows, gains = zip(*data.compute(list(kept[regions.size :])), strict=True)
    # Without their guests, and with short lists, the rows of a few neighbouring regions fit in one
    # task. That pays, since each task of the second stage sorts the whole pool into cells.
    most = max(stages.settings.memory / (data.row_bytes + _SECOND_BYTES) - max(sizes) / 2, 100)
    runs = [run for run in stretches(np.array(sizes), most) if any(sizes[run])]
    homes = data.persist([later(joined, *kept[run]) for run in runs])
    homes = {(run.start + run.stop) // 2: home for run, home in zip(runs, homes, strict=True)}
    return regions, homes, (np.concatenate(rows), np.concatenate(gains))


def _compared(whole: Whole, shard: Shard) -> Similarity:
    """The first term's similarity decides the regions."""
    return whole.served(shard, shard)[0].similarity


def _random_picks(n: int, request: Request) -> Indices:
    """k random rows that the constraints allow, in rising order."""
    _, k, initial, quotas, _, seed = request
    rows = (
        loops.subset(n, k + len(initial), spawn(seed, "chance")) if quotas is None else np.arange(n)
    )
    rows = np.setdiff1d(rows, initial, assume_unique=True)
    rows = rows[np.argsort(scrambled(rows, spawn(seed, "chance")))]
    return np.sort((rows if quotas is None else rows[quotas.in_turn(rows)])[:k])


def _proposed(
    task: Any, region: Region, initial: Indices
) -> tuple[Shard, tuple[int, Indices, Doubles]]:
    """The rows at home; and their number, with the rows that it proposes and their gains."""
    (whole, stages, loose, seed), (shard, is_home, codes) = task, region
    if not is_home.any():
        return shard.take(is_home), (0, shard.ids[:0], np.empty(0))
    is_given = np.isin(shard.ids, initial)
    own = Constraints(np.flatnonzero(~is_given), np.flatnonzero(is_given))
    own = own._replace(quotas=loose and share_of(loose[0], codes[0], loose[1]))
    picked = proposals(Job(1), stages, whole.served(shard, shard), whole.scores(shard), own, seed)
    return shard.take(is_home), (int(is_home.sum()), shard.ids[picked], picked.gains)


def _pool_rows(
    data: Data, regions: Regions, homes: dict[int, Any], second: "_Second"
) -> tuple[list[Any], Doubles]:
    """For each region the rows of `second.ids` that it sees, delayed; and the scores of all.

    A worker holds them once for all its tasks. If they are too many for that, each region sees only
    those of the regions nearest to it.
    """
    ids, whole = data.share(second.ids), constant(second.whole)
    parts = dict(
        zip(homes, data.persist([later(_some, home, ids) for home in homes.values()]), strict=True)
    )
    found = data.compute([later(_scores, whole, part) for part in parts.values()])
    scores, sizes = np.zeros(len(second.ids)), np.zeros(regions.size)
    for region, (own, values) in zip(parts, found, strict=True):
        scores[second.ids.searchsorted(own)], sizes[region] = values, len(own) * data.row_bytes
    if sizes.sum() <= (most := second.settings.region):
        return list(data.persist([later(joined, *parts.values())])) * len(homes), scores
    seen = []
    for near in regions.by_distance()[list(homes)]:
        near = near[sizes[near] > 0]
        seen.append(
            later(
                joined, *(parts[r] for r in near[: 1 + np.cumsum(sizes[near]).searchsorted(most)])
            )
        )
    return seen, scores


def _some(home: Shard, ids: Indices) -> Shard:
    return home.take(np.isin(home.ids, ids))


def _scores(whole: Whole, shard: Shard) -> tuple[Indices, Doubles | float]:
    scores = whole.scores(shard) if len(shard.ids) else None
    return shard.ids, 0.0 if scores is None else scores


class _Lists(NamedTuple):
    """A region's lists for each term. Its j-th candidate is the places[j]-th of `_Second.ids`."""

    places: Indices
    terms: list[Weighed]
    factors: list[float]


@dataclass(frozen=True)
class _Second:
    """What every task of the second stage knows. Its methods are those tasks."""

    whole: Whole
    settings: Settings
    clients: int
    k: int
    seed: int
    ids: Indices  # the rows that go to the regions, rising; the next three are places among them
    pool: Indices
    initial: Indices
    chance: Indices

    def _plans(self, home: Shard, seen: Shard) -> tuple[Indices, list[Plan]]:
        places, plans = self.ids.searchsorted(seen.ids), []
        members, initial = (
            np.flatnonzero(np.isin(places, each)) for each in (self.pool, self.initial)
        )
        # All regions together check about four times as many clients as one machine does.
        checked = max(round(4 * self.settings.checked * len(home.ids) / self.clients), 100)
        given = replace(self.settings, head=0, checked=checked, sample=self.settings.sample // 2)
        # There is no head, so a few picks need more long lists, unless the clients are very many.
        more = max(min((300 / self.k) ** 0.5, 20 * len(self.pool) / self.clients), 1)
        given = replace(given, density=more * given.density)
        for served in self.whole.served(seen, home):
            d, k = (
                served.similarity.rows.matrix.shape[1],
                -(-self.k * len(members) // len(self.pool)),
            )
            earlier = earlier_picks(Job(1), served, members, initial, given)
            overall = earlier * len(self.pool) // max(len(members), 1)
            settings = settings_for(given, len(self.pool), self.clients, d, self.k, overall)
            plan = Plan(served, members, initial, earlier, k, settings, self.clients, merges=False)
            plans.append(plan)
        return places, plans

    def lists(self, home: Shard, seen: Shard) -> _Lists:
        places, plans = self._plans(home, seen)
        seed = spawn(self.seed, f"region of row {home.ids[0]}")
        terms = [weighed_lists(Job(1), plan, seed, Phases()) for plan in plans]
        return _Lists(places, terms, [plan.served.factor for plan in plans])

    def scales(self, own: _Lists) -> tuple[Doubles, float]:
        """What turns sums of entries into gains, if an entry of 1 is worth the second result."""
        unit = own.factors[0] / own.terms[0].unit
        return own.terms[0].restored(len(self.initial), self.k) * unit, unit

    def plain(self, own: _Lists, unit: float) -> NeighborLists:
        """The lists of all terms as one set, in that unit, with places as their labels."""
        each = []
        for weighed, factor in zip(own.terms, own.factors, strict=True):
            labels, is_member = np.empty(weighed.distinct, np.int32), weighed.labels >= 0
            labels[weighed.labels[is_member]] = own.places[is_member]
            none: NDArray[np.bool_] = np.zeros(weighed.distinct, bool)
            scale = factor / weighed.unit / unit
            each.append(remaining(Job(1), weighed.lists, weighed.lengths, none, labels, scale))
        return joined_lists(*each)

    def score(self, home: Shard, seen: Shard, own: _Lists, picks: Indices) -> tuple[Any, Any]:
        """The value of `initial`, what the picks add and their measures; and their weights."""
        places, plans = self._plans(home, seen)
        mine, chance = (np.flatnonzero(np.isin(places, each)) for each in (picks, self.chance))
        start, value, measures = 0.0, 0.0, Measures()
        for plan, weighed in zip(plans, own.terms, strict=True):
            score = on_lists(Job(1), plan, weighed, None, mine, 0, chance, self.seed, Phases())
            start, value, measures = (
                start + score.start,
                value + score.rest,
                measures.plus(score.measures),
            )
        weights = plan.served.demand.weights
        served = np.zeros(0) if score.assignment is None else np.bincount(score.assignment, weights)
        used = np.flatnonzero(served[: len(mine)])
        return (start, value, measures), (places[mine][used], served[used])
