"""What items would gain for log-det in the place of one pick."""

from collections.abc import Callable

import numpy as np

from .._core.runtime.machine import working_memory
from .._core.types import Doubles, Indices

_SHARPEST = 1e5  # signal to noise, beyond which updates of an inverse lose too many digits
_DELAYED = 32  # rank-one changes that are applied as one product


class RankOne:
    """An `Exchange`, with K in units of the noise, `snr` its diagonal, and A the `rows`.

    It keeps H = (I + K_AA)^-1, G = H K_A. and every item's variance given A. Removing or adding a
    pick changes each by rank one. G's changes wait in U V, and all is computed afresh once in k
    swaps.
    """

    def __init__(
        self, kernel_rows: Callable[[Indices], Doubles], snr: Doubles, rows: Indices
    ) -> None:
        self._kernel_rows, self._snr, self._rows = kernel_rows, snr, rows
        self.precision = max(1e-11, 1e-16 * float(snr.max()) ** 1.5)
        self._U, self._V = np.empty((len(rows), _DELAYED)), np.empty((_DELAYED, len(snr)))
        self._refresh()

    @staticmethod
    def suits(snr: Doubles, rows: int) -> bool:
        size = 24 * len(snr) * (rows + _DELAYED)
        return bool(snr.max() <= _SHARPEST and size <= working_memory(None, size))

    def _refresh(self) -> None:
        K = self._kernel_rows(self._rows)
        self._H = np.linalg.inv(np.eye(len(K)) + K[:, self._rows])
        self._G = self._H @ K
        self._variances = self._snr - np.einsum("ij,ij->j", K, self._G)
        self._rank = self._swaps = 0

    def _row(self, position: int) -> Doubles:
        return np.asarray(
            self._G[position] + self._U[position, : self._rank] @ self._V[: self._rank]
        )

    def gains_without(self, position: int, items: Indices) -> Doubles:
        variances = self._variances + self._row(position) ** 2 / self._H[position, position]
        return np.asarray(np.log1p(np.maximum(variances[items], 0)) / 2)

    def swap(self, position: int, new: int) -> None:
        self._rows[position] = new
        self._swaps += 1
        if self._swaps >= len(self._rows):
            return self._refresh()
        self._change(self._H[position].copy(), self._row(position), -self._H[position, position])
        U, V = self._U[:, : self._rank], self._V[: self._rank]
        kernel = self._kernel_rows(np.array([new]))[0]
        known, weights = kernel[self._rows], -self._G[:, new] - U @ V[:, new]
        known[position], weights[position] = 0, 1
        self._change(weights, kernel - known @ self._G - (known @ U) @ V, 1 + self._variances[new])
        if self._rank == _DELAYED:
            self._G += self._U @ self._V
            self._rank = 0

    def _change(self, column: Doubles, row: Doubles, pivot: float) -> None:
        self._H += np.outer(column, column / pivot)
        self._variances -= row * row / pivot
        self._U[:, self._rank], self._V[self._rank] = column / pivot, row
        self._rank += 1
