from collections.abc import Callable

from ..neighbors.cell_scan import CellScan
from ..runtime.job import Job, Owner
from ..similarity.pairs import Pairs
from ..types import Doubles, Ids, Indices

class Postings(Owner):
    def __init__(
        self, job: Job, pairs: Pairs, members: Indices, is_sorted: bool = False
    ) -> None: ...
    def reads(
        self,
        rows: Indices,
        depths: Ids | None = None,
        least: Doubles | None = None,
        width: float = ...,
    ) -> Doubles: ...
    def scan(
        self,
        reduction: CellScan,
        depths: Ids | None = None,
        least: Doubles | None = None,
        width: float = ...,
        progress: Callable[[float], object] | None = None,
    ) -> None: ...
