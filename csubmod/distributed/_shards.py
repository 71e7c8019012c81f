"""A Dask array as shards that know their global rows, and their random repartition."""

import contextlib
import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import dask
import dask.array
import numpy as np
from numpy.typing import NDArray

from .._core.types import Floats, Indices
from .._input import arrays

_BLOCK_BYTES = 32 << 20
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
        name, place, complaint, advice = error.args
        if name not in ("scores", "quality") and (len(place) != 2 or name == "clients"):
            raise
        raise arrays.BadEntry(name, (int(ids[place[0]]), *place[1:]), complaint, advice) from None


class Data:
    """X's blocks as delayed shards, and the scheduler that computes them."""

    def __init__(self, X: Any, client: Any) -> None:
        self._client = client
        if hasattr(X, "to_dask_array"):
            X = X.to_dask_array()
        if not isinstance(X, dask.array.Array):
            X = arrays.stored_matrix(X, "X")
            if not isinstance(X, np.ndarray):
                raise TypeError("X is sparse, but greedi needs a dense NumPy or Dask array")
            X = dask.array.from_array(X, (max(1, _BLOCK_BYTES // X[0].nbytes), -1), name=False)
        if X.ndim != 2:
            raise ValueError(f"X must be 2-D, one item a row, not of shape {X.shape}")
        grid = X.to_delayed().tolist()
        heights = X.chunks[0]
        if np.isnan(heights).any():
            heights = self.compute([dask.delayed(len)(parts[0]) for parts in grid])
        starts = [0, *itertools.accumulate(map(int, heights))]
        self.n = starts[-1]
        if self.n == 0:
            raise ValueError("X is empty; it needs a row and a column")
        filled = [i for i, height in enumerate(heights) if height]
        self._starts = [starts[i] for i in filled] + [self.n]
        self.shards = [dask.delayed(_load)(starts[i], *grid[i]) for i in filled]

    def compute(self, tasks: list[Any]) -> Any:
        return dask.compute(*tasks, scheduler=self._client)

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

    def partitions(self, count: int, seed: int) -> list[Any]:
        """Each row goes to a partition that only the seed and its position decide."""

        def route(shards: list[Any], low: int, high: int) -> list[Any]:
            if high - low == 1:
                return [dask.delayed(joined)(*shards)]
            pieces = min(_RADIX, high - low)
            edges = [low + (high - low) * i // pieces for i in range(pieces + 1)]
            cut = [dask.delayed(_cut)(shard, edges, count, seed) for shard in shards]
            routed = []
            for i in range(pieces):
                these = [parts[i] for parts in cut]
                if edges[i + 1] - edges[i] > 1:
                    these = [dask.delayed(joined)(*group) for group in batched(these, _RADIX)]
                routed += route(these, edges[i], edges[i + 1])
            return routed

        return route(self.shards, 0, count)


def batched(items: list[Any], size: int) -> list[list[Any]]:
    return [items[start : start + size] for start in range(0, len(items), size)]


def _load(start: int, *parts: Any) -> Shard:
    ids = np.arange(start, start + parts[0].shape[0])
    with global_rows(ids):
        columns = [arrays.dense_matrix(part, "X", "greedi") for part in parts]
    return Shard(ids, columns[0] if len(columns) == 1 else np.hstack(columns))


def _cut(shard: Shard, edges: list[int], count: int, seed: int) -> list[Shard]:
    z = shard.ids.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(seed)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        z = (z ^ z >> np.uint64(shift)) * np.uint64(factor)  # SplitMix64
    home = (z % np.uint64(count)).astype(np.intp)
    return [shard.take((low <= home) & (home < high)) for low, high in itertools.pairwise(edges)]
