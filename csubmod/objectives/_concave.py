"""Objectives that are a concave function of each column's sum over the picks."""

from __future__ import annotations

import sys
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.gains.concave import Concave
from .._core.runtime.job import Job
from .._core.types import Doubles
from .._docs import documented
from .._input import arguments, arrays
from .._input.names import Curve
from .._input.sparse import Csr
from .._similarity.sources import some_entries, stored_rows
from ._base import BuiltIn
from ._hooks import DOUBLE_PRECISION, SINGLE_PRECISION, Hooks, Rounding
from ._relaxations import column_bound

_NOT_NEGATIVE = "values must be finite and not negative, or f would not be submodular"


def _typical(matrix: Any) -> float:
    entries = some_entries(matrix)
    return float(np.median(entries[entries > 0])) if entries.any() else 0.0


class ColumnSums(BuiltIn):
    monotone = True
    _curve: str
    _levels: Doubles

    def _set_up(
        self,
        X: object,
        weights: ArrayLike | None,
        name: str = "X",
        high: float = sys.float_info.max,
        rule: str = _NOT_NEGATIVE,
    ) -> int:
        matrix: Any = arrays.stored_matrix(X, name)
        self.n, m = matrix.shape
        arrays.check_by_column(X, weights=weights)
        self._weights = arrays.non_negative(
            1 if weights is None else weights, "weights", m, "column"
        )
        self._fields = {name: matrix, "weights": None if weights is None else self._weights}
        most = arrays.extent(matrix, name, 0, high, rule)[1]
        if most > 1e290:
            raise ValueError(f"the column sums of {name} may overflow float64; rescale it")
        # float32 would overflow, or round every x / (1 + x) to nearly 1.
        if most > 1e25 or (self._curve == "saturate" and _typical(matrix) > 2**12):
            sparse = isinstance(matrix, Csr)
            matrix = matrix.astype(np.float64) if sparse else arrays.usable(matrix, np.float64)
        self._matrix = matrix
        self._single = arrays.working_type(matrix.dtype) == np.float32
        return int(m)

    @property
    def _offers(self) -> Hooks:
        cover = (self._matrix, self._levels, self._weights) if self._curve == "clip" else None
        bound = partial(column_bound, self, self._matrix, self._curve, self._levels, self._weights)
        return Hooks(bound=bound, cover=cover)

    @property
    def _rounding(self) -> Rounding:
        precision = SINGLE_PRECISION if self._single else DOUBLE_PRECISION
        return Rounding(precision, input_error=self._input_error)

    def _input_error(self) -> float:
        if self._single and self._curve != "clip":
            return 2.0**-22
        parts = self._weights, self._levels, some_entries(self._matrix)
        return sum(float(arrays.half_ulp(part).max(initial=0)) for part in parts)

    def _open(self, job: Job) -> Concave:
        return Concave(
            job, stored_rows(job, self._matrix), self._curve, self._levels, self._weights
        )


@documented
class FeatureBased(ColumnSums):
    """More of every feature, with diminishing returns on each.

    ::

        f(A) = sum over columns c of weights[c] * concave(sum over j in A of X[j, c])

    It is monotone, and suits counts, such as those of words. It compares no pairs of rows.

    Parameters
    ----------
    $amounts
    concave : {"sqrt", "log1p", "saturate"}, default "sqrt"
        What a column's sum x is worth. "saturate" is `x / (1 + x)`.
    $column_weights

    Raises
    ------
    $bad_entries

    Examples
    --------
    A little of a new feature beats much more of an old one:

    >>> import csubmod as cs
    >>> picked = cs.select(cs.FeatureBased([[16, 0], [9, 0], [0, 4]]), 2)
    >>> picked.indices.tolist(), picked.gains.round(3).tolist()
    ([0, 2], [4.0, 2.0])
    """

    _shown = ("concave",)

    @arrays.naming_columns
    def __init__(
        self, X: object, *, concave: Curve = "sqrt", weights: ArrayLike | None = None
    ) -> None:
        self._curve = arguments.choice(concave, "concave", ("sqrt", "log1p", "saturate"))
        self._levels = np.zeros(self._set_up(X, weights))
        self._fields["concave"] = concave


@documented
class Coverage(ColumnSums):
    """How much of each column the picks cover, up to a threshold.

    ::

        f(A) = sum over columns c of weights[c] * min(threshold[c], sum over j in A of X[j, c])

    It is monotone. With 0s and 1s it is set cover, or multi-cover for a threshold above 1.

    Parameters
    ----------
    $amounts
    threshold : float or array_like of shape (d,), default 1.0
        How much of a column counts.
    $column_weights

    Raises
    ------
    $bad_entries

    Examples
    --------
    Rows that cover all four columns:

    >>> import csubmod as cs
    >>> f = cs.Coverage([[1, 1, 1, 0], [1, 1, 0, 0], [0, 0, 1, 1]])
    >>> cs.select(f, target=4).indices.tolist()
    [0, 2]
    """

    @arrays.naming_columns
    def __init__(
        self, X: object, *, threshold: ArrayLike = 1.0, weights: ArrayLike | None = None
    ) -> None:
        self._curve = "clip"
        m = self._set_up(X, weights)
        arrays.check_by_column(X, threshold=threshold)
        self._levels = self._fields["threshold"] = arrays.vector(
            threshold, "threshold", m, "column", 0, np.inf, "it must not be negative"
        )


@documented
class ProbabilisticCoverage(ColumnSums):
    """The expected number of columns that the picks cover, each by an independent chance.

    ::

        f(A) = sum over columns c of weights[c] * (1 - product over j in A of (1 - P[j, c]))

    It is monotone.

    Parameters
    ----------
    P : array_like or sparse matrix of shape (n, d)
        The chance, from 0 to 1, that each row covers each column. It is not copied, so
        leave it unchanged.
    $column_weights

    Raises
    ------
    $bad_input

    Examples
    --------
    >>> import csubmod as cs
    >>> f = cs.ProbabilisticCoverage([[0.5, 0], [0.5, 0], [0, 0.4]])
    >>> f.value([0, 1]), cs.select(f, 2).indices.tolist()
    (0.75, [0, 2])
    """

    @arrays.naming_columns
    def __init__(self, P: object, *, weights: ArrayLike | None = None) -> None:
        self._curve = "chance"
        self._levels = np.ones(self._set_up(P, weights, "P", 1, "a probability lies in [0, 1]"))
