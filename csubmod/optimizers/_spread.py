"""What `farthest_first`, `rerank` and `deduplicate` share: rows under a metric."""

from typing import Any

from .._core.runtime.job import Job
from .._core.runtime.machine import claim_copy
from .._input import arguments, arrays
from .._input.arguments import thread_count
from .._input.sparse import Csr
from .._similarity.metrics import Similarity
from ..objectives._base import Objective
from ._constraints import Constraints

DISTANCES = ("euclidean", "sqeuclidean", "manhattan")


class Rows(Objective):
    """Checked rows. It is an objective only so that `Constraints` can count them."""

    def __init__(
        self,
        X: object,
        metric: str,
        others: tuple[str, ...],
        initial: object,
        candidates: object,
        threads: int | None,
    ) -> None:
        self.metric = arguments.choice(
            metric, "metric", (*DISTANCES, "cosine", "tanimoto", *others)
        )
        self.X: Any = arrays.points(X, "X")
        if isinstance(self.X, Csr) and metric != "tanimoto":
            claim_copy(self.X.shape, self.X.dtype)
            self.X = self.X.toarray()
        self.n = self.X.shape[0]
        self.allowed = Constraints.checked(self, initial, candidates)
        self.job = Job(thread_count(threads))
        self.offset = float(metric not in DISTANCES)  # a distance is this less the similarity

    def similarity(self, size: int | None = None) -> Similarity:
        return Similarity(self.X, self.X, self.metric, size=size)
