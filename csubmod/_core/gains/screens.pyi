from ..runtime.job import Job
from ..types import Floats
from .facility import Facility
from .state import State

class Screen(State): ...

class RowScreen(Screen):
    def __init__(self, bounds: Facility) -> None: ...

class ByteScreen(Screen):
    def __init__(self, job: Job, matrix: Floats, low: float, step: float, scale: float) -> None: ...
