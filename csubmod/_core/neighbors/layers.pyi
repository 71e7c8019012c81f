from ..runtime.job import Job, Owner
from ..similarity.pairs import Pairs
from ..types import Demand, Doubles, Ids, NeighborLists, Starts

class Layers(Owner):
    lists: NeighborLists
    lengths: Ids
    starts: Starts
    clients: Ids
    def __init__(
        self,
        job: Job,
        pairs: Pairs,
        lists: NeighborLists,
        demand: Demand,
        odds: Doubles,
        one_in: Doubles,
        trust: Doubles,
        unit: float,
    ) -> None: ...

def first_listed(lists: NeighborLists, positions: Ids) -> Ids: ...
