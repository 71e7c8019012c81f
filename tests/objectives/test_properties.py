"""Random shapes, types, layouts and options against the reference."""

import itertools

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import csubmod as cs
from csubmod._core.runtime import job as runtime

from ..cases import CASES, SIMD_LEVELS, assert_greedy, assert_same, tolerance, twins

LAYOUTS = [
    lambda X: X,
    np.asfortranarray,
    lambda X: X[::-1].copy()[::-1],
    lambda X: np.repeat(X, 2, axis=1)[:, ::2],
    lambda X: X.astype(X.dtype.newbyteorder()),
]
ON_POINTS = [
    lambda L, X: L.FacilityLocation(X, floor=-1),
    lambda L, X: L.FacilityLocation(X, metric="dot", n_neighbors=2),
    lambda L, X: L.FacilityLocation(X, metric="rbf", cap=0.7),
    lambda L, X: L.FacilityLocation(X, metric="precomputed"),
    lambda L, X: L.ExemplarClustering(X),
    lambda L, X: L.ExemplarClustering(X, metric="euclidean", phantom="origin"),
    lambda L, X: L.LogDet(X, sigma=0.3),
    lambda L, X: L.LogDet(X, kernel="dot"),
    lambda L, X: L.SensorPlacement(X, undetected=3),
    lambda L, X: L.FeatureBased(X, concave="saturate"),
    lambda L, X: L.Coverage(X, threshold=4),
]
seeds = st.integers(0, 2**32)
floats = st.sampled_from([np.float32, np.float64])


@given(
    st.sampled_from(list(CASES)), st.integers(1, 70), st.integers(1, 40), floats, seeds, st.data()
)
def test_any_shape_and_options(name, n, d, dtype, seed, data):
    f, twin = twins(name, n, d, dtype, seed)
    initial = data.draw(st.lists(st.integers(0, n - 1), max_size=3, unique=True))
    k = data.draw(st.integers(0, min(n - len(initial), 6)))
    options = {
        "threads": data.draw(st.sampled_from([1, 2, 5])),
        "batch_size": data.draw(st.sampled_from([None, 1, 7])),
    }
    before = runtime.simd_level()
    runtime.use_simd_level(data.draw(st.sampled_from(SIMD_LEVELS)))
    try:
        picked = cs.lazy_greedy(f, k, initial=initial, **options)
    finally:
        runtime.use_simd_level(before)
    assert len(picked) == k
    assert_greedy(twin, picked, tolerance(dtype), initial)


@given(
    st.sampled_from(ON_POINTS),
    st.tuples(st.integers(1, 40), st.integers(1, 12)),
    st.sampled_from(["f2", "f4", "f8", "i2", "u1", "?"]),
    st.sampled_from(LAYOUTS),
    seeds,
)
def test_tied_data_in_any_type_and_layout(build, shape, dtype, layout, seed):
    X = layout(np.random.default_rng(seed).integers(0, 3, shape).astype(dtype))
    f, n = build(cs, X), len(X)
    assert_same(cs.lazy_greedy(f, n), cs.greedy(f, n))
    assert_same(*(cs.stochastic_greedy(f, n // 2, rng=seed, lazy=lazy) for lazy in (True, False)))
    precision = tolerance(dtype if dtype[0] == "f" else "f8")
    assert_greedy(build(cs.reference, X), cs.lazy_greedy(f, min(n, 5)), precision)


@given(st.sampled_from(list(CASES)), st.integers(1, 9), floats, seeds, st.data())
def test_the_optimum_lies_between_refine_and_the_bound(name, n, dtype, seed, data):
    f, twin = twins(name, n, 3, dtype, seed)
    k = data.draw(st.integers(1, n))
    start = cs.random_selection(f, k, rng=seed)
    optimum = max(map(twin.value, itertools.combinations(range(n), k)))
    refined = cs.refine(f, start)
    assert start.value <= refined.value and twin.value(refined) <= optimum + 1e-9
    assert optimum <= min(cs.upper_bound(f, k, start), cs.upper_bound(f, k, refined))
