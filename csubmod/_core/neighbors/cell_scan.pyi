from collections.abc import Callable

from ..runtime.job import Owner
from ..similarity.pairs import Pairs
from ..types import Cells, Doubles, Visits

def can_round(pairs: Pairs) -> bool: ...

class CellScan(Owner):
    def round_once(self, centre: Doubles) -> None: ...
    def scan(
        self,
        cells: Cells,
        visits: Visits | None = None,
        progress: Callable[[float], object] | None = None,
        window: tuple[int, int] | None = None,
    ) -> None: ...
