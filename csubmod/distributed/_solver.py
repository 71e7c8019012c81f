"""The work within one region: its greedy order, and what the final picks are worth to it."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import dask
import numpy as np

from .._core.runtime.job import Job
from .._core.types import Indices
from .._progress import Phases
from .._select.pipeline import greedy_order
from .._select.score import EXACT_PICKS
from .._select.serving import Serving
from ..objectives import ExemplarClustering, Modular
from ..objectives._base import WeightedSum
from ..optimizers._constraints import Constraints
from ..optimizers._quotas import labelled
from ..optimizers._run import Run
from ._merge import Order
from ._regions import Regions
from ._shards import Data, Shard, joined, scrambled
from ._whole import Whole


@dataclass(frozen=True)
class Rules:
    k: int
    initial: Indices  # rising
    quotas: Indices | None
    sizes: Indices  # of the groups


class Part(NamedTuple):
    """What a region sees."""

    shard: Shard
    at_home: Any  # a mask
    given: Any  # a mask
    groups: Indices | None

    @staticmethod
    def of(
        shard: Shard, regions: Regions | None, region: int, rules: Rules, groups: Indices | None
    ) -> "Part":
        at_home = np.ones(len(shard.ids), bool)
        if regions and len(shard.ids):
            at_home = regions.homes(shard) == region
        return Part(shard, at_home, np.isin(shard.ids, rules.initial), groups)


class Solver:
    def __init__(self, whole: Whole, effort: float, seed: int) -> None:
        self._whole, self._effort, self._seed = whole, effort, seed
        terms = [f for _, f in whole.first_terms]
        spatial = [f._offers.served is not None and "clients" in f._row_dependent for f in terms]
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

    def order(self, part: Part, rules: Rules, scale: float = 1) -> Order:
        """Greedy on all that a region sees. Picks across the border stand for its neighbours'."""
        ids = part.shard.ids
        groups = np.zeros(len(ids), np.intp) if part.groups is None else part.groups.astype(np.intp)
        if not (own := part.at_home & ~part.given).any() or rules.k == 0:
            return Order(ids[:0], np.empty(0), groups[:0], 0)
        f = WeightedSum([(scale * w, f) for w, f in self._terms(part.shard, part.shard)])
        allowed = Constraints.checked(f, part.given)
        if rules.quotas is not None:
            # Picks that the merge will turn down should not shape the later ones.
            fair = rules.quotas * np.bincount(groups, minlength=len(rules.quotas)) / rules.sizes
            limits = np.minimum(rules.quotas, 1.5 * fair + 5).astype(np.intp)
            allowed = replace(allowed, quotas=labelled(groups, limits))
        count = min(len(allowed.pool), rules.k * (1 if part.at_home.all() else 3))
        picked = greedy_order(Run.checked(f, count, allowed, 1, False), self._effort, self._seed)
        picks, gains = picked.indices, np.minimum.accumulate(picked.gains)
        kept = own[picks]
        own[picks] = False
        # The rest come last, in case picks across the border took their place.
        rest = np.flatnonzero(own)
        rest = rest[np.argsort(scrambled(ids[rest], self._seed))]
        picks = np.append(picks[kept], rest)
        gains = np.append(gains[kept], np.full(len(rest), gains.min(initial=0)))
        return Order(ids[picks], gains, groups[picks], picked.evaluations)

    def value(self, part: Part, *picks: Shard) -> float:
        """What the picks are worth to a region's own rows. Its own picks come first."""
        clients, pool = part.shard.take(part.at_home), joined(*picks)
        if len(clients.ids) == 0 or len(pool.ids) == 0:
            return 0.0
        value = 0.0
        for weight, f in self._terms(pool, clients):
            if isinstance(f, Modular):
                value += weight * f.value(np.isin(pool.ids, picks[0].ids))
                continue
            similarity, demand, factor, _ = f._offers.served
            serving = Serving(Job(1), similarity, demand, np.arange(f.n), self._seed)
            if f.n <= EXACT_PICKS * max(self._effort, 1):
                service = serving.exactly(serving.nothing(), 0, f.n, Phases())[0]
            else:
                service = serving.nearly(serving.nothing(), 0, f.n, Phases())
            value += weight * factor * serving.value(service)
        return value


def _own(part: Part, rows: Indices) -> Shard:
    return part.shard.take(part.at_home & np.isin(part.shard.ids, rows))


def values(
    data: Data,
    solver: Any,
    regions: Regions,
    parts: list[Any],
    initial: Indices,
    picks: Indices,
    progress: Any,
) -> tuple[float, float]:
    """f of `initial`, and of the picks too. A region is served by the picks of those nearest it."""
    found = []
    for rows, step in ((initial, None), (np.append(initial, picks), progress)):
        if len(rows) == 0:
            found.append(0.0)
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
                dask.delayed(Solver.value)(solver, part, *(served[j] for j in near[:count]))
            )
        found.append(math.fsum(data.compute(tasks, step)))
    return found[0], found[1]
