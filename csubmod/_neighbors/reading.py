"""How the search goes through sparse rows: each client reads the best entries of its postings.

The width is how many entries a client reads, unless its list is long. `_core/sparse/postings.pxd`
tells which those are.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._core.neighbors.lists import Lists
from .._core.sparse.postings import Postings
from .._core.types import Doubles, Ids, Indices
from .._progress import Phases
from .._similarity.metrics import subsample
from .index import Index
from .sample import Aim, Sample

NARROWEST = 128.0  # entries, below which a client's fixed costs are the larger
# Whole postings need no shortlist with its true products, which makes an entry so much cheaper
# again than `Settings.overhead` says.
_WHOLE_SAVING = 2


@dataclass(frozen=True)
class Reading:
    """What `_Probing` of search.py is for cells."""

    index: Index
    depths: Ids
    lowest: Doubles | None  # each client's least product that is wanted

    @property
    def postings(self) -> Postings:
        assert self.index.postings is not None
        return self.index.postings

    def of(self, places: Indices) -> "Reading":
        """The same for only some of the clients."""
        index = replace(self.index, clients=self.index.clients[places])
        lowest = None if self.lowest is None else self.lowest[places]
        return Reading(index, self.depths[places], lowest)

    def rows(self, width: float) -> float:
        """About how many entries a client reads. Each costs about what a dense row does."""
        few = self.of(subsample(len(self.depths), 1000))
        reads = self.postings.reads(few.index.clients, few.depths, few.lowest, width)
        return 1 + float(reads.mean()) * (width > 0)

    def all_rows(self) -> float:
        return self.rows(math.inf) / _WHOLE_SAVING

    def is_whole(self, width: float) -> bool:
        """Whether to read whole postings would cost no more."""
        return self.rows(width) >= self.all_rows()

    def tried(self, width: float) -> Lists:
        """The lists that this width gives."""
        index = self.index
        lists = Lists(index.job, index.pairs, index.clients, self.depths, False, self.lowest)
        self.scan(lists, 0, width, Phases())
        return lists

    def forecast(self, sample: Sample, aim: Aim) -> float:
        """No client's list depends on another's, so the sample alone can try each width."""
        few, width = replace(self.of(sample.clients), depths=sample.depths), NARROWEST
        alone = replace(sample, clients=np.arange(len(sample.clients)))
        while not self.is_whole(width):
            missed = aim.missed(sample, alone.found_in(few.index, few.tried(width)))
            if missed <= aim.allowed:
                break
            width *= min(max(missed / aim.allowed, 1.25), 3) if aim.allowed > 0 else 3
        return width

    def scan(self, lists: Lists, done: float, width: float, progress: Phases) -> None:
        """The lists must be empty, and `done` 0."""
        self.postings.scan(lists, self.depths, self.lowest, width, progress)

    def scan_homes(self, lists: Lists, progress: Phases) -> None:
        """A sparse row has no home."""

    def fill(self, lists: Lists, width: float) -> None:
        """`scan` fills every list."""
