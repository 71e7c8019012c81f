from collections.abc import Sequence

from ..runtime.job import Job
from ..types import Indices
from .state import State

class Partitioned(State):
    def __init__(
        self,
        job: Job,
        states: tuple[State, ...],
        weights: Sequence[float],
        labels: Indices,
        places: Indices,
    ) -> None: ...

class Staged(State):
    def __init__(self, job: Job, first: State, second: State, length: int) -> None: ...
