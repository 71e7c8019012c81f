import itertools
import pickle

import numpy as np
import pytest

import csubmod as cs

from ..cases import CASES, assert_same, clustered, twins


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_bound_is_never_below_brute_force(name, dtype):
    f, twin = twins(name, 9, 4, dtype)
    for k in (0, 1, 3, 9):
        optimum = max(map(twin.value, itertools.combinations(range(9), k)))
        for selection in (cs.lazy_greedy(f, k), [], [8, 0, 5, 6]):
            assert cs.upper_bound(f, k, selection) >= optimum


@pytest.mark.parametrize("name", ["logdet-matrix", "cut", "sum"])
def test_the_simple_bound_is_taken_at_the_best_prefix(name):
    f, twin = twins(name)
    picked = cs.lazy_greedy(f, 9)
    prefixes = [picked[:size] for size in range(10)]
    expected = min(twin.value(A) + np.sort(twin.gains(given=A))[-9:].sum() for A in prefixes)
    assert cs.upper_bound(f, 9, picked) == pytest.approx(expected, rel=1e-9)


def test_the_bound_counts_initial_as_the_value_does():
    f, twin = twins("cosine", 12)
    picked = cs.lazy_greedy(f, 2, initial=[0, 1, 2])
    optimum = max(twin.value([0, 1, 2, *A]) for A in itertools.combinations(range(12), 2))
    assert optimum <= cs.upper_bound(f, 2, picked) <= 1.02 * optimum


@pytest.mark.parametrize("weight", [0.25, 4])
def test_the_bound_of_a_scaled_objective(weight):
    f, twin = twins("cosine", 12)
    optimum = weight * max(map(twin.value, itertools.combinations(range(12), 3)))
    assert optimum <= cs.upper_bound(weight * f, 3, cs.lazy_greedy(f, 3)) <= 1.05 * optimum


@pytest.mark.parametrize("weight", [0.25, 4])
def test_a_scaled_cover_is_as_cheap(weight):
    rng = np.random.default_rng(0)
    f, costs = cs.Coverage(rng.random((150, 120)) < 0.06), rng.uniform(1, 3, 150)
    goal = 0.9 * f.value(range(150))
    cover = cs.lazy_greedy(f, costs=costs, target=goal)
    cheaper = cs.refine(f, cover, target=goal)
    assert costs[cheaper].sum() < costs[cover].sum()
    assert list(cs.refine(weight * f, cover, target=weight * goal)) == list(cheaper)


def test_digits_are_certified():
    X = pytest.importorskip("sklearn.datasets").load_digits().data
    f = cs.FacilityLocation(X - X.mean(axis=0))
    picked = cs.lazy_greedy(f, 100)
    bound = cs.upper_bound(f, 100, picked)
    assert picked.value / bound >= 0.99 and cs.refine(f, picked).value <= bound


def test_threads_and_memory_change_neither(simd):
    X = clustered(1500, 10, np.float32)
    f, lean = cs.ExemplarClustering(X), cs.ExemplarClustering(X, memory=0)
    start = cs.random_selection(f, 40, rng=0)
    refined = cs.refine(f, start, threads=1)
    assert_same(cs.refine(lean, start, threads=5), refined)
    assert cs.upper_bound(f, 40, refined, threads=1) == cs.upper_bound(lean, 40, refined, threads=5)
    for position in range(40):
        gains = f.gains(given=np.delete(refined.indices, position))
        assert gains.max() <= gains[refined[position]] + 1e-12


def assert_no_swap_helps(twin, refined, initial=(), feasible=lambda A: True):
    picks = list(refined)
    assert len(set(picks)) == len(picks) and feasible(picks)
    assert refined.value == pytest.approx(twin.value([*initial, *picks]))
    for position, new in itertools.product(range(len(picks)), range(twin.n)):
        swapped = [*picks[:position], new, *picks[position + 1 :]]
        if new not in (*picks, *initial) and feasible(swapped):
            assert twin.value([*initial, *swapped]) <= refined.value + 1e-9


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("k", [1, 9])
def test_refine_ends_at_a_local_optimum(name, k):
    f, twin = twins(name, 24)
    start = cs.random_selection(f, k, rng=0)
    refined = cs.refine(f, start)
    assert len(refined) == k and refined.value >= start.value
    assert_no_swap_helps(twin, refined)
    assert_same(cs.refine(f, refined.indices), refined)


@pytest.mark.parametrize("name", ["cosine", "sensors", "logdet"])
def test_refine_keeps_the_constraints(name):
    f, twin = twins(name, 30)
    rng = np.random.default_rng(0)
    costs, groups = rng.random(30), rng.choice(list("abc"), 30)
    rules = {
        "initial": [3], "candidates": range(25), "costs": costs, "budget": 1.5,
        "groups": groups, "quotas": {"a": 1, "b": 2, "c": 3},
    }  # fmt: skip

    def feasible(A):
        within = all((groups[A] == g).sum() <= q for g, q in rules["quotas"].items())
        return within and costs[A].sum() <= 1.5 and max(A) < 25

    start = pickle.loads(pickle.dumps(cs.sample_greedy(f, None, p=0.4, rng=0, **rules)))
    refined = cs.refine(f, start)
    assert refined.value > start.value
    assert_no_swap_helps(twin, refined, [3], feasible)
    assert_same(cs.refine(f, start.indices, **rules), refined)


