from ..runtime.job import Job
from ..similarity.rows import Rows
from ..types import Doubles
from .state import State

class GraphCutGains(State):
    def __init__(
        self,
        job: Job,
        scores: Doubles,
        redundancy: float = 0,
        rows: Rows | None = None,
        columns: Rows | None = None,
        constant: float = 0,
    ) -> None: ...

def summarize(rows: Rows) -> tuple[Doubles, Doubles]: ...
