"""Large offsets, tiny spreads, near-duplicates and huge constants, against float64 brute force."""

import itertools
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import csubmod as cs
from csubmod._similarity import metrics

from ..cases import clustered


@st.composite
def badly_scaled(draw, n=7):
    """Candidates and clients."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    d = draw(st.sampled_from([1, 2, 3, 9, 40]))
    X = rng.normal(size=(n + 5, d)) * 10.0 ** draw(st.integers(-4, 0))
    kind = draw(st.sampled_from(["offset", "column", "copies", "far clients", "one far", "plain"]))
    size = 10.0 ** draw(st.integers(0, 3))
    if kind == "offset":
        X += size * rng.normal(size=d)
    elif kind == "column":
        X[:, 0] += size
    elif kind == "copies":
        X += rng.normal(size=(3, d))[rng.integers(3, size=len(X))]
    elif kind == "far clients":
        X[n:] += size * 100 * rng.normal(size=(5, d))
    elif kind == "one far":
        X[rng.integers(len(X))] += size * 100
    X = (X * 10.0 ** draw(st.sampled_from([0, 0, -12, 9]))).astype(draw(st.sampled_from("ffd")))
    return X[:n], X[n:]


def spacing(X):
    return float(cs.reference.LogDet(X).bandwidth)


def highest(X, Y, metric):
    return cs.reference.FacilityLocation(X, clients=Y, metric=metric).S.max(axis=0)


def kernel(X):
    return cs.reference.LogDet(X, bandwidth=4 * spacing(X)).K.astype(X.dtype)


FACILITIES = {
    "cosine": lambda L, X, Y: L.FacilityLocation(X),
    "clients": lambda L, X, Y: L.FacilityLocation(X, clients=Y, floor=-1),
    "sparse": lambda L, X, Y: L.FacilityLocation(sparse.csr_array(X)),
    "dot": lambda L, X, Y: L.FacilityLocation(X, metric="dot", clients=Y),
    "rbf": lambda L, X, Y: L.FacilityLocation(X, metric="rbf"),
    "wide": lambda L, X, Y: L.FacilityLocation(X, metric="rbf", bandwidth=3e3 * spacing(X)),
    "rbf clients": lambda L, X, Y: L.FacilityLocation(X, metric="rbf", clients=Y),
    "exemplars": lambda L, X, Y: L.ExemplarClustering(X),
    "origin": lambda L, X, Y: L.ExemplarClustering(X, phantom="origin", clients=Y),
    "euclidean": lambda L, X, Y: L.ExemplarClustering(
        X, metric="euclidean", phantom="origin", clients=Y
    ),
    "manhattan": lambda L, X, Y: L.ExemplarClustering(
        X, metric="manhattan", phantom=X[0], clients=Y, weights=[1, 2, 0, 1e6, 1]
    ),
}
OTHERS = {
    "floor": lambda L, X, Y: L.FacilityLocation(X, floor=0.9999),
    "dot floor": lambda L, X, Y: L.FacilityLocation(
        X, metric="dot", clients=Y, floor=highest(X, Y, "dot") * (1 - 1e-6)
    ),
    "sparse floor": lambda L, X, Y: L.FacilityLocation(
        sparse.csr_array(X), metric="dot", clients=Y, floor=highest(X, Y, "dot") * (1 - 1e-6)
    ),
    "neighbours": lambda L, X, Y: L.ExemplarClustering(X, clients=Y, phantom=Y[0]) * 2
    + L.FacilityLocation(X, metric="rbf", n_neighbors=2),
    "log-det": lambda L, X, Y: L.LogDet(X, bandwidth=9 * spacing(X), sigma=0.07),
    "sharp": lambda L, X, Y: L.LogDet(X, kernel="cosine", sigma=1e-4),
    "kernel": lambda L, X, Y: L.LogDet(kernel(X), kernel="precomputed", sigma=1e-3),
    "upcast kernel": lambda L, X, Y: L.LogDet(
        kernel(X).astype(float).round(7), kernel="precomputed", sigma=1e-3
    ),
    "sensors": lambda L, X, Y: L.SensorPlacement(np.abs(X), undetected=np.abs(X).max(axis=0)),
    "saturate": lambda L, X, Y: L.FeatureBased(np.abs(X), concave="saturate"),
    "cancelling": lambda L, X, Y: L.FeatureBased(np.abs(X))
    + L.Modular(-np.sqrt(np.abs(X).astype(float)).sum(axis=1) * (1 - 1e-9)),
    "cut": lambda L, X, Y: L.GraphCut(kernel(X) + 1e9 * np.eye(len(X)), redundancy=1),
}  # fmt: skip


@settings(max_examples=4 * settings.default.max_examples)
@given(st.sampled_from([*FACILITIES, *OTHERS]), badly_scaled(), st.integers(1, 5), st.data())
def test_a_bound_holds_for_the_definition(name, rows, k, data):
    initial = data.draw(st.sampled_from([[], [], [6]]))
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        patch.setattr(metrics, "_FEW_PRODUCTS", data.draw(st.sampled_from([0, 1e7])))
        if data.draw(st.booleans()):  # the allowance must not rely on promotion
            patch.setattr("csubmod._similarity.precision.blurs", lambda *arguments: False)
        f, twin = ((FACILITIES | OTHERS)[name](L, *rows) for L in (cs, cs.reference))
        try:
            bound = cs.upper_bound(f, k, cs.lazy_greedy(f, k, initial=initial))
        except ValueError as error:
            assert "rounding" in str(error)
            return
    pool = [j for j in range(f.n) if j not in initial]
    assert bound >= max(twin.value(A, given=initial) for A in itertools.combinations(pool, k))


def table(twin):
    """Candidates by clients, in an order that does not underflow."""
    if not hasattr(twin, "S"):
        return -twin.D
    X, Y, metric = twin.points
    return -cs.reference.ExemplarClustering(X, clients=Y).D if metric == "rbf" else twin.S


@given(st.sampled_from(list(FACILITIES)), badly_scaled(), st.booleans())
def test_assign_is_float64s(name, rows, promotes):
    with pytest.MonkeyPatch.context() as patch:
        if not promotes:
            patch.setattr("csubmod._similarity.precision.blurs", lambda *arguments: False)
        f, twin = (FACILITIES[name](L, *rows) for L in (cs, cs.reference))
    S = table(twin)[[5, 1, 2, 4]]
    found = S[f.assign([5, 1], given=[2, 4]), np.arange(S.shape[1])]
    assert (found >= S.max(axis=0) - 1e-14 * np.abs(S).max(axis=0)).all()


@given(st.sampled_from(list(FACILITIES)), badly_scaled())
def test_each_pick_is_right_at_the_scale_of_its_own_step(name, rows):
    f, twin = (FACILITIES[name](L, *rows) for L in (cs, cs.reference))
    try:
        picks = cs.lazy_greedy(f, 4, min_gain=0).indices
    except ValueError as error:
        assert "rounding" in str(error)
        return
    noise = 1e-13 * np.abs(twin.S if hasattr(twin, "S") else twin.D).max()
    for step, pick in enumerate(picks):
        gains = np.delete(twin.gains(given=picks[:step]), picks[:step])
        shortfall = gains.max() - twin.gains([pick], given=picks[:step])[0]
        assert shortfall <= 0.01 * np.ptp(gains) + noise


def optimum(twin, k):
    return max(map(twin.value, itertools.combinations(range(twin.n), k)))


def test_a_float32_kernel_that_is_indefinite_at_the_level_of_the_noise():
    x = np.linspace(0, 1, 8)
    K = np.exp(-((x[:, None] - x) ** 2) / 4).astype(np.float32)
    f = cs.LogDet(K, kernel="precomputed", sigma=1e-4)
    with pytest.warns(RuntimeWarning, match="raise sigma"):
        picked = cs.lazy_greedy(f, 8)
    assert cs.upper_bound(f, 6, picked[:6]) > 32.48
    with pytest.raises(ValueError, match="raise sigma"):
        cs.upper_bound(f, 1, cs.lazy_greedy(f, 1, initial=[0, 7]))


@pytest.mark.parametrize(
    "build",
    [
        lambda L: L.FacilityLocation(np.float32([[200, y] for y in (1, 2, 4, 5)]), floor=0.9999),
        lambda L: L.ExemplarClustering(
            np.float32([[0.3, 0], [0, 0.7], [0.1, 0.1]]), metric="euclidean", phantom="origin",
            clients=np.float32([[1e6, 1e6], [1e6, 0]]),
        ),
    ],
)  # fmt: skip
def test_small_differences_get_a_true_and_tight_bound(build):
    f, best = build(cs), optimum(build(cs.reference), 2)
    assert best <= cs.upper_bound(f, 2, cs.lazy_greedy(f, 2)) <= 1.001 * best


@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_array])
def test_nearly_parallel_rows(kind):
    X = np.float32([[5000, y] for y in (0, 0.1, 0.2, 1, 1.1, 1.2)])
    f = cs.FacilityLocation(kind(X))
    assert sorted(cs.lazy_greedy(f, 2).indices // 3) == [0, 1]
    assert f.assign([1, 4]).tolist() == [0, 0, 0, 1, 1, 1]


@pytest.mark.parametrize("kind", ["city", "copies"])
def test_large_crowded_data_gets_float64s_picks_without_a_copy(kind):
    rng = np.random.default_rng(0)
    if kind == "city":
        X = [0.6, 0.1, 0.8] + 1e-3 * clustered(3000, 3, float) / 4
    else:
        X = np.repeat(rng.normal(size=(40, 64)), 50, axis=0) + 3e-4 * rng.normal(size=(2000, 64))
    X = X.astype(np.float32)
    f = cs.FacilityLocation(X)
    assert cs.lazy_greedy(f, 100) == cs.lazy_greedy(cs.FacilityLocation(X.astype(float)), 100)
    assert f._source.similarity.rows.matrix is X


def test_ordinary_data_stays_in_float32(data):
    for X in (data.sentences(), data.letters(), data.proteins().astype(np.float32)):
        for options in ({}, {"clients": X[::9]}):
            for metric in ("cosine", "dot", "rbf"):
                assert cs.FacilityLocation(X, metric=metric, **options)._size == 4
            assert cs.ExemplarClustering(X, **options)._size == 4


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_rbf_assigns_beyond_underflow(dtype):
    f = cs.FacilityLocation(np.array([[0], [100], [60]], dtype), metric="rbf", bandwidth=1)
    assert f.assign([0, 1]).tolist() == [0, 1, 1]


TIMES = np.array([[9.0, 9], [1, 1]])


@pytest.mark.parametrize(
    "f",
    [
        cs.SensorPlacement(TIMES, undetected=1e20),
        cs.SensorPlacement(sparse.csr_array(TIMES), undetected=[10, 1e20]),
        cs.FacilityLocation(-TIMES, metric="precomputed", floor=-1e20),
        cs.FacilityLocation([[1, 0], [1, 1]], clients=[[0, 1]], floor=-1e20) + cs.Modular([0, 0]),
        3 * cs.ExemplarClustering([[9], [1]], clients=[[0]], phantom=[1e10]),
    ],
)
def test_a_constant_that_drowns_the_gains_is_refused(f):
    for call in (cs.lazy_greedy, cs.stochastic_greedy, lambda f, k: cs.refine(f, [0])):
        with pytest.raises(ValueError, match="rounding would decide"):
            call(f, 1)


def test_a_huge_constant_that_decides_nothing_is_allowed():
    f = cs.SensorPlacement([[9, np.inf], [1, 1], [0, 5]], undetected=1e20)
    assert list(cs.lazy_greedy(f, 1, candidates=[0, 1])) == [1]
    assert list(cs.lazy_greedy(f, 1, initial=[0, 1])) == [2]
