"""The optimizers against their references, the paper's promises, and the shared keywords."""

import itertools
import math
import sys
from collections import Counter
from dataclasses import FrozenInstanceError

import numpy as np
import pytest
from scipy import stats

import csubmod as cs

from ..cases import ON_DECOYS, assert_same, decoys, twins

OPTIMIZERS = {
    "greedy": ("greedy", {}),
    "lazy": ("lazy_greedy", {}),
    "stochastic": ("stochastic_greedy", {"rng": 3, "epsilon": 0.2}),
    "stochastic-plain": ("stochastic_greedy", {"rng": 3, "lazy": False}),
    "stochastic-sized": ("stochastic_greedy", {"rng": 3, "sample_size": 4}),
    "threshold": ("threshold_greedy", {"epsilon": 0.15}),
    "sample": ("sample_greedy", {"rng": 3, "p": 0.6}),
    "random": ("random_selection", {"rng": 3}),
}
FAMILY = [name for name in OPTIMIZERS if name != "random"]


def run(library, which, f, k, **keywords):
    name, own = OPTIMIZERS[which]
    return getattr(library, name)(f, k, **own, **keywords)


@pytest.mark.parametrize("which", OPTIMIZERS)
@pytest.mark.parametrize("name", ["dot", "logdet", "sensors", "sqrt", "cut-sparse", "function"])
def test_matches_the_reference(which, name, simd):
    f, twin = twins(name, 53)
    keywords = {"initial": [5], "candidates": np.arange(53) % 7 != 0}
    expected = run(cs.reference, which, twin, 8, **keywords)
    textbook = {} if which == "random" else {"batch_size": 1}
    for threads in (1, 2, 5):
        got = run(cs, which, f, 8, threads=threads, **textbook, **keywords)
        assert got.indices.tolist() == expected.indices.tolist()
        assert got.evaluations == expected.evaluations
        assert got.value == pytest.approx(expected.value)
        assert_same(got, run(cs, which, f, 8, threads=threads, **keywords))


@pytest.mark.parametrize("which", FAMILY)
def test_ties_on_a_pool_too_large_for_one_heap(which):
    f = cs.Coverage(np.random.default_rng(0).random((1500, 40)) < 0.1, threshold=2)
    expected = run(cs.reference, which, f, 4)
    assert run(cs, which, f, 4, batch_size=1) == expected
    for batch_size in (None, 3, 1000):
        assert_same(run(cs, which, f, 4, batch_size=batch_size), expected)
    if which == "lazy":
        assert_same(cs.lazy_greedy(f, 1500), cs.greedy(f, 1500))


@pytest.mark.parametrize("optimizer", [cs.greedy, cs.lazy_greedy, cs.stochastic_greedy])
def test_duplicates_and_ties(optimizer, simd):
    rows = [[0], [0], [0], [1], [1], [1]]
    for f in (
        cs.ExemplarClustering(rows),
        cs.LogDet(rows),
        cs.FacilityLocation(rows, metric="rbf"),
    ):
        assert optimizer(f, 2).indices.tolist() == [0, 3]
    ones = cs.FacilityLocation(np.ones((5, 5)), metric="precomputed")
    assert optimizer(ones, 4).indices.tolist() == [0, 1, 2, 3]


def test_tiny_samples_still_give_k_items():
    f, _ = twins("cosine", 40)
    picked = cs.stochastic_greedy(f, 10, epsilon=0.9, rng=0)
    assert len(set(picked)) == 10 and set(picked) <= set(range(40))
    assert picked.evaluations == 10


@pytest.mark.parametrize("k", [5, 50, 500])
def test_stochastic_evaluations_do_not_grow_with_k(k):
    f = cs.Modular(np.random.default_rng(0).random(20_000))
    plain = cs.stochastic_greedy(f, k, epsilon=0.1, lazy=False, rng=0)
    assert plain.evaluations == k * math.ceil(20_000 / k * math.log(10))
    assert cs.stochastic_greedy(f, k, epsilon=0.1, rng=0).evaluations < plain.evaluations


@pytest.mark.parametrize("name", ON_DECOYS)
def test_guarantees_against_brute_force(name):
    f, twin = (ON_DECOYS[name](L, decoys(20, 4, seed=0)) for L in (cs, cs.reference))
    values = list(map(twin.value, itertools.combinations(range(20), 4)))
    optimum, share, epsilon = max(values), 1 - 1 / math.e, 0.05
    assert np.mean(values) < optimum * (share - epsilon)  # so random picks would fail
    assert optimum * share <= cs.lazy_greedy(f, 4).value <= optimum * (1 + 1e-9)
    assert cs.threshold_greedy(f, 4, epsilon=epsilon).value >= optimum * (share - epsilon)
    mean = np.mean([cs.stochastic_greedy(f, 4, epsilon=epsilon, rng=s).value for s in range(50)])
    assert mean >= optimum * (share - epsilon)


