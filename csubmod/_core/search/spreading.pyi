from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ..runtime.job import Job, Owner
from ..similarity.pairs import Pairs
from ..types import Doubles, Indices

class Spreading(Owner):
    evaluations: int
    def __init__(
        self,
        job: Job,
        pairs: Pairs,
        rows: Indices,
        known: Doubles | None,
        bonuses: Doubles | None,
        weight: float,
        summed: bool,
        room: int,
        empty: NDArray[np.bool_] | None,
    ) -> None: ...
    def add(self, row: int) -> None: ...
    def run(
        self,
        k: int,
        least: float = ...,
        most_pairs: float = ...,
        progress: Callable[[int], object] | None = None,
        first: int = -1,
    ) -> tuple[Indices, Doubles]: ...
