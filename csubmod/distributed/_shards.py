"""The rows as shards that know their global positions, and their repartition."""

import contextlib
import itertools
import sys
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import dask
import dask.base
import numpy as np
from numpy.typing import NDArray

from .._core.types import BFLOAT16, Floats, Indices
from .._input import arrays, containers
from .._progress import Phases
from ._blocks import blocks_of, common_columns

_RADIX = 32  # pieces that one task cuts a shard into, or joins


class Shard(NamedTuple):
    ids: Indices
    rows: Floats

    def take(self, places: NDArray[Any]) -> "Shard":
        return Shard(self.ids[places], self.rows[places])


def joined(*shards: Shard) -> Shard:
    """In the order of the global rows, so that the chunks of X leave no trace."""
    ids = np.concatenate([shard.ids for shard in shards])
    whole = Shard(ids, np.concatenate([shard.rows for shard in shards]))
    return whole if (ids[1:] > ids[:-1]).all() else whole.take(np.argsort(ids))


@contextlib.contextmanager
def global_rows(ids: Indices) -> Iterator[None]:
    """Report a bad entry of a shard at its row in X."""
    try:
        yield
    except arrays.BadEntry as error:
        name, place, *rest = error.args
        if name in ("scores", "quality") or (len(place) == 2 and name != "clients"):
            error.args = name, (int(ids[place[0]]), *place[1:]), *rest
        raise


