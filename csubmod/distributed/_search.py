"""The search for neighbours across regions. A client travels to each region that has a cell which
it probes, and what it finds there is merged into its list. So the lists are those of one machine.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._core.neighbors import gather
from .._core.neighbors.lists import Lists
from .._core.runtime.job import Job
from .._core.types import Doubles, Floats, Ids, Indices, NeighborLists, Visits
from .._neighbors.cells import rounding_pays, stretches
from .._neighbors.sample import Sample
from .._neighbors.widening import Aim, Reached, Widths, all_cells, widen
from .._progress import Phases
from ._regions import Layout, Regions, Space
from ._shards import Data
from ._tasks import Message, Parcel, constant, exchange, later, reduced

TRIPS = 12  # regions that a client travels to at once, on average; more take several waves
_RANKED_VISITS = 1 << 21  # at once


class Clients(NamedTuple):
    """A region's rows as one term sees them."""

    features: Floats
    depths: Ids  # of their lists


class _Step(NamedTuple):
    widths: Widths
    rounded: bool
    done: float
    width: float
    wave: slice  # of each region's clients


def sample_of(
    data: Data, regions: Regions, term: int, clients: list[Any], sampled: tuple[Any, ...]
) -> Sample:
    """`sampled` are some clients' labels, how many each stands for, and their `Clients`."""
    labels, stands_for, own = sampled
    (space,), features = data.compute([regions.spaces[term]]), data.share(own.features)
    shared = regions.shared, regions.spaces[term]

    def look(lengths: Ids, rounded: bool) -> tuple[Indices, Doubles, Doubles]:
        each = [
            later(_look, *shared, r, c, features, lengths, rounded) for r, c in enumerate(clients)
        ]
        (lists,) = data.persist([reduced(_best_of, each, shared[1], features)])
        each = [later(_products, *shared, r, c, features, lists) for r, c in enumerate(clients)]
        (_, entries), products = data.compute([lists, reduced(_largest, each)])
        errors = products - _open(space, own.features, own, False).origin - entries["value"]
        return entries["label"].astype(np.intp), products, errors

    pairs = space.similarity.on(own.features, own.features).pairs()
    may_round = rounding_pays(pairs, own.features.shape[1])
    return Sample.of(labels, stands_for, own.depths, data.n, pairs, look, may_round)


def search(
    data: Data,
    regions: Regions,
    term: int,
    clients: list[Any],
    widths: Widths,
    sample: Sample,
    features: Floats,
    aim: Aim,
    progress: Phases,
) -> tuple[list[Any], Reached]:
    """Each region's lists, delayed. `features` are those of the sample's clients."""
    layout, shared, count = regions.layout, (regions.shared, regions.spaces[term]), len(clients)
    (ranked,) = data.compute([later(_all_cells, shared[1], data.share(features))])
    lists: list[Any] = [None] * count

    def scan(done: float, width: float) -> tuple[float, Doubles]:
        before, after = (widths.probes(each, sample.depths) for each in (done, width))
        places = layout.first_cells.searchsorted(ranked, "right")
        trips = [
            len(set(row[a:b].tolist())) for row, a, b in zip(places, before, after, strict=True)
        ]
        waves = max(math.ceil(np.average(trips, weights=sample.stands_for) / TRIPS), 1)
        with progress.phase(0.85):
            for wave in progress.each(range(waves)):
                step = constant(
                    _Step(widths, sample.rounded, done, width, slice(wave, None, waves))
                )
                lists[:] = _wave(data, shared, clients, lists, step, progress)
        asked = constant((sample.clients, np.diff(sample.starts)))
        each = [later(_listed, shared[0], r, own, asked) for r, own in enumerate(lists)]
        listed = np.concatenate(data.compute(each))
        found = sample.found_if(
            np.flatnonzero(np.isin(sample.owners << 32 | sample.labels, listed))
        )
        return aim.missed(sample, found), found

    reached = widen(widths, aim, widths.forecast(sample, aim, ranked, layout.cells, 1), scan)
    assert reached is not None
    return lists, reached


