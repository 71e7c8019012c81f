from ..runtime.job import Job
from ..similarity.pairs import Pairs
from ..types import Doubles, Ids, Indices, NeighborLists
from .cell_scan import CellScan

LONGEST_MUTUAL: int

class Lists(CellScan):
    mutual: bool
    origin: float
    rounded: bool
    def __init__(
        self,
        job: Job,
        pairs: Pairs,
        rows: Indices,
        depths: Ids,
        rounded: bool = False,
        least: Doubles | None = None,
    ) -> None: ...
    def labels(self, client: int, most: int) -> Indices: ...
    def unfilled(self) -> Indices: ...
    def finish(self) -> NeighborLists: ...
