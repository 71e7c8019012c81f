"""Balanced quotas and minimums: against the reference, the definitions and brute force."""

import datetime
import itertools
import pickle

import numpy as np
import pytest

import csubmod as cs
from csubmod.optimizers._quotas import checked_quotas

from ..cases import twins

OPTIMIZERS = {
    "greedy": {},
    "lazy_greedy": {},
    "stochastic_greedy": {"epsilon": 0.3, "rng": 1},
    "threshold_greedy": {"epsilon": 0.6},
    "sample_greedy": {"p": 0.3, "rng": 2},
}
Y = np.repeat([0, 1, 2], [500, 120, 10])
FALLING = cs.Modular(np.arange(630.0, 0, -1))  # which would pick only from the first class


def counts(labels, picked):
    return np.bincount(labels[picked], minlength=labels.max() + 1).tolist()


@pytest.mark.parametrize("optimizer", [cs.greedy, cs.lazy_greedy, cs.select])
@pytest.mark.parametrize(
    ("k", "rules", "expected"),
    [
        (90, {"quotas": "balanced"}, [40, 40, 10]),
        (91, {"quotas": "balanced"}, [41, 40, 10]),
        (2, {"quotas": "balanced"}, [1, 1, 0]),
        (0, {"quotas": "balanced", "minimums": 0}, [0, 0, 0]),
        (630, {"quotas": "balanced"}, [500, 120, 10]),
        (90, {"quotas": "balanced", "minimums": {1: 70}}, [10, 70, 10]),
        (20, {"quotas": "proportional"}, [16, 4, 0]),
        (20, {"quotas": "proportional", "minimums": 3}, [14, 3, 3]),
        (20, {"quotas": "proportional", "minimums": 4}, [12, 4, 4]),
        (20, {"minimums": 3}, [14, 3, 3]),
        (40, {"minimums": 15}, [15, 15, 10]),
        (20, {"minimums": {2: 10**30, "absent": 4}}, [10, 0, 10]),
        (20, {"minimums": {}}, [20, 0, 0]),
        (20, {"minimums": 2, "quotas": 12}, [12, 6, 2]),
        (20, {"minimums": 2, "quotas": 3}, [3, 3, 3]),
        (20, {"minimums": 3, "initial": range(620, 629)}, [16, 3, 1]),
        (20, {"minimums": 3, "candidates": Y != 1}, [17, 0, 3]),
    ],
)
def test_counts(optimizer, k, rules, expected):
    assert counts(Y, optimizer(FALLING, k, groups=Y, **rules)) == expected


@pytest.mark.parametrize("quotas", ["balanced", "proportional"])
def test_shares_are_those_of_the_reference(quotas):
    rng = np.random.default_rng(0)
    for _ in range(150):
        y = rng.geometric(0.4, 30)
        least = {g: rng.integers(4) for g in set(y.tolist())}
        k = rng.integers(sum(min(m, sum(y == g)) for g, m in least.items()), 31)
        run = cs.reference._run.Run(
            cs.Modular(np.ones(30)), k, groups=y, quotas=quotas, minimums=least
        )
        limits = checked_quotas(y, quotas, least, 30, k, None).limits.tolist()
        assert limits == [run.room[g] for g in sorted(least)] and sum(limits) == k


@pytest.mark.parametrize("optimizer", OPTIMIZERS)
@pytest.mark.parametrize("name", ["cosine", "set-cover", "logdet-dot"])
@pytest.mark.parametrize(
    "rules",
    [
        {"quotas": "balanced"},
        {"minimums": 3},
        {"minimums": {2: 4}, "quotas": 5, "initial": [0, 29]},
        {"minimums": 3, "quotas": "proportional", "candidates": range(2, 28)},
    ],
    ids=str,
)
def test_against_the_reference(optimizer, name, rules):
    (f, twin), y = twins(name, 30, 12), np.repeat([0, 1, 2], [21, 5, 4])
    options = {"groups": y, **rules, **OPTIMIZERS[optimizer]}
    picked = getattr(cs, optimizer)(f, 10, batch_size=1, **options)
    expected = getattr(cs.reference, optimizer)(twin, 10, **options)
    assert list(picked) == list(expected)
    np.testing.assert_allclose(picked.gains, expected.gains, atol=1e-12)
    assert list(getattr(cs, optimizer)(f, 10, **options)) == list(picked)


@pytest.mark.parametrize("optimizer", OPTIMIZERS)
def test_minimums_hold_where_rare_rows_gain_nothing(optimizer):
    f = cs.Modular(1.0 * (Y == 0))
    picked = getattr(cs, optimizer)(f, 30, groups=Y, minimums=9, **OPTIMIZERS[optimizer])
    assert counts(Y, picked) == [12, 9, 9] and len(set(picked)) == 30
    assert picked.value == picked.gains.sum() == 12
    assert counts(Y, cs.refine(f, picked)) == [12, 9, 9]