def _wave(
    data: Data,
    shared: tuple[Any, Any],
    clients: list[Any],
    lists: list[Any],
    step: Any,
    progress: Phases,
) -> Any:
    count = len(clients)
    left = [later(_depart, *shared, r, clients[r], lists[r], step) for r in range(count)]
    with progress.phase(0.3):
        kept = data.finish([each[i] for i in range(2) for each in left], progress)
    lists, arrived = list(kept[:count]), exchange(list(kept[count:]), count)
    del kept
    found = [
        later(_visit, *shared, r, clients[r], lists[r], arrived[r], step) for r in range(count)
    ]
    del arrived
    with progress.phase(0.6):
        found = list(data.finish(found, progress))
    back = exchange(found, count)
    return data.finish(
        [later(_merged, *shared, r, clients[r], lists[r], back[r]) for r in range(count)], progress
    )


def _open(space: Space, members: Floats, clients: Clients, rounded: bool, *more: Any) -> Lists:
    pairs = space.similarity.on(members, clients.features).pairs(transposed=True)
    return Lists(Job(1), pairs, np.arange(len(clients.depths)), clients.depths, rounded, *more)


def _owners(lists: NeighborLists) -> Ids:
    return np.repeat(np.arange(len(lists.starts) - 1, dtype=np.int32), np.diff(lists.starts))


def _thresholds(lists: NeighborLists, origin: float) -> Doubles:
    """No smaller product can get into each list."""
    return np.asarray(lists.entries["value"][lists.starts[1:] - 1].astype(np.float64) + origin)


def _depart(
    layout: Layout, space: Space, region: int, own: Clients, old: NeighborLists | None, step: _Step
) -> tuple[NeighborLists, Message]:
    """Clients first visit their own region's cells, so that they bring back less from others."""
    cells, (low, high) = layout.cells_of(region, space), layout.first_cells[region : region + 2]
    everyone = np.arange(len(own.depths), dtype=np.int32)
    lists = _open(space, own.features, own, step.rounded, None, everyone + cells.first_label)
    if old is None:
        lists.scan(cells, Visits(cells.starts[:-1], cells.starts[1:], everyone))
    else:
        lists.take(_owners(old), old.entries)
    lists.mutual = True

    before, after = (step.widths.probes(each, own.depths) for each in (step.done, step.width))
    these = everyone[step.wave][(after > before)[step.wave]]
    homes = np.repeat(np.arange(low, high, dtype=np.int32), np.diff(cells.starts))
    ranking, away = space.ranking(own.features), [np.empty((2, 0), np.int32)]
    for block in (these[run] for run in stretches(after[these], _RANKED_VISITS)):
        ranked = ranking.top(block.astype(np.intp), after[block])
        begins, ends, who = gather.visits(
            ranked, block, homes[block], before[block], step.widths.cells
        )
        lists.scan(cells, Visits(begins[low:high], ends[low:high], who))
        where = np.repeat(np.arange(len(ends), dtype=np.int32), ends - begins)
        away.append(np.array([where, who])[:, (where < low) | (where >= high)])
    (where, who), found = np.hstack(away), lists.finish()

    to = layout.first_cells.searchsorted(where, "right") - 1
    trip_to, goes = np.divmod(np.unique(to * len(everyone) + who), len(everyone))
    labels, least = (goes + cells.first_label).astype(np.int32), _thresholds(found, lists.origin)
    travellers = Parcel(trip_to, (labels, own.features[goes], own.depths[goes], least[goes]))
    return found, (travellers, Parcel(to.astype(np.int32), (where, who + cells.first_label)))


