from collections.abc import Callable

from ..gains.facility import Facility
from ..runtime.job import Owner
from ..types import Doubles, Indices, QuotaArrays

class Swaps(Owner):
    evaluations: int
    def __init__(
        self,
        state: Facility,
        picks: Indices,
        outside: Indices,
        costs: Doubles | None,
        budget: float,
        quotas: QuotaArrays | None,
    ) -> None: ...
    def run(self, progress: Callable[[int], object] | None) -> None: ...
