import numpy as np
from numpy.typing import NDArray

from ..runtime.job import Job
from ..similarity.pairs import Pairs
from ..types import Doubles, Ids, Indices, Singles, Starts
from .cell_scan import CellScan

class Lists(CellScan):
    def __init__(
        self,
        job: Job,
        pairs: Pairs,
        rows: Indices,
        starts: Starts,
        room: NDArray[np.uint64],
        least: Doubles | None = None,
    ) -> None: ...
    def finish(self, ids: Ids, values: Singles, places: Starts | None = None) -> None: ...

class Best(CellScan):
    def __init__(
        self, job: Job, pairs: Pairs, rows: Indices, products: Doubles, found: Ids
    ) -> None: ...

class Gains(Best):
    def __init__(
        self,
        job: Job,
        pairs: Pairs,
        rows: Indices,
        products: Doubles,
        found: Ids,
        floor: Doubles | None,
        cap: Doubles | None,
        weights: Doubles | None,
    ) -> None: ...
    def gains(self) -> Doubles: ...

def similarities(pairs: Pairs, products: Doubles) -> Doubles: ...