def _visit(
    layout: Layout,
    space: Space,
    region: int,
    own: Clients,
    old: NeighborLists,
    message: Message,
    step: _Step,
) -> Message:
    """What the visitors find here, and the members among the visitors."""
    (labels, features, depths, least), (where, who) = (parcel.columns for parcel in message)
    cells, m = layout.cells_of(region, space), len(own.depths)
    order = np.argsort(
        (where - layout.first_cells[region]).astype(np.min_scalar_type(m)), kind="stable"
    )
    where, who, depths = where[order], labels.searchsorted(who[order]), np.minimum(depths, m)
    edges = layout.first_cells[region] + np.arange(len(cells.starts))
    own_labels = np.arange(m, dtype=np.int32) + cells.first_label
    own_least = _thresholds(
        old, _open(space, own.features[:1], Clients(own.features[:1], own.depths[:1]), False).origin
    )
    owners, entries = [labels[:0]], [old.entries[:0]]
    for run in stretches(depths, 3 * len(old.entries)):
        both = Clients(
            np.concatenate([own.features, features[run]]), np.append(own.depths, depths[run])
        )
        names = np.append(own_labels, labels[run])
        lists = _open(
            space, own.features, both, step.rounded, np.append(own_least, least[run]), names
        )
        lists.mutual = True
        here = (run.start <= who) & (who < run.stop)
        starts = where[here].searchsorted(edges).astype(np.int64)
        lists.scan(
            cells, Visits(starts[:-1], starts[1:], (who[here] + m - run.start).astype(np.int32))
        )
        found = lists.finish()
        filled = np.flatnonzero(found.entries["label"] >= 0)
        owners.append(np.repeat(names, both.depths)[filled])
        entries.append(found.entries.view(np.uint64)[filled])
    owner = np.concatenate(owners)
    return (
        Parcel(
            layout.region_of(owner), (owner, np.concatenate([e.view(np.uint64) for e in entries]))
        ),
    )


def _merged(
    layout: Layout, space: Space, region: int, own: Clients, old: NeighborLists, message: Message
) -> NeighborLists:
    owners, entries = message[0].columns
    lists = _open(space, own.features, own, False)
    lists.take(_owners(old), old.entries)
    lists.take(owners - np.int32(layout.regions[region]), entries)
    return lists.finish()


def _all_cells(space: Space, features: Floats) -> Ids:
    return all_cells(space.ranking(features), np.arange(len(features))).copy()


def _look(
    layout: Layout,
    space: Space,
    region: int,
    own: Clients,
    features: Floats,
    lengths: Ids,
    rounded: bool,
) -> NeighborLists:
    lists = _open(space, own.features, Clients(features, lengths), rounded)
    lists.scan(layout.cells_of(region, space))
    return lists.finish()


def _best_of(space: Space, features: Floats, *each: NeighborLists) -> NeighborLists:
    lists = _open(
        space, features, Clients(features, np.diff(each[0].starts).astype(np.int32)), False
    )
    for found in each:
        lists.take(_owners(found), found.entries)
    return lists.finish()


def _products(
    layout: Layout, space: Space, region: int, own: Clients, features: Floats, lists: NeighborLists
) -> Doubles:
    """The true ones for this region's entries, and -inf for the others."""
    members = lists.entries["label"] - layout.regions[region].astype(np.intp)
    members = np.where((members >= 0) & (members < len(own.depths)), members, -1).astype(np.intp)
    pairs = space.similarity.on(own.features, features).pairs(transposed=True)
    return gather.products(Job(1), pairs, _owners(lists).astype(np.intp), members)


def _largest(*products: Doubles) -> Doubles:
    largest: Doubles = np.max(products, axis=0)
    return largest


def _listed(
    layout: Layout, region: int, lists: NeighborLists, asked: tuple[Indices, Indices]
) -> NDArray[np.int64]:
    """For the sampled clients here: their place in the sample << 32 | each label that they list."""
    places, found = asked[0] - layout.regions[region], [np.empty(0, np.int64)]
    for owner in np.flatnonzero((places >= 0) & (places < len(lists.starts) - 1)).tolist():
        labels = lists.entries["label"][
            lists.starts[places[owner]] : lists.starts[places[owner] + 1]
        ]
        found.append(owner << 32 | labels[: asked[1][owner]].astype(np.int64))
    return np.concatenate(found)
