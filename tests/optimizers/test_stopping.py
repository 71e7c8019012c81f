"""Runs end where they would on paper, and say when their picks mean nothing."""

import warnings

import numpy as np
import pytest

import csubmod as cs

from ..cases import assert_same, clustered

both = pytest.mark.parametrize("library", [cs, cs.reference])
floats = pytest.mark.parametrize("dtype", [np.float32, np.float64])


@both
@pytest.mark.parametrize("dtype", [np.float16, np.float32, np.float64])
@pytest.mark.parametrize(("cost", "budget", "count"), [(0.1, 1, 10), (1 / 3, 1, 3), (0.1, 0.7, 7)])
def test_rounded_costs_fit(library, dtype, cost, budget, count):
    f, costs = library.Modular(np.ones(20)), np.full(20, cost, dtype)
    assert len(library.lazy_greedy(f, costs=costs, budget=budget)) == count
    assert len(library.lazy_greedy(f, costs=np.full(20, cost), budget=dtype(budget))) == count
    assert len(library.lazy_greedy(f, costs=costs, budget=0.99 * budget)) == count - 1


def test_exact_costs_get_no_slack_and_long_sums_do_not_drift():
    costs = np.float32([2**24, 0.5, 0.5])
    assert len(cs.lazy_greedy(cs.Modular([1e9, 1, 1]), costs=costs, budget=2**24 + 0.5)) == 2
    for cost in (0.1, 0.3, 0.7):
        f = cs.Modular(np.full(300_001, cost))
        assert len(cs.lazy_greedy(f, costs=cost, budget=round(300_000 * cost))) == 300_000
        assert len(cs.lazy_greedy(f, target=round(300_000 * cost))) == 300_000


@both
@floats
@pytest.mark.parametrize("name", ["greedy", "lazy_greedy", "stochastic_greedy", "threshold_greedy"])
@pytest.mark.parametrize(("score", "target"), [(0.1, 1.0), (0.7, 7.0)])
def test_a_target_that_is_met_on_paper(library, dtype, name, score, target):
    f = library.Modular(np.array([score] * 10 + [0.001] * 5, dtype))
    options = {"sample_size": 15} if name == "stochastic_greedy" else {}
    assert len(getattr(library, name)(f, 15, target=target, **options)) == 10
    assert len(getattr(library, name)(f, 15, min_gain=score, **options)) == 0


@floats
def test_targets_of_other_objectives(dtype):
    entries = np.diag(np.array([0.7] * 10 + [0.001] * 5, dtype))
    for f in (
        cs.Coverage(entries),
        cs.ProbabilisticCoverage(entries),
        cs.FacilityLocation(entries, metric="precomputed"),
    ):
        assert len(cs.lazy_greedy(f, 15, target=7)) == len(cs.greedy(2 * f, 15, target=14)) == 10
    whole = cs.Coverage(np.eye(2, dtype=dtype), weights=[1e9, 1])
    assert len(cs.lazy_greedy(whole, target=1e9 + 1)) == 2


@pytest.mark.parametrize("lazy", [True, False])
@pytest.mark.parametrize("seed", range(10))
def test_stochastic_greedy_stops_only_when_no_candidate_helps(lazy, seed):
    X = np.zeros((200, 3))
    X[[7, 90, 150], range(3)] = 1
    options = {"min_gain": 0, "rng": seed, "lazy": lazy}
    picked = cs.stochastic_greedy(cs.Coverage(X), 100, **options)
    assert sorted(picked) == [7, 90, 150] and picked.evaluations < 2 * 200
    assert_same(picked, cs.reference.stochastic_greedy(cs.reference.Coverage(X), 100, **options))


def test_numbers_beyond_float64():
    f = cs.Modular([1, 2])
    assert len(cs.lazy_greedy(f, 2, min_gain=10**400)) == 0
    assert len(cs.lazy_greedy(f, min_gain=-(10**400), costs=1, budget=10**400, target=10**400)) == 2
    for call in (
        lambda: cs.Modular([10**400]),
        lambda: 10**400 * f,
        lambda: cs.LogDet([[1]], sigma=10**400),
        lambda: cs.greedy(cs.SetFunction(lambda A: 10**400, 1), 1),
    ):
        with pytest.raises(ValueError, match="inf"):
            call()


X = clustered(300, 8, np.float32)


@pytest.mark.parametrize("optimizer", [cs.lazy_greedy, cs.greedy, cs.stochastic_greedy])
@pytest.mark.parametrize(
    ("f", "way_out"),
    [
        (cs.FacilityLocation(X, clients=X[:20]), "tens of clients"),
        (2 * cs.ExemplarClustering(X, clients=X[:20]), "tens of clients"),
        (cs.FacilityLocation(X, metric="dot", n_neighbors=1), "raise n_neighbors"),
    ],
)
def test_picks_that_gain_nothing_say_so(optimizer, f, way_out):
    with pytest.warns(RuntimeWarning, match=f"gain nothing.*{way_out}") as caught:
        assert len(optimizer(f, 250)) == 250
    assert caught[0].filename == __file__
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        optimizer(f, 5)
        optimizer(f, 250, min_gain=0)
        optimizer(f + cs.Modular(np.arange(1, 301)), 250)
