from collections.abc import Callable

from ..runtime.job import Job
from ..similarity.pairs import Pairs
from ..types import Cells, Demand, Doubles, Ids, Indices
from .cell_scan import CellScan

class Best(CellScan):
    gains: list[float]
    def __init__(
        self,
        job: Job,
        pairs: Pairs,
        rows: Indices,
        products: Doubles,
        found: Ids,
        demand: Demand | None = None,
    ) -> None: ...
    def add(self, cells: Cells, progress: Callable[[float], object] | None = None) -> None: ...
