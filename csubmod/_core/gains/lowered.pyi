from collections.abc import Callable, Iterable
from typing import Any

from ..runtime.job import Job
from ..types import Doubles, Indices
from .facility import Facility

class Lowered(Facility):
    lowerings: int
    def __init__(
        self,
        open_among: Callable[[Indices, Doubles, Doubles], Iterable[Facility]],
        advantage: float,
        job: Job,
        *arguments: Any,
    ) -> None: ...
