from collections.abc import Callable

from ..runtime.job import Job, Owner
from ..types import CsrArrays, Doubles, Indices

class Covering(Owner):
    def __init__(
        self,
        job: Job,
        matrix: CsrArrays,
        costs: Doubles,
        needs: Doubles,
        weights: Doubles,
        spare: float,
    ) -> None: ...
    def run(
        self, best: float, steps: int, progress: Callable[[int], object] | None
    ) -> tuple[Indices | None, int]: ...
