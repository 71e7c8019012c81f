"""The surrogate of `select` across regions. Its entries are held twice: with their clients, who
score picks, and with their candidates, who propose them.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._core.neighbors.layers import by_candidate, weigh
from .._core.runtime.job import Job
from .._core.types import ENTRY, Demand, Doubles, Ids, Indices, Layers, NeighborLists
from .._input.sparse import starts_of
from .._neighbors.sample import Sample
from .._neighbors.widening import Widths, sample_size
from .._progress import Phases
from .._select import lead
from .._select.plan import Plan
from .._select.surrogate import aim_of, depths_for, luck, misses_of, unit_for
from ._regions import Layout, Regions, Space
from ._search import Clients, sample_of, search
from ._shards import Data, Shard, scrambled
from ._tasks import Message, Parcel, constant, exchange, later
from ._whole import Whole

_TYPICAL_LISTS = 4096


class ByClient(NamedTuple):
    """A region's lists, term after term. Region to[i] has entries of the clients[i]-th."""

    lists: NeighborLists
    to: NDArray[Any]
    clients: Ids


class ByCandidate(NamedTuple):
    """What the clients list of a region's rows. A client has a list of its own for each part, so
    that a part's picks do not depend on the parts beside it.
    """

    layers: Layers
    clients: Ids  # for each list: its client, counted in the order in which their messages arrive
    scores: Doubles | None  # what `Modular` terms add
    ids: Indices


class Surrogate(NamedTuple):
    by_client: list[Any]  # delayed, for each region
    by_candidate: list[Any]
    unit: float  # of the entries
    misses: list[lead.Misses]  # for each term


def build(
    data: Data, whole: Whole, regions: Regions, plan: Plan, seed: int, progress: Phases
) -> Surrogate:
    objective, design, count = constant(whole), constant((plan, seed)), len(regions.shards)
    typical = depths_for(plan.one_in(), np.ones(_TYPICAL_LISTS), luck(np.arange(_TYPICAL_LISTS), 0))
    widths = Widths(len(regions.layout.cells) - 1, data.n, typical)
    chance = sample_size(plan.request.effort) / data.n / Sample.odds(typical).mean()
    terms, units, misses = [], [], []
    with progress.phase(0.9):
        for term in progress.each(range(len(regions.spaces))):
            shared = regions.shared, regions.spaces[term], design
            each = [
                later(_clients, *shared, objective, term, *r, chance)
                for r in enumerate(regions.shards)
            ]
            kept = data.persist([made[i] for i in range(3) for made in each])
            clients, demands = list(kept[:count]), kept[count : 2 * count]
            labels, stands_for, odds, own, demand = _joined(data.compute(list(kept[2 * count :])))
            with progress.phase(0.08):
                sample = sample_of(data, regions, term, clients, (labels, stands_for, own))

            def missed(sample: Sample, found: Doubles) -> lead.Misses:
                return misses_of(sample, found, demand, odds, plan)  # noqa: B023

            lists, reached = search(
                data,
                regions,
                term,
                clients,
                widths,
                sample,
                own.features,
                aim_of(plan, missed),
                progress,
            )
            misses.append(missed(sample, reached.found))
            units.append(unit_for(sample.true[sample.starts[:-1]], demand))
            terms.append((demands, lists))

    factors = [factor for factor, _ in whole.served(whole.few, whole.few)]
    unit = min(each / factor for each, factor in zip(units, factors, strict=True))
    made = [
        later(_by_client, regions.shared, design, regions.spaces, [unit * f for f in factors],
              [demands[r] for demands, _ in terms], [lists[r] for _, lists in terms], r)
        for r in range(count)
    ]  # fmt: skip
    arrived = exchange([each[1] for each in made], count, 2)
    turned = [
        later(_by_candidate, regions.shared, objective, *r, arrived[r[0]])
        for r in enumerate(regions.shards)
    ]
    kept = data.finish([*(each[0] for each in made), *turned], progress)
    return Surrogate(list(kept[:count]), list(kept[count:]), unit, misses)


