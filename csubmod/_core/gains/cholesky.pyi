from collections.abc import Callable

from ..runtime.job import Job
from ..similarity.pairs import Pairs
from ..types import Doubles, Floats, Indices
from .state import State

SHARPEST: float

def panel_picks(size: int) -> int: ...

class Cholesky(State):
    def __init__(
        self,
        job: Job,
        size: int,
        snr: Doubles,
        claim: Callable[[int, int, int], int],
        doubt: Callable[[int, list[int]], None],
        pairs: Pairs | None = None,
        column: Callable[[int], Floats] | None = None,
        roots: Doubles | None = None,
        block: Callable[[Indices, Indices], Doubles] | None = None,
    ) -> None: ...
