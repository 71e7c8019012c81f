from collections.abc import Callable

from .._arguments import Indices
from .facility import Facility
from .runtime import Owner

class Dual(Owner):
    def __init__(self, state: Facility, pool: Indices, picks: Indices, k: int) -> None: ...
    def run(
        self, steps: int, evaluations: float, progress: Callable[[int], object] | None
    ) -> float: ...
