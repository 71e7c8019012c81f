import numpy as np
from numpy.typing import NDArray

from ..runtime.job import Job
from ..similarity.pairs import Pairs
from ..types import Demand, Doubles, Ids, Layers, NeighborLists

def weigh(
    job: Job,
    pairs: Pairs,
    lists: NeighborLists,
    demand: Demand,
    odds: Doubles,
    one_in: Doubles,
    trust: Doubles,
    unit: float,
) -> tuple[Ids, Doubles]: ...
def by_candidate(job: Job, lists: NeighborLists, lengths: Ids, candidates: int) -> Layers: ...
def first_picked(
    job: Job,
    lists: NeighborLists,
    lengths: Ids,
    is_picked: NDArray[np.bool_],
    odds: Doubles,
    one_in: Doubles,
    trust: Doubles,
) -> tuple[Ids, Doubles, Doubles]: ...
def remaining(
    job: Job,
    lists: NeighborLists,
    lengths: Ids,
    is_picked: NDArray[np.bool_],
    labels: Ids,
    scale: float,
) -> NeighborLists: ...
