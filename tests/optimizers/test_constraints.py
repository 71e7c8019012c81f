"""Budgets, quotas and covers: against the reference, and against brute force."""

import itertools
import math
import pickle

import numpy as np
import pytest
from scipy import sparse

import csubmod as cs

from ..cases import ON_DECOYS, assert_same, decoys, twins

N = 10
SUBSETS = [list(A) for size in range(N + 1) for A in itertools.combinations(range(N), size)]
instances = pytest.mark.parametrize(
    ("name", "seed"), list(itertools.product(["cosine", "set-cover", "logdet-dot"], range(4)))
)


def instance(name, seed):
    f, twin = twins(name, N, 3, seed=seed)
    rng = np.random.default_rng(seed)
    return (
        f,
        np.array([twin.value(A) for A in SUBSETS]),
        rng.random(N) ** 3,
        rng.integers(3, size=N),
    )


@instances
def test_a_budget_gets_half_of_the_optimum(name, seed):
    f, values, costs, _ = instance(name, seed)
    spent = np.array([costs[A].sum() for A in SUBSETS])
    for budget in (0.01, 0.1, 0.5, 1):
        picked = cs.lazy_greedy(f, None, costs=costs, budget=budget)
        assert costs[picked].sum() <= budget
        assert picked.value >= values[spent <= budget].max() / 2
        assert picked.value == f.value(picked)


@instances
def test_quotas_get_half_of_the_optimum(name, seed):
    f, values, _, groups = instance(name, seed)
    feasible = [np.bincount(groups[A], minlength=3).max() <= 1 for A in SUBSETS]
    for optimizer, share in ((cs.lazy_greedy, 0.5), (cs.threshold_greedy, 0.4)):
        picked = optimizer(f, None, groups=groups, quotas=1)
        assert len(set(groups[picked])) == len(picked)
        assert picked.value >= share * values[feasible].max()


@pytest.mark.parametrize("name", ON_DECOYS)
def test_budgets_and_quotas_are_not_spent_on_decoys(name):
    """Random picks often reach half of the optimum above. Here they fall far short of it."""
    X = decoys(80, 8, seed=0)
    f, best = ON_DECOYS[name](cs, X), X.argmax(axis=0)
    assert np.mean([cs.random_selection(f, 8, rng=s).value for s in range(9)]) < 0.4 * f.value(best)
    groups, costs = np.arange(80) % 4, np.random.default_rng(0).uniform(0.9, 1.1, 80)
    quotas = {"groups": groups, "quotas": dict(enumerate(np.bincount(groups[best], minlength=4)))}
    for picked in (
        cs.lazy_greedy(f, costs=costs, budget=costs[best].sum()),
        cs.lazy_greedy(f, **quotas),
        cs.threshold_greedy(f, None, **quotas),
    ):
        assert picked.value >= f.value(best) / 2


@pytest.mark.parametrize("seed", range(8))
def test_a_cover_is_within_wolseys_factor(seed):
    rng = np.random.default_rng(seed)
    sets, costs = rng.random((N, 15)) < 0.3, rng.random(N)
    sets[seed], costs[seed] = True, 100  # the trap for a run that ignores the costs
    target = sets[costs < 100].any(axis=0).sum() - seed % 4
    cheapest = min(costs[A].sum() for A in SUBSETS if sets[A].any(axis=0).sum() >= target)
    picked = cs.lazy_greedy(cs.Coverage(sets), None, costs=costs, target=target)
    assert picked.value >= target
    assert costs[picked].sum() <= cheapest * (1 + math.log(sets.sum(axis=1).max())) < 100


@pytest.mark.parametrize("optimizer", [cs.greedy, cs.lazy_greedy])
def test_known_answers(optimizer):
    def pick(scores, k=None, **rules):
        return list(optimizer(cs.Modular(scores), k, **rules))

    assert pick([2, 100], costs=[1, 100], budget=100) == [1]
    assert pick([1, 5, 3, 0], costs=[0, 9, 0, 0], budget=0) == [2, 0]
    assert pick([1, 1, 1], costs=[0.1] * 3, budget=0.3) == [0, 1, 2]
    assert pick([1, 2], costs=[1e12, 1e12 + 1], budget=2e12) == [1]
    assert pick([1, 2], costs=[5, 5], budget=4) == []
    assert pick([1, 1, 9, 9], 2, costs=[0.01, 0.01, 1, 1], budget=5) == [2, 3]
    assert pick([1, 100], costs=[1, 10], target=1) == [0]  # not the better gain per cost
    assert pick([1, 5], costs=[0.1, 1], budget=9, min_gain=2) == [1]
    assert pick([4, 3, 2, 1], groups=list("aabb"), quotas={"a": 0, "b": 5}) == [2, 3]
    assert pick([4, 3, 2, 1], 3, groups=[(0, 1), (0, 1), 2, 2], quotas=1) == [0, 2]
    assert pick([4, 3, 2], initial=[0], groups=[0, 0, 0], quotas=1, costs=1, budget=1) == [1]


