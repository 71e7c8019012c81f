from typing import Any

from ..runtime.job import Job
from ..similarity.pairs import Pairs
from ..types import Doubles, Floats, Indices

def working_size(X: object) -> int: ...
def pick(X: object, k: object, assigning: bool) -> dict[str, Any] | None: ...
def pick_log_det(
    pairs: Pairs, snr: Doubles, k: int, threads: int, selecting: bool
) -> dict[str, Any] | None: ...
def pick_in_classes(
    job: Job,
    X: Floats,
    order: Indices,
    starts: Indices,
    firsts: Indices,
    picks: Indices,
    gains: Doubles,
    assignment: Indices | None,
    proximity: Doubles | None,
) -> Indices: ...
