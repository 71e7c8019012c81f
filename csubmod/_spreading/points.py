"""What `farthest_first`, `rerank` and `deduplicate` share: rows under a metric."""

import numpy as np

from .._core.runtime.job import Job
from .._input import arguments, arrays, containers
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
        may_be_empty: bool = False,
    ) -> None:
        self.metric = arguments.choice(metric, "metric", metrics)
        X = containers.loaded(X)
        is_empty = may_be_empty and containers.height(X) == 0
        self.X = np.empty((0, 0)) if is_empty else checked_points(X, "X", metric)
        self.n, self._columns = self.X.shape[0], arrays.column_names(X)
        if is_empty:
            for name, rows in (("initial", initial), ("candidates", candidates)):
                arguments.indices(() if rows is None else rows, 0, name)
            self.allowed = Constraints(np.arange(0), np.arange(0))
        else:
            self.allowed = Constraints.checked(self, initial, candidates)
        self.job = Job(thread_count(threads))
        self.offset = float(metric not in DISTANCES)  # a distance is this less the similarity

    def similarity(self, size: int | None = None) -> Similarity:
        try:
            return Similarity(self.X, self.X, self.metric, size=size)
        except arrays.BadEntry as error:
            error.name_column(self._columns)
            raise