def test_samplers_are_uniform():
    rng, f = np.random.default_rng(0), cs.Modular(np.arange(5))
    for pick in (
        lambda: cs.random_selection(f, 3, rng=rng),
        lambda: cs.stochastic_greedy(f, 3, sample_size=1, rng=rng),
    ):
        counts = Counter(tuple(pick()) for _ in range(3000))
        assert len(counts) == 60 and stats.chisquare(list(counts.values())).pvalue > 1e-3
    # The best of two distinct items out of 0..4 is j with probability j / 10.
    best = [cs.stochastic_greedy(f, 1, sample_size=2, rng=rng)[0] for _ in range(3000)]
    assert stats.chisquare(np.bincount(best)[1:], 300 * np.arange(1, 5)).pvalue > 1e-3
    kept = len(cs.sample_greedy(cs.Modular(np.ones(10_000)), 10_000, p=0.3, rng=0))
    assert stats.binomtest(kept, 10_000, 0.3).pvalue > 1e-3


@pytest.mark.parametrize("bits", [np.random.PCG64, np.random.MT19937, np.random.Philox])
def test_any_bit_generator(bits):
    f = cs.Modular(np.ones(1000))
    assert cs.random_selection(f, 9, rng=bits(4)) == cs.reference.random_selection(
        f, 9, rng=bits(4)
    )


def test_a_seed_means_the_same_for_good():
    assert list(cs.random_selection(cs.Modular(np.ones(1000)), 4, rng=0)) == [770, 378, 232, 686]


@pytest.mark.parametrize("which", OPTIMIZERS)
def test_k_at_its_limits(which):
    f, _ = twins("sqrt", 9)
    empty = run(cs, which, f, 0, initial=[2])
    assert len(empty) == 0 and empty.value == f.value([2]) and np.ones(9)[empty].shape == (0,)
    if which not in ("sample", "threshold"):
        assert sorted(run(cs, which, f, np.int8(9))) == list(range(9))
    with pytest.raises(ValueError, match="only 8 items"):
        run(cs, which, f, 9, initial=[2])


@pytest.mark.parametrize("which", FAMILY)
def test_stop_rules(which):
    f, _ = twins("sqrt", 60)
    full = run(cs, which, f, 20)
    assert_same(run(cs, which, f, 20, target=f.value(full[:5])), cs.Selection(
        full[:5], full.gains[:5], f.value(full[:5]), 0))  # fmt: skip
    cut = run(cs, which, f, 20, min_gain=full.gains[6])
    assert 0 < len(cut) < 20 and (cut.gains > full.gains[6]).all()
    for rule in ({"target": full.value}, {"min_gain": full.gains[6]}, {"target": 0}):
        assert run(cs, which, f, None, batch_size=1, **rule) == run(
            cs.reference, which, f, None, **rule
        )


def test_an_unreachable_target_stops_when_nothing_helps():
    assert list(cs.lazy_greedy(cs.Modular([1, 0, 2, -1]), None, target=99)) == [2, 0]


def test_a_tiny_threshold_epsilon_is_greedy_and_ends():
    f, _ = twins("sqrt")
    assert_same(cs.threshold_greedy(f, 10, epsilon=1e-300), cs.greedy(f, 10))


def test_initial_continues_a_run():
    f, _ = twins("logdet", 80)
    whole = cs.lazy_greedy(f, 50)
    rest = cs.lazy_greedy(f, 20, initial=cs.lazy_greedy(f, 30))
    assert list(rest) == list(whole)[30:] and rest.value == whole.value


def test_log_det_grows_past_its_forecast():
    f, _ = twins("logdet", 400)
    assert_same(cs.lazy_greedy(f, None, min_gain=0), cs.lazy_greedy(f, 400))


@pytest.mark.parametrize("which", OPTIMIZERS)
def test_progress_callback(which):
    f, _ = twins("sqrt")
    calls = []
    run(cs, which, f, 3, progress=lambda *args: calls.append(args))
    assert calls == [(1, 3), (2, 3), (3, 3)]
    with pytest.raises(ZeroDivisionError):
        run(cs, which, f, 3, progress=lambda picked, k: 1 / (2 - picked))


@pytest.mark.parametrize("with_tqdm", [True, False])
def test_progress_bar(with_tqdm, capsys, monkeypatch):
    if not with_tqdm:
        monkeypatch.setitem(sys.modules, "tqdm.auto", None)
    cs.lazy_greedy(cs.Modular(range(9)), 7, progress=True)
    out, err = capsys.readouterr()
    assert out == "" and "7/7" in err and err.count("\n") == 1


def test_selection():
    picked = cs.lazy_greedy(cs.Modular([1, 3, 2]), 2)
    assert picked.indices.dtype == np.intp and picked.gains.dtype == np.float64
    assert np.array([10, 20, 30])[picked].tolist() == [20, 30] and len(picked) == 2
    assert "value=5" in repr(picked)
    with pytest.raises(FrozenInstanceError):
        picked.value = 0
    with pytest.raises(ValueError, match="read-only"):
        picked.indices[0] = 0
