import numpy as np
from numpy.typing import NDArray

from ..runtime.job import Job, Owner
from ..similarity.pairs import Pairs
from ..types import Doubles, Ids, Indices, NeighborLists

class Hops(Owner):
    def run(self, clients: tuple[int, int], candidates: tuple[int, int]) -> None: ...

class Descent(Hops):
    def __init__(
        self,
        job: Job,
        pairs: Pairs,
        rows: Indices,
        places: Ids,
        near: Ids,
        lists: NeighborLists,
        cells: Ids,
        probed: Ids,
        candidates: NDArray[np.bool_],
        reach: int,
    ) -> None: ...
    def reverse(self) -> None: ...

class Borrowing(Hops):
    def __init__(
        self,
        job: Job,
        pairs: Pairs,
        rows: Indices,
        places: Ids,
        near: Ids,
        picks: Indices,
        positions: Ids,
        active: NDArray[np.bool_],
        products: Doubles,
        found: Ids,
    ) -> None: ...
