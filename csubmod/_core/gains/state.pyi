from collections.abc import Callable

from ..runtime.job import Job, Owner
from ..types import Doubles, Indices

class State(Owner):
    screens: bool
    n: int
    def evaluate(self, items: Indices, adding: bool = False) -> Doubles: ...

class Mixture(State):
    def __init__(self, job: Job, states: tuple[State, ...], weights: Doubles) -> None: ...

class Callbacks(State):
    def __init__(
        self,
        job: Job,
        n: int,
        batch: int,
        gains: Callable[[Indices], Doubles],
        add: Callable[[int], object],
    ) -> None: ...
