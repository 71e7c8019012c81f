from ..runtime.job import Job
from ..types import CsrArrays
from .rows import Rows

class SparseProducts(Rows):
    def __init__(
        self, job: Job, left: CsrArrays, right: CsrArrays, scale: float, zeros: bool
    ) -> None: ...
