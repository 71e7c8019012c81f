from collections.abc import Callable

from ..gains.facility import Facility
from ..runtime.job import Owner
from ..types import Indices

class LagrangianBound(Owner):
    def __init__(self, state: Facility, pool: Indices, picks: Indices, k: int) -> None: ...
    def run(
        self, steps: int, evaluations: float, progress: Callable[[int], object] | None
    ) -> float: ...
