"""Mutual information with target rows, under a Gaussian process."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from .._core.gains.cholesky import panel_picks
from .._core.gains.composite import Partitioned
from .._core.gains.state import Mixture, State
from .._core.runtime.job import Job
from .._core.runtime.machine import SMALL_BYTES, claim_copy, free_memory
from .._docs import documented
from .._input import arguments, arrays
from .._input.names import KernelName
from .._input.sparse import Csr
from .._similarity import bits
from .._similarity.metrics import checked_bandwidth, median_distance
from ._base import GIVE_BANDWIDTH, BuiltIn, total
from ._hooks import Hooks, Rounding
from ._kernels import Kernel
from ._logdet import LogDet

_LINEAR = "any k with kernel='dot' or 'cosine'"


@documented
class MutualInformation(BuiltIn):
    """How much noisy observations of the picks tell about those of some target rows.

    Under a Gaussian process with the kernel K, conditioned on `private`::

        f(A) = ln det(I + K[A, A] / sigma^2) / 2
               - ln det(I + (K given the targets)[A, A] / sigma^2) / 2

    It is monotone but not submodular, so every step evaluates every candidate, and no
    guarantee or bound holds. It is computed in float64, on a copy of X.

    Parameters
    ----------
    X : array_like of shape (n, d)
        A row for each candidate; sparse only for "tanimoto".
    targets : array_like of shape (t, d)
        The rows to learn about.
    kernel : {"rbf", "cosine", "dot", "tanimoto"} or callable, default "rbf"
        As for `LogDet`, but it cannot be precomputed.
    $bandwidth
    sigma : float, default 1.0
        The standard deviation of the noise.
    private : array_like of shape (p, d), optional
        Rows that are observed already, with the same noise, so that picks like them tell
        less.

    Attributes
    ----------
    $used_bandwidth

    Raises
    ------
    $bad_input

    Notes
    -----
    "dot" and "cosine" work among the d features, as in `LogDet`. With other kernels every
    step needs all of its 2nk numbers, so a run that does not fit gets a `MemoryError` that
    says what would.

    Examples
    --------
    >>> import csubmod as cs
    >>> X = [[0], [4], [5], [9]]
    >>> f = cs.MutualInformation(X, targets=[[5.2], [8]], bandwidth=2)
    >>> cs.select(f, 2).indices.tolist()
    [2, 3]
    """

    monotone = True
    submodular = False
    _shown = ("kernel", "sigma")

    @arrays.naming_columns
    def __init__(
        self,
        X: object,
        targets: object,
        *,
        kernel: KernelName | Kernel = "rbf",
        bandwidth: float | None = None,
        sigma: float = 1.0,
        private: object = None,
    ) -> None:
        if not callable(kernel):
            arguments.choice(
                kernel, "kernel (besides a function)", ("rbf", "cosine", "dot", "tanimoto")
            )
        given = {"X": X, "private": private, "targets": targets}
        rows = {
            name: _rows(value, name, kernel)
            for name, value in given.items()
            if value is not None or name != "private"
        }
        for name, matrix in rows.items():
            arrays.check_order(arrays.column_names(given[name]), arrays.column_names(X), name)
            if matrix.shape[1] != rows["X"].shape[1]:
                raise ValueError(
                    f"{name} has {matrix.shape[1]} columns and X has {rows['X'].shape[1]}; "
                    "give them the same features"
                )
        bandwidth = checked_bandwidth(bandwidth, kernel)
        if bandwidth is None and isinstance(kernel, str) and kernel == "rbf":
            self._row_dependent = {"bandwidth": GIVE_BANDWIDTH}
            bandwidth = median_distance(rows["X"])
        self.n, self.bandwidth = len(rows["X"]), bandwidth
        self._client_columns = arrays.column_names(targets)
        self._known = len(rows.get("private", ()))
        claim_copy((sum(map(len, rows.values())), rows["X"].shape[1]), np.float64)
        stacked = np.concatenate(list(map(arrays.plain, rows.values())), dtype=np.float64)
        self._all = LogDet(stacked, kernel=kernel, bandwidth=bandwidth, sigma=sigma)
        self._fields = {**rows, "kernel": kernel, "bandwidth": bandwidth, "sigma": sigma}

    @property
    def _rounding(self) -> Rounding:
        return Rounding(10 * self._all._rounding.precision)

    @property
    def _offers(self) -> Hooks:
        return Hooks(grows=self._all._offers.grows)

    def _open(self, job: Job) -> State:
        states, is_asked = [], job.evaluations > 2 * job.pool  # for every gain, at every step
        # The larger factor is opened first and claims memory for both, so a refusal comes early.
        for end, factors in ((self._all.n, 2), (self.n + self._known, 1)):
            given = np.arange(self.n, end)
            own = Job(job.threads, job.picks + len(given), job.pool, job.evaluations)
            states.append(self._all._open(own, partial(self._claim, factors) if is_asked else None))
            total(states[-1], given)
        difference = Mixture(job, tuple(states[::-1]), np.array([1.0, -1.0]))
        return Partitioned(job, (difference,), [1.0], np.zeros(self.n, np.intp), np.arange(self.n))

    def _claim(self, factors: int, rows: int, picks: int, size: int) -> int:
        """Rows that every step needs cannot be dropped: that would take k times as long."""
        entry = 8 * callable(self._fields["kernel"])  # a function's results are kept too
        each = (rows + picks // 2) * size + self._all.n * entry  # a pick, in one factor
        if (needed := factors * picks * each) > SMALL_BYTES and needed > (free := free_memory()):
            given, panel = self._all.n - self.n, panel_picks(size)
            k = free // (2 * each) // panel * panel - given
            n = (free // (2 * picks) - picks // 2 * size) // (size + entry) - given
            ways = [f"a k of {k:,}, counting initial"] * (k > 0) + [f"{n:,} rows in X"] * (n > 0)
            raise MemoryError(
                f"mutual information needs {needed / 2**20:,.0f} MiB for {rows:,} candidates and "
                f"{picks:,} picks, targets and private rows, but only {free / 2**20:,.0f} MiB is "
                f"free; these would fit: {'; '.join([*ways, _LINEAR])}"
            )
        return rows * picks * size


def _rows(value: object, name: str, kernel: object) -> Any:
    binary = isinstance(kernel, str) and kernel == "tanimoto"
    rows = arrays.points(value, name, None if binary else "MutualInformation")
    if binary:
        bits.packed(rows, name)
    arrays.extent(rows, name)
    return rows.toarray() if isinstance(rows, Csr) else rows
