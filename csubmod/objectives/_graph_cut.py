"""Graph cut: a term for each pick, less one for each pair of picks."""

import functools
from typing import Any

import numpy as np

from .._core.gains.graph_cut import GraphCutGains, summarize
from .._core.runtime.job import Job
from .._core.types import Doubles, Indices
from .._docs import documented
from .._input import arguments, arrays
from .._input.arguments import thread_count
from .._input.sparse import Csr
from .._similarity.metrics import Similarity
from .._similarity.precision import sum_error
from .._similarity.sources import (
    DenseFeatures,
    Source,
    Stored,
    open_rows,
    sparse_features,
    stored_rows,
    unit_rows,
)
from ._base import BuiltIn
from ._hooks import Rounding


@documented
class GraphCut(BuiltIn):
    """The picks' similarity to all rows, less a price for their similarity to each other.

    ::

        f(A) = sum over j in A and all i of S[j, i]
               - redundancy * sum over i and j in A of S[i, j]

    Parameters
    ----------
    S : array_like or sparse matrix of shape (n, n)
        Similarities, 0 or more. It is not copied, so leave it unchanged.
    redundancy : float, default 0.5
        The price of similarity among the picks, the diagonal included. For a symmetric S,
        f is monotone up to 0.5; `monotone` tells for any S.

    Raises
    ------
    $bad_entries

    Examples
    --------
    Rows 0 and 1 are alike, so a high price keeps one of them out:

    >>> import csubmod as cs
    >>> S = [[4, 3, 0], [3, 4, 0], [0, 0, 4]]
    >>> cs.select(cs.GraphCut(S, redundancy=0.1), 2).indices.tolist()
    [0, 1]
    >>> cs.select(cs.GraphCut(S, redundancy=0.75), 2).indices.tolist()
    [0, 2]
    """

    _shown = ("redundancy",)
    _cosines: Source | None = None  # in place of a matrix

    @arrays.naming_columns
    def __init__(self, S: object, *, redundancy: float = 0.5) -> None:
        self._redundancy = arguments.real(redundancy, "redundancy", "[0, inf)")
        self._matrix = matrix = arrays.stored_matrix(S, "S")
        if matrix.shape[0] != matrix.shape[1]:
            raise ValueError(f"S must be square, not of shape {matrix.shape}; pass similarities")
        self.n = matrix.shape[0]
        self._row_dependent = {
            "S": "a graph needs all rows; use FacilityLocation or LogDet instead"
        }
        sums, diagonal = summarize(stored_rows(Job(thread_count()), matrix))
        if not np.isfinite(sums).all():
            rule = (
                "similarities must be finite and not negative, or f would not be submodular. "
                "For distances D, pass D.max() - D"
            )
            arrays.extent(matrix, "S", 0, rule=rule)
            raise ValueError("the row sums of S overflow float64; rescale it")
        self._sums, self._diagonal = sums, diagonal
        self._scores = sums - self._redundancy * diagonal
        self._flipped = matrix.transposed() if isinstance(matrix, Csr) else None
        self._fields = {"S": matrix, "redundancy": self._redundancy}

    @classmethod
    @documented
    @arrays.naming_columns
    def from_features(cls, X: object, *, redundancy: float = 0.5) -> "GraphCut":
        """Build it on `S = (1 + cosine) / 2` between rows, without ever forming S.

        Parameters
        ----------
        X : array_like or sparse matrix of shape (n, d)
            A row for each item.
        redundancy : float, default 0.5
            The price of similarity among the picks.

        Returns
        -------
        GraphCut
            The objective.

        Raises
        ------
        $bad_input

        Examples
        --------
        >>> import csubmod as cs
        >>> f = cs.GraphCut.from_features([[1, 0], [1, 1], [0, 1]])
        >>> cs.select(f, 1).indices.tolist()
        [1]
        """
        return cls._from_fields({"X": arrays.points(X, "X"), "redundancy": redundancy})

    @classmethod
    def _from_fields(cls, fields: dict[str, Any]) -> "GraphCut":
        if "X" not in fields:
            return super()._from_fields(fields)
        f, X = cls.__new__(cls), fields["X"]
        f._redundancy = arguments.real(fields["redundancy"], "redundancy", "[0, inf)")
        f.n = X.shape[0]
        f._row_dependent = {"X": "its scores are sums over all rows; use FacilityLocation"}
        f._cosines, sums, squares = _cosines(X)
        f._sums, f._diagonal = (f.n + sums) / 2, (1 + squares) / 2
        f._scores = f._sums - f._redundancy * f._diagonal
        f._fields = {"X": X, "redundancy": f._redundancy}
        return f

    @functools.cached_property
    def monotone(self) -> bool:  # type: ignore[override]
        """Whether no gain is negative, even when all other rows are picked.

        Examples
        --------
        >>> import csubmod as cs
        >>> S = [[1, 1], [1, 1]]
        >>> cs.GraphCut(S).monotone, cs.GraphCut(S, redundancy=1).monotone
        (True, False)
        """
        incoming: Any
        if self._cosines is not None:
            incoming = self._sums
        elif isinstance(S := self._matrix, Csr):
            incoming = np.bincount(S.indices, S.data, self.n)
        else:
            incoming = sum(S[block].sum(0, np.float64) for block in arrays.row_blocks(S.shape))
        price = self._redundancy * (self._sums + incoming - self._diagonal)
        return bool((price <= self._sums * (1 + 1e-13)).all())

    @property
    def _rounding(self) -> Rounding:
        return Rounding(bound_error=self._bound_error)

    def _bound_error(self, chain: Indices, k: int) -> float:
        """A gain is a row's sum less its penalty, which may nearly cancel."""
        size = len(chain) + k
        terms = size * (1 + 2 * self._redundancy) * float(self._sums.max())
        edges = 0.0 if self._cosines is None else float(np.max(self._cosines.errors(1.0)))
        return sum_error(self.n + size, 8) * terms + self._redundancy * size * len(chain) * edges

    def _open(self, job: Job) -> GraphCutGains:
        if self._cosines is not None:
            rows = open_rows(self._cosines, Job(job.threads, 0, 1, 0), None)[0]
            return GraphCutGains(job, self._scores, self._redundancy, rows, None, 1.0)
        if self._flipped is None:
            columns = Stored(self._matrix).open_transposed(job)
        else:
            columns = stored_rows(job, self._flipped)
        return GraphCutGains(
            job, self._scores, self._redundancy, stored_rows(job, self._matrix), columns
        )


def _cosines(X: Any) -> tuple[Source, Doubles, Doubles]:
    """The matrix of cosines, its row sums and its diagonal."""
    if isinstance(X, Csr):
        U = unit_rows(X.astype(np.float64))
        total = np.bincount(U.indices, U.data, U.shape[1])
        sums, squares = (
            U.reduce_rows(np.add, U.data * other) for other in (total[U.indices], U.data)
        )
        return sparse_features(X, X, "cosine", double=True), sums, np.sign(squares)
    similarity = Similarity(X, X, "cosine")
    rows, _, _, scales = similarity.rows
    assert scales is not None
    blocks = list(arrays.row_blocks(rows.shape))
    total = np.sum([np.einsum("i,ij->j", scales[b], arrays.plain(rows[b])) for b in blocks], axis=0)
    sums = np.concatenate([np.einsum("ij,j->i", arrays.plain(rows[b]), total) for b in blocks])
    return DenseFeatures(similarity), sums * scales, np.sign(scales)
