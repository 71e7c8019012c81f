from .._arguments import Floats
from .points import Pairs
from .rows import Rows
from .runtime import Job

class Computed(Rows):
    used: int
    def __init__(self, job: Job, pairs: Pairs, memory: int) -> None: ...
    def matrix_bytes(self) -> int: ...
    def store(self) -> Floats: ...
