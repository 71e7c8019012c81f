"""Log-det: the information that noisy observations give about a Gaussian process."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .._core.bare import small
from .._core.gains import linear
from .._core.gains.cholesky import SHARPEST, Cholesky
from .._core.gains.state import State
from .._core.runtime.job import Job
from .._core.runtime.machine import claim_memory, working_memory
from .._core.similarity import matrix_ops
from .._core.similarity.computed import Computed
from .._core.types import Doubles, Floats, Indices
from .._docs import documented
from .._input import arguments, arrays
from .._input.names import KernelName
from .._input.sparse import Csr
from .._similarity import bits
from .._similarity.metrics import Similarity, checked_bandwidth, normalized, subsample
from .._similarity.precision import sum_error
from .._warnings import warn
from ._base import GIVE_BANDWIDTH, BuiltIn
from ._exchanges import RankOne
from ._hooks import DOUBLE_PRECISION, SINGLE_PRECISION, BoundRequest, Hooks, Rounding
from ._kernels import Kernel, called, checked_diagonal, kernel_diagonal, read_only, roots_of
from ._relaxations import design_bound, spectral_bound

# Signal-to-noise ratios beyond which float32, and then distances from dot products, would
# leave errors as large as the noise.
_SINGLE_LIMIT = 2.0**8
_EXPANSION_LIMIT = 1e6
# For so many picks, the bytes of features and factor up to which it pays to update every row at
# every pick. More picks go over them more often, so they must fit a nearer cache; one never does.
_EAGER_BYTES = {1: 32 << 20, 16: 8 << 20, 128: 3 << 20}
_FEW_FEATURES = 2048
_CHECKED_ROWS = 256
_TOO_SHARP = "sigma^2 is below the rounding error of the kernel"


@documented
class LogDet(BuiltIn):
    """How unlike each other the picks are, or how much they tell about a Gaussian process.

    With K for the kernel, which measures similarity::

        f(A) = ln det(I + K[A, A] / sigma^2) / 2

    It is monotone. A small `sigma` gives DPP MAP inference and pivoted Cholesky.

    Parameters
    ----------
    X : array_like of shape (n, d)
        A row for each candidate, sparse only for "tanimoto"; or the n-by-n kernel matrix for
        "precomputed". It is not copied, so leave it unchanged.
    kernel : str or callable, default "rbf"
        "rbf", "cosine", "dot", "tanimoto" (for 0s and 1s), "precomputed", or a function
        `kernel(A, B)` that returns a matrix, such as a kernel of scikit-learn. That always
        gets two arguments, so a `WhiteKernel` adds nothing: give the noise as `sigma`.
    $bandwidth
    sigma : float, default 1.0
        The standard deviation of the noise, above 0.
    quality : array_like of shape (n,), optional
        How good each row is, 0 or more. `K[i, j]` is scaled by `quality[i] * quality[j]`.
    memory : int, optional
        The working memory of one run, in bytes; by default half of what is free. It changes
        the speed and not the picks, unless a kernel function rounds by its arguments' shapes.

    Attributes
    ----------
    $used_bandwidth

    Raises
    ------
    $bad_input

    Notes
    -----
    A kernel that is not positive semi-definite gets a `ValueError` once a run meets a
    negative variance; proving it beforehand would cost n^3.

    "dot" and "cosine" work among the d features, in about 2 d^2 numbers whatever k is. Each
    pick is within 0.1% of its step's best gain, and sigma^2 may go down to 2^-84 of a
    variance. Beyond that, or with d above both 2,048 and 2n, they run as other kernels do.

    Other kernels need k^2 / 2 numbers, and are fastest with nk. With less `memory`, only the
    candidates with the largest gains keep their k numbers, and the others' are computed
    again. A sigma^2 below 2^-44 of a variance is lost in rounding: picks that get down to
    that level, other than exact duplicates, give an `AccuracyWarning`. Under any kernel,
    `upper_bound` refuses so small a sigma.

    Where a variance exceeds 256 sigma^2, float32 input is computed in float64, since float32
    could not tell duplicates apart.

    Examples
    --------
    >>> import csubmod as cs
    >>> X = [[0], [0.1], [0.2], [2]]
    >>> cs.select(cs.LogDet(X, bandwidth=1), 2).indices.tolist()
    [0, 3]
    >>> cs.select(cs.LogDet(X, bandwidth=1, quality=[1, 2, 1, 1]), 2).indices.tolist()
    [1, 3]
    """

    monotone = True
    _shown = ("kernel", "sigma")
    _for_proof = False

    @arrays.naming_columns
    def __init__(
        self,
        X: object,
        *,
        kernel: Literal[KernelName, "precomputed"] | Kernel = "rbf",
        bandwidth: float | None = None,
        sigma: float = 1.0,
        quality: ArrayLike | None = None,
        memory: int | None = None,
    ) -> None:
        self._memory = arguments.memory_bytes(memory)
        if not callable(kernel):
            names = ("rbf", "cosine", "dot", "tanimoto", "precomputed")
            arguments.choice(kernel, "kernel (besides a function)", names)
        name = None if callable(kernel) else kernel
        bandwidth = checked_bandwidth(bandwidth, kernel)
        if name == "precomputed":
            self._row_dependent = {
                "kernel": "a kernel matrix needs all rows; pass features and a kernel"
            }
        elif name == "rbf" and bandwidth is None:
            self._row_dependent = {"bandwidth": GIVE_BANDWIDTH}
        sigma = arguments.real(sigma, "sigma", "(0, inf)")
        data: Any = arrays.stored_matrix(X, "X") if name == "precomputed" else X
        if name != "precomputed" or isinstance(data, Csr):
            data = arrays.points(data, "X", None if name == "tanimoto" else "LogDet")
        self.n = data.shape[0]
        if quality is not None:
            quality = arrays.non_negative(quality, "quality", self.n, "item")

        roots = None  # of the diagonal, unless that is all 1
        if name == "precomputed":
            roots = roots_of(checked_diagonal(data), "X")
        elif callable(kernel):
            data = arrays.usable(data)
            arrays.extent(data, "X")
            roots = roots_of(kernel_diagonal(kernel, data), "the kernel")
        elif name == "tanimoto":
            roots = np.asarray(bits.packed(data, "X").any(axis=1), np.float64)
        elif name != "rbf":
            roots = normalized(data, "X")[1]
            roots = roots if name == "dot" else np.sign(roots)
        self._snr, sharpest = _signal_to_noise(self.n, roots, quality, sigma)
        self._sharpest = sharpest
        if not sharpest < 1e300:
            raise ValueError(f"K / sigma^2 overflows float64 at sigma={sigma}; raise sigma")
        single = arrays.working_size(data.dtype) == 4 and sharpest <= _SINGLE_LIMIT
        size = 4 if single else 8
        noise = sharpest * (2.0**-23 if single else 2.0**-52)
        least = SINGLE_PRECISION if single else DOUBLE_PRECISION
        self._precision = min(max(least, 4 * noise), 0.01)

        self._similarity = similarity = self._tiles(data, name, bandwidth, None if single else 8)
        if similarity is not None:
            bandwidth, size = similarity.bandwidth, similarity.size
        self._size = size
        if roots is not None:
            self._roots = np.where(roots > 0, roots, np.inf)
        self.bandwidth = bandwidth
        self._fields = {
            "X": data,
            "kernel": kernel,
            "bandwidth": bandwidth,
            "sigma": sigma,
            "quality": quality,
            "memory": self._memory,
        }

    def _tiles(
        self, X: Floats, kernel: object, bandwidth: float | None, size: int | None
    ) -> Similarity | None:
        if kernel is None or kernel == "precomputed":
            return None
        metric = "cosine" if kernel == "dot" else str(kernel)
        exact = self._sharpest > _EXPANSION_LIMIT
        return Similarity(X, X, metric, bandwidth, exact=exact, size=size)

    @property
    def _offers(self) -> Hooks:
        return Hooks(bound=self._relaxation, swaps=self._swaps, grows=not self._is_linear)

    def _relaxation(self, request: BoundRequest) -> float:
        if self._similarity is None:
            return math.inf
        if self._is_linear and len(request.initial) + request.k >= self._fields["X"].shape[1]:
            spectral = spectral_bound(self._kernel_rows, self._snr, request._replace(report=None))
            return min(spectral, design_bound(self._similarity.rows, self._snr, request))
        return spectral_bound(self._kernel_rows, self._snr, request)

    @property
    def _rounding(self) -> Rounding:
        return Rounding(self._precision, bound_error=self._bound_error)

    def _swaps(self, initial: Indices, picks: Indices, job: Job) -> RankOne | None:
        rows = np.concatenate([picks, initial])
        if not RankOne.suits(self._snr, len(rows)):
            return None
        return RankOne(self._in_float64()._kernel_rows, self._snr, rows)

    def _provable(self) -> LogDet:
        if (sharpest := self._sharpest) > SHARPEST:
            least = self._fields["sigma"] * (sharpest / SHARPEST) ** 0.5
            raise ValueError(
                f"no bound can be proven for {self!r}: {_TOO_SHARP}; raise it above {least:.2g}"
            )
        twin = object.__new__(LogDet)
        vars(twin).update(vars(self._in_float64()), _for_proof=True)
        return twin

    def _in_float64(self) -> LogDet:
        """float32's errors, added up over a factor, would take most of a bound's worth."""
        if self._size == 8:
            return self
        twin = object.__new__(LogDet)
        kernel = self._similarity and self._fields["kernel"]
        tiles = self._tiles(self._fields["X"], kernel, self.bandwidth, 8)
        vars(twin).update(vars(self), _size=8, _similarity=tiles, _precision=DOUBLE_PRECISION)
        return twin

    def _bound_error(self, chain: Indices, k: int) -> float:
        """The factor is exact for a kernel that is off by a share `blur` of the noise, and each
        log of a variance by as much. Single gains bound any set as they are (Hadamard).
        """
        if len(chain) == 0:
            return 0.0
        size = len(chain) + k
        if self._similarity is None:
            entry, dip = self._given_errors(chain)
        else:
            entry, dip = float(np.max(self._similarity.errors(1.0))), 0.0
        if self._opens_linear(len(chain)):  # whose rotations each round a factor of this condition
            d, condition = self._fields["X"].shape[1], math.sqrt(1 + size * self._sharpest)
            entry += sum_error(d, 8) * condition / max(self._sharpest, 1)
        blur = self._sharpest * (size * (entry + sum_error(size, 8)) + dip)
        return 2 * size * blur if blur < 0.5 else math.inf

    def _kernel_rows(self, items: Indices) -> Doubles:
        """K[items] in units of the noise, of an objective that computes in float64."""
        K: Floats
        if (tiles := self._similarity) is None:
            K = np.concatenate([self._row(item) for item in items.tolist()], dtype=np.float64)
            roots = np.sqrt(self._snr) / self._roots
        else:
            K = Computed(Job(1), tiles.pairs_between(None, items), 2**62).store().T
            roots = np.sqrt(self._snr)
        return np.multiply(K * roots[items, None], roots, order="C")

    def _given_errors(self, chain: Indices) -> tuple[float, float]:
        """For a kernel that we did not compute, scaled to a unit diagonal: the rounding of an
        entry, and how far a sample that holds the picks is from positive semi-definite.
        """
        X, kernel = self._fields["X"], self._fields["kernel"]
        rows = np.union1d(chain[:_CHECKED_ROWS], subsample(self.n, _CHECKED_ROWS))
        if callable(kernel):
            K = called(kernel, self._argument(X[rows]), self._argument(X[rows]))
        else:
            K = X[np.ix_(rows, rows)]
        entry = 4 * float(arrays.half_ulp(K).max())
        K = K / np.outer(self._roots[rows], self._roots[rows])
        dip = max(-np.linalg.eigvalsh(K)[0], 0) + np.linalg.norm(K - K.T)
        return entry, 2 * float(dip)

    @property
    def _is_linear(self) -> bool:
        """Whether to work in the space of the features. Far wider than long, they cost more."""
        return (
            self._similarity is not None
            and self._similarity.metric == "cosine"
            and self._fields["X"].shape[1] <= max(2 * self.n, _FEW_FEATURES)
            and self._sharpest <= linear.SHARPEST
        )

    def _opens_linear(self, picks: int) -> bool:
        """The worst case of its rounding is larger, so a proof takes it only for many picks."""
        return self._is_linear and not (self._for_proof and picks <= self._fields["X"].shape[1])

    def _among_few(self, k: int, threads: int | None, assigning: bool) -> dict[str, Any] | None:
        # Beyond SHARPEST a pick may need `_doubt`.
        if self._similarity is None or self._is_linear or self._sharpest > SHARPEST:
            return None
        needed = self.n * (self._similarity.rows.matrix.shape[1] + k) * self._size
        pays = any(0 < k <= picks and needed <= most for picks, most in _EAGER_BYTES.items())
        if not pays or (self._memory is not None and self._memory < needed):
            return None
        count = arguments.thread_count(threads) if needed > 1 << 20 else 1
        return small.pick_log_det(self._similarity.pairs(), self._snr, k, count, assigning)

    def _open(self, job: Job, claim: Callable[[int, int, int], int] | None = None) -> State:
        common = job, self._size, self._snr, claim or self._claim, self._doubt
        if self._similarity is None:
            return Cholesky(*common, None, self._row, self._roots, self._block)
        if self._opens_linear(job.picks):
            pairs = self._similarity.pairs()
            return linear.Linear(job, self._snr, pairs, _claim_features, self._for_proof)
        return Cholesky(*common, self._similarity.pairs())

    def _doubt(self, item: int, picks: list[int]) -> None:
        X = self._fields["X"] if self._similarity is None else self._similarity.rows.matrix
        alike = np.array(picks)[X[picks, 0] == X[item, 0]]
        if not (X[alike] == X[item]).all(axis=1).any():  # a duplicate's gain is right
            warn(
                f"{_TOO_SHARP}, and picks now depend on earlier ones to within rounding, so their "
                "order and gains are approximate; raise sigma, centre X or lower k"
            )

    def _row(self, item: int) -> Floats:
        X, kernel = self._fields["X"], self._fields["kernel"]
        if callable(kernel):
            row = called(kernel, self._argument(X[item : item + 1]), self._argument(X))
            return row.astype(np.float64)
        return arrays.usable(X[item : item + 1])

    def _block(self, picks: Indices, items: Indices) -> Doubles:
        X, kernel = self._fields["X"], self._fields["kernel"]
        if callable(kernel):
            K = called(kernel, self._argument(X[picks]), self._argument(X[items]))
        else:
            K = arrays.usable(X[np.ix_(picks, items)])
        return np.ascontiguousarray(K, np.float64)

    def _argument(self, rows: Floats) -> Floats:
        return read_only(rows if rows.itemsize == self._size else rows.astype(np.float64))

    def _claim(self, rows: int, picks: int, size: int) -> int:
        """The bytes that are left for the candidates' rows of the factor."""
        X = self._fields["X"]
        tiled = self._similarity is not None
        fixed = picks * (picks // 2 + (X.shape[1] if tiled else 0)) * size
        whole = picks * rows * size
        is_viewed = tiled or (not callable(self._fields["kernel"]) and arrays.is_usable(X))
        columns = 0 if is_viewed else picks * self.n * 8  # which go only with whole rows
        claim_memory(
            fixed,
            f"log-det's factor for about {picks:,} picks",
            "lower k, or use kernel='dot' or 'cosine', whose memory does not grow with k",
        )
        left = working_memory(self._memory, fixed + whole + columns) - fixed
        return whole if left >= whole + columns else max(min(left, whole - 1), 0)


def _claim_features(size: int) -> None:
    claim_memory(size, "log-det's factor of the features", "lower k, or pass fewer features")


def _signal_to_noise(
    n: int, roots: Doubles | None, quality: Doubles | None, sigma: float
) -> tuple[Doubles, float]:
    """Each item's variance over the noise's, and the largest of those. None stands for 1s."""
    if roots is None and quality is None:
        snr = np.empty(n)
        snr.fill(sharpest := (1 / sigma) * (1 / sigma))
        return snr, sharpest
    with np.errstate(over="ignore", under="ignore"):
        snr = np.square(
            (1 if roots is None else roots) * (1 if quality is None else quality) / sigma
        )
    return snr, matrix_ops.extent(snr[None])[1]