class Data:
    """X's blocks as delayed shards, and the scheduler that computes them.

    One pass counts each block's rows and takes its checksum. A block may then be computed again at
    any time, as when a worker dies, and is refused if it has changed.
    """

    def __init__(self, X: Any, client: Any, user: str, progress: Phases | None = None) -> None:
        self._client = client
        # Dask's own functions may take the default client for this one, or else no client at all.
        owner = getattr(dask.base.get_scheduler(scheduler=client), "__self__", None)
        self._cluster: Any = owner if hasattr(owner, "gather") else None
        grid = blocks_of(X, user)
        surveys = self.compute([dask.delayed(_survey)(user, *parts) for parts in grid], progress)
        starts = [0, *itertools.accumulate(survey.height for survey in surveys)]
        self.n = starts[-1]
        if self.n == 0:
            raise ValueError("X is empty; it needs a row and a column")
        filled = [i for i, survey in enumerate(surveys) if survey.height]
        named = common_columns({f"X from row {starts[i]}": surveys[i].columns for i in filled})
        self.columns = arrays.column_names(X) or named
        for i in filled:
            if fault := surveys[i].fault:
                with global_rows(np.arange(starts[i], starts[i + 1])):
                    raise fault
            if surveys[i].width != surveys[filled[0]].width:
                raise ValueError(
                    f"X has {surveys[i].width} columns from row {starts[i]}, and "
                    f"{surveys[filled[0]].width} before; give every shard the same features"
                )
        self._starts = [starts[i] for i in filled] + [self.n]
        dtype = _common_type({surveys[i].dtype for i in filled})
        self.shards = [
            dask.delayed(_load)(starts[i], surveys[i].checksum, dtype, user, *grid[i])
            for i in filled
        ]

    def compute(self, tasks: list[Any], progress: Phases | None = None) -> Any:
        """`progress` hears the share of these tasks that is done."""
        if progress is None or not tasks:
            return dask.compute(*tasks, scheduler=self._client)
        if (client := self._cluster) is not None:
            futures = client.compute(tasks)
            for done, _ in enumerate(
                sys.modules["distributed"].as_completed(futures, loop=client.loop)
            ):
                progress((done + 1) / len(tasks))
            return client.gather(futures)

        def after_task(key: object, result: object, graph: object, state: Any, _: object) -> None:
            left = sum(len(state[stage]) for stage in ("ready", "waiting", "running"))
            progress(len(state["finished"]) / (len(state["finished"]) + left))

        return dask.compute(
            *tasks, scheduler=self._client, callbacks=[(None, None, None, after_task, None)]
        )

    def persist(self, tasks: list[Any]) -> Any:
        if self._cluster is not None:
            return self._cluster.persist(tasks)
        return dask.persist(*tasks, scheduler=self._client)

    def gather(self, ids: Indices) -> Shard:
        """A few rows, in rising order."""
        cuts = np.searchsorted(ids, self._starts)
        tasks = [
            dask.delayed(Shard.take)(shard, ids[low:high] - start)
            for shard, start, low, high in zip(
                self.shards, self._starts, cuts, cuts[1:], strict=False
            )
            if low < high
        ]
        return joined(*self.compute(tasks))

    def partitions(self, count: int, label: Any) -> list[Any]:
        """`label(shard)` gives rows of it and the partition for each; a row may go to several."""

        def route(loads: list[Any], low: int, high: int) -> list[Any]:
            if high - low == 1:
                return [dask.delayed(_arrived)(*loads)]
            pieces = min(_RADIX, high - low)
            edges = [low + (high - low) * i // pieces for i in range(pieces + 1)]
            cut = [dask.delayed(_cut)(load, edges) for load in loads]
            routed = []
            for i in range(pieces):
                these = [parts[i] for parts in cut]
                if edges[i + 1] - edges[i] > 1:
                    these = [dask.delayed(_packed)(*group) for group in batched(these, pieces)]
                routed += route(these, edges[i], edges[i + 1])
            return routed

        label = dask.delayed(label, traverse=False)
        return route([dask.delayed(_labelled)(label, shard) for shard in self.shards], 0, count)


def batched(items: list[Any], size: int) -> list[list[Any]]:
    return [items[start : start + size] for start in range(0, len(items), size)]


def scrambled(ids: Indices, seed: int) -> NDArray[np.uint64]:
    """A random word for each row, which only the seed and its position decide (SplitMix64)."""
    z = ids.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(seed)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        z = (z ^ z >> np.uint64(shift)) * np.uint64(factor)
    return z


@dataclass(frozen=True)
class _Survey:
    height: int
    width: int = 0
    checksum: int = 0
    dtype: Any = None
    columns: list[str] | None = None
    fault: Exception | None = None


def _common_type(types: set[Any]) -> Any:
    """One for all shards, so that a row's arithmetic does not depend on those it is joined with."""
    if len(types) == 1:
        return next(iter(types))
    return arrays.working_type(np.result_type(*(np.float32 if t == BFLOAT16 else t for t in types)))


def _rows(user: str, *parts: Any) -> Floats:
    filled = [part for part in parts if getattr(part, "shape", ())[1:] != (0,)] or parts[:1]
    columns = [arrays.points(part, "X", user) for part in filled]
    return np.ascontiguousarray(columns[0] if len(columns) == 1 else np.hstack(columns))


def _survey(user: str, *parts: Any) -> _Survey:
    if (height := containers.height(parts[0])) == 0:
        return _Survey(0)
    try:
        rows = _rows(user, *parts)
    except arrays.BadEntry as fault:  # whose row is known once the blocks before it are counted
        return _Survey(height or 1, fault=fault)
    checksum = zlib.crc32(rows.view(np.uint8).data)
    return _Survey(len(rows), rows.shape[1], checksum, rows.dtype, arrays.column_names(parts[0]))


def _load(start: int, checksum: int, dtype: Any, user: str, *parts: Any) -> Shard:
    if containers.height(parts[0]) != 0:
        rows = _rows(user, *parts)
        if zlib.crc32(rows.view(np.uint8).data) == checksum:
            rows = rows if rows.dtype == dtype else arrays.usable(rows, dtype)
            return Shard(np.arange(start, start + len(rows)), rows)
    raise ValueError(
        f"X gave other rows from row {start} on when it was computed again, as after a shuffle or "
        "a merge, so positions in it mean nothing; persist it, or write it to disk first"
    )


class _Load(NamedTuple):
    """Rows on their way, each to its partition."""

    shard: Shard
    homes: Indices


def _labelled(label: Callable[[Shard], tuple[Indices, Indices]], shard: Shard) -> _Load:
    places, homes = label(shard)
    return _Load(shard.take(places), homes)


def _cut(load: _Load, edges: list[int]) -> list[_Load]:
    masks = ((low <= load.homes) & (load.homes < high) for low, high in itertools.pairwise(edges))
    return [_Load(load.shard.take(mask), load.homes[mask]) for mask in masks]


def _packed(*loads: _Load) -> _Load:
    ids, rows, homes = (
        np.concatenate(each) for each in zip(*((*s, h) for s, h in loads), strict=True)
    )
    return _Load(Shard(ids, rows), homes)


def _arrived(*loads: _Load) -> Shard:
    return joined(*(load.shard for load in loads))
