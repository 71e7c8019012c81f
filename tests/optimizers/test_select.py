"""`select`: exact on small problems, and on its lists near exact greedy and true to its value."""

import math
import tracemalloc
import warnings
from dataclasses import fields, replace

import numpy as np
import pytest

import csubmod as cs
from csubmod._core.runtime.job import Job
from csubmod._neighbors import paging
from csubmod._neighbors.sample import spaced
from csubmod._neighbors.settings import Settings, spawn
from csubmod._progress import Phases
from csubmod._select import lead as estimate
from csubmod._select import plan, surrogate
from csubmod._select.stages import stages_for
from csubmod.optimizers._constraints import Constraints
from csubmod.optimizers._run import Run
from csubmod.reference import _select as twin_select

from ..cases import CASES, assert_same, clustered, twins

N = 3000
X = clustered(N, 12, np.float32)
RNG = np.random.default_rng(0)
SCORES, LABELS = RNG.random(N), RNG.integers(2, size=N)


# These give a few thousand rows every step that only far more would get.
LISTS = Settings(advantage=0, exact_picks=60)


def on_lists(f, k=None, effort=LISTS, **rules):
    picked = cs.select(f, k, effort=effort, **rules)
    assert picked.lead < 1
    return picked


def lead(f, picks, best, pool=None):
    chance = [cs.random_selection(f, len(picks), rng=s, candidates=pool).value for s in range(3)]
    return (f.value(picks) - np.mean(chance)) / (f.value(best) - np.mean(chance))


def assert_true_to_its_value(f, picked):
    truth = f.value(picked, given=picked.initial)
    assert len(set(picked) | set(picked.initial)) == len(picked) + len(picked.initial)
    assert truth - 0.005 * abs(truth) <= picked.value <= truth + 1e-5 * abs(truth)
    assert picked.gains.sum() == pytest.approx(
        picked.value - f.value(picked.initial), abs=0.005 * truth
    )


@pytest.mark.parametrize("name", CASES)
def test_a_small_problem_is_exact(name):
    f = twins(name)[0]
    picked = cs.select(f, 5, initial=[2])
    assert picked == cs.lazy_greedy(f, 5, initial=[2])
    if hasattr(f, "assign"):
        np.testing.assert_array_equal(picked.assignment, f.assign(picked, given=[2]))
    else:
        assert (picked.assignment is None) == (name != "sum")


def test_k():
    rows = X[:10]
    assert [len(cs.select(rows, k)) for k in (0, 99, 0.25, 0.01, np.float32(0.5))] == [
        0,
        10,
        3,
        1,
        5,
    ]
    assert len(cs.select(rows, 0.5, candidates=range(4))) == 2


BUILDERS = {
    "cosine": lambda: cs.FacilityLocation(X),
    "float64": lambda: cs.FacilityLocation(X.astype(float), floor=-1),
    "dot": lambda: cs.FacilityLocation(X / np.linalg.norm(X, axis=1)[:, None] ** 0.9, metric="dot"),
    "rbf": lambda: cs.FacilityLocation(X, metric="rbf", bandwidth=3),
    "terms": lambda: cs.FacilityLocation(X, weights=SCORES**4, floor=SCORES / 2, cap=0.96),
    "clients": lambda: cs.FacilityLocation(X, clients=X[::-2] + np.float32(0.1)),
    "exemplars": lambda: cs.ExemplarClustering(X + 1000),
    "tiny": lambda: cs.ExemplarClustering(X.astype(float) * 1e-100, weights=SCORES * 1e80),
    "plane": lambda: cs.ExemplarClustering(X[:, :2], metric="euclidean", phantom="origin"),
    "manhattan": lambda: cs.ExemplarClustering(X, metric="manhattan"),
    "tanimoto": lambda: cs.ExemplarClustering(clustered(N, 90, float) > 0.5, metric="tanimoto"),
    "crowded": lambda: cs.FacilityLocation(X[:, :3] * np.float32(1e-4) + 1),
    "sum": lambda: 2 * cs.FacilityLocation(X) + cs.Modular(SCORES / 5),
    "classes": lambda: cs.ExemplarClustering(X, within=LABELS),
}


