from collections.abc import Callable

from ..gains.state import State
from ..runtime.job import Owner
from ..types import Doubles, Indices, QuotaArrays

class Search(Owner):
    evaluations: int
    reached_target: bool
    def __init__(
        self,
        state: State,
        pool: Indices,
        k: int,
        value: float = 0,
        *,
        progress: Callable[[int], object] | None = None,
        batch_size: int = 0,
        min_gain: float = ...,
        target: float = ...,
        costs: Doubles | None = None,
        budget: float = ...,
        quotas: QuotaArrays | None = None,
        bounds: Doubles | None = None,
        enough: float = ...,
        submodular: bool = True,
    ) -> None: ...
    def result(self) -> tuple[Indices, Doubles, float]: ...
