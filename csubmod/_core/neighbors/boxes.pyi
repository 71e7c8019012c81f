from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ..runtime.job import Job, Owner
from ..types import Doubles, Indices

MOST_FEATURES: int

class Boxes(Owner):
    evaluations: int
    def __init__(
        self, job: Job, columns: Doubles, allowed: NDArray[np.bool_], absolute: bool
    ) -> None: ...
    def run(
        self, given: Indices, k: int, radius: float, progress: Callable[[int], object] | None
    ) -> tuple[Indices, Doubles, float, Indices]: ...