@pytest.mark.parametrize("name", ["dot", "set-cover", "cut-sparse"])
@pytest.mark.parametrize("k", [None, 5])
@pytest.mark.parametrize("rules", ["b", "t", "bt", "q", "bq", "tq", "bm"])
def test_combinations_match_the_reference(name, k, rules):
    f, _ = twins(name, 30)
    rng = np.random.default_rng(1)
    costs = rng.integers(0, 6, 30) + 0.0
    options = {
        "b": {"costs": costs, "budget": 7},
        "t": {"costs": costs, "target": 0.9 * cs.greedy(f, 8).value},
        "q": {"groups": rng.choice(["x", "y", "z"], 30), "quotas": {"x": 1, "y": 4, "z": 2}},
        "m": {"min_gain": 0.4},
    }
    keywords = {"initial": [2], **{key: v for rule in rules for key, v in options[rule].items()}}
    family = [("greedy", {}), ("lazy_greedy", {}), ("sample_greedy", {"p": 0.7, "rng": 0})]
    if "costs" not in keywords:
        family += [("stochastic_greedy", {"rng": 0, "epsilon": 0.5}), ("threshold_greedy", {})]
    for optimizer, own in family:
        expected = getattr(cs.reference, optimizer)(f, k, **own, **keywords)
        assert getattr(cs, optimizer)(f, k, batch_size=1, **own, **keywords) == expected
    assert_same(cs.lazy_greedy(f, k, **keywords), cs.greedy(f, k, **keywords))


def test_stochastic_greedy_fills_every_quota():
    labels = np.repeat([0, 1, 2], [280, 15, 5])
    picked = cs.stochastic_greedy(twins("cosine", 300)[0], None, groups=labels, quotas=8, rng=0)
    assert np.bincount(labels[picked]).tolist() == [8, 8, 5]


@pytest.mark.parametrize("optimizer", [cs.stochastic_greedy, cs.threshold_greedy])
def test_optimizers_without_a_knapsack_do_not_take_one(optimizer):
    with pytest.raises(TypeError, match="costs"):
        optimizer(cs.Modular([1, 2]), 1, costs=[1, 1], budget=1)


@pytest.mark.parametrize("weight", [None, 2])
def test_constraints_on_labelled_sensors_go_by_label(weight):
    Series = pytest.importorskip("pandas").Series
    table = cs.SensorPlacement.from_table(["mill", "dam"], ["x", "y"], [1, 20], undetected=60)
    f = weight * table if weight else table
    for keywords in (
        {"costs": Series({"mill": 10, "dam": 1}), "budget": 2},
        {"costs": {"mill": 10, "dam": 1}, "budget": 2},
        {"groups": Series({"mill": "shut", "dam": "open"}), "quotas": {"shut": 0, "open": 1}},
        {"candidates": Series({"mill": False, "dam": True})},
    ):
        picked = cs.lazy_greedy(f, 1, **keywords)
        assert list(table.labels[picked]) == list(table.labels[cs.refine(f, picked)]) == ["dam"]


@pytest.mark.parametrize("library", [cs, cs.reference])
@pytest.mark.parametrize("name", ["lazy_greedy", "stochastic_greedy", "select"])
def test_proportional_quotas(library, name):
    groups = np.repeat([0, 1, 2], [5, 3, 2])
    f, optimizer = library.Modular(np.arange(10, 0, -1)), getattr(library, name)
    assert np.bincount(groups[optimizer(f, 4, groups=groups, quotas="proportional")]).tolist() == [
        2,
        1,
        1,
    ]
    picked = optimizer(f, 3, groups=groups, quotas="proportional", candidates=range(4, 10))
    assert np.bincount(groups[picked]).tolist() == [1, 1, 1]


@pytest.mark.parametrize("name", ["cosine", "logdet", "coverage"])
@pytest.mark.parametrize("seed", range(4))
def test_groups_that_overlap(name, seed):
    f, twin = twins(name, N, seed=seed)
    member, quotas = np.random.default_rng(seed).random((N, 4)) < 0.4, [1, 2, 1, 3]
    rules = {"groups": member, "quotas": quotas}
    feasible = [A for A in SUBSETS if (member[A].sum(axis=0) <= quotas).all()]
    picked = cs.lazy_greedy(f, **rules)
    assert list(picked) == list(cs.reference.greedy(twin, **rules)) and sorted(picked) in feasible
    assert picked.value >= max(map(twin.value, feasible)) / (1 + member.sum(axis=1).max())
    assert cs.select(f, groups=sparse.csr_array(member), quotas=quotas) == picked
    start = cs.stochastic_greedy(f, sample_size=1, rng=seed, **rules)
    assert list(start) == list(
        cs.reference.stochastic_greedy(twin, sample_size=1, rng=seed, **rules)
    )
    refined = cs.refine(f, pickle.loads(pickle.dumps(start)))
    swaps = [A for A in feasible if len(A) == len(refined) == len(set(A) & set(refined)) + 1]
    assert sorted(refined) in feasible and all(twin.value(A) <= refined.value + 1e-9 for A in swaps)


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ({"k": None, "groups": [0, 1], "quotas": "proportional"}, "k cannot be None"),
        ({"k": 1, "groups": [0, 1], "quotas": "equal"}, "proportional"),
        ({"k": 1, "groups": np.eye(2), "quotas": [1]}, "each column"),
        ({"k": 1, "groups": np.eye(3), "quotas": 1}, "one row for each item"),
        ({"k": 1, "groups": np.array([[1], [2]]), "quotas": 1}, "labels must be 1-D"),
    ],
)
def test_quotas_that_make_no_sense(rules, message):
    with pytest.raises(ValueError, match=message):
        cs.lazy_greedy(cs.Modular([1, 2]), **rules)