@pytest.mark.parametrize("name", BUILDERS)
def test_near_exact_greedy_at_every_prefix(name):
    f = BUILDERS[name]()
    picked, exact = on_lists(f, 600, threads=1), cs.lazy_greedy(f, 600)
    assert_true_to_its_value(f, picked)
    for size, least in ((30, 0.92), (100, 0.94), (600, 0.97)):  # few picks are partly luck
        assert lead(f, picked[:size], exact[:size]) > least
    np.testing.assert_allclose(picked.gains[:1], f.gains(picked[:1]), rtol=1e-5)
    if hasattr(f, "assign"):
        assert np.mean(picked.assignment == f.assign(picked)) > 0.95
    again = on_lists(f, 600, threads=5)
    assert_same(again, picked)
    np.testing.assert_array_equal(again.assignment, picked.assignment)


def test_every_simd_level_and_wide_rows(simd):
    f = cs.ExemplarClustering(clustered(1100, 421, np.float32))
    picked = on_lists(f, 200)
    assert_true_to_its_value(f, picked)
    assert lead(f, picked, cs.lazy_greedy(f, 200)) > 0.93


@pytest.mark.parametrize("exponent", [-700, 700])
def test_the_scale_of_the_weights_changes_neither_picks_nor_lead(exponent):
    plain, scaled = (
        on_lists(cs.FacilityLocation(X, weights=SCORES * 2.0**e), 300) for e in (0, exponent)
    )
    assert list(scaled) == list(plain) and scaled.lead == pytest.approx(plain.lead)


def test_small_quotas_that_do_not_bind_change_nothing():
    f = cs.FacilityLocation(X)
    picked = on_lists(f, groups=np.zeros(N, int), quotas=3)
    assert list(picked) == list(on_lists(f, 3))


def test_a_mean_of_the_best_estimates_is_not_short():
    best, lower = (cs.Selection([], [], 0, 0)._leading(x) for x in (np.nextafter(0.999, 0), 0.998))
    assert not estimate.is_short(best, 0.0002) and estimate.is_short(lower, 0.0002)


def test_the_settings_are_few():
    assert len(fields(Settings)) <= 30


def test_a_named_stream_can_start_a_sample_at_any_row():
    firsts = {spaced(np.ones(1000), 10, spawn(seed, "judges"))[0][0] for seed in range(1000)}
    assert firsts == set(range(100)) and spawn(0, "judges") != spawn(0, "sample")


def test_seeds():
    f = cs.FacilityLocation(X)
    assert cs.select(f, 300, effort=math.inf) == cs.lazy_greedy(f, 300)
    assert on_lists(f, 300) == on_lists(f, 300, rng=0) != on_lists(f, 300, rng=1)


@pytest.mark.parametrize("name", ["cosine", "exemplars", "sum", "classes"])
@pytest.mark.parametrize(
    "rules",
    [
        {"k": 100, "initial": range(20)},
        {"k": 100, "initial": range(400), "candidates": range(300, 2900)},
        {"k": None, "groups": np.arange(N) % 3, "quotas": {0: 5, 1: 150, 2: 0}},
        {"k": None, "groups": LABELS, "quotas": 60, "initial": [4, 5]},
        {"k": 100, "groups": (SCORES > 0.9) + 1 * (SCORES > 0.995), "minimums": 30},
        {"k": 45, "groups": SCORES > 0.98, "minimums": {True: 30}, "initial": [4]},
        {"k": 100, "groups": (SCORES > 0.9) + 1 * (SCORES > 0.995), "quotas": "balanced"},
        {"k": 90, "groups": np.c_[LABELS, SCORES > 0.9], "quotas": [20, 3]},
        {"k": None, "costs": SCORES + 0.1, "budget": 40},
        {"k": 70, "costs": SCORES + 0.1, "budget": 40},
    ],
    ids=lambda rules: ",".join(rules),
)
def test_constraints(name, rules):
    f = BUILDERS[name]()
    picked, exact = on_lists(f, **rules), cs.lazy_greedy(f, **rules)
    assert_true_to_its_value(f, picked)
    assert cs.refine(cs.Modular(np.ones(N)), picked).value > 0  # which refuses a broken rule
    assert len(picked) == len(exact) or "costs" in rules
    chance = cs.random_selection(f, len(exact), rng=0, initial=exact.initial).value
    assert (picked.value - chance) / (exact.value - chance) > 0.93
    assert picked.assignment.max() < len(picked) + len(picked.initial)


