from ..runtime.job import Job
from ..types import Doubles, Ids, Layers
from .state import State

class Layered(State):
    def __init__(self, job: Job, layers: Layers, labels: Ids, scales: Doubles) -> None: ...
