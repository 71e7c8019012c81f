from collections.abc import Callable

from ..runtime.job import Job
from ..similarity.pairs import Pairs
from ..types import Doubles
from .state import State

SHARPEST: float

class Linear(State):
    def __init__(
        self,
        job: Job,
        snr: Doubles,
        pairs: Pairs,
        claim: Callable[[int], None],
        provable: bool = False,
    ) -> None: ...
