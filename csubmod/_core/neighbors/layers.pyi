from ..runtime.job import Job
from ..similarity.pairs import Pairs
from ..types import Demand, Doubles, Ids, Layers, NeighborLists, Singles

def weigh(
    job: Job,
    pairs: Pairs,
    lists: NeighborLists,
    demand: Demand,
    odds: Doubles,
    one_in: Doubles,
    trust: Doubles,
    unit: float,
    candidates: int,
) -> Ids: ...
def by_candidate(job: Job, lists: NeighborLists, lengths: Ids, candidates: int) -> Layers: ...
def in_sequence(
    job: Job, lists: NeighborLists, sequence: Ids, settled: int, grid: float = 1
) -> tuple[Ids, Singles, Doubles]: ...
