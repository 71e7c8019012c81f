"""`select` on Dask: greedy in each region, and one threshold on the gains for all of them."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import dask
import numpy as np
from numpy.typing import ArrayLike

from .._core.runtime.job import Job
from .._core.search import loops
from .._core.types import Doubles, Indices
from .._input import arguments
from .._input.arguments import Seed
from .._similarity.layered import Neighborhood, Terms
from .._similarity.progress import part_of
from .._similarity.serving import EXACT_ROWS, Serving
from .._similarity.sources import DenseFeatures
from ..objectives import ExemplarClustering, FacilityLocation, Modular
from ..objectives._base import WeightedSum, running_total
from ..objectives._estimates import adding_up_to
from ..objectives._factory import Factory, checked_factory
from ..optimizers._constraints import Constraints, checked_rows
from ..optimizers._progress import Progress, ProgressArgument, as_share
from ..optimizers._quotas import QuotasArgument, checked_quotas, is_matrix, labelled
from ..optimizers._run import Run
from ..optimizers._select import greedy_order, picks_for
from ..optimizers._selection import Selection
from ._regions import HALO, Regions
from ._shards import Data, Shard, joined, scrambled
from ._whole import Whole

# Fixed, so that no worker's size changes the picks.
_REGION_ROWS, _REGION_BYTES = 1 << 18, 64 << 20  # at home in one, on average
_TASK_MEMORY = 256 << 20
_SAMPLED_A_REGION = 2000
_ROWS_A_PICK = 100  # with so many in one region's worth of rows, a uniform sample is better
_STEP = 256  # picks between two gains that a region reports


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
        effort, rng, initial, groups, quotas: As for `csubmod.select`, by global row.
        progress: True for a bar, or a function of (percent done, 100).

    Returns:
        Global row positions, by falling gain. The gains are estimates that add up to `value`, less
        that of `initial`; `value` is never above the true one.
    """
    objective, effort = checked_factory(objective), arguments.real(effort, "effort", "(0, inf]")
    seed = arguments.seed_word(rng)
    picks_for(k, 0)
    if k is None and quotas is None:
        raise ValueError("k is None, so quotas must end the run")
    with Progress(progress, 100, "%") as report:
        share = as_share(report, 100)
        data = Data(X, client, "distributed.select", part_of(share, 0, 0.05))
        given = (
            np.empty(0, np.intp) if initial is None else checked_rows(initial, data.n, "initial")
        )
        count = picks_for(data.n if k is None else k, data.n - len(given)) or 0
        labels: Any = (
            groups.compute() if groups is not None and hasattr(groups, "compute") else groups
        )
        if is_matrix(labels):
            raise ValueError(
                "distributed.select needs one label for each row, not groups that overlap"
            )
        room = checked_quotas(labels, quotas, data.n, None if k is None else count, given)
        codes, limits = (None, None) if room is None else (room.groups, room.limits)
        whole = Whole(objective, data, "distributed.select", _TASK_MEMORY)
        solver = _Solver(whole, effort, seed)

        size = max(min(_REGION_ROWS, _REGION_BYTES // whole.row_bytes), 1000)
        # Borders cost quality, so rows that one task may see are not divided.
        pieces = 1 if data.n <= (1 + HALO) * size else -(-data.n // size)
        sample = data.gather(
            loops.subset(data.n, min(size, data.n, _SAMPLED_A_REGION * pieces), seed)
        )
        regions = solver.regions(sample, pieces)
        views = data.persist(data.partitions(regions.count, regions.viewers))
        shared, layout = (dask.delayed(each, traverse=False) for each in (solver, regions))
        sizes = np.bincount([0] if codes is None else codes)
        rules = dask.delayed(_Rules(count, np.sort(given), limits, sizes), traverse=False)
        labels = _labels(views, codes)
        parts = [
            dask.delayed(_Part.of)(view, layout, i, rules, labels[i])
            for i, view in enumerate(views)
        ]
        if (
            regions.count > 1
            and codes is None
            and _ROWS_A_PICK * (count + len(given)) <= size
            and not solver.has_scores
        ):
            few = data.gather(np.union1d(loops.subset(data.n, size, seed + 1 & 2**64 - 1), given))
            orders = [
                dask.delayed(_Solver.order)(
                    shared, dask.delayed(_Part.of)(few, None, 0, rules, None), rules, data.n / size
                )
            ]
        else:
            parts = data.persist(parts)
            orders = [dask.delayed(_Solver.order)(shared, part, rules) for part in parts]
        orders = data.persist(orders)
        outlines = data.compute(
            [dask.delayed(_Order.outline)(order) for order in orders], part_of(share, 0.05, 0.8)
        )
        picks, guesses = _merged(data, orders, outlines, count, limits)

        start, value = _values(data, shared, regions, parts, given, picks, part_of(share, 0.8, 1))
        gains = guesses
        if len(picks) and solver.has_scores and guesses.min() < 0:
            gains = guesses + (value - start - guesses.sum()) / len(picks)
        elif len(picks):
            gains = adding_up_to(max(value - start, 0), guesses)
        if share:
            share(1)
    keywords: dict[str, Any] = {} if initial is None else {"initial": given}
    if room is not None:
        keywords.update(room.keywords())
    evaluations = sum(evaluations for _, evaluations in outlines)
    return Selection(picks, gains, running_total(start, gains), evaluations)._under(keywords)


@dataclass(frozen=True)
class _Rules:
    k: int
    initial: Indices  # rising
    quotas: Indices | None
    sizes: Indices  # of the groups


class _Part(NamedTuple):
    """What a region sees."""

    shard: Shard
    at_home: Any  # a mask
    given: Any  # a mask
    groups: Indices | None

    @staticmethod
    def of(
        shard: Shard, regions: Regions | None, region: int, rules: _Rules, groups: Indices | None
    ) -> "_Part":
        at_home = np.ones(len(shard.ids), bool)
        if regions and len(shard.ids):
            at_home = regions.homes(shard) == region
        return _Part(shard, at_home, np.isin(shard.ids, rules.initial), groups)


class _Order(NamedTuple):
    """A region's own picks, by gains that never rise."""

    ids: Indices
    gains: Doubles
    groups: Indices
    evaluations: int

    def outline(self) -> tuple[Doubles, int]:
        return self.gains[_STEP - 1 :: _STEP].copy(), self.evaluations

    def head(self, length: int) -> "_Order":
        return _Order(self.ids[:length], self.gains[:length], self.groups[:length], 0)


def _labels(views: list[Any], codes: Any) -> list[Any]:
    if codes is None:
        return [None] * len(views)
    labels = dask.delayed(codes.astype(np.min_scalar_type(codes.max())), traverse=False)
    return [labels[view.ids] for view in views]


class _Solver:
    def __init__(self, whole: Whole, effort: float, seed: int) -> None:
        self._whole, self._effort, self._seed = whole, effort, seed
        terms = [f for _, f in whole.first_terms]
        spatial = [
            isinstance(getattr(f, "_source", None), DenseFeatures) and "clients" in f._global
            for f in terms
        ]
        self.has_scores = not all(spatial)
        if not any(spatial) or not all(
            s or isinstance(f, Modular) for s, f in zip(spatial, terms, strict=True)
        ):
            raise ValueError(
                "distributed.select needs FacilityLocation or ExemplarClustering on features with "
                "no clients of their own, alone or plus Modular; for others use distributed.greedi"
            )
        self._guide = spatial.index(True)

    def regions(self, sample: Shard, count: int) -> Regions:
        return Regions(self._features, sample, count, self._seed)

    def _features(self, shard: Shard) -> tuple[Any, str]:
        fields = self._whole.terms(shard)[self._guide][1]._fields
        return fields["X"], fields["metric"]

    def _terms(self, candidates: Shard, clients: Shard) -> list[tuple[float, Any]]:
        """Each counts for these clients what it does in the whole."""
        parts = zip(self._whole.parts(candidates, clients), self._whole.totals, strict=True)
        return [
            (w * (f._total / total if isinstance(f, ExemplarClustering) else 1), f)
            for (w, f, _), total in parts
        ]

    def order(self, part: _Part, rules: _Rules, scale: float = 1) -> _Order:
        """Greedy on all that a region sees. Picks across the border stand for its neighbours'."""
        ids = part.shard.ids
        groups = np.zeros(len(ids), np.intp) if part.groups is None else part.groups.astype(np.intp)
        if not (own := part.at_home & ~part.given).any() or rules.k == 0:
            return _Order(ids[:0], np.empty(0), groups[:0], 0)
        f = WeightedSum([(scale * w, f) for w, f in self._terms(part.shard, part.shard)])
        allowed = Constraints(f, part.given)
        if rules.quotas is not None:
            # Picks that the merge will turn down should not shape the later ones.
            fair = rules.quotas * np.bincount(groups, minlength=len(rules.quotas)) / rules.sizes
            limits = np.minimum(rules.quotas, 1.5 * fair + 5).astype(np.intp)
            allowed.quotas = labelled(groups, limits)
        count = min(len(allowed.pool), rules.k * (1 if part.at_home.all() else 3))
        picked = greedy_order(Run(f, count, allowed, 1, False), self._effort, self._seed)
        picks, gains = picked.indices, np.minimum.accumulate(picked.gains)
        kept = own[picks]
        own[picks] = False
        # The rest come last, in case picks across the border took their place.
        rest = np.flatnonzero(own)
        rest = rest[np.argsort(scrambled(ids[rest], self._seed))]
        picks = np.append(picks[kept], rest)
        gains = np.append(gains[kept], np.full(len(rest), gains.min(initial=0)))
        return _Order(ids[picks], gains, groups[picks], picked.evaluations)

    def value(self, part: _Part, *picks: Shard) -> float:
        """What the picks are worth to a region's own rows. Its own picks come first."""
        clients, pool = part.shard.take(part.at_home), joined(*picks)
        if len(clients.ids) == 0 or len(pool.ids) == 0:
            return 0.0
        value = 0.0
        for weight, f in self._terms(pool, clients):
            if isinstance(f, Modular):
                value += weight * f.value(np.isin(pool.ids, picks[0].ids))
                continue
            terms, hood = (
                Terms(f._floor, f._cap, f._weights),
                Neighborhood(np.arange(len(clients.ids))),
            )
            serving = Serving(Job(1), f._source.similarity, terms, hood, np.arange(f.n), self._seed)
            serving.add(0, f.n, EXACT_ROWS * max(self._effort, 1), None)
            value += weight * f._factor * serving.value()
        return value


def _merged(
    data: Data, orders: list[Any], outlines: list[Any], k: int, quotas: Indices | None
) -> tuple[Indices, Doubles]:
    """The k largest gains that the quotas allow. Only about so many leave the workers."""
    steps = np.concatenate([outline for outline, _ in outlines])
    owners = np.repeat(np.arange(len(orders)), [len(outline) for outline, _ in outlines])
    owners, wanted = owners[np.argsort(-steps, kind="stable")], -(-k // _STEP)
    while True:
        lengths = _STEP * (1 + np.bincount(owners[:wanted], minlength=len(orders)))
        heads = data.compute(
            [
                dask.delayed(_Order.head)(*pair)
                for pair in zip(orders, lengths.tolist(), strict=True)
            ]
        )
        ids, gains, groups = (np.concatenate([head[i] for head in heads]) for i in range(3))
        order = np.argsort(-gains, kind="stable")
        if wanted < len(owners):  # beyond the last step that was asked for, some picks are missing
            sure = np.zeros(len(ids), bool)
            ends = np.cumsum([len(head.ids) for head in heads])
            sure[
                (ends - 1)[[len(head.ids) == n for head, n in zip(heads, lengths, strict=True)]]
            ] = True
            order = order[: np.argmax(sure[order]) + 1] if sure.any() else order
        if quotas is not None:
            by_group = np.argsort(groups[order], kind="stable")
            sorted_groups = groups[order][by_group]
            earlier = np.arange(len(order)) - sorted_groups.searchsorted(sorted_groups)
            order = order[np.sort(by_group[earlier < quotas[sorted_groups]])]
        if len(order) >= (k if quotas is None else min(k, quotas.sum())) or wanted >= len(owners):
            return ids[order[:k]], gains[order[:k]]
        wanted *= 2


def _own(part: _Part, rows: Indices) -> Shard:
    return part.shard.take(part.at_home & np.isin(part.shard.ids, rows))


def _values(
    data: Data,
    solver: Any,
    regions: Regions,
    parts: list[Any],
    initial: Indices,
    picks: Indices,
    progress: Any,
) -> tuple[float, float]:
    """f of `initial`, and of the picks too. A region is served by the picks of those nearest it."""
    values = []
    for rows, step in ((initial, None), (np.append(initial, picks), progress)):
        if len(rows) == 0:
            values.append(0.0)
            continue
        chosen = dask.delayed(np.sort(rows), traverse=False)
        served = data.persist([dask.delayed(_own)(part, chosen) for part in parts])
        sizes = np.array(data.compute([dask.delayed(len)(shard.ids) for shard in served]))
        tasks = []
        for i, part in enumerate(parts):
            near = np.array(regions.nearest_first(i))
            near = near[(sizes[near] > 0) | (near == i)]
            count = max(2, np.cumsum(sizes[near]).searchsorted(data.n / regions.count, "right"))
            tasks.append(
                dask.delayed(_Solver.value)(solver, part, *(served[j] for j in near[:count]))
            )
        values.append(math.fsum(data.compute(tasks, step)))
    return values[0], values[1]
