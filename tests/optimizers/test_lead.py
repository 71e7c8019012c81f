"""`effort` is an aim, and `Selection.lead` tells what came of it."""

import math
import pickle
import warnings

import numpy as np
import pytest

import csubmod as cs

from ..cases import clustered, lead

SMOOTH = clustered(6000, 16, np.float32)
NOISE = np.random.default_rng(0).normal(size=(6000, 32)).astype(np.float32)


@pytest.fixture(autouse=True)
def lists(monkeypatch):
    monkeypatch.setattr("csubmod._select.plan._ADVANTAGE", 0)


@pytest.mark.parametrize("rows", [SMOOTH, NOISE + 0.3], ids=["smooth", "rough"])
def test_each_effort_meets_its_aim_and_says_so(rows):
    f = cs.FacilityLocation(rows)
    exact, estimates = cs.lazy_greedy(f, 600), []
    for effort, least in ((0.2, 0.9), (1, 0.98), (4, 0.99)):
        picked = cs.select(f, 600, effort=effort)
        measured = lead(f, picked, exact)
        assert measured > least and 1 - 0.02 / effort <= picked.lead < 1
        assert picked.lead == pytest.approx(min(measured, 1), abs=0.02 if effort >= 1 else 0.06)
        estimates.append(picked.lead)
    assert estimates[0] < 0.98 < estimates[1] <= estimates[2]


def test_an_aim_out_of_reach_gets_a_warning_and_a_true_estimate(monkeypatch):
    monkeypatch.setattr("csubmod._neighbors.widening._MOST_ROWS", 400)
    f = cs.FacilityLocation(NOISE)
    with pytest.warns(
        RuntimeWarning, match=r"keeps about \d\d\.\d%.*98\.0%.*raise effort"
    ) as caught:
        picked = cs.select(f, 600)
    measured = lead(f, picked, cs.lazy_greedy(f, 600))
    assert measured < 0.9 and picked.lead == pytest.approx(measured, abs=0.05)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("most_density", [100, 3])
def test_featureless_rows_get_longer_lists_or_a_warning(most_density, monkeypatch):
    monkeypatch.setattr("csubmod._select.plan._MOST_DENSITY", most_density)
    f = cs.FacilityLocation(np.random.default_rng(0).normal(size=(15_000, 8)).astype(np.float32))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        picked = cs.select(f, 500)
    measured = lead(f, picked, cs.lazy_greedy(f, 500))
    assert picked.lead == pytest.approx(measured, abs=0.06)
    assert (measured > 0.97) == (most_density == 100) == (not caught)


def test_a_tight_memory_gets_a_warning_and_a_true_estimate():
    f = cs.FacilityLocation(NOISE[:, :12], memory=250 * len(NOISE))
    with pytest.warns(RuntimeWarning, match="raise memory"):
        picked = cs.select(f, 600)
    assert picked.lead == pytest.approx(lead(f, picked, cs.lazy_greedy(f, 600)), abs=0.08)


@pytest.mark.parametrize("by_class", [False, True])
def test_it_is_1_only_if_exact_and_none_from_other_calls(by_class):
    y = np.arange(len(SMOOTH)) % 2
    f = cs.FacilityLocation(SMOOTH, within=y if by_class else None)
    rules = {"groups": y, "quotas": 20}
    picked, exact = cs.select(f, **rules), cs.select(f, effort=math.inf, **rules)
    assert 0.98 <= picked.lead < exact.lead == 1 and cs.lazy_greedy(f, **rules).lead is None
    assert pickle.loads(pickle.dumps(picked)).lead == picked.lead
    assert f"lead={picked.lead:.3f})" in repr(picked) and "lead" not in repr(cs.lazy_greedy(f, 1))


def test_equal_rows_are_no_cause_for_a_warning():
    assert cs.select(np.ones((3000, 9), np.float32), 500).lead > 0.98


@pytest.mark.parametrize("copies", [20, 2000])
def test_deduplicate_meets_its_aim_on_rare_and_common_loose_copies(copies, monkeypatch):
    monkeypatch.setattr("csubmod._neighbors.nearest._FEW_PRODUCTS", 0)
    rng = np.random.default_rng(0)
    X = rng.normal(size=(8000, 96)).astype(np.float32)
    X[-copies:] = X[:copies] + X[-copies:]
    found, every = (len(X) - len(cs.deduplicate(X, 0.6, effort=e)) for e in (1, math.inf))
    assert found >= 0.98 * every - 1 > 0.8 * copies


@pytest.mark.slow
def test_the_very_first_pick_is_found_though_no_list_shows_it(data):
    f = cs.FacilityLocation(data.glosses()[::8])
    assert cs.select(f, 1, effort=0.5).value > 0.97 * f.gains().max()
