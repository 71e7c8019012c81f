"""A score for each item."""

from __future__ import annotations

import functools

from numpy.typing import ArrayLike

from .._core.gains.graph_cut import GraphCutGains
from .._core.runtime.job import Job
from .._docs import documented
from .._input import arrays
from ._base import BuiltIn
from ._hooks import Hooks, Rounding


@documented
class Modular(BuiltIn):
    """The sum of the picks' scores. Add it to another objective to reward quality.

    Parameters
    ----------
    scores : array_like of shape (n,)
        A finite score for each row.

    Raises
    ------
    $bad_input

    Examples
    --------
    Rows 0 and 1 cover the same, so the score decides:

    >>> import csubmod as cs
    >>> f = cs.Coverage([[1, 1, 0], [1, 1, 0], [0, 0, 1]]) + 0.1 * cs.Modular([1, 2, 1])
    >>> cs.select(f, 2).indices.tolist()
    [1, 2]
    """

    def __init__(self, scores: ArrayLike) -> None:
        self._scores = arrays.ranking_scores(scores, "scores", None, "item")
        self.n = len(self._scores)
        self._fields = {"scores": self._scores}

    @functools.cached_property
    def monotone(self) -> bool:  # type: ignore[override]
        """Whether no score is negative.

        Examples
        --------
        >>> import csubmod as cs
        >>> cs.Modular([1, 0]).monotone, cs.Modular([1, -1]).monotone
        (True, False)
        """
        return bool(self._scores.min() >= 0)

    @property
    def _rounding(self) -> Rounding:
        return Rounding(input_error=lambda: float(arrays.half_ulp(self._scores).max()))

    @property
    def _offers(self) -> Hooks:
        return Hooks(scores=self._scores)

    def _open(self, job: Job) -> GraphCutGains:
        return GraphCutGains(job, self._scores)  # a graph with no edges
