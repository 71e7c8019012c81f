"""Threads, memory, batches and storage change the speed and never a bit of the result."""

import tracemalloc

import numpy as np
import pytest
from scipy import sparse

import csubmod as cs
from csubmod._core.runtime.job import Job
from csubmod._core.similarity.computed import Computed
from csubmod._core.similarity.rows import Dense
from csubmod._similarity.sources import open_rows

from ..cases import assert_same, at_levels, clustered, tolerance

BUILDERS = {
    "cosine": lambda L, X, **o: L.FacilityLocation(X, **o),
    "capped": lambda L, X, **o: L.FacilityLocation(
        X, metric="rbf", cap=0.8, weights=np.arange(len(X)) % 3, **o
    ),
    "sqeuclidean": lambda L, X, **o: L.ExemplarClustering(X, **o),
    "euclidean": lambda L, X, **o: L.ExemplarClustering(X, metric="euclidean", clients=X[::2], **o),
    "manhattan": lambda L, X, **o: L.ExemplarClustering(X, metric="manhattan", **o),
}


@pytest.mark.parametrize(("name", "simd"), at_levels(BUILDERS, "euclidean"), indirect=["simd"])
@pytest.mark.parametrize(
    ("n", "d", "dtype"), [(2311, 13, np.float32), (1201, 2, np.float64), (811, 421, np.float32)]
)
def test_facility_location(name, n, d, dtype, simd):
    X = clustered(n, d, dtype)
    f = BUILDERS[name](cs, X)
    expected = cs.lazy_greedy(f, 24, threads=1)
    for memory, threads in ((0, 2), (1_500_000, 5), (None, 2)):
        limited = BUILDERS[name](cs, X, memory=memory)
        assert_same(cs.lazy_greedy(limited, 24, threads=threads), expected)
    assert_same(cs.greedy(f, 24), expected)
    assert_same(cs.lazy_greedy(f, 24, batch_size=5), expected)
    assert expected.value == f.value(expected)


@pytest.mark.parametrize("name", BUILDERS)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_wide_rows_against_the_formula(name, dtype, simd, dot_products):
    X = clustered(75, 837, dtype)
    expected = BUILDERS[name](cs.reference, X).gains(given=[1, 2])
    got = BUILDERS[name](cs, X).gains(given=[1, 2])
    np.testing.assert_allclose(got, expected, atol=tolerance(dtype) * expected.max())


def test_the_cost_model_stores_only_wide_data_that_fits():
    def strategy(d, memory=None, evaluations=6):
        f = cs.FacilityLocation(clustered(3000, d, np.float32))
        return type(open_rows(f._source, Job(1, 99, 3000, 3000 * evaluations), memory)[0])

    assert strategy(500) is Dense
    assert strategy(4) is strategy(500, memory=10**7) is strategy(500, evaluations=0.2) is Computed


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_log_det(dtype, simd):
    X = clustered(3001, 11, dtype)
    f = cs.LogDet(X, bandwidth=3)
    expected = cs.greedy(f, 150, threads=1)
    for threads, batch_size in ((1, 1), (2, None), (5, 300)):
        assert_same(cs.lazy_greedy(f, 150, threads=threads, batch_size=batch_size), expected)
    truth = cs.reference.LogDet(X[expected], bandwidth=3).value(range(150))
    assert expected.value == pytest.approx(truth, rel=tolerance(dtype))


def scattered(shape, density):
    return sparse.random(*shape, density, "csr", random_state=np.random.default_rng(0))


@pytest.mark.parametrize(
    "build",
    [
        lambda M: cs.FacilityLocation(M, metric="precomputed"),
        cs.FeatureBased,
        lambda M: cs.FeatureBased(M, concave="log1p"),
        cs.Coverage,
        cs.ProbabilisticCoverage,
    ],
)
def test_sparse_equals_dense(build, simd):
    M = scattered((1500, 1100), 0.03).astype(np.float32)
    expected = cs.lazy_greedy(build(M.toarray()), 40, threads=1)
    assert_same(cs.lazy_greedy(build(M), 40, threads=5), expected)
    assert expected.gains[-1] > 0  # or the last picks would be ties, which anything gets right