@pytest.mark.parametrize("name", ["cosine", "set-cover", "logdet-dot"])
@pytest.mark.parametrize("seed", range(4))
def test_half_of_the_optimum_and_no_better_swap(name, seed):
    f, y = twins(name, 11, 5, seed=seed)[0], np.repeat([0, 1, 2], [6, 3, 2])
    values = {
        frozenset(A): f.value(A)
        for A in map(list, itertools.combinations(range(11), 5))
        if 1 <= counts(y, A)[1] <= 2 and counts(y, A)[2] == 2
    }
    rules = {"groups": y, "minimums": {1: 1, 2: 2}, "quotas": {0: 9, 1: 2, 2: 9}}
    assert values[frozenset(cs.lazy_greedy(f, 5, **rules))] >= max(values.values()) / 2
    for start in list(values)[::7]:
        end = frozenset(cs.refine(f, sorted(start), **rules))
        assert values[end] >= max(v for A, v in values.items() if len(A - end) <= 1) - 1e-9


def test_a_selection_remembers_its_minimums():
    labels = np.array(["common", "less", "rare"])[Y]
    picked = cs.lazy_greedy(cs.Modular(np.arange(630)), 20, groups=labels, minimums={"rare": 4})
    assert counts(Y, picked) == [0, 10, 10]
    refined = cs.refine(FALLING, pickle.loads(pickle.dumps(picked)))
    assert counts(Y, refined) == counts(Y, cs.refine(FALLING, refined)) == [16, 0, 4]
    assert counts(Y, cs.refine(FALLING, picked, groups=Y, minimums={1: 2})) == [18, 2, 0]
    assert counts(Y, cs.refine(FALLING, picked.indices)) == [20, 0, 0]


@pytest.mark.parametrize("rules", [{}, {"quotas": "proportional"}, {"quotas": "balanced"}])
def test_within_classes(rules):
    f = cs.FacilityLocation(np.random.default_rng(0).random((630, 4)), within=Y)
    picked = cs.select(f, 20, groups=Y, minimums=2, **rules)
    assert list(picked) == list(cs.greedy(f, 20, groups=Y, minimums=2, **rules))
    assert np.bincount(Y[picked], picked.weights).tolist() == [500, 120, 10]


def test_dates_as_labels():
    days = np.datetime64("2020-01-01") + Y
    for key in (days[-1], datetime.date(2020, 1, 3)):
        assert counts(Y, cs.lazy_greedy(FALLING, 5, groups=days, minimums={key: 2})) == [3, 0, 2]


def test_picks_in_turn_are_those_that_fit_one_by_one():
    rng = np.random.default_rng(0)
    for _ in range(50):
        y, order = rng.integers(4, size=30), rng.permutation(30)
        rules = {"quotas": 5, "minimums": {y[0]: 3, y[1]: 4}}
        expected = cs.greedy(cs.Modular(-np.argsort(order)), 11, groups=y, **rules).indices
        left = checked_quotas(y, *rules.values(), 30, 11, None).less(expected[:3])
        rest = order[~np.isin(order, expected[:3])]
        assert rest[left.in_turn(rest)].tolist() == expected[3:].tolist()


@pytest.mark.parametrize(
    ("message", "rules"),
    [
        ("add up to 24", {"minimums": 8}),
        ("label 1 has a minimum of 5, above its quota of 4", {"minimums": {1: 5}, "quotas": 4}),
        ("k cannot be None", {"k": None, "quotas": 3}),
        ("'balanced' shares out k", {"k": None, "quotas": "balanced", "minimums": None}),
        ("go together", {"groups": None}),
        ("overlap", {"groups": np.c_[Y == 0, Y < 2]}),
        ("budget", {"costs": np.ones(630), "budget": 9}),
        ("min_gain or target", {"min_gain": 0}),
        ("min_gain or target", {"target": 9}),
        ("names no label", {"minimums": {"2": 1}}),
        ("minimums must", {"minimums": -1}),
        ("minimums must", {"minimums": [1, 1, 1]}),
        ("minimums must", {"minimums": 0.1}),
        (r"minimums\[2\] must", {"minimums": {2: 1.5}}),
    ],
)
@pytest.mark.parametrize("optimizer", [cs.lazy_greedy, cs.select])
def test_errors(optimizer, message, rules):
    with pytest.raises((ValueError, TypeError), match=message):
        optimizer(FALLING, **{"k": 20, "groups": Y, "minimums": 1, **rules})


def test_errors_of_refine():
    with pytest.raises(ValueError, match="below the minimum in the group of row 620"):
        cs.refine(FALLING, [0, 1, 500], groups=Y, minimums=1)
    with pytest.raises(ValueError, match="cannot go with target"):
        cs.refine(FALLING, cs.greedy(FALLING, 5, groups=Y, minimums=1), target=1)


def test_classes_that_run_apart_count_initial_in_the_value():
    rows, y = np.random.default_rng(0).normal(size=(60, 4)), np.arange(60) % 3
    f, twin = (library.FacilityLocation(rows, within=y) for library in (cs, cs.reference))
    picked = cs.lazy_greedy(f, groups=y, quotas=2, initial=[0, 1])
    assert len(picked) == 6 and picked.value == pytest.approx(twin.value([0, 1, *picked]))