@pytest.mark.parametrize("name", ["cosine", "exemplars"])
@pytest.mark.parametrize("size", [20, 500])
def test_stopping_rules(name, size):
    f = BUILDERS[name]()
    exact = cs.lazy_greedy(f, size)
    reached = on_lists(f, target=exact.value)
    assert f.value(reached) >= exact.value * (1 - 1e-6) and len(reached) <= 1.1 * size + 1
    stopped = on_lists(f, min_gain=exact.gains[-1])
    assert 0.85 * size <= len(stopped) <= 1.15 * size
    cover = on_lists(f, target=exact.value, costs=SCORES + 0.1)
    cheap = cs.lazy_greedy(f, target=exact.value, costs=SCORES + 0.1)
    assert cover.value >= exact.value * (1 - 1e-6)
    assert (SCORES + 0.1)[cover].sum() <= 1.15 * (SCORES + 0.1)[cheap].sum()
    assert len(on_lists(f, 50, target=1e30)) == 50 and len(on_lists(f, 50, target=0)) == 0


def hard(kind):
    rows = X.copy()
    if kind == "sorted":
        return rows[np.argsort(rows[:, 0])]
    if kind == "zeros":
        rows[::2] = 0
    elif kind == "equal":
        rows[100:] = rows[0]
    elif kind == "one cell":
        rows[300:] = rows[0] + rows[300:] / 100
    elif kind == "outliers":
        rows[::100] *= 1e4
    return rows


@pytest.mark.parametrize("kind", ["sorted", "zeros", "equal", "one cell", "outliers"])
@pytest.mark.parametrize("build", [cs.FacilityLocation, cs.ExemplarClustering])
def test_hard_data(kind, build):
    f = build(hard(kind))
    picked = on_lists(f, 90)
    assert_true_to_its_value(f, picked)
    assert lead(f, picked, cs.lazy_greedy(f, 90)) > 0.95


@pytest.mark.parametrize("value", [0, 1])
@pytest.mark.parametrize("build", [cs.FacilityLocation, cs.ExemplarClustering])
def test_all_rows_equal(value, build):
    f = build(np.full((N, 9), value, np.float32))
    picked = on_lists(f, 500)
    assert_true_to_its_value(f, picked)
    assert len(picked) == 500 and picked.assignment.min() >= 0


@pytest.mark.slow
def test_a_huge_group_of_near_copies_gets_few_picks():
    """Plain lists give it hundreds. A copy that the search shows to more clients may come again."""
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(36_000, 48)).astype(np.float32)
    rows[:12_000] = rows[0] + rows[:12_000] / 300
    f = cs.FacilityLocation(rows)
    picked = cs.select(f, 0.1)
    assert (picked.indices < 12_000).sum() <= 3 and picked[0] < 12_000 and picked.lead < 1
    assert_true_to_its_value(f, picked)


@pytest.mark.parametrize("name", ["floor-cap", "euclidean"])
@pytest.mark.slow
def test_the_surrogate_is_unbiased_without_caution(name):
    f, twin = twins(name, 60, 5)
    sets, starts = ([7], [3, 40], list(range(0, 60, 5))), (np.arange(600) + 0.5) / 600
    exact = np.array([twin.value(A) for A in sets])
    short = Settings(base=4, density=2, caution=0, deepest=60, missed=0, head=0)
    served, m = f._offers.served, f._source.shape[1]
    short = plan.Plan(served, np.arange(60), np.arange(0), 0, 9, short, m)

    def compiled(start):
        lists = surrogate.Listed.of(Job(1), short, int(start * 600), Phases()).f
        assert len(lists.layers.clients) < 60 * 66 / 3
        return list(map(lists.value, sets))

    def plain(start):
        return list(map(twin_select.surrogate(twin, 2, start).value, sets))

    for values in (np.array(list(map(each, starts))) for each in (compiled, plain)):
        np.testing.assert_allclose(
            values.mean(axis=0), exact, rtol=0.05
        )  # 600 draws leave about 2%
        assert values[:, 0].std() > 0.05 * exact[0]


def test_the_twin():
    f, twin = twins("cosine", 80, 4)
    assert lead(f, cs.reference.select(twin, 8), cs.lazy_greedy(f, 8)) > 0.85
    exact = list(cs.lazy_greedy(f, 8))  # lists of all 80 rows are the objective itself
    assert list(cs.reference.select(twin, 8, effort=8)) == exact
    assert list(cs.reference.select(twin, 8, effort=0.1)) != exact


