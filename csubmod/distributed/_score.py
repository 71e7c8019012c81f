"""What the picks are truly worth. A region asks for the rows of those that its clients list, and
finds each client's best among them.
"""

import math
from typing import Any

import numpy as np

from .._core.neighbors.layers import in_sequence
from .._core.runtime.job import Job
from .._core.types import Doubles, Ids, Indices
from .._progress import Phases
from .._select.score import EXACT_PICKS
from .._select.serving import Serving
from ._regions import Layout, Regions
from ._shards import Data, Shard
from ._surrogate import ByClient, Surrogate
from ._tasks import Message, Parcel, constant, exchange, later
from ._whole import Whole

_FIRST_PICKS = 128  # that every region gets, if it cannot have all
_TOGETHER = 8  # regions whose requests one relay passes on


def worth(
    data: Data,
    whole: Whole,
    regions: Regions,
    surrogate: Surrogate,
    labels: Ids,
    seed: int,
    progress: Phases,
) -> tuple[float, Doubles]:
    """The value of these rows, and the weight of the clients that go to each."""
    if len(labels) == 0:
        return 0.0, np.empty(0)
    layout, sequence, count = regions.shared, data.share(labels), len(regions.shards)
    asks = [later(_ask, layout, *each, sequence) for each in enumerate(surrogate.by_client)]
    asked = exchange([each[1] for each in asks], count, _TOGETHER)
    sent = [
        later(_answer, layout, r, shard, asked[r], sequence)
        for r, shard in enumerate(regions.shards)
    ]
    arrived, objective = exchange(sent, count, 2), constant(whole)
    tasks = [
        later(_worth, objective, shard, asks[r][0], arrived[r], seed)
        for r, shard in enumerate(regions.shards)
    ]
    values, positions, weights = zip(*data.compute(tasks, progress or None), strict=True)
    sums: Any = np.bincount(np.concatenate(positions), np.concatenate(weights), len(labels))
    return math.fsum(values), sums


def _ask(layout: Layout, region: int, own: ByClient, sequence: Ids) -> tuple[Ids, Message]:
    """Each list's first pick, and the request for the picks that may serve here."""
    listed = in_sequence(Job(1), own.lists, sequence, len(sequence))[0]
    wanted, owners = np.arange(len(sequence)), layout.region_of(sequence)
    if len(sequence) > max(len(listed) // 2, EXACT_PICKS):
        wanted = np.unique(
            np.concatenate([listed[listed >= 0], wanted[:_FIRST_PICKS], wanted[owners == region]])
        )
    return listed, (Parcel(owners[wanted], (wanted, np.full(len(wanted), region))),)


def _answer(layout: Layout, region: int, shard: Shard, asked: Message, sequence: Ids) -> Message:
    positions, askers = asked[0].columns
    return (Parcel(askers, (positions, *shard.take(sequence[positions] - layout.regions[region]))),)


def _worth(
    whole: Whole, shard: Shard, listed: Ids, arrived: Message, seed: int
) -> tuple[float, Indices, Doubles]:
    positions, *rows = arrived[0].columns
    order, m = np.argsort(positions), len(shard.ids)
    positions, picks, k = positions[order], Shard(*rows).take(order), len(order)
    scores = whole.scores(picks)
    value = 0.0 if scores is None else float(scores[np.isin(picks.ids, shard.ids)].sum())
    for term, (factor, (similarity, demand, _, _)) in enumerate(whole.served(picks, shard)):
        serving = Serving(Job(1), similarity, demand, np.arange(k), seed)
        if k <= EXACT_PICKS:
            service = serving.exactly(serving.nothing(), 0, k, Phases())[0]
        else:
            own = listed[term * m : (term + 1) * m]
            own = np.where(own < 0, -1, positions.searchsorted(own)).astype(np.int32)
            service = serving.nearly(serving.nothing(), 0, k, Phases(), own)
        value += factor * serving.value(service)
        if term == 0:
            weights = np.bincount(service.found, demand.weights, k) / 1.0
    return value, positions[weights > 0], weights[weights > 0]
