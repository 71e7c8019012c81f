from typing import Any

from numpy.typing import NDArray

from ..runtime.job import Job
from ..types import Doubles, Indices

def rerank(
    job: Job,
    X: NDArray[Any],
    scores: Doubles,
    k: int,
    weight: float,
    summed: bool,
    metric: str,
    glanced: Indices,
) -> tuple[Indices, Doubles, Indices, Doubles]: ...
