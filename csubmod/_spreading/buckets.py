"""Every pair of packed rows within a few bits of each other, by the pigeonhole principle.

If two rows differ in at most t bits, then of any t + 1 separate sets of bits they agree in one. So
each set gives a **table**, whose **buckets** hold the rows that agree in it, and a client needs to
visit only its own bucket in each table. This is the multi-index hashing of Norouzi et al. (2012).
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._core.neighbors.lists import Lists
from .._core.runtime.machine import claim_memory
from .._core.types import Cells, Ids, Indices, NeighborLists, Visits
from .._input import arrays
from .._input.sparse import starts_of
from .._neighbors.index import Index
from .._progress import Phases
from .._similarity.metrics import Similarity, subsample

_BUCKET_ROWS = 32  # at least, on average: a tile is as wide, so smaller buckets would save nothing
_TABLE_BYTES = 14  # for each row and table: its key, and its place in the pass of `deduplicate`
_VISIT_ROWS = 500  # comparisons that take as long as sorting a client into a bucket and fetching it


class Buckets(NamedTuple):
    """Candidate j lies in bucket candidates[t, j] of table t, and client i in clients[t, i]."""

    candidates: NDArray[np.uint16]
    clients: NDArray[np.uint16]
    size: int  # buckets in a table

    @classmethod
    def of(
        cls, similarity: Similarity, members: Indices, clients: Indices, apart: float, most: float
    ) -> "Buckets | None":
        """For rows up to so many bits `apart`, if a client is then compared with at `most` so many
        members on average.
        """
        X, Y = similarity.rows.matrix.view(np.uint8), similarity.columns.matrix.view(np.uint8)
        tables, n = int(apart) + 1, len(members)
        width = min(8 * X.shape[1] // tables, int(math.log2(n / _BUCKET_ROWS)), 16)
        if width < 1 or tables * (n / 2**width + _VISIT_ROWS) > most:
            return None
        size = _TABLE_BYTES * tables * max(len(X), len(Y))
        claim_memory(size, f"a search within {tables - 1} bits", "pass the rows in parts")
        # The bits that split the rows most evenly are dealt out to the tables in turn.
        shares = np.unpackbits(X[members[subsample(n, 256)]], axis=1).mean(axis=0)
        sets = np.argsort(np.abs(shares - 0.5), kind="stable")[: width * tables].reshape(width, -1)
        theirs = _keys(X, sets)
        ours = theirs if similarity.columns is similarity.rows else _keys(Y, sets)
        compared = sum(
            np.bincount(a[members], minlength=2**width)[b[clients]].mean() + _VISIT_ROWS
            for a, b in zip(theirs, ours, strict=True)
        )
        return cls(theirs, ours, 2**width) if compared <= most else None

    def search(self, index: Index, depths: Ids, least: float, progress: Phases) -> NeighborLists:
        """As the search of cells, for members that are at least `least` like their clients."""
        members, lowest = index.cells.members, np.full(len(depths), least)
        lists = Lists(index.job, index.pairs, index.clients, depths, False, lowest)
        for table in progress.each(range(len(self.clients))):
            starts, labels = self._sorted(self.candidates[table, members])
            ends, visitors = starts, labels
            if not (index.mutual and len(index.clients) == len(members)):
                ends, visitors = self._sorted(self.clients[table, index.clients])
            cells = Cells(starts, members[labels], labels=labels)
            lists.scan(cells, Visits(ends[:-1], ends[1:], visitors), progress)
        return lists.finish()

    def cells(self) -> Ids:
        """For each candidate its bucket in each table, numbered through all the tables."""
        firsts = self.size * np.arange(len(self.candidates), dtype=np.int32)
        return np.ascontiguousarray(self.candidates.T + firsts)

    def _sorted(self, keys: NDArray[np.uint16]) -> tuple[Any, Ids]:
        """Where each bucket starts, and the places of the keys in the order of their buckets."""
        order = np.argsort(keys, kind="stable").astype(np.int32)
        return starts_of(np.bincount(keys, minlength=self.size)), order


def _keys(X: NDArray[np.uint8], sets: Indices) -> NDArray[np.uint16]:
    """For each column of `sets` and each row, the number that those of its bits make."""
    keys = np.zeros((sets.shape[1], len(X)), np.uint16)
    for block in arrays.row_blocks((len(X), 8 * X.shape[1])):
        columns = np.ascontiguousarray(X[block].T)
        for bits in sets:
            keys[:, block] <<= 1
            keys[:, block] |= columns[bits // 8] >> (7 - bits % 8).astype(np.uint8)[:, None] & 1
    return keys
