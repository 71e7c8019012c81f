"""Data that careless arithmetic gets wrong."""

import mmap

import numpy as np
import pytest
from scipy import sparse

import csubmod as cs

from ..cases import assert_greedy, tolerance

pytestmark = pytest.mark.usefixtures("dot_products")
DISTANCES = [
    lambda L, X: L.ExemplarClustering(X),
    lambda L, X: L.ExemplarClustering(X, metric="euclidean"),
    lambda L, X: L.ExemplarClustering(X, metric="manhattan"),
    lambda L, X: L.FacilityLocation(X, metric="rbf", bandwidth=L.LogDet(X[-40:]).bandwidth),
    lambda L, X: L.LogDet(X),
]
ANGLES = [
    lambda L, X: L.FacilityLocation(X),
    lambda L, X: L.FacilityLocation(sparse.csr_array(X)),
    lambda L, X: L.FacilityLocation(X, metric="dot"),
    lambda L, X: L.LogDet(X, kernel="cosine"),
    lambda L, X: L.FeatureBased(np.abs(X)),
    lambda L, X: L.FeatureBased(np.abs(X), concave="log1p"),
]


def noise(d=12):
    return np.random.default_rng(0).normal(size=(90, d))


def assert_late_gains(build, X, given):
    """Small gains must be right at their own scale, not only next to the first one."""
    expected = build(cs.reference, X).gains(given=given)
    got = build(cs, X).gains(given=given)
    np.testing.assert_allclose(got, expected, atol=5 * tolerance(X.dtype) * expected.max())


@pytest.mark.parametrize("build", DISTANCES)
@pytest.mark.parametrize("d", [2, 12])
@pytest.mark.parametrize("kind", ["offset", "timestamps", "two-cities", "small-town", "outlier"])
def test_float32_far_from_the_origin(build, d, kind, simd):
    X = noise(d)
    if kind == "offset":
        X = X * 0.01 + 122.4
    elif kind == "timestamps":
        X[:, 0] = 1.7e9 + 1000 * X[:, 0]
    elif kind == "outlier":
        X[0] = 1e12
    else:
        X[: 45 if kind == "two-cities" else 5] += 1e4
    assert_late_gains(build, X.astype(np.float32), [0, 89])


@pytest.mark.parametrize("build", DISTANCES + ANGLES)
@pytest.mark.parametrize(
    ("dtype", "scale"), [("f4", 1e-36), ("f4", 1e-20), ("f4", 1e37), ("f8", 1e-70), ("f8", 1e70)]
)
def test_extreme_scales(build, dtype, scale):
    X = (noise() * scale).astype(dtype)
    assert_greedy(build(cs.reference, X), cs.lazy_greedy(build(cs, X), 4), tolerance(dtype))


@pytest.mark.parametrize("scale", [2.0**-1000, 2.0**1000])
def test_scales_whose_squares_leave_float64(scale):
    for build in DISTANCES[1:] + ANGLES[:2]:
        expected = cs.lazy_greedy(build(cs, noise()), 5)
        assert list(cs.lazy_greedy(build(cs, noise() * scale), 5)) == list(expected)
    with pytest.raises(ValueError, match="rescale X"):
        cs.ExemplarClustering(noise() * scale)


@pytest.mark.parametrize("build", DISTANCES + ANGLES)
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_degenerate_rows_and_columns(build, dtype):
    holes = noise()
    holes[::3], holes[:, 2] = 0, 0
    constant = np.column_stack([noise(), np.full(90, 7)])
    for X in (holes, constant, np.ones((20, 9)), np.zeros((20, 9)), np.ones((1, 1))):
        X = X.astype(dtype)
        picked = cs.lazy_greedy(build(cs, X), min(len(X), 5))
        assert_greedy(build(cs.reference, X), picked, tolerance(dtype))


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("sigma", [1e-3, 1e-6, 1e-9, 1e-30])
def test_log_det_on_duplicates_with_a_tiny_sigma(dtype, sigma, simd):
    distinct = noise()[:10].astype(dtype)
    f = cs.LogDet(np.tile(distinct, (3, 1)), bandwidth=4, sigma=sigma)
    picked = cs.lazy_greedy(f, 30)
    assert sorted(picked[:10]) == list(range(10))
    # Three copies of every row are one copy with a third of the noise.
    K = cs.reference.LogDet(distinct, bandwidth=4).K
    expected = np.linalg.slogdet(sigma**2 * np.eye(10) + 3 * K)[1] / 2 - 10 * np.log(sigma)
    assert picked.value == f.value(picked) == pytest.approx(expected, abs=0.02)
    assert f.value(range(30)[::-1]) == pytest.approx(expected, abs=0.02)
    np.testing.assert_allclose(picked.gains[10:], np.log([2] * 10 + [1.5] * 10) / 2, atol=0.01)


