from .._arguments import Doubles
from .rows import Rows
from .runtime import Job
from .state import State

class Pairwise(State):
    def __init__(
        self,
        job: Job,
        scores: Doubles,
        redundancy: float = 0,
        rows: Rows | None = None,
        columns: Rows | None = None,
    ) -> None: ...

def summarize(rows: Rows) -> tuple[Doubles, Doubles]: ...
