"""What holds for every objective in cases.py."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

import csubmod as cs

from ..cases import CASES, assert_greedy, assert_same, tolerance, twins

every_case = pytest.mark.parametrize("name", CASES)
both_types = pytest.mark.parametrize("dtype", [np.float32, np.float64])


@every_case
@both_types
@pytest.mark.parametrize(("n", "d"), [(37, 9), pytest.param(70, 3, marks=pytest.mark.slow)])
def test_gains_are_differences_of_the_formula(name, dtype, n, d, simd, dot_products):
    f, formula = twins(name, n, d, dtype)
    order = np.random.default_rng(1).permutation(n)
    slack = tolerance(dtype) * np.abs(formula.gains()).max()
    assert f.n == n and f.value([]) == 0 and f.monotone == formula.monotone
    earlier = np.inf
    for size in (0, 1, 5, 35):
        given = order[:size]
        gains = f.gains(given=given)
        assert gains.dtype == np.float64
        np.testing.assert_allclose(gains, formula.gains(given=given), rtol=0, atol=slack)
        assert f.value(given) == pytest.approx(formula.value(given), abs=slack * (size + 1))
        rest = order[35:]
        assert (gains[rest] <= earlier).all()  # diminishing returns, with no slack at all
        assert not f.monotone or (gains >= 0).all()
        earlier = gains[rest]


@every_case
@both_types
def test_lazy_equals_plain_and_is_greedy(name, dtype, simd):
    f, formula = twins(name, 29, dtype=dtype)
    lazy = cs.lazy_greedy(f, 29)
    assert_same(lazy, cs.greedy(f, 29))
    assert lazy.value == f.value(lazy)
    assert_greedy(formula, cs.lazy_greedy(f, 6, initial=[3, 1]), tolerance(dtype), [3, 1])
    assert_same(*(cs.stochastic_greedy(f, 12, rng=1, lazy=lazy) for lazy in (True, False)))


@every_case
def test_passes_check_objective(name):
    assert cs.check_objective(twins(name, 14, dtype=np.float32)[0], rng=0) is None


@every_case
def test_repeats_and_order_of_indices(name):
    f, _ = twins(name)
    assert f.value([4, 2, 4]) == f.value([4, 2]) == pytest.approx(f.value({2, 4}))
    np.testing.assert_array_equal(f.gains([7, 2, 7], given=[2]), f.gains(given=[2])[[7, 2, 7]])
    assert f.gains([2], given=[2]) == 0 and f.gains([]).shape == (0,)
    assert len(repr(f)) < 160


@pytest.mark.parametrize("name", [name for name in CASES if name != "function"])
def test_pickles_and_is_immutable(name):
    f, _ = twins(name)
    assert_same(cs.lazy_greedy(pickle.loads(pickle.dumps(f)), 8), cs.lazy_greedy(f, 8))
    for attribute in ("n", "monotone"):
        with pytest.raises(AttributeError, match="immutable"):
            setattr(f, attribute, 1)


@every_case
def test_assign_and_loss(name):
    f, formula = twins(name)
    picks = [9, 3, 20, 3]
    assert hasattr(f, "assign") == hasattr(formula, "assign")
    if hasattr(f, "assign"):
        positions = f.assign(picks)
        table = formula.S if hasattr(formula, "S") else -formula.D
        best = table[picks].max(axis=0)
        np.testing.assert_allclose(table[np.take(picks, positions), np.arange(len(best))], best)
        np.testing.assert_array_equal(positions == -1, best == -np.inf)
        assert 3 not in positions
    if hasattr(formula, "loss"):
        assert f.loss(picks) == pytest.approx(formula.loss(picks))
        assert f.loss([]) == pytest.approx(formula.loss([]))


def test_the_comparator_accepts_ties_and_nothing_else():
    truth = cs.reference.Modular([2, 2, 1])
    right = cs.Selection([1, 0], [2, 2], 4, 0)
    assert_greedy(truth, right, 1e-9)
    for wrong in (
        cs.Selection([0, 2], [2, 1], 3, 0),
        cs.Selection([0, 0], [2, 0], 2, 0),
        replace(right, gains=[2, 2.001]),
        replace(right, value=4.001),
    ):
        with pytest.raises(AssertionError):
            assert_greedy(truth, wrong, 1e-9)


def test_values_worked_by_hand():
    X = [[1, 0], [0, 1], [1, 1]]
    assert cs.FacilityLocation(X).value([2]) == pytest.approx(1 + 2**0.5)
    assert cs.ExemplarClustering(X, phantom="origin").value([0]) == pytest.approx(2 / 3)
    assert cs.LogDet(X, kernel="dot").value([0, 2]) == pytest.approx(np.log(5) / 2)
    assert cs.LogDet([[0], [3], [4]]).bandwidth == 3
    assert cs.SensorPlacement([[1, np.inf], [4, 2]], undetected=10).value([0, 1]) == 8.5
    assert cs.FeatureBased(X).value([0, 2]) == pytest.approx(1 + 2**0.5)
    assert cs.Coverage(X).value([0, 2]) == 2
    assert cs.ProbabilisticCoverage([[0.5], [0.5]]).value([0, 1]) == 0.75
    assert cs.GraphCut([[1, 2], [3, 4]], redundancy=0.25).value([0, 1]) == 7.5


def test_monotone_is_truthful():
    S = np.ones((4, 4)) - np.eye(4)
    assert cs.GraphCut(S).monotone and not cs.GraphCut(S, redundancy=0.51).monotone
    assert not cs.GraphCut(np.triu(S)).monotone
    negative = cs.Modular([1, -1, 0, 0])
    assert not (cs.GraphCut(S) + negative).monotone and (cs.GraphCut(S) + 0 * negative).monotone
    assert not cs.SetFunction(len, 4).monotone


def test_sums():
    f, g = cs.Modular([1, 2, 3]), cs.SetFunction(len, 3)
    assert (np.float64(2) * (f + g * 3)).value([0, 2]) == 20
    assert sum([f, f, g]).value([1]) == 5
    assert (0 * f).value([1]) == 0


def test_sensors_from_a_table():
    table = (["b", "a", "a", "c", "a"], ["x", "x", "y", "y", "x"], [3, 5, 0, 2, 4])
    options = {
        "undetected": {"x": 20, "y": 20, "never": 30},
        "probabilities": {"x": 0.5, "y": 0.25, "never": 0.25},
        "penalty": lambda t, scenario: t * np.where(scenario == "x", 2, 1),
    }
    f = cs.SensorPlacement.from_table(*table, **options)
    assert f.labels[cs.lazy_greedy(f, 2)].tolist() == ["a", "b"]
    assert f.loss([0]) == 0.5 * 8 + 0.25 * 30
    twin = cs.reference.SensorPlacement.from_table(*table, **options)
    np.testing.assert_allclose(f.gains(given=[2]), twin.gains(given=[2]))
    assert pickle.loads(pickle.dumps(f)).labels.tolist() == ["a", "b", "c"]
    mixed = cs.SensorPlacement.from_table([(1, 2), 7, "7"], [0, 0, 0], [3, 2, 1], undetected=9)
    assert mixed.labels[cs.lazy_greedy(mixed, 3)].tolist() == ["7", (1, 2), 7]


def test_scikit_learn_kernels():
    kernels = pytest.importorskip("sklearn.gaussian_process.kernels")
    X = np.random.default_rng(0).normal(size=(150, 3))
    kernel = 2.0 * kernels.Matern(1.3) + kernels.DotProduct()
    truth = cs.reference.LogDet(kernel(X), kernel="precomputed")
    assert_greedy(truth, cs.lazy_greedy(cs.LogDet(X, kernel=kernel), 20), 1e-10)
