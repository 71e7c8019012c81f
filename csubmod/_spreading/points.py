"""What `farthest_first`, `rerank` and `deduplicate` share: rows under a metric."""

from .._core.runtime.job import Job
from .._input import arguments
from .._input.arguments import thread_count
from .._similarity.metrics import DISTANCES, Similarity, checked_points
from ..objectives._base import Objective
from ..optimizers._constraints import Constraints


class Points(Objective):
    """Checked rows. It is an objective only so that `Constraints` can count them."""

    def __init__(
        self,
        X: object,
        metric: str,
        metrics: tuple[str, ...],
        initial: object,
        candidates: object,
        threads: int | None,
    ) -> None:
        self.metric = arguments.choice(metric, "metric", metrics)
        self.X = checked_points(X, "X", metric)
        self.n = self.X.shape[0]
        self.allowed = Constraints.checked(self, initial, candidates)
        self.job = Job(thread_count(threads))
        self.offset = float(metric not in DISTANCES)  # a distance is this less the similarity

    def similarity(self, size: int | None = None) -> Similarity:
        return Similarity(self.X, self.X, self.metric, size=size)
