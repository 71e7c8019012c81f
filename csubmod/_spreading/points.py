"""What `farthest_first`, `rerank` and `deduplicate` share: rows under a metric."""

from typing import Any

import numpy as np

from .._core.neighbors import gather
from .._core.runtime.job import Job
from .._core.types import Doubles, Indices
from .._input import arguments, arrays, containers
from .._input.arguments import thread_count
from .._neighbors.paging import Paging
from .._similarity.metrics import DISTANCES, Similarity, checked_points, checked_square
from .._similarity.proximity import empty_rows, tidied
from .._similarity.sources import similarity_of
from .._similarity.tables import warn_of_cosine
from ..objectives._base import Objective
from ..optimizers._constraints import Constraints


def between(job: Job, similarity: Similarity, clients: Indices, others: Indices) -> Doubles:
    """The float64 similarities of clients[i] and the candidate others[i]; -inf where that is -1."""
    pairs, sides = similarity.widened().pairs(True), (similarity.rows, similarity.columns)
    products = Paging(sides[0].matrix, sides[1].matrix).products(job, pairs, clients, others)
    values = gather.similarities(pairs, products)
    if not values.all() and (theirs := empty_rows(similarity, sides[0])) is not None:
        ours = theirs if sides[1] is sides[0] else empty_rows(similarity, sides[1])
        if ours is not None:
            values[ours[clients] & theirs[others] & (others >= 0)] = 1
    return values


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
        may_be_sparse: bool = True,
    ) -> None:
        self.metric = arguments.choice(metric, "metric", (*metrics, "precomputed"))
        X = containers.loaded(X)
        is_empty = may_be_empty and containers.height(X) == 0
        self.is_stored = metric == "precomputed"
        if is_empty:
            self.X: Any = np.empty((0, 0))
        elif self.is_stored:
            self.X = checked_square(X)
        else:
            self.X = checked_points(X, "X", metric, may_be_sparse)
        self.n, self._columns = self.X.shape[0], arrays.column_names(X)
        if is_empty:
            for name, rows in (("initial", initial), ("candidates", candidates)):
                arguments.indices(() if rows is None else rows, 0, name)
            self.allowed = Constraints(np.arange(0), np.arange(0))
        else:
            self.allowed = Constraints.checked(self, initial, candidates)
        self.job = Job(thread_count(threads))
        self.offset = float(metric not in DISTANCES)  # a distance is this less the similarity

    def similarity(self, call: str, harm: str) -> Similarity:
        """`harm` is what comes of this call if the cosine does not suit the rows."""
        try:
            similarity = similarity_of(self.X, self.X, self.metric)
        except arrays.BadEntry as error:
            error.name_column(self._columns)
            raise
        if self.metric == "cosine":
            warn_of_cosine(self.X, call, harm)
        return similarity

    def between(self, similarity: Similarity, rows: Indices, others: Indices) -> Doubles:
        return between(self.job, similarity, rows, others)

    def proximity(self, similarity: Similarity, named: Indices) -> Doubles:
        """Each row's to the row that it names, if any. Most metrics know a row's to itself."""
        values, asked = np.full(self.n, self.offset), named >= 0
        if self.metric != "dot":
            asked &= named != np.arange(self.n)
        rows = np.flatnonzero(asked)
        found = tidied(similarity, self.between(similarity, rows, named[rows]))
        values[rows] = found if self.offset else np.abs(found)
        return values
