"""The rows as shards that know their global positions, and their repartition."""

import contextlib
import itertools
import math
import sys
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import dask
import dask.base
import numpy as np
from numpy.typing import NDArray

from .._core.types import BFLOAT16, Floats, Indices
from .._input import arrays, containers
from .._progress import Phases
from .._similarity import bits
from .._similarity.metrics import Similarity, checked_points, subsample
from .._similarity.tables import warn_of_cosine
from ._blocks import Reader, blocks_of, common_columns
from ._tasks import Message, Parcel, constant, exchange, later

_SENT_BYTES = 4 << 20  # in one graph
_SEARCH_BYTES = 700  # that a search for neighbours or duplicates takes for a row, beside the row
_SMALLEST_REGION = 200  # rows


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


def compared(metric: str, shard: Shard) -> Similarity:
    """The similarity among a shard's rows."""
    with global_rows(shard.ids):
        rows = checked_points(shard.rows, "X", metric)
        return Similarity(rows, rows, metric)


class Data:
    """X's blocks as delayed shards, and the scheduler that computes them.

    One pass counts each block's rows and takes its checksum. A block may then be computed again at
    any time, as when a worker dies, and is refused if it has changed. Under a `metric` of packed
    bits the rows keep their type of integer.
    """

    def __init__(
        self, X: Any, client: Any, user: str, progress: Phases | None = None, metric: Any = None
    ) -> None:
        self._client, read = client, partial(arrays.points, dense_for=user)
        if is_packed := metric in bits.PACKED_METRICS:
            read = partial(bits.checked, metric=metric)
        # Dask's own functions may take the default client for this one, or else no client at all.
        owner = getattr(dask.base.get_scheduler(scheduler=client), "__self__", None)
        self._cluster: Any = owner if hasattr(owner, "gather") else None
        grid = blocks_of(X, read, self.share if self._cluster else constant)
        surveys = self.compute([dask.delayed(_survey)(read, *parts) for parts in grid], progress)
        starts = [0, *itertools.accumulate(survey.height for survey in surveys)]
        self.n: int = starts[-1]
        self.edges = starts  # of the blocks, the empty ones included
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
        top = max(filled, key=lambda i: surveys[i].magnitude)
        self.largest = starts[top] + surveys[top].largest  # the row
        self._starts = [starts[i] for i in filled] + [self.n]
        types = {surveys[i].dtype for i in filled}
        if is_packed and len(types) > 1:
            raise TypeError(f"X has shards of {sorted(map(str, types))}; pack all in the same way")
        dtype = _common_type(types)
        self.row_bytes = surveys[filled[0]].width * dtype.itemsize
        self.shards = [
            dask.delayed(_load)(starts[i], surveys[i].checksum, dtype, read, *grid[i])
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
        rows: Shard = self.compute([self.rows(ids)])[0]
        return rows

    def rows(self, ids: Indices) -> Any:
        """The same, delayed."""
        cuts = np.searchsorted(ids, self._starts)
        tasks = [
            dask.delayed(Shard.take)(shard, ids[low:high] - start)
            for shard, start, low, high in zip(
                self.shards, self._starts, cuts, cuts[1:], strict=False
            )
            if low < high
        ]
        return dask.delayed(joined)(*tasks)

    def finish(self, tasks: list[Any], progress: Phases) -> Any:
        """`persist`, and wait for it."""
        kept = self.persist(tasks)
        self.compute([dask.delayed(_nothing)(each) for each in kept], progress or None)
        return kept

    def share(self, array: NDArray[Any]) -> Any:
        """An array for many tasks, sent in pieces so that no graph is large."""
        pieces = np.array_split(array, 1 + array.nbytes // _SENT_BYTES)
        sent = [self.persist([constant(piece)])[0] for piece in pieces]
        return sent[0] if len(sent) == 1 else self.persist([dask.delayed(np.concatenate)(sent)])[0]

    def send(self, value: object) -> Any:
        """Any value for tasks."""
        return self.share(value) if isinstance(value, np.ndarray) else constant(value)

    def by_shard(self, values: NDArray[Any]) -> list[Any]:
        """A value for each row, as a delayed array for each shard."""
        return [self.share(values[low:high]) for low, high in itertools.pairwise(self._starts)]

    def region_count(self, copies: float, memory: int) -> int:
        """How many regions a search needs, if a row lies in `copies` of them on average."""
        each = 2 * self.row_bytes + _SEARCH_BYTES  # a region's rows arrive, and are then sorted
        if memory < _SMALLEST_REGION * each:
            raise MemoryError(
                f"the smallest regions need {_SMALLEST_REGION * each / 2**20:,.1f} MiB each, but "
                f"memory allows {memory / 2**20:,.1f} MiB; raise memory"
            )
        return math.ceil(copies * self.n / int(memory // each))

    def warn_of_cosine(self, metric: str, user: str, harm: str) -> None:
        if metric == "cosine":
            warn_of_cosine(self.gather(subsample(self.n, 256)).rows, user, harm)

    def partitions(self, count: int, label: Any) -> list[Any]:
        """`label(shard)` gives each of its rows a partition."""
        label = constant(label)
        sent = [later(_labelled, label, shard) for shard in self.shards]
        return [dask.delayed(_arrived)(message) for message in exchange(sent, count)]


@dataclass(frozen=True)
class _Survey:
    height: int
    width: int = 0
    checksum: int = 0
    dtype: Any = None
    columns: list[str] | None = None
    largest: int = 0  # the row with the largest value, and that value
    magnitude: float = 0
    fault: Exception | None = None


def _common_type(types: set[Any]) -> Any:
    """One for all shards, so that a row's arithmetic does not depend on those it is joined with."""
    if len(types) == 1:
        return next(iter(types))
    return arrays.working_type(np.result_type(*(np.float32 if t == BFLOAT16 else t for t in types)))


def _rows(read: Reader, *parts: Any) -> Floats:
    filled = [part for part in parts if getattr(part, "shape", ())[1:] != (0,)] or parts[:1]
    columns = [read(part, "X") for part in filled]
    return np.ascontiguousarray(columns[0] if len(columns) == 1 else np.hstack(columns))


def _survey(read: Reader, *parts: Any) -> _Survey:
    if (height := containers.height(parts[0])) == 0:
        return _Survey(0)
    try:
        rows = _rows(read, *parts)
    except arrays.BadEntry as fault:  # whose row is known once the blocks before it are counted
        return _Survey(height or 1, fault=fault)
    checksum = zlib.crc32(rows.view(np.uint8).data)
    blocks = arrays.row_blocks(rows.shape)
    sizes = np.concatenate([np.abs(arrays.singles(rows[block])).max(axis=1) for block in blocks])
    names, largest = arrays.column_names(parts[0]), int(sizes.argmax())
    return _Survey(len(rows), rows.shape[1], checksum, rows.dtype, names, largest, sizes[largest])


def _load(start: int, checksum: int, dtype: Any, read: Reader, *parts: Any) -> Shard:
    if containers.height(parts[0]) != 0:
        rows = _rows(read, *parts)
        if zlib.crc32(rows.view(np.uint8).data) == checksum:
            rows = rows if rows.dtype == dtype else arrays.usable(rows, dtype)
            return Shard(np.arange(start, start + len(rows)), rows)
    raise ValueError(
        f"X gave other rows from row {start} on when it was computed again, as after a shuffle or "
        "a merge, so positions in it mean nothing; persist it, or write it to disk first"
    )


def _nothing(_: object) -> None:
    pass


def _labelled(label: Callable[[Shard], NDArray[Any]], shard: Shard) -> Message:
    return (Parcel(label(shard), shard),)


def _arrived(message: Message) -> Shard:
    return joined(Shard(*message[0].columns))
