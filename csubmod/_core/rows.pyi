from collections.abc import Callable

from .._arguments import Floats, Indices
from .._sparse import Csr
from .runtime import Job, Owner

class Rows(Owner):
    n: int
    m: int
    cost: float

class Dense(Rows):
    def __init__(self, job: Job, matrix: Floats, scale: float = 1) -> None: ...

class Transposed(Rows):
    def __init__(self, job: Job, matrix: Floats, scale: float = 1) -> None: ...

class Fetched(Rows):
    def __init__(
        self,
        job: Job,
        fetch: Callable[[Indices], Floats],
        n: int,
        m: int,
        size: int,
        scale: float = 1,
    ) -> None: ...

class Sparse(Rows):
    def __init__(self, job: Job, matrix: Csr, scale: float = 1) -> None: ...
