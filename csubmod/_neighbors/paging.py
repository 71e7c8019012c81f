"""The order in which a search reads a memory map that the page cache cannot hold.

Single rows from all over such a file would each cost a read from disk. So it is cut into long runs,
and the clients of one run meet the candidates of one run after another, while both stay in the
cache. The same pairs meet as they would otherwise, so the picks do not change.
"""

import mmap
import sys
from collections.abc import Iterator

import numpy as np

from .._core.neighbors import gather
from .._core.neighbors.cell_scan import CellScan
from .._core.runtime.job import Job
from .._core.runtime.machine import system_memory
from .._core.similarity.pairs import Pairs
from .._core.types import Cells, Doubles, Floats, Indices, Visits
from .._input.mapped import is_mapped
from .._progress import Phases
from .._warnings import warn

# Shares of the page cache. Each run of clients costs a pass over the file, so those are longer.
_WHOLE_FILE, _CLIENTS, _CANDIDATES = 0.8, 0.45, 0.2
_MOST_RUNS = 128
_SLOW_RUNS = 24  # of clients, beyond which a search makes hundreds of passes
_FAULT_BYTES = 1 << 18  # about what a system reads around a page that it misses


def _is_in_file(matrix: Floats) -> bool:
    """The search has sparse rows in memory."""
    return isinstance(matrix, np.ndarray) and is_mapped(matrix)


class Runs:
    """A matrix in runs of equal height: one, unless it is mapped and larger than `cache` allows."""

    def __init__(self, matrix: Floats, cache: int, share: float) -> None:
        self._matrix, self.count = matrix, 1
        self._bytes = len(matrix) * abs(matrix.strides[0]) if _is_in_file(matrix) else 0
        if self._bytes > _WHOLE_FILE * cache:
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

    def split(self, rows: Indices, progress: Phases) -> Iterator[Indices]:
        """The places of the rows in each run, which is in the cache by then."""
        if not self.pay_for(len(rows)):
            yield np.arange(len(rows))
            return
        for run in progress.each(range(self.count)):
            if len(places := np.flatnonzero(rows // self._height == run)):
                self.load(run)
                yield places

    def gather(self, rows: Indices) -> Floats:
        if not self.pay_for(len(rows)):
            return self._matrix[rows]
        found = np.empty((len(rows), self._matrix.shape[1]), self._matrix.dtype)
        for places in self.split(rows, Phases()):
            found[places] = self._matrix[rows[places]]
        return found


class Paging:
    """`reserved` is memory that the search has yet to take from the cache, of which `free`
    bytes are there now; by default the system is asked.
    """

    def __init__(
        self, candidates: Floats, clients: Floats, reserved: int = 0, free: int | None = None
    ) -> None:
        cache = 0
        if _is_in_file(candidates) or _is_in_file(clients):
            free = system_memory() if free is None else free
            cache = max(free - reserved, free // 4) // (1 if clients is candidates else 2)
        self.clients = Runs(clients, cache, _CLIENTS)
        self.candidates = Runs(candidates, cache, _CANDIDATES)
        self._backwards = False

    def warn_if_slow(self) -> None:
        if self.clients.count > _SLOW_RUNS:
            warn(
                "the memory map is over ten times as large as the memory that is free to cache it, "
                "so the search will read it hundreds of times; use csubmod.distributed.select",
                RuntimeWarning,
            )

    def scan(self, search: CellScan, cells: Cells, visits: Visits | None, progress: Phases) -> None:
        """`search.scan` for the clients of one run."""
        for window in self._sweep(len(cells.members), progress):
            search.scan(cells, visits, progress, window)

    def products(self, job: Job, pairs: Pairs, clients: Indices, candidates: Indices) -> Doubles:
        """Those of clients[i] and candidates[i]; -inf where the candidate is -1."""
        if self.clients.count == self.candidates.count == 1:
            return gather.products(job, pairs, clients, candidates)
        found = np.full(len(clients), -np.inf)
        for run in self.clients.split(clients, Phases()):
            for low, high in self._sweep(len(run), Phases()):
                these = run[(low <= candidates[run]) & (candidates[run] < high)]
                found[these] = gather.products(job, pairs, clients[these], candidates[these])
        return found

    def _sweep(self, candidates: int, progress: Phases) -> Iterator[tuple[int, int]]:
        """The ranges of rows in which to read so many. To and fro: the last run is still cached."""
        if not self.candidates.pay_for(candidates):
            return iter([(0, sys.maxsize)])
        runs, self._backwards = range(self.candidates.count), not self._backwards
        return map(self.candidates.load, progress.each(runs[::-1] if self._backwards else runs))
