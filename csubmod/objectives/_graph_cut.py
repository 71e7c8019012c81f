"""Graph cut: a term for each pick, less one for each pair of picks."""

import functools
from typing import Any

import numpy as np

from .._core.gains.graph_cut import GraphCutGains, summarize
from .._core.runtime.job import Job
from .._core.types import Indices
from .._input import arguments, arrays
from .._input.arguments import thread_count
from .._input.sparse import Csr
from .._similarity.precision import sum_error
from .._similarity.sources import Stored, stored_rows
from ._base import BuiltIn


class GraphCut(BuiltIn):
    """f(A) = sum over j in A and all i of S_ji - redundancy * sum over i, j in A of S_ij.

    For a symmetric S it is monotone up to a redundancy of 0.5; `monotone` tells for any S.

    Args:
        S: Square similarities, not negative; dense or sparse. It is not copied.
        redundancy: The price of similarity among the picks, the diagonal included.
    """

    _shown = ("redundancy",)

    def __init__(self, S: object, *, redundancy: float = 0.5) -> None:
        self._redundancy = arguments.real(redundancy, "redundancy", "[0, inf)")
        self._matrix = matrix = arrays.stored_matrix(S, "S")
        if matrix.shape[0] != matrix.shape[1]:
            raise ValueError(f"S must be square, not of shape {matrix.shape}; pass similarities")
        self.n = matrix.shape[0]
        self._global = {"S": "a graph needs all rows; use FacilityLocation or LogDet instead"}
        sums, diagonal = summarize(stored_rows(Job(thread_count()), matrix))
        if not np.isfinite(sums).all():
            rule = "similarities must be finite and not negative, or f would not be submodular"
            arrays.extent(matrix, "S", 0, rule=rule)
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
            incoming = sum(S[block].sum(0, np.float64) for block in arrays.row_blocks(S.shape))
        price = self._redundancy * (self._sums + incoming - self._diagonal)
        return bool((price <= self._sums * (1 + 1e-13)).all())

    def _rounding(self, chain: Indices, k: int) -> float:
        """A gain is a row's sum less its penalty, which may nearly cancel."""
        size = len(chain) + k
        terms = size * (1 + 2 * self._redundancy) * float(self._sums.max())
        return sum_error(self.n // 4 + size, 8) * terms

    def _open(self, job: Job) -> GraphCutGains:
        if self._flipped is None:
            columns = Stored(self._matrix).open_transposed(job)
        else:
            columns = stored_rows(job, self._flipped)
        return GraphCutGains(
            job, self._scores, self._redundancy, stored_rows(job, self._matrix), columns
        )
