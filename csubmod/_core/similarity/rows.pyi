from collections.abc import Callable

from ..runtime.job import Job, Owner
from ..types import CsrArrays, Floats, Indices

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
    def __init__(self, job: Job, matrix: CsrArrays, scale: float = 1) -> None: ...
