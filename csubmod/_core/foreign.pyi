from .runtime import Job
from .state import State

C_API: object

class Foreign(State):
    def __init__(self, job: Job, owner: object) -> None: ...
    def close(self) -> None: ...