def test_refine_does_not_make_a_cover_dearer():
    f = cs.Modular([1, 5])
    assert list(cs.refine(f, cs.lazy_greedy(f, None, costs=[1, 9], target=1))) == [0]


@pytest.mark.parametrize(
    ("picks", "rules", "message"),
    [
        ([0, 0], {}, "row 0 twice"),
        ([0], {"initial": [0]}, "row 0"),
        ([0, 1], {"costs": 1, "budget": 1}, "over the budget"),
        ([0, 1], {"groups": [0, 0, 1], "quotas": 1}, "over the quota"),
    ],
)
def test_refine_refuses_an_infeasible_start(picks, rules, message):
    with pytest.raises(ValueError, match=message):
        cs.refine(cs.Modular([1, 2, 3]), picks, **rules)


@pytest.mark.parametrize("name", ["cosine", "logdet"])
def test_progress_can_stop_both(name):
    f, _ = twins(name)
    calls = []
    cs.upper_bound(f, 3, [0, 1, 2], progress=lambda *args: calls.append(args))
    assert calls == sorted(calls) and calls[-1][0] == calls[-1][1]
    for call in (cs.refine, lambda f, A, **o: cs.upper_bound(f, 3, A, **o)):
        with pytest.raises(ZeroDivisionError):
            call(f, [0, 1, 2], progress=lambda done, total: 1 / 0)


@pytest.mark.parametrize("name", ["logdet", "sqrt", "log1p", "chance", "coverage"])
def test_relaxations_beat_the_simple_bound(name):
    f, k = twins(name, 300, 3)[0], 40 if name == "logdet" else 8
    picked = cs.lazy_greedy(f, k)
    simple = cs.upper_bound(f + cs.Modular(np.zeros(300)), k, picked)
    assert (
        cs.refine(f, picked).value <= cs.upper_bound(f, k, picked) < (picked.value + 2 * simple) / 3
    )


@pytest.mark.parametrize("seed", range(20))
def test_log_dets_relaxation_against_brute_force(seed):
    rng = np.random.default_rng(seed)
    X, k = rng.normal(size=(12, 2)), 3 + seed % 5
    options = {
        "bandwidth": 3 ** rng.normal(),
        "sigma": 3 ** rng.normal(),
        "quality": 0.5 + rng.random(12),
    }
    f, twin = cs.LogDet(X, **options), cs.reference.LogDet(X, **options)
    optimum = max(map(twin.value, itertools.combinations(range(12), k)))
    assert optimum <= cs.upper_bound(f, k, cs.lazy_greedy(f, k)) < 1.15 * optimum


@pytest.mark.parametrize("name", CASES)
def test_bounds_on_top_of_initial(name):
    f, twin = twins(name, 10, 3)
    optimum = max(twin.value(A, given=[8, 9]) for A in itertools.combinations(range(8), 3))
    assert cs.upper_bound(f, 3, cs.lazy_greedy(f, 3, initial=[8, 9])) >= optimum


def test_log_det_swaps_by_rank_one_changes_are_those_of_new_states():
    f = cs.LogDet(clustered(400, 5, float), sigma=0.3, quality=np.linspace(0.5, 2, 400))
    start = cs.random_selection(f, 40, rng=0, initial=[1, 2])
    assert list(cs.refine(f, start)) == list(cs.refine(f + cs.Modular(np.zeros(400)), start))


@pytest.mark.parametrize(
    "build", [cs.Coverage, lambda M: cs.FacilityLocation(M, metric="precomputed")]
)
def test_a_cover_loses_its_needless_set(build):
    f = build([[1, 1, 1, 0, 0, 0], [0, 0, 0, 1, 1, 1], [1, 1, 0, 1, 1, 0]])
    picked = cs.lazy_greedy(f, target=6)
    assert len(picked) == 3 and sorted(cs.refine(f, picked, target=6)) == [0, 1]
    with pytest.raises(ValueError, match="short of the target"):
        cs.refine(f, [0], target=6)


@pytest.mark.parametrize("name", ["coverage", "set-cover", "cosine", "logdet", "sqrt", "sum"])
@pytest.mark.parametrize("share", [0.7, 1])
def test_covers_against_brute_force(name, share):
    above = []
    for seed in range(5):
        f, costs = twins(name, 10, 3, seed=seed)[0], np.random.default_rng(seed).random(10) + 0.2
        rules = {"costs": costs, "initial": [9], "groups": np.arange(10) % 2, "quotas": 5}
        target = share * f.value(range(10)) * (1 - 1e-9)
        picked = cs.lazy_greedy(f, target=target, **rules)
        refined = cs.refine(f, picked, target=target)
        assert (
            f.value(refined, given=[9]) >= target
            and costs[refined].sum() <= costs[picked].sum() + 1e-9
        )
        sets = (list(A) for size in range(10) for A in itertools.combinations(range(9), size))
        least = costs[refined].sum()
        for A in sets:
            if costs[A].sum() < least and f.value(A, given=[9]) >= target:
                least = costs[A].sum()
        above.append((costs[refined].sum() + 0.1) / (least + 0.1))
    assert np.mean(above) < 1.03
