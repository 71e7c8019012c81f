"""8-bit bounds hold, and no shortcut of a lazy run changes a bit of plain greedy's result."""

import numpy as np
import pytest

import csubmod as cs
from csubmod._core.runtime.job import Job
from csubmod._core.similarity import codes
from csubmod._core.similarity.computed import Computed
from csubmod._neighbors import bounds
from csubmod._neighbors.settings import Settings
from csubmod._similarity.metrics import Similarity
from csubmod.objectives import _shortcuts

from ..cases import assert_same, at_levels, clustered
from .test_strategies import peak_of


def awkward(kind, n, d, dtype):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n, d))
    if kind == "one huge column":
        X[:, 3] *= 1e5
    elif kind == "heavy tails":
        X = rng.standard_cauchy((n, d))
    elif kind == "a large offset":
        X += 1e4
    elif kind == "rows of every size":
        X *= 10.0 ** rng.uniform(-12, 3, (n, 1))
        X[::7] = 0
    elif kind == "copies":
        X[n // 2 :] = X[: n - n // 2] * (1 + 1e-7)
    elif kind == "signs":  # every code is extreme and exact, so only rounding separates the two
        X = np.sign(X[: n // 2 + 1])
        X = np.concatenate([X, -X, np.ones((2, d))])[-n:]
    elif kind == "aligned errors":  # where the bound of Cauchy and Schwarz is tight
        X = np.full((n, d), 0.49) + 63 * (np.arange(d) == 0)
        X[::2] = 1
        X[n // 2 :] *= -1
    return X.astype(dtype)


KINDS = [
    "normal", "one huge column", "heavy tails", "a large offset", "rows of every size", "copies",
    "signs", "aligned errors",
]  # fmt: skip


def bounds_and_truth(X, clients, metric, size):
    pairs = Similarity(X, clients, metric, size=size).pairs()
    assert codes.code_bytes(pairs)
    return Computed(Job(2), codes.bounds(Job(2), pairs), 2**40), Computed(
        Job(1), pairs, 2**40
    ).store()


@pytest.fixture
def expanded(monkeypatch, dot_products):
    """Distances from dot products even where many of them cancel."""
    monkeypatch.setattr("csubmod._similarity.metrics._trusted", lambda size: 0)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_bounds_hold(kind, dtype, simd, expanded):
    for metric in ("cosine", "dot", "sqeuclidean", "euclidean", "rbf"):
        for n, d in ((64, 7), (203, 130), (38, 1777)):
            X = awkward(kind, n, d, dtype)
            for clients in (X, X[::-3] * dtype(0.9)):
                bounds, truth = bounds_and_truth(X, clients, metric, X.itemsize)
                upper = bounds.store()
                assert (upper >= truth).all() and np.isfinite(upper).all()


def test_the_bounds_are_close(simd):
    X = clustered(1003, 300, np.float32)
    for clients in (X, X[:-50]):
        bounds, truth = bounds_and_truth(X, clients, "cosine", 4)
        assert 0 <= (bounds.store() - truth).min() <= (bounds.store() - truth).max() < 0.035
        excess = (bounds.store(-1 / 64, 1 / 250) - 250 / 64) / 250 - np.maximum(truth, -1 / 64)
        assert -1e-15 <= excess.min() <= excess.max() < 0.04


@pytest.fixture
def opened(monkeypatch):
    """Gives small problems every shortcut, and lists the states that they get."""
    states = []
    monkeypatch.setattr(_shortcuts, "_LEAST_SECONDS", 0)
    monkeypatch.setattr(_shortcuts, "_ADVANTAGE", 1e-9)
    monkeypatch.setattr(_shortcuts, "_BUDGET", 1e9)

    def open_state(*arguments, build=_shortcuts.Screened):
        states.append(build(*arguments))
        return states[-1]

    monkeypatch.setattr(_shortcuts, "Screened", open_state)
    return states


N = 613
RNG = np.random.default_rng(0)
WEIGHTS, LABELS = RNG.random(N) * (np.arange(N) % 5 > 0), RNG.integers(4, size=N)
BUILDERS = {
    "cosine": cs.FacilityLocation,
    "dot": lambda X, **o: cs.FacilityLocation(X, metric="dot", floor=-1.0, **o),
    "capped": lambda X, **o: cs.FacilityLocation(X, metric="rbf", cap=0.6, weights=WEIGHTS, **o),
    "exemplars": cs.ExemplarClustering,
    "medoids": lambda X, **o: cs.ExemplarClustering(X, metric="euclidean", clients=X[::2], **o),
    "sum": lambda X, **o: 2 * cs.FacilityLocation(X, **o) + cs.Modular(WEIGHTS - 0.5),
}
OPTIONS = [
    {},
    {"initial": range(0, 90, 3), "candidates": np.arange(N) % 4 > 0},
    {"groups": LABELS, "quotas": 7},
]


@pytest.mark.parametrize(
    ("name", "simd"), at_levels(BUILDERS, "cosine", "medoids"), indirect=["simd"]
)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_screen_changes_nothing(name, dtype, simd, opened, expanded):
    X = clustered(N, 70, np.float32).astype(
        np.float16 if name == "dot" and dtype is np.float32 else dtype
    )
    X[500:] = X[: N - 500]
    for options, memory in zip(
        OPTIONS, (None, X.itemsize * 100_000 + 1_000_000, None), strict=True
    ):
        f = BUILDERS[name](X, memory=memory)
        picked = cs.lazy_greedy(f, 40, threads=3, **options)
        assert opened.pop().screens
        assert_same(picked, cs.greedy(f, 40, **options))
    sampled = cs.stochastic_greedy(f, 40, rng=0, min_gain=picked.gains[-1])
    assert opened.pop().screens
    assert_same(sampled, cs.stochastic_greedy(f, 40, rng=0, min_gain=picked.gains[-1], lazy=False))


@pytest.mark.parametrize("metric", ["cosine", "rbf", "sqeuclidean", "euclidean"])
def test_a_screen_of_bytes_changes_nothing(metric, simd, opened, expanded, monkeypatch):
    built, build = [], _shortcuts.ByteScreen
    monkeypatch.setattr(_shortcuts, "ByteScreen", lambda *a: built.append(1) or build(*a))
    monkeypatch.setattr(_shortcuts, "_LEVEL_SHARE", np.inf)
    monkeypatch.setattr(_shortcuts.sources, "_CACHED_BYTES", 0)
    X = clustered(N, 130, np.float32)
    for clients in (None, X[5::2]):
        if "euclidean" in metric:
            f = cs.ExemplarClustering(X, metric=metric, clients=clients)
        else:
            floor = np.linspace(0.3, -0.2, N if clients is None else len(clients))
            f = cs.FacilityLocation(X, metric=metric, clients=clients, floor=floor)
        assert_same(cs.lazy_greedy(f, 50, initial=[7]), cs.greedy(f, 50, initial=[7]))
    assert len(built) == 2 and all(state.screens for state in opened)


@pytest.mark.parametrize("kind", KINDS)
def test_a_screen_on_awkward_data_to_the_last_row(kind, opened, expanded):
    for build in (cs.FacilityLocation, cs.ExemplarClustering):
        f = build(awkward(kind, 120, 70, np.float32), memory=2**30)  # so not a small call
        assert_same(cs.lazy_greedy(f, 120), cs.greedy(f, 120))
        assert opened.pop().screens


def test_rechecks_on_many_threads(opened):
    f = cs.FacilityLocation(clustered(2500, 600, np.float32))
    picked = cs.lazy_greedy(f, 12, threads=3)
    assert opened.pop().screens
    assert_same(picked, cs.lazy_greedy(f, 12, batch_size=24))
    assert not opened


@pytest.mark.parametrize("budget", [0, 0.1, 0.5])
@pytest.mark.parametrize("options", OPTIONS)
def test_a_screen_that_does_not_pay_is_given_up(budget, options, opened, monkeypatch):
    monkeypatch.setattr(_shortcuts, "_BUDGET", budget)
    f = cs.FacilityLocation(awkward("one huge column", N, 70, np.float32))
    assert_same(cs.lazy_greedy(f, 60, **options), cs.greedy(f, 60, **options))
    assert not opened[0].screens


def test_a_sample_tells_where_a_screen_pays(monkeypatch):
    monkeypatch.setattr(_shortcuts, "_ADVANTAGE", 0.8)  # as if at any SIMD level

    def screens(X):
        return cs.FacilityLocation(X)._open(Job(1, 30, len(X), 4 * len(X), True)).screens

    rng = np.random.default_rng(0)
    noise = rng.standard_normal((3000, 600))
    assert screens(noise + 3 * rng.random((3000, 4)) ** 3 @ rng.standard_normal((4, 600)))
    assert not screens(noise)


@pytest.mark.parametrize("memory", [6 << 20, 30 << 20])
def test_a_screen_honours_memory(memory, opened):
    f = cs.FacilityLocation(clustered(3000, 200, np.float32), memory=memory)
    assert peak_of(lambda: cs.lazy_greedy(f, 50, threads=2)) < memory + (2 << 20)
    assert opened[0].screens


@pytest.mark.parametrize(
    ("kernel", "simd"), at_levels(["rbf", "tanimoto"], "rbf"), indirect=["simd"]
)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_eager_log_det_changes_nothing(kernel, dtype, simd):
    X = clustered(N, 40, dtype)
    X[500:] = X[: N - 500]
    f = cs.LogDet(X > 0 if kernel == "tanimoto" else X, kernel=kernel, quality=np.ceil(2 * WEIGHTS))
    assert f._among_few(70, None, False)
    for options in ({}, {"initial": range(0, 30, 3)}, OPTIONS[2], {"min_gain": 0.3}):
        assert_same(cs.lazy_greedy(f, 70, **options), cs.greedy(f, 70, **options))
    sampled = cs.stochastic_greedy(f, 70, rng=0)
    assert_same(sampled, cs.stochastic_greedy(f, 70, rng=0, lazy=False))


@pytest.mark.parametrize("scores", ["normal", "few values", "periodic", "rising"])
def test_scores_alone(scores):
    n, rng = 50_000, np.random.default_rng(0)
    values = {
        "normal": rng.standard_normal(n),
        "few values": rng.integers(-3, 0, n),
        "periodic": rng.random(n) + (np.arange(n) % 7 == 0),
        "rising": np.arange(n) - (n - 100),
    }[scores]
    for k in (1, 300, 9000):
        expected = np.argsort(-values, kind="stable")[:k]
        picked = cs.lazy_greedy(cs.Modular(values), k)
        np.testing.assert_array_equal(picked.indices, expected)
        assert picked.evaluations == n  # a lazy loop would evaluate its picks again
    f = 0.1 * cs.Modular(values)
    for options in (
        {"initial": [int(values.argmax()), 5], "candidates": np.arange(n) % 3 > 0},
        {"min_gain": 0.1 * np.sort(values)[-50]},
        {"target": 0.1 * np.sort(values)[-50:].sum()},
    ):
        picked, expected = cs.lazy_greedy(f, 60, **options), cs.greedy(f, 60, **options)
        assert_same(picked, expected)
        np.testing.assert_array_equal(picked.initial, expected.initial)


ON_BOUNDS = Settings(effort=np.inf, advantage=0)


@pytest.mark.parametrize(("metric", "threshold"), [("cosine", 0.8), ("sqeuclidean", 120.0)])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_deduplicate_on_bounds(metric, threshold, dtype):
    X = awkward("normal", 3000, 300, dtype)
    X[2000:] = X[:1000] + np.linspace(0, 1, 1000, dtype=dtype)[:, None] * X[2000:]
    least = threshold if metric == "cosine" else -threshold
    assert bounds.bounding(Job(1), ON_BOUNDS, Similarity(X, X, metric), least, 3000, 3000)
    picked = cs.deduplicate(X, threshold, metric=metric, effort=ON_BOUNDS)
    A, B = X[:1000].astype(float), X[2000:].astype(float)
    alike = ((A - B) ** 2).sum(axis=1) <= threshold
    if metric == "cosine":
        alike = (A * B).sum(axis=1) >= threshold * np.sqrt((A * A).sum(1) * (B * B).sum(1))
    assert 500 < alike.sum() < 900
    np.testing.assert_array_equal(picked.indices, np.flatnonzero(np.r_[[True] * 2000, ~alike]))


@pytest.mark.parametrize("metric", ["euclidean", "sqeuclidean"])
def test_a_threshold_finer_than_the_bounds_gets_floats(metric):
    X = awkward("normal", 3000, 300, np.float32)
    similarity, power = Similarity(X, X, metric), 1 + (metric == "sqeuclidean")
    assert bounds.bounding(Job(1), ON_BOUNDS, similarity, -(10.0**power), 3000, 3000)
    assert bounds.bounding(Job(1), ON_BOUNDS, similarity, -(2.0**power), 3000, 3000) is None


def test_a_huge_cap_and_a_huge_score(opened):
    f = cs.FacilityLocation(clustered(N, 70, np.float32), metric="dot", cap=1e300)
    with np.errstate(over="raise"):
        assert_same(cs.lazy_greedy(f, 5), cs.greedy(f, 5))
    assert opened.pop().screens
    with pytest.raises(ValueError, match="item 4500 is inf"):
        cs.lazy_greedy(1e300 * cs.Modular(1e10 * (np.arange(5000) == 4500)), 3)
