"""Send every row to its regions, which `_neighbors/regions.py` explains."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._core.runtime.job import Job
from .._core.search import loops
from .._core.types import Indices
from .._neighbors.regions import Regions, sample_size
from .._neighbors.settings import Settings, spawn
from .._similarity.metrics import Similarity
from ._shards import Data, Shard
from ._tasks import Message, Parcel, constant, exchange, later


class Region(NamedTuple):
    """Its rows in rising order, guests included, and what travelled with them."""

    shard: Shard
    is_home: NDArray[np.bool_]
    extras: tuple[NDArray[Any], ...]


def sample_for(data: Data, count: int, settings: Settings, seed: int) -> Any:
    """The rows that decide so many regions, delayed. The largest sets the arithmetic's range."""
    sampled = loops.subset(data.n, min(sample_size(count, settings), data.n), spawn(seed, "stages"))
    return data.rows(np.union1d(sampled, [data.largest]))


def regions_for(data: Data, compare: Any, count: int, settings: Settings, seed: int) -> Regions:
    """`compare(shard)` is the `Similarity` among a shard's rows."""
    sample, rest = sample_for(data, count, settings, seed), constant((count, settings, seed))
    regions: Regions = data.compute([later(_regions, constant(compare), sample, rest)])[0]
    return regions


def scattered(data: Data, compare: Any, regions: Regions, *extras: list[Any]) -> list[Any]:
    """Each `Region`, delayed. An extra has a delayed array for each shard, with a value a row."""
    compare, shared = constant(compare), data.persist([constant(regions)])[0]
    sent = [later(_sent, compare, shared, *each) for each in zip(data.shards, *extras, strict=True)]
    return [later(_arrived, message) for message in exchange(sent, regions.size)]


def _regions(compare: Any, sample: Shard, rest: tuple[int, Settings, int]) -> Regions:
    return Regions.of(Job(1), compare(sample), *rest)


def _sent(compare: Any, regions: Regions, shard: Shard, *extras: NDArray[Any]) -> Message:
    similarity: Similarity = compare(shard)
    places, to, is_home = regions.holding(Job(1), similarity.geometry().rows.matrix, shard.ids)
    order: Indices = np.argsort(to, kind="stable")  # so that the relays need only cut
    places, to = places[order], to[order].astype(np.min_scalar_type(regions.size))
    return (Parcel(to, [*shard.take(places), is_home[order], *(each[places] for each in extras)]),)


def _arrived(message: Message) -> Region:
    order = np.argsort(message[0].columns[0], kind="stable")
    ids, rows, is_home, *extras = (column[order] for column in message[0].columns)
    return Region(Shard(ids, rows), is_home, tuple(extras))
