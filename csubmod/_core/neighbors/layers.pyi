from typing import Any

from numpy.typing import NDArray

from ..runtime.job import Job, Owner
from ..similarity.pairs import Pairs
from ..types import Doubles, Ids, Indices, Singles, Starts

class Layers(Owner):
    def __init__(self, job: Job, pairs: Pairs, rows: Indices, starts: Starts, ids: Ids) -> None: ...
    def weigh(
        self,
        values: Singles,
        floor: Doubles | None,
        cap: Doubles | None,
        weights: Doubles | None,
        odds: Doubles,
        rarities: Doubles,
        unit: float,
    ) -> None: ...
    def row_starts(self) -> Starts: ...
    def by_candidate(
        self, row_starts: Starts, values: Singles | None = None, columns: Ids | None = None
    ) -> NDArray[Any]: ...
