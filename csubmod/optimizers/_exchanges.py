"""What items would gain in the place of one pick, for `refine`."""

import numpy as np

from .._core.runtime.job import Job
from .._core.runtime.machine import working_memory
from .._core.types import Doubles, Indices
from ..objectives._base import Objective, total
from ..objectives._logdet import LogDet

_SHARPEST = 1e5  # signal to noise, beyond which updates of an inverse lose too many digits
_DELAYED = 32  # rank-one changes that are applied as one product


def exchange_for(f: Objective, initial: Indices, picks: Indices, threads: int) -> "Exchange":
    size = 24 * f.n * (len(initial) + len(picks) + _DELAYED)
    if isinstance(f, LogDet) and f._snr.max() <= _SHARPEST and size <= working_memory(None, size):
        return _RankOne(f._provable(), initial, picks, threads)
    return Exchange(f, initial, picks, threads)


class Exchange:
    """For any objective: a new state that holds all the other picks."""

    def __init__(self, f: Objective, initial: Indices, picks: Indices, threads: int) -> None:
        self._f, self._threads, self.precision = f, threads, f._precision
        self._rows, self._given = np.concatenate([picks, initial]), len(initial)

    def gains_without(self, position: int, items: Indices) -> Doubles:
        state = self._f._open(Job(self._threads, len(self._rows) - 1, len(items), len(items)))
        total(state, np.roll(np.delete(self._rows, position), self._given))
        return state.evaluate(items)

    def swap(self, position: int, new: int) -> None:
        self._rows[position] = new


class _RankOne(Exchange):
    """For log-det, with K in units of the noise and A the picks.

    It keeps H = (I + K_AA)^-1, G = H K_A. and every item's variance given A. Removing or adding a
    pick changes each by rank one. G's changes wait in U V, and all is computed afresh once in k
    swaps.
    """

    _f: LogDet

    def __init__(self, f: LogDet, initial: Indices, picks: Indices, threads: int) -> None:
        super().__init__(f, initial, picks, threads)
        self.precision = max(1e-11, 1e-16 * float(f._snr.max()) ** 1.5)
        self._U, self._V = np.empty((len(self._rows), _DELAYED)), np.empty((_DELAYED, f.n))
        self._refresh()

    def _refresh(self) -> None:
        K = self._f._kernel_rows(self._rows)
        self._H = np.linalg.inv(np.eye(len(K)) + K[:, self._rows])
        self._G = self._H @ K
        self._variances = self._f._snr - np.einsum("ij,ij->j", K, self._G)
        self._rank = self._swaps = 0

    def _row(self, position: int) -> Doubles:
        return np.asarray(
            self._G[position] + self._U[position, : self._rank] @ self._V[: self._rank]
        )

    def gains_without(self, position: int, items: Indices) -> Doubles:
        variances = self._variances + self._row(position) ** 2 / self._H[position, position]
        return np.asarray(np.log1p(np.maximum(variances[items], 0)) / 2)

    def swap(self, position: int, new: int) -> None:
        super().swap(position, new)
        self._swaps += 1
        if self._swaps >= len(self._rows):
            return self._refresh()
        self._change(self._H[position].copy(), self._row(position), -self._H[position, position])
        U, V, kernel = (
            self._U[:, : self._rank],
            self._V[: self._rank],
            self._f._kernel_rows(np.array([new]))[0],
        )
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
