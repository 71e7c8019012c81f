from ..runtime.job import Job
from ..types import CsrArrays
from .state import State

class StandIn(State):
    def __init__(self, job: Job, matrix: CsrArrays, scale: float) -> None: ...