def test_a_small_sigma_is_pivoted_cholesky():
    linalg = pytest.importorskip("scipy.linalg")
    X = noise(40)
    pivots = linalg.qr(X.T, pivoting=True, mode="r")[1]
    assert list(cs.lazy_greedy(cs.LogDet(X, kernel="dot", sigma=1e-8), 40)) == list(pivots[:40])


@pytest.mark.skipif(not hasattr(mmap, "MAP_PRIVATE"), reason="it needs pages that cost nothing")
def test_past_two_to_the_31_entries():
    n = 46_400  # pages that are only read take no memory
    pages = mmap.mmap(-1, 4 * n * n, flags=mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS)
    if hasattr(mmap, "MADV_HUGEPAGE"):
        pages.madvise(mmap.MADV_HUGEPAGE)
    S = np.frombuffer(pages, np.float32).reshape(n, n)
    S[-1, -1], S[-2, :2], S[0, 0] = 5, 2, 3
    picked = cs.lazy_greedy(cs.FacilityLocation(S, metric="precomputed"), 3)
    assert list(picked) == [n - 1, n - 2, 0] and picked.value == 10


@pytest.mark.parametrize("build", DISTANCES[1:])
def test_one_huge_row_does_not_flatten_the_others(build):
    X = noise().astype(np.float32)
    X[0] = 9.97e36  # netCDF's fill value
    assert_late_gains(build, X, [0, 89])
    with pytest.raises(ValueError, match="row 0 of X is so much larger"):
        build(cs, np.vstack([np.full(12, 1e170), noise()]))


def test_a_phantom_that_would_swamp_the_loss_is_refused():
    with pytest.raises(ValueError, match="first pick"):
        cs.ExemplarClustering([[5, 5], [1, 1], [1e18, 1e18]], metric="precomputed")
    with pytest.raises(ValueError, match="first pick"):
        cs.ExemplarClustering(np.vstack([noise(), np.full(12, 1e8)]), clients=noise())


def test_log_det_says_when_rounding_decides():
    f = cs.LogDet(noise(3) + 1e13, kernel="dot")
    with pytest.warns(RuntimeWarning, match="raise sigma"):
        picked = cs.lazy_greedy(f, 3)
    with pytest.raises(ValueError, match="no bound can be proven"):
        cs.upper_bound(f + cs.Modular(np.ones(90)), 3, picked)


def test_a_kernel_may_return_either_float_type():
    def kernel(A, B):
        return np.exp(-((A - B.T) ** 2)).astype("f4" if A[0, 0] > 0 else "f8")

    X = noise(1)
    assert_greedy(
        cs.reference.LogDet(X, bandwidth=1), cs.greedy(cs.LogDet(X, kernel=kernel), 9), 1e-5
    )


@pytest.mark.parametrize("n", [65, 68, 73, 130, 136, 260])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_log_det_factor_that_grows_to_just_past_its_room(n, dtype, simd):
    X = np.random.default_rng(0).normal(size=(n, 5)).astype(dtype)
    picked = cs.lazy_greedy(cs.LogDet(X, bandwidth=2, sigma=0.3), min_gain=-1)
    expected = cs.reference.LogDet(X, bandwidth=2, sigma=0.3).value(range(n))
    assert picked.value == pytest.approx(expected, rel=1e-5)


def test_log_det_doubts_rows_that_are_equal_in_one_column_only():
    X = np.c_[np.ones(60), np.linspace(0, 1, 60)]
    with pytest.warns(cs.AccuracyWarning, match="below the rounding error"):
        cs.lazy_greedy(cs.LogDet(X, bandwidth=1, sigma=1e-12), 40)
