from ..runtime.job import Job
from ..similarity.rows import Rows
from ..types import Doubles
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
