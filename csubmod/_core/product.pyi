from .._sparse import Csr
from .rows import Rows
from .runtime import Job

class Product(Rows):
    def __init__(self, job: Job, left: Csr, right: Csr, scale: float, zeros: bool) -> None: ...
