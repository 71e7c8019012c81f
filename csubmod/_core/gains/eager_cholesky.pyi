from collections.abc import Callable

from ..runtime.job import Job
from ..similarity.pairs import Pairs
from ..types import Doubles
from .cholesky import Cholesky

class EagerCholesky(Cholesky):
    def __init__(
        self,
        job: Job,
        size: int,
        snr: Doubles,
        claim: Callable[[int, int, int], int],
        doubt: Callable[[int, list[int]], None],
        pairs: Pairs,
        depth: int,
    ) -> None: ...