def _clients(
    layout: Layout,
    space: Space,
    design: tuple[Plan, int],
    whole: Whole,
    term: int,
    region: int,
    shard: Shard,
    chance: float,
) -> tuple[Clients, Demand, tuple[Any, ...]]:
    """A region's clients, their demand, and all about the few that are in the sample."""
    (plan, seed), (similarity, demand, _, _) = design, whole.served(shard, shard)[term][1]
    labels, odds = (
        layout.regions[region] + np.arange(len(shard.ids)),
        demand.odds(len(shard.ids), space.typical),
    )
    own = Clients(similarity.rows.matrix, depths_for(plan.one_in(), odds, luck(labels, seed)))
    chances = np.minimum(chance * odds * Sample.odds(own.depths), 1)
    few = np.flatnonzero(scrambled(labels, seed) / 2.0**64 < chances)
    sampled = labels[few], 1 / chances[few], odds[few], own.features[few], own.depths[few]
    return own, demand, (*sampled, *demand.of(few))


def _joined(sampled: list[tuple[Any, ...]]) -> tuple[Indices, Doubles, Doubles, Clients, Demand]:
    all_: list[Any] = [
        None if each[0] is None else np.concatenate(each) for each in zip(*sampled, strict=True)
    ]
    return all_[0], all_[1], all_[2], Clients(*all_[3:5]), Demand(*all_[5:])


def _by_client(
    layout: Layout,
    design: tuple[Plan, int],
    spaces: list[Space],
    units: list[float],
    demands: list[Demand],
    terms: list[NeighborLists],
    region: int,
) -> tuple[ByClient, Message]:
    plan, m = design[0], len(terms[0].starts) - 1
    depths = np.concatenate([np.diff(lists.starts) for lists in terms])
    lists = NeighborLists(starts_of(depths), np.concatenate([lists.entries for lists in terms]))
    for term, (space, unit, demand) in enumerate(zip(spaces, units, demands, strict=True)):
        starts = lists.starts[term * m : (term + 1) * m + 1]
        own = NeighborLists(starts - starts[0], lists.entries[starts[0] : starts[-1]])
        one = space.similarity.rows.matrix.copy()
        pairs, odds = space.similarity.on(one, one).pairs(), demand.odds(m, space.typical)
        weigh(
            Job(1), pairs, own, demand, odds, plan.one_in(), plan.trust(), unit, layout.regions[-1]
        )

    live = np.flatnonzero(lists.entries["value"] > 0)
    to = layout.region_of(lists.entries["label"][live])
    order = np.argsort(to, kind="stable")
    to, live = to[order], live[order]
    clients = np.repeat(np.arange(len(depths), dtype=np.int32), depths)[live]
    is_first = np.ones(len(live), bool)
    is_first[1:] = (to[1:] != to[:-1]) | (clients[1:] != clients[:-1])
    sent = Parcel(to, (is_first, lists.entries.view(np.uint64)[live]))
    return ByClient(lists, to[is_first], clients[is_first]), (sent,)


def _by_candidate(
    layout: Layout, whole: Whole, region: int, shard: Shard, message: Message
) -> ByCandidate:
    (is_first, entries), first, m = message[0].columns, layout.regions[region], len(shard.ids)
    part_of = layout.parts.searchsorted(first + np.arange(m), "right")
    part_of = (part_of - part_of[0]).astype(np.min_scalar_type(part_of[-1] - part_of[0]))
    parts = part_of[entries.view(ENTRY)["label"] - first]
    order = np.argsort(parts, kind="stable")
    parts, clients = parts[order], np.cumsum(is_first, dtype=np.int32)[order] - 1
    entries = entries[order].view(ENTRY)
    entries["label"] -= first
    is_new = np.ones(len(order) + 1, bool)
    is_new[1:-1] = (parts[1:] != parts[:-1]) | (clients[1:] != clients[:-1])
    starts = np.flatnonzero(is_new).astype(np.int64)
    layers = by_candidate(
        Job(1), NeighborLists(starts, entries), np.diff(starts).astype(np.int32), m
    )
    return ByCandidate(layers, clients[starts[:-1]], whole.scores(shard), shard.ids)
