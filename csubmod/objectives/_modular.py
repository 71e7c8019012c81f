"""A score for each item."""

import functools

from numpy.typing import ArrayLike

from .._core.gains.graph_cut import GraphCutGains
from .._core.runtime.job import Job
from .._input import arrays
from ._base import BuiltIn
from ._hooks import Hooks, Rounding


class Modular(BuiltIn):
    """f(A) = the sum of the picks' scores. Add it to another objective to reward quality.

    It is monotone if no score is negative.
    """

    def __init__(self, scores: ArrayLike) -> None:
        self._scores = arrays.vector(scores, "scores", None, "item")
        self.n = len(self._scores)
        self._fields = {"scores": self._scores}

    @functools.cached_property
    def monotone(self) -> bool:  # type: ignore[override]
        return bool(self._scores.min() >= 0)

    @property
    def _rounding(self) -> Rounding:
        return Rounding(input_error=lambda: float(arrays.half_ulp(self._scores).max()))

    @property
    def _offers(self) -> Hooks:
        return Hooks(scores=(self._scores, Modular))

    def _open(self, job: Job) -> GraphCutGains:
        return GraphCutGains(job, self._scores)  # a graph with no edges
