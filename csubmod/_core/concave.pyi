from .._arguments import Doubles
from .rows import Rows
from .runtime import Job
from .state import State

class Concave(State):
    def __init__(
        self, job: Job, rows: Rows, curve: str, levels: Doubles, weights: Doubles
    ) -> None: ...
