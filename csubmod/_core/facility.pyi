from .._arguments import Doubles
from .rows import Rows
from .runtime import Job
from .state import State

class Facility(State):
    def __init__(
        self,
        job: Job,
        rows: Rows,
        floor: Doubles | None,
        cap: Doubles | None,
        weights: Doubles | None,
        factor: float,
        memory: int,
    ) -> None: ...