def test_progress_covers_every_phase_and_can_stop_each():
    calls = []
    on_lists(X, 500, progress=lambda *both: calls.append(both))
    done = [0, *(done for done, _ in calls)]
    assert calls[-1] == (500, 500) and done == sorted(done) and np.diff(done).max() < 250
    for last in done[1 :: len(done) // 8]:
        with pytest.raises(ZeroDivisionError):
            on_lists(X, 500, progress=lambda done, total, last=last: 1 / (done < last))


@pytest.mark.slow
def test_memory():
    rows = clustered(40_000, 24, np.float32)
    tracemalloc.start()
    picked = cs.select(cs.FacilityLocation(rows, memory=16 << 20), 4000, threads=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < (16 << 20) + 110 * len(rows)  # "about a hundred bytes a row"
    assert lead(cs.FacilityLocation(rows), picked, cs.select(rows, 4000)) > 0.9
    with pytest.raises(MemoryError, match=r"need \d+ MiB.*raise memory"):
        cs.select(cs.FacilityLocation(rows, memory=1 << 20), 4000)


def test_a_budget_may_go_to_one_dear_row():
    rows = np.vstack([X[:2000] * 1e-4, 100 * X[2000:]])
    f, costs = (
        cs.FacilityLocation(rows, metric="rbf", bandwidth=0.1),
        np.repeat([1, 1e-9], [2000, 1000]),
    )
    assert on_lists(f, costs=costs, budget=1).value >= 1990
    assert on_lists(f, costs=costs, budget=1, min_gain=500).value >= 1990


def lone_rows_and_a_crowd(crowd):
    """Each of the first `crowd` rows is worth that much, and every other row 1."""
    rows = np.vstack([np.zeros((crowd, 12), np.float32), 1e4 * X[crowd:]])
    return cs.FacilityLocation(rows, metric="rbf", bandwidth=0.1)


def test_a_target_is_reached_though_one_dear_row_beats_the_first_cheap_ones():
    costs = np.repeat([1, 1e-3], [400, N - 400])
    picked = on_lists(lone_rows_and_a_crowd(400), N, costs=costs, budget=1, target=600)
    assert picked.value >= 600 - 1e-3 and costs[picked].sum() <= 1


def test_what_overshoots_a_target_is_not_paid_for():
    costs = np.repeat([300.0, 1], [1000, N - 1000])
    picked = on_lists(lone_rows_and_a_crowd(1000), costs=costs, target=9.5)
    assert picked.value >= 9.5 and costs[picked].sum() <= 15


def test_a_target_is_met_before_the_value_falls_again():
    f = cs.FacilityLocation(X) + cs.Modular(np.full(N, -5.0))
    exact = cs.lazy_greedy(f, 8)
    assert cs.lazy_greedy(f, 256).value < exact.value
    picked = on_lists(f, 1000, target=exact.value)
    assert picked.value >= exact.value * (1 - 1e-6) and len(picked) <= 12


def test_merged_classes_keep_their_own_orders():
    exact_gains = Settings(advantage=0)
    picked = on_lists(
        cs.FacilityLocation(X, within=LABELS), None, exact_gains, groups=LABELS, quotas=300
    )
    assert (np.diff(picked.gains) > 0).any()  # so sorting by gain would not do
    for label in (0, 1):
        rows = np.flatnonzero(label == LABELS)
        alone = on_lists(cs.FacilityLocation(X[rows]), 300, exact_gains)
        assert picked.indices[LABELS[picked] == label].tolist() == rows[alone].tolist()


@pytest.mark.parametrize("targets", [0, 5])
def test_a_log_determinant_is_not_grown_for_the_shortlist(targets, monkeypatch):
    term = cs.MutualInformation(X, X[:targets] + 0.1) if targets else cs.LogDet(X)
    f, sizes, real = cs.FacilityLocation(X) + 10 * term, [], cs.LogDet._open
    best = cs.lazy_greedy(f, 10)
    monkeypatch.setattr(
        cs.LogDet, "_open", lambda g, job, *_: sizes.append(job.picks) or real(g, job)
    )
    picked = on_lists(f, 10)
    assert max(sizes) == 10 + targets and lead(f, picked, best) > 0.9


@pytest.mark.parametrize("metric", ["rbf", "dot"])
def test_a_fill_value_that_would_blind_the_search_is_refused(metric):
    rows = X.copy()
    rows[7] = 1e30
    with pytest.raises(ValueError, match=r"near 1e\+30 .* remove or clip"):
        on_lists(cs.FacilityLocation(rows, metric=metric), 100)
    rows[7] = 1e12
    f = cs.FacilityLocation(rows.astype(float), metric="rbf")
    assert lead(f, on_lists(f, 100), cs.lazy_greedy(f, 100)) > 0.9


@pytest.mark.parametrize(
    "build",
    [
        cs.FacilityLocation,
        lambda rows: cs.ExemplarClustering(rows, weights=SCORES),
        lambda rows: cs.ExemplarClustering(rows[::-1], clients=rows[::2], metric="euclidean"),
    ],
)
def test_a_file_beyond_the_page_cache_is_read_in_runs(build, tmp_path):
    rows = clustered(N, 24, np.float32)
    rows[:900] = rows[0] + 1e-2 * rows[900:1800]  # a cell in several pieces
    rows = np.random.default_rng(0).permutation(rows)
    np.save(tmp_path / "rows.npy", rows)
    expected = on_lists(build(rows), 300, initial=range(50))

    mapped, small = np.load(tmp_path / "rows.npy", "r"), replace(LISTS, page_cache=rows.nbytes)
    picked = on_lists(build(mapped), 300, small, initial=range(50))
    runs = paging.Paging(mapped, mapped, free=small.page_cache)
    assert runs.clients.count > 2 and runs.candidates.count >= 5 and runs.clients.pay_for(10)
    np.testing.assert_array_equal(picked.indices, expected.indices)
    np.testing.assert_array_equal(picked.assignment, expected.assignment)
    np.testing.assert_allclose(picked.gains, expected.gains, rtol=1e-9)


def test_a_file_far_beyond_the_page_cache_gets_a_warning(tmp_path):
    np.save(tmp_path / "rows.npy", X)
    with warnings.catch_warnings(), pytest.raises(RuntimeWarning, match=r"distributed\.select"):
        warnings.simplefilter("error")
        on_lists(np.load(tmp_path / "rows.npy", "r"), 300, replace(LISTS, page_cache=0))


@pytest.mark.parametrize("share", [0.05, 0.2])
@pytest.mark.parametrize("metric", ["sqeuclidean", "dot"])
def test_the_weights_where_a_few_picks_serve_most_clients(metric, share):
    rng = np.random.default_rng(0)
    rows = (rng.normal(size=(12_000, 32)) * rng.lognormal(0, 1, (12_000, 1))).astype(np.float32)
    f = (cs.FacilityLocation if metric == "dot" else cs.ExemplarClustering)(rows, metric=metric)
    picked = on_lists(f, share, Settings(advantage=0, exact_picks=300))
    truth = f.assign(picked)
    weights = np.bincount(truth, minlength=len(picked))
    assert np.sort(weights)[-len(picked) // 10 :].sum() > len(rows) / 2
    assert np.mean(picked.assignment != truth) <= 0.01
    np.testing.assert_allclose(picked.weights[weights > 100], weights[weights > 100], rtol=0.05)


@pytest.mark.filterwarnings("error")
def test_copies_share_a_label_but_keep_their_own_groups():
    rows, groups = hard("equal"), np.arange(N) >= N - 5
    picked = on_lists(rows, groups=groups, quotas={False: 0, True: 2})
    assert picked.indices.tolist() == [N - 5, N - 4] and picked.gains[1] == 0
    assert picked.weights.tolist() == [N, 0] and (picked.proximity[100:] == 1).all()


@pytest.mark.parametrize("name", ["cosine", "exemplars", "terms", "tanimoto"])
@pytest.mark.parametrize(
    "rules",
    [
        {},
        {"initial": range(0, N, 60), "candidates": range(100, N)},
        {"groups": (SCORES > 0.9) + 1 * (SCORES > 0.995), "minimums": 12},
    ],
    ids=lambda rules: ",".join(rules),
)
def test_lists_that_are_too_large_go_through_two_stages(name, rules):
    f, small = BUILDERS[name](), replace(LISTS, region=400_000)
    run = Run.checked(f, 90, Constraints.checked(f, k=90, **rules), None, False)
    assert stages_for(run, plan.plans_for(run, LISTS), LISTS) is None
    stages = stages_for(run, plan.plans_for(run, small), small)
    assert stages.regions > 2 * stages.settings.copies  # so each has under half of the rows
    picked, exact = on_lists(f, 90, small, **rules), cs.lazy_greedy(f, 90, **rules)
    assert_true_to_its_value(f, picked)
    assert len(picked) == 90 and cs.refine(cs.Modular(np.ones(N)), picked).value > 0
    chance = cs.random_selection(f, 90, rng=0, **rules).value
    assert (picked.value - chance) / (exact.value - chance) > 0.95
