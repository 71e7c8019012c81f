"""The order in which a search reads a memory map that the page cache cannot hold.

Single rows from all over such a file would each cost a read from disk. So it is cut into long runs,
and the clients of one run meet the candidates of one run after another, while both stay in the
cache. The same pairs meet as they would otherwise, so the picks do not change.
"""

import mmap
import sys
import warnings
from collections.abc import Iterator, Sequence
from typing import TypeAlias

import numpy as np

from .._core.neighbors.cell_scan import CellScan
from .._core.neighbors.descent import Hops
from .._core.runtime.machine import system_memory
from .._core.types import Floats, Groups, Ids, Indices, Starts
from .._input import arrays
from .._input.sparse import starts_of
from .progress import Share, part_of

Visits: TypeAlias = tuple[Starts, Ids] | None

# Shares of the page cache. Each run of clients costs a pass over the file, so those are longer.
_WHOLE_FILE, _CLIENTS, _CANDIDATES = 0.8, 0.45, 0.2
_MOST_RUNS = 128
_SLOW_RUNS = 24  # of clients, beyond which a search makes hundreds of passes
_FAULT_BYTES = 1 << 18  # about what a system reads around a page that it misses


class Runs:
    """A matrix in runs of equal height: one, unless it is mapped and larger than `cache` allows."""

    def __init__(self, matrix: Floats, cache: int, share: float) -> None:
        self._matrix, self._bytes = matrix, len(matrix) * abs(matrix.strides[0])
        self.count = 1
        if arrays.is_mapped(matrix) and self._bytes > _WHOLE_FILE * cache:
            self.count = min(-(-self._bytes // max(int(share * cache), 1)), _MOST_RUNS, len(matrix))
        self._height = -(-len(matrix) // self.count)

    def pay_for(self, rows: int) -> bool:
        """Whether so many scattered rows would cost more than a pass over the file."""
        return self.count > 1 and rows * _FAULT_BYTES > self._bytes

    def load(self, run: int) -> tuple[int, int]:
        """Touch a run's pages in order, so that the system reads ahead. Returns its rows' range."""
        low, high = run * self._height, min((run + 1) * self._height, len(self._matrix))
        if self.count > 1:
            down = max(1, mmap.PAGESIZE // max(abs(self._matrix.strides[0]), 1))
            touched = self._matrix[low:high:down, :: mmap.PAGESIZE // self._matrix.itemsize]
            for start in range(0, len(touched), 1 << 10):
                touched[start : start + (1 << 10)].copy()
        return low, high

    def split(self, rows: Indices, progress: Share = None) -> Iterator[tuple[Indices, Share]]:
        """The places of the rows in each run, which is in the cache by then."""
        if not self.pay_for(len(rows)):
            yield np.arange(len(rows)), progress
            return
        done = 0
        for run in range(self.count):
            if len(places := np.flatnonzero(rows // self._height == run)):
                self.load(run)
                yield places, part_of(progress, done / len(rows), (done + len(places)) / len(rows))
                done += len(places)

    def gather(self, rows: Indices) -> Floats:
        if not self.pay_for(len(rows)):
            return self._matrix[rows]
        found = np.empty((len(rows), self._matrix.shape[1]), self._matrix.dtype)
        for places, _ in self.split(rows):
            found[places] = self._matrix[rows[places]]
        return found


class Paging:
    """`reserved` is memory that the search has yet to take from the cache."""

    def __init__(self, candidates: Floats, clients: Floats, reserved: int = 0) -> None:
        cache = 0
        if arrays.is_mapped(candidates) or arrays.is_mapped(clients):
            free = system_memory()
            cache = max(free - reserved, free // 4) // (1 if clients is candidates else 2)
        self.clients = Runs(clients, cache, _CLIENTS)
        self.candidates = Runs(candidates, cache, _CANDIDATES)
        self._backwards = False

    def warn_if_slow(self) -> None:
        if self.clients.count > _SLOW_RUNS:
            warnings.warn(
                "the memory map is over ten times as large as the memory that is free to cache it, "
                "so select will read it hundreds of times; use csubmod.distributed.select",
                RuntimeWarning,
                stacklevel=2,
            )

    def _sweep(self) -> Iterator[tuple[int, int]]:
        """To and fro, since the last run is still in the cache."""
        runs, self._backwards = range(self.candidates.count), not self._backwards
        return map(self.candidates.load, reversed(runs) if self._backwards else runs)

    def scan(
        self, search: CellScan, cells: Groups, plans: Sequence[Visits], progress: Share = None
    ) -> None:
        """`search.scan` with each plan, for clients of one run. The last is the longest."""
        count = self.candidates.count if self.candidates.pay_for(len(cells.members)) else 1
        anchors = cells.members[np.minimum(cells.starts[:-1], len(cells.members) - 1)]
        for done, (low, high) in enumerate(self._sweep() if count > 1 else [(0, 0)]):
            some = cells
            if count > 1:
                inside = (low <= cells.members) & (cells.members < high)
                starts = starts_of(inside)[cells.starts]
                some = Groups(starts, cells.members[inside], cells.labels[inside])
            step = part_of(progress, done / count, (done + 1) / count)
            for visits in plans:
                search.scan(some, visits, step if visits is plans[-1] else None, anchors)

    def hop(self, hops: Hops, candidates: int) -> None:
        """`hops.run` for all clients, and so many candidates."""
        everyone = [(0, sys.maxsize)]
        for run in range(self.clients.count):
            clients = self.clients.load(run)
            for some in self._sweep() if self.candidates.pay_for(candidates) else everyone:
                hops.run(clients, some)
