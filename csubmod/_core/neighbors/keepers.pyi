from collections.abc import Callable

from ..runtime.job import Job, Owner
from ..similarity.pairs import Pairs
from ..sparse.postings import Postings
from ..types import Ids, Indices

class Keepers(Owner):
    evaluations: int
    def __init__(
        self, job: Job, pairs: Pairs, least: float, postings: Postings | None = None
    ) -> None: ...
    def run(
        self,
        order: Indices,
        near: Ids,
        probed: Ids,
        homes: int,
        progress: Callable[[float], object] | None,
    ) -> Ids: ...
