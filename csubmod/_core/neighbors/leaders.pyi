from ..runtime.job import Job
from ..similarity.pairs import Pairs
from ..types import Doubles, Ids, Indices
from .cell_scan import CellScan

class Leaders(CellScan):
    products: Doubles
    found: Ids
    def __init__(self, job: Job, pairs: Pairs, rows: Indices, depth: int) -> None: ...
