from ..runtime.job import Job
from ..similarity.rows import Rows
from ..types import Doubles
from .state import State

class Concave(State):
    def __init__(
        self, job: Job, rows: Rows, curve: str, levels: Doubles, weights: Doubles
    ) -> None: ...
