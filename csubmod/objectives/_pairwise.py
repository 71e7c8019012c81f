"""Objectives with a term for each pick and, at most, one for each pair of picks."""

import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _arguments, _arrays
from .._core.pairwise import Pairwise, summarize
from .._core.runtime import Job
from .._machine import thread_count
from .._sparse import Csr
from ._base import BuiltIn
from ._sources import Stored, stored_rows


class Modular(BuiltIn):
    """f(A) = the sum of the picks' scores. Add it to another objective to reward quality.

    It is monotone if no score is negative.
    """

    def __init__(self, scores: ArrayLike) -> None:
        self._scores = _arrays.vector(scores, "scores", None, "item")
        self.n = len(self._scores)
        self.monotone = bool(self._scores.min() >= 0)
        self._fields = {"scores": self._scores}

    def _open(self, job: Job) -> Pairwise:
        return Pairwise(job, self._scores)


class GraphCut(BuiltIn):
    """f(A) = sum over j in A and all i of S_ji - redundancy * sum over i, j in A of S_ij.

    For a symmetric S it is monotone up to a redundancy of 0.5; `monotone` tells for any S.

    Args:
        S: Square similarities, not negative; dense or sparse. It is not copied.
        redundancy: The price of similarity among the picks, the diagonal included.
    """

    _shown = ("redundancy",)

    def __init__(self, S: object, *, redundancy: float = 0.5) -> None:
        self._redundancy = _arguments.real(redundancy, "redundancy", "[0, inf)")
        self._matrix = matrix = _arrays.stored_matrix(S, "S")
        if matrix.shape[0] != matrix.shape[1]:
            raise ValueError(f"S must be square, not of shape {matrix.shape}; pass similarities")
        self.n = matrix.shape[0]
        self._global = {"S": "a graph needs all rows; use FacilityLocation or LogDet instead"}
        sums, diagonal = summarize(stored_rows(Job(thread_count()), matrix))
        if not np.isfinite(sums).all():
            rule = "similarities must be finite and not negative, or f would not be submodular"
            _arrays.extent(matrix, "S", 0, rule=rule)
            raise ValueError("the row sums of S overflow float64; rescale it")
        self._sums, self._diagonal = sums, diagonal
        self._scores = sums - self._redundancy * diagonal
        self._flipped = matrix.transposed() if isinstance(matrix, Csr) else None
        self._fields = {"S": matrix, "redundancy": self._redundancy}

    @functools.cached_property
    def monotone(self) -> bool:  # type: ignore[override]
        """Whether each item still gains when all the others are picked."""
        S = self._matrix
        incoming: Any
        if isinstance(S, Csr):
            incoming = np.bincount(S.indices, S.data, self.n)
        else:
            incoming = sum(S[block].sum(0, np.float64) for block in _arrays.row_blocks(S.shape))
        price = self._redundancy * (self._sums + incoming - self._diagonal)
        return bool((price <= self._sums * (1 + 1e-13)).all())

    def _open(self, job: Job) -> Pairwise:
        if self._flipped is None:
            columns = Stored(self._matrix).open_transposed(job, 0)
        else:
            columns = stored_rows(job, self._flipped)
        return Pairwise(
            job, self._scores, self._redundancy, stored_rows(job, self._matrix), columns
        )
