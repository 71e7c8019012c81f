"""`effort` is an aim, and `Selection.lead` tells what came of it."""

import math
import pickle
import warnings
from dataclasses import replace

import numpy as np
import pytest

import csubmod as cs
from csubmod._neighbors.settings import Settings
from csubmod._progress import Phases
from csubmod._select import order, pipeline
from csubmod._select.plan import plans_for
from csubmod.optimizers._constraints import Constraints
from csubmod.optimizers._run import Run

from ..cases import clustered

SMOOTH = clustered(6000, 16, np.float32)
NOISE = np.random.default_rng(0).normal(size=(6000, 32)).astype(np.float32)
LISTS = Settings(advantage=0)  # so that a few thousand rows get lists


def judged(f, k, effort=LISTS, **rules):
    """The lead that `select` claims, the true one, and its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        picked = cs.select(f, k, effort=effort, **rules)
    chance = np.mean([cs.random_selection(f, k, rng=s, **rules).value for s in range(5)])
    ahead = f.value(picked, given=picked.initial) - chance
    return picked.lead, ahead / (cs.lazy_greedy(f, k, **rules).value - chance), caught


def mean_lead(f, k, seeds, **rules):
    """The true lead, on average, for a fault that a single seed may hide."""
    best, chance = cs.lazy_greedy(f, k, **rules), cs.random_selection(f, k, rng=0, **rules)
    values = [cs.select(f, k, effort=LISTS, rng=seed, **rules).value for seed in seeds]
    return (np.mean(values) - chance.value) / (best.value - chance.value)


@pytest.mark.parametrize("rows", [SMOOTH, NOISE + 0.3], ids=["smooth", "rough"])
@pytest.mark.parametrize(("effort", "least"), [(0.2, 0.9), (1, 0.98), (4, 0.99)])
def test_each_effort_meets_its_aim_and_says_so(rows, effort, least):
    claimed, true, caught = judged(cs.FacilityLocation(rows), 600, replace(LISTS, effort=effort))
    assert true > least and 1 - 0.02 / effort <= claimed < 1
    assert -(0.02 if effort >= 1 else 0.03) < claimed - min(true, 1) < 0.02 and not caught


def test_the_lead_follows_what_the_search_misses():
    """A claim that ignored the picks could not be right at every width."""
    f, leads = cs.FacilityLocation(NOISE + 0.3), []
    for missed in (0.02, 0.1, 0.4):
        claimed, true, _ = judged(f, 600, replace(LISTS, effort=0.02, missed=missed))
        assert min(true, 1) - max(0.02, 1.5 * (1 - true)) < claimed < true + 0.02
        leads.append(true)
    assert leads[0] - leads[2] > 0.06


def test_an_aim_out_of_reach_gets_a_warning_and_a_low_estimate():
    claimed, true, (caught,) = judged(cs.FacilityLocation(NOISE), 600, replace(LISTS, most_rows=30))
    assert true - 0.2 < claimed < true < 0.9
    assert caught.category is cs.AccuracyWarning and caught.filename == __file__
    assert f"about {claimed - 0.0005:.1%} or more" in str(caught.message)
    assert "98.0% was the aim" in str(caught.message) and "raise effort" in str(caught.message)


def test_a_lead_too_low_to_tell_closely_gets_a_warning_though_it_meets_the_aim():
    rough = replace(LISTS, effort=0.02, missed=0.4)
    claimed, true, (caught,) = judged(cs.FacilityLocation(NOISE), 600, rough)
    assert claimed < true < 0.96 and "cannot tell closely" in str(caught.message)


@pytest.mark.parametrize(
    ("k", "advantage", "has_lists", "is_exact"),
    [
        (15, 1.5, False, True),
        (150, 1.5, False, True),
        (500, 1.5, True, False),
        (15, 0.5, True, True),
    ],
)
def test_featureless_rows_get_a_second_try_or_exact_greedy(k, advantage, has_lists, is_exact):
    f = cs.FacilityLocation(np.random.default_rng(0).normal(size=(15_000, 8)).astype(np.float32))
    run = Run.checked(f, k, Constraints.checked(f), None, False)
    settings = Settings(advantage=advantage)
    assert any(plans_for(run, settings)) == has_lists
    claimed, true, caught = judged(f, k, settings)
    assert true > 0.97 and claimed >= 0.98 and not caught and (claimed == 1) == is_exact


@pytest.mark.parametrize("rows", [NOISE[:, :12], SMOOTH], ids=["noise", "smooth"])
@pytest.mark.parametrize("k", [200, 900])
def test_a_tight_memory_gets_a_true_estimate_or_a_warning_and_a_low_one(rows, k):
    claimed, true, caught = judged(cs.FacilityLocation(rows, memory=200 * len(rows)), k)
    assert claimed < true + 0.02 and (caught or claimed > min(true, 1) - 0.02)
    assert all("raise memory" in str(each.message) for each in caught)
    assert bool(caught) == (claimed < 0.98) and (k == 200 or caught)


@pytest.mark.parametrize("by_class", [False, True])
def test_it_is_1_only_if_exact_and_none_from_other_calls(by_class):
    y = np.arange(len(SMOOTH)) % 2
    f = cs.FacilityLocation(SMOOTH, within=y if by_class else None)
    rules = {"groups": y, "quotas": 20}
    picked, exact = (cs.select(f, effort=effort, **rules) for effort in (LISTS, math.inf))
    assert 0.98 <= picked.lead < exact.lead == 1 and cs.lazy_greedy(f, **rules).lead is None
    assert pickle.loads(pickle.dumps(picked)).lead == picked.lead
    assert f"lead={picked.lead:.3f})" in repr(picked) and "lead" not in repr(cs.lazy_greedy(f, 1))


def test_equal_rows_are_no_cause_for_a_warning():
    assert 0.98 < cs.select(np.ones((3000, 9), np.float32), 500, effort=LISTS).lead < 1


@pytest.mark.parametrize("copies", [20, 2000])
def test_deduplicate_meets_its_aim_on_rare_and_common_loose_copies(copies):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(8000, 96)).astype(np.float32)
    X[-copies:] = X[:copies] + X[-copies:]
    efforts = Settings(exact_products=0), math.inf
    found, every = (len(X) - len(cs.deduplicate(X, 0.6, effort=e)) for e in efforts)
    assert found >= 0.98 * every - 1 > 0.8 * copies


@pytest.mark.parametrize("initial", [None, range(15_000)], ids=["alone", "initial"])
@pytest.mark.slow
def test_deduplicate_finds_rare_duplicates_near_its_threshold(initial):
    missed = 0
    for seed in range(4):
        X = np.random.default_rng(seed).normal(size=(30_000, 64))
        X /= np.linalg.norm(X, axis=1, keepdims=True)
        old, new = X[:50], X[-50:]
        new -= (old * new).sum(axis=1, keepdims=True) * old
        new *= math.sqrt(1 - 0.91**2) / np.linalg.norm(new, axis=1, keepdims=True)
        new += 0.91 * old
        kept = cs.deduplicate(X.astype(np.float32), 0.9, initial=initial, rng=seed)
        missed += np.count_nonzero(kept.indices >= len(X) - 50)
    assert missed <= 0.02 * 200


def test_rare_duplicates_that_the_search_cannot_afford_get_a_warning():
    X = np.random.default_rng(0).normal(size=(8000, 64)).astype(np.float32)
    with pytest.warns(cs.AccuracyWarning, match=r"missed about \d+% of the duplicates"):
        cs.deduplicate(X, 0.7, effort=Settings(exact_products=0, most_rows=300))


@pytest.mark.slow
def test_the_very_first_pick_is_found_though_no_list_shows_it(data):
    f = cs.FacilityLocation(data.glosses()[::8])
    assert cs.select(f, 1, effort=LISTS).value > 0.97 * f.gains().max()


@pytest.mark.parametrize(
    ("terms", "k", "rules"), [({}, 10, {"initial": range(300)}), ({"cap": 0.5}, 100, {})], ids=str
)
@pytest.mark.slow
def test_a_few_words_on_top_of_others_or_under_a_cap(data, terms, k, rules):
    f = cs.FacilityLocation(data.words()[:30_000], memory=1 << 29, **terms)
    claimed, true, caught = judged(f, k, 1, **rules)
    assert true >= 0.975 and claimed == pytest.approx(min(true, 1), abs=0.02) and not caught


@pytest.mark.slow
def test_the_audit_sees_what_the_lists_lose_under_a_cap(data):
    """Without a second try, which would end in exact greedy."""
    f = cs.FacilityLocation(data.words()[:12_000], cap=0.5)
    run = Run.checked(f, 100, Constraints.checked(f), None, False)
    best, chance = cs.lazy_greedy(f, 100).value, cs.random_selection(f, 100, rng=0).value
    for seed in range(4):
        picked = pipeline.one_try(run, plans_for(run, LISTS), LISTS, seed, Phases())[0]
        assert picked.lead < (picked.value - chance) / (best - chance) + 0.02


@pytest.mark.parametrize("k", [100, 300], ids=["head", "no head"])
@pytest.mark.parametrize("given", ["initial", "floor"])
@pytest.mark.slow
def test_a_few_words_on_top_of_many_however_those_are_given(data, given, k):
    X = data.words()[:40_000]
    old = cs.select(X, 3000).indices
    floor = cs.neighbors(X, among=X[old], effort=math.inf).proximity[:, 0].clip(0)
    f, free = cs.FacilityLocation(X, floor=floor), np.setdiff1d(np.arange(len(X)), old)
    if given == "floor":
        picked = cs.select(f, k, effort=LISTS)
    else:
        picked = cs.select(X, k, initial=old, effort=LISTS)
    chance = cs.random_selection(f, k, candidates=free, rng=0).value
    true = (f.value(picked) - chance) / (cs.lazy_greedy(f, k).value - chance)
    assert true >= 0.975 and picked.lead == pytest.approx(min(true, 1), abs=0.02)


@pytest.mark.slow
def test_a_floor_may_come_from_picks_with_the_same_seed(data):
    X, leads = data.words()[:40_000], []
    for seed in range(4):
        old = cs.select(X, 3000, rng=seed)
        floor = cs.neighbors(X, among=X[old], effort=math.inf).proximity[:, 0].clip(0)
        leads.append(mean_lead(cs.FacilityLocation(X, floor=floor), 300, [seed]))
    assert np.mean(leads) > 0.983


@pytest.mark.slow
def test_outliers_are_not_picked_for_an_earlier_pick_that_the_search_missed(data):
    f = cs.ExemplarClustering(data.proteins())
    old = cs.select(f, 3000).indices
    picked = cs.select(f, 200, initial=old, effort=LISTS)
    gained, best = f.value([*old, *picked]) - f.value(old), cs.lazy_greedy(f, 200, initial=old)
    assert gained > 0.985 * best.gains.sum()
    assert picked.gains.sum() == pytest.approx(gained, rel=0.002)


@pytest.mark.slow
def test_rounding_does_not_decide_a_few_patches_on_top_of_many(data):
    f = cs.ExemplarClustering(np.ascontiguousarray(data.patches(480_000)[::16]), memory=1 << 29)
    assert mean_lead(f, 150, range(3), initial=cs.select(f, 1500).indices) > 0.98


@pytest.mark.slow
def test_a_very_few_picks_may_be_neighbours_of_those_that_the_lists_propose(data):
    f = cs.FacilityLocation(data.words()[:30_000], memory=1 << 29)
    assert mean_lead(f, 30, range(6)) > 0.99


@pytest.mark.parametrize(("name", "k"), [("glosses", 20), ("proteins", 30)])
@pytest.mark.slow
def test_bad_luck_does_not_put_a_few_picks_behind_their_claim(data, name, k):
    rows = getattr(data, name)()
    f = cs.FacilityLocation(rows[::2]) if name == "glosses" else cs.ExemplarClustering(rows)
    best = cs.lazy_greedy(f, k).value
    chance = np.mean([cs.random_selection(f, k, rng=s).value for s in range(9)])
    for seed in range(2):
        picked = cs.select(f, k, effort=LISTS, rng=seed)
        assert picked.lead - 0.02 < (picked.value - chance) / (best - chance)


def repicked(f, k, min_gain=None, **rules):
    run = Run.checked(f, k, Constraints.checked(f, k=k, **rules), 1, False, min_gain)
    return order.repicked(run)


def test_repicking_finds_the_pair_that_greedy_passes_over():
    f = cs.Coverage([[0, 1, 1, 1, 1, 0], [1, 1, 1, 0, 0, 0], [0, 0, 0, 1, 1, 1]])
    assert cs.lazy_greedy(f, 2).value == 5
    assert (list(repicked(f, 2)), repicked(f, 2).gains.tolist()) == ([1, 2], [3, 3])


RARE = (np.arange(300) % 3 == 0) + 1 * (np.arange(300) == 0)  # the last group has a single row


@pytest.mark.parametrize(
    "rules",
    [
        {},
        {"initial": [3, 4], "candidates": range(200)},
        {"groups": RARE, "quotas": 6},
        {"groups": RARE, "minimums": {1: 7, 2: 1}},
        {"costs": 1 + np.arange(300) % 4, "budget": 17},
    ],
    ids=["free", "initial", "quotas", "minimums", "budget"],
)
def test_repicking_keeps_the_rules_and_greedy_s_order_and_never_loses(rules):
    gained = []
    for seed in range(8):
        f = cs.ExemplarClustering(np.random.default_rng(seed).random((300, 2)))
        picked, greedy = repicked(f, 12, **rules), cs.lazy_greedy(f, 12, **rules)
        given = rules.get("initial", [])
        assert picked.value == pytest.approx(f.value(picked, given=given))
        cs.refine(cs.Modular(np.ones(300)), picked.indices, **rules)  # which refuses a broken rule
        if "costs" not in rules:
            among = cs.lazy_greedy(f, 12, initial=given, candidates=picked.indices)
            assert list(picked) == list(among)
        gained.append(picked.value - greedy.value)
    assert min(gained) > -1e-12 and np.median(gained) > 0


def test_repicking_fills_the_selection_as_far_as_greedy_does():
    """With these overlapping groups, five rows that block all others are worth more than six."""
    rng = np.random.default_rng(490)
    rows, groups = rng.normal(size=(25, 3)), rng.random((25, 12)) < 0.2
    groups[~groups.any(axis=1), 0] = True
    f, rules = cs.FacilityLocation(rows), {"groups": groups, "quotas": 1}
    assert len(repicked(f, 6, **rules)) == len(cs.lazy_greedy(f, 6, **rules)) == 6


def test_repicking_leaves_alone_what_a_least_gain_has_ended():
    f = cs.ExemplarClustering(np.random.default_rng(0).random((300, 2)))
    assert list(repicked(f, 50, 0.001)) == list(cs.lazy_greedy(f, 50, min_gain=0.001))


@pytest.mark.parametrize("rule", ["budget", "quotas", "scores"])
def test_picks_that_another_rule_decides_are_no_cause_for_a_second_try(rule):
    """They gain less than other rows would, but the shortlist is not to blame."""
    rng = np.random.default_rng(0)
    f, rules = cs.FacilityLocation(SMOOTH), {}
    if rule == "budget":
        rules = {"costs": 1 + 30 * rng.random(len(SMOOTH)), "budget": 25}
    elif rule == "quotas":
        rules = {"groups": SMOOTH[:, 0] > 0, "quotas": {True: 19, False: 1}}
    else:
        f += cs.Modular(500 * rng.random(len(SMOOTH)))
    run = Run.checked(f, 20, Constraints.checked(f, k=20, **rules), None, False)
    assert pipeline.one_try(run, plans_for(run, LISTS), LISTS, 0, Phases())[0].lead > 0.98


@pytest.mark.parametrize("given", ["initial", "floor"])
def test_earlier_picks_count_by_how_well_they_serve_the_clients(given):
    X = NOISE[:, :4] / np.linalg.norm(NOISE[:, :4], axis=1, keepdims=True)

    def earlier(old):
        floor = (X @ X[old].T).max(axis=1, initial=0) if given == "floor" else 0
        f = cs.FacilityLocation(X, floor=floor)
        allowed = Constraints.checked(f, old if given == "initial" else None)
        return plans_for(Run.checked(f, 50, allowed, None, False), LISTS)[0].earlier

    spread, together = cs.lazy_greedy(cs.FacilityLocation(X), 300).indices, np.argsort(X[:, 0])
    assert 100 < earlier(spread) < 600
    assert earlier(spread[:0]) < 5 and earlier(together[:300]) < 10
