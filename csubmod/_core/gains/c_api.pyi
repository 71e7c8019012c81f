from collections.abc import Callable

from ..runtime.job import Job
from .state import State

class CapsuleState(State):
    def __init__(self, job: Job, owner: object) -> None: ...
    def close(self) -> None: ...

def export(run: Callable[..., object]) -> object: ...
