from ..runtime.job import Job
from ..types import Floats
from .pairs import Pairs
from .rows import Rows

class Computed(Rows):
    used: int
    def __init__(self, job: Job, pairs: Pairs, memory: int) -> None: ...
    def matrix_bytes(self) -> int: ...
    def store(self) -> Floats: ...
