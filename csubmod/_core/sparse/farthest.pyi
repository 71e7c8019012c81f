from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ..runtime.job import Owner
from ..types import Doubles, Indices
from .postings import Postings

class Traversal(Owner):
    evaluations: int
    def __init__(self, postings: Postings) -> None: ...
    def run(
        self,
        taken: Indices,
        allowed: NDArray[np.bool_],
        k: int,
        radius: float,
        progress: Callable[[int], object] | None,
    ) -> tuple[Indices, Doubles, float, Indices]: ...
