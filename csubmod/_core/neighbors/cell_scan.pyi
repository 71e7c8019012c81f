from collections.abc import Callable

from ..runtime.job import Owner
from ..similarity.pairs import Pairs
from ..types import Doubles, Groups, Ids, Indices, Starts

class CellScan(Owner):
    def scan(
        self,
        cells: Groups,
        visits: tuple[Starts, Ids] | None = None,
        progress: Callable[[float], object] | None = None,
        anchors: Indices | None = None,
    ) -> None: ...

def plan(
    starts: Starts,
    ranked: Ids,
    clients: Indices,
    shares: Indices,
    homes: Ids,
    turns: Indices,
    first_pieces: Starts,
    first: bool,
    rest: bool,
) -> tuple[Starts, Ids]: ...
def cell_sums(pairs: Pairs, rows: Indices, labels: Ids, count: int) -> Doubles: ...