@pytest.mark.parametrize("density", [0.0002, 0.01])
def test_sparse_features_equal_their_product(density):
    X = scattered((3000, 5000), density)
    X.data = np.ceil(X.data * 5)
    expected = cs.lazy_greedy(cs.FacilityLocation(X @ X.T, metric="precomputed"), 200)
    assert_same(cs.lazy_greedy(cs.FacilityLocation(X, metric="dot"), 200, threads=2), expected)


def test_neighbours_across_many_tiles(simd):
    X = np.random.default_rng(0).integers(-9, 9, (1100, 5))
    options = {"metric": "dot", "n_neighbors": 17}
    expected = cs.reference.FacilityLocation(X, **options).gains(given=[4])
    np.testing.assert_array_equal(cs.FacilityLocation(X, **options).gains(given=[4]), expected)


@pytest.mark.parametrize(("d", "memory"), [(16, 2 << 20), (100, 2 << 20), (300, 20 << 20)])
@pytest.mark.slow
def test_memory_is_honoured(d, memory):
    X = clustered(3500, d, np.float32)

    def peak(**options):
        return peak_of(lambda: cs.lazy_greedy(cs.FacilityLocation(X, **options), 40, threads=2))

    assert peak(memory=memory) < memory + (3 << 20) < peak()


def peak_of(call):
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("name", "memory"), [("cosine", 8 << 20), ("capped", 16 << 20), ("sqeuclidean", 8 << 20)]
)
@pytest.mark.slow
def test_memory_is_honoured_on_wide_rows(name, memory):
    X, found = clustered(230, 20_000, np.float32), []

    def peak(**options):
        f = BUILDERS[name]
        return peak_of(lambda: found.append(cs.lazy_greedy(f(cs, X, **options), 3, threads=2)))

    assert peak(memory=memory) < memory + (1 << 20) < peak()
    assert_same(*found)


@pytest.mark.parametrize("metric", ["precomputed", "dot"])
def test_a_sparse_bound_takes_memory_in_proportion_to_the_entries(metric):
    rng = np.random.default_rng(0)
    entries = rng.random(60_000), rng.integers(20_000, size=(2, 60_000))
    f = cs.FacilityLocation(sparse.coo_array(entries, (20_000, 20_000)), metric=metric)
    assert peak_of(lambda: cs.upper_bound(f, 10, cs.lazy_greedy(f, 10))) < 200 << 20


def test_a_conversion_that_cannot_fit_is_refused():
    huge = np.broadcast_to(np.int16(1), (2**20, 2**20))
    for build in (cs.FacilityLocation, cs.FeatureBased, cs.LogDet):
        with pytest.raises(MemoryError, match=r"copy of the input.*GiB"):
            build(huge)
    with pytest.raises(MemoryError, match="copy of the input"):
        cs.Modular(np.broadcast_to(1.0, 2**40))


def test_a_stored_matrix_is_not_copied():
    S = np.random.default_rng(0).random((2000, 2000))
    peak = peak_of(
        lambda: cs.lazy_greedy(cs.FacilityLocation(S[::-1], metric="precomputed", memory=0), 10)
    )
    assert peak < S.nbytes / 20


def test_what_cannot_fit_is_refused_at_once():
    X = np.zeros((3_000_000, 1))
    with pytest.raises(MemoryError, match=r"GiB.*lower k"):
        cs.lazy_greedy(cs.LogDet(X), 2_000_000)
    with pytest.raises(MemoryError, match=r"GiB.*lower n_neighbors"):
        cs.FacilityLocation(X, n_neighbors=2_000_000)
