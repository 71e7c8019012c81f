"""`label_support` and `training_subset`, against plain loops and the objectives with `within`."""

import pickle
import warnings
from collections import Counter

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist

import csubmod as cs
from csubmod._training import trust, vote


def blobs(sizes=(90, 60, 30), flips=9, spread=0.2, d=8):
    """Shuffled rows, their labels, and the rows whose labels are wrong."""
    rng = np.random.default_rng(0)
    y = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    X = np.eye(d)[y] + rng.normal(0, spread, (len(y), d))
    y[:flips] = (y[:flips] + 1) % len(sizes)
    return X, y, np.arange(flips)


X, Y, WRONG = blobs()
BITS = (np.repeat(X, 12, axis=1) > np.random.default_rng(1).random((180, 96))).astype(np.uint8)
KERNEL = np.exp(-cdist(X, X)) * np.random.default_rng(2).uniform(0.9, 1, (180, 180))
CASES = {
    "cosine": (X, "cosine"),
    "dot": (X, "dot"),
    "euclidean": (X, "euclidean"),
    "manhattan": (X, "manhattan"),
    "tanimoto": (BITS, "tanimoto"),
    "sparse": (sparse.csr_array(X), "cosine"),
    "precomputed": (KERNEL, "precomputed"),
    "sparse precomputed": (sparse.csr_array(KERNEL * (KERNEL > 0.3)), "precomputed"),
}


def counted_support(rows, y, metric):
    sizes, support = Counter(y), []
    for own, nearest in zip(
        y, cs.reference.neighbors(rows, 20, metric=metric).indices, strict=True
    ):
        votes = Counter()
        for rank, label in enumerate(y[nearest[nearest >= 0]], 1):
            votes[label] += min(1, sizes[own] / sizes[label]) / rank**0.5
        support.append(votes[own] / max(votes.values(), default=1))
    return support


@pytest.mark.filterwarnings("ignore:the features say little")
@pytest.mark.parametrize("n", [1, 2, 15, 180])
@pytest.mark.parametrize("metric", ["cosine", "euclidean", "dot"])
def test_support_is_the_vote(metric, n):
    rows, y, _ = blobs(spread=0.6)
    support = cs.label_support(rows[:n], y[:n], metric=metric)
    assert support == pytest.approx(counted_support(rows[:n], y[:n], metric))
    assert n < 180 or (support.max() == 1 and ((support > 0) & (support < 1)).sum() > 10)


def test_the_steps_work_on_a_stretch_of_rows():
    lists, sizes = cs.neighbors(X, 20).indices, np.bincount(Y)
    support = vote.vote(lists[:50], Y, sizes)
    assert support == pytest.approx(counted_support(X, Y, "cosine")[:50])
    counts = trust.tally(lists[:50], Y, support, 3)
    assert counts.rows.tolist() == np.bincount(Y[:50]).tolist()
    assert counts.supported.tolist() == np.bincount(Y[len(WRONG) : 50]).tolist()
    assert counts.agreeing.sum() == (Y[lists[:50, 0]] == Y[:50]).sum()


@pytest.mark.parametrize("y", [Y, (Y == 2).astype(int)], ids=["copied", "in place"])
@pytest.mark.parametrize("case", CASES)
def test_it_is_greedy_within_the_classes_on_the_trusted_rows(case, y):
    rows, metric = CASES[case]
    trusted = np.flatnonzero(cs.label_support(rows, y, metric=metric) >= 0.5)
    assert 120 < len(trusted) < 180
    picked = cs.training_subset(rows, y, 18, metric=metric, min_support=0.5)
    exact = np.bincount(y) / 10
    assert np.abs(np.bincount(y[picked]) - exact).max() < 1 and len(picked) == 18

    rules = {"within": y, "weights": np.isin(np.arange(180), trusted)}
    if metric in ("euclidean", "manhattan"):
        f = cs.ExemplarClustering(rows, metric=metric.replace("euc", "sqeuc"), **rules)
    else:
        f = cs.FacilityLocation(rows, metric=metric, **rules)
    expected = cs.greedy(f, groups=y, quotas=Counter(y[picked]), candidates=trusted)
    assert list(picked) == list(expected) and picked.lead == 1
    assert picked.gains == pytest.approx(expected.gains, 1e-5)
    assert picked.value == pytest.approx(expected.value, 1e-5)
    assert np.array_equal(picked.assignment, np.where(rules["weights"], f.assign(picked), -1))
    assert np.array_equal(np.isnan(picked.proximity), ~rules["weights"])


@pytest.mark.parametrize("metric", ["cosine", "euclidean"])
def test_wrong_labels_are_set_aside_unless_all_are_trusted(metric):
    picked = cs.training_subset(X, Y, 0.3, metric=metric)
    assert np.flatnonzero(picked.assignment < 0).tolist() == WRONG.tolist()
    assert not set(picked) & set(WRONG) and picked.weights.sum() == 171
    trusting = cs.training_subset(X, Y, 0.3, metric=metric, min_support=0)
    f = (cs.FacilityLocation if metric == "cosine" else cs.ExemplarClustering)(X, within=Y)
    expected = cs.select(f, 0.3, groups=Y, quotas="proportional")
    assert list(trusting) == list(expected) and set(trusting) & set(WRONG)
    assert trusting.proximity == pytest.approx(expected.proximity)


def test_doubted_rows_make_up_the_number_in_order_of_support():
    rows, y, _ = blobs(spread=0.7)
    support = cs.label_support(rows, y)
    for min_support in (None, 0.6):
        picked = cs.training_subset(rows, y, 0.95, min_support=min_support)
        is_picked = np.isin(np.arange(180), picked.indices)
        doubted = support[picked] < 0.6
        assert len(picked) == 171 and doubted.any()
        for c in set(y[picked][doubted]):
            assert support[is_picked & (y == c)].min() >= support[~is_picked & (y == c)].max()
        assert (picked.weights[doubted] > 0).all() == (min_support is None)
    assert np.array_equal(picked.assignment < 0, support < 0.6)


def test_rare_classes_are_not_voted_away():
    rows, y, _ = blobs((600, 4, 1), flips=0)
    assert cs.label_support(rows, y)[y == 1].tolist() == [1] * 4
    picked = cs.training_subset(rows, y, 20)
    assert np.bincount(y[picked], picked.weights)[1:].tolist() == [4, 1]

    y[np.flatnonzero(y == 0)[:2]] = 2  # three rows of which none is near another
    assert not cs.label_support(rows, y)[y == 2].any()
    picked = cs.training_subset(rows, y, 20)
    assert picked.weights[y[picked] == 2].tolist() == [3]
    strict = cs.training_subset(rows, y, 20, min_support=0.5)
    assert strict.weights[y[strict] == 2].tolist() == [0]


@pytest.mark.parametrize(
    ("k", "rules", "expected"),
    [
        (12, {}, [10, 1, 1]),
        (12, {"minimums": 0}, [11, 1, 0]),
        (2, {}, [2, 0, 0]),
        (0, {}, [0, 0, 0]),
        (999, {}, [160, 16, 4]),
        (15, {"quotas": "balanced"}, [6, 5, 4]),
        (12, {"minimums": {"c": 3}}, [8, 1, 3]),
        (None, {"quotas": 5}, [5, 5, 4]),
        (30, {"quotas": {"a": 3, "b": 0, "c": 2}}, [3, 0, 2]),
        (6, {"quotas": 10}, [3, 2, 1]),
    ],
)
def test_k_is_shared_among_the_classes(k, rules, expected):
    rows, y, _ = blobs((160, 16, 4), flips=0)
    picked = cs.training_subset(rows, np.array(list("abc"))[y], k, **rules)
    assert np.bincount(y[picked], minlength=3).tolist() == expected
    assert len(set(picked)) == len(picked)


def test_initial_rows_serve_and_other_rows_stay_clients():
    old, allowed = [40, 0, 17, 33], np.arange(180) % 2 == 1  # row 0 has a wrong label
    picked = cs.training_subset(X, Y, 0.1, initial=old, candidates=allowed)
    is_trusted = np.arange(180) >= len(WRONG)
    f = cs.FacilityLocation(X, within=Y, weights=is_trusted)
    rules = {"groups": Y, "quotas": Counter(Y[picked]), "candidates": allowed & is_trusted}
    expected = cs.greedy(f, initial=old, **rules)
    assert len(picked) == 9 and list(picked) == list(expected)
    assert picked.value == pytest.approx(expected.value)
    assert np.array_equal(picked.assignment, np.where(is_trusted, f.assign(picked, given=old), -1))
    assert pickle.loads(pickle.dumps(picked)).initial.tolist() == old
    none = cs.training_subset(X, Y, 0, initial=old[:1])
    assert np.array_equal(none.assignment == 0, is_trusted & (Y[40] == Y))


@pytest.mark.parametrize("call", [cs.label_support, cs.training_subset])
def test_uninformative_labels_warn(call):
    k = [20] * (call is cs.training_subset)
    for y in (Y, Y == 2):
        with pytest.warns(cs.AccuracyWarning, match="features say little") as caught:
            call(X, np.random.default_rng(0).permutation(y), *k)
        assert [warning.filename for warning in caught] == [__file__]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        call(X, Y, *k), call(X, np.zeros(180), *k)


@pytest.mark.parametrize("min_support", [None, 0])
def test_a_plain_table_warns_once(min_support):
    with pytest.warns(cs.AccuracyWarning) as caught:
        cs.training_subset(X + 50, Y, 20, min_support=min_support)
        cs.neighbors(X + 50)
    assert [str(w.message).split()[0] for w in caught] == ["training_subset", "neighbors"]


def test_progress_rises_to_the_total():
    calls = []
    cs.training_subset(X, Y, 40, progress=lambda *counts: calls.append(counts))
    assert calls == sorted(calls) and calls[-1] == (40, 40) and len(set(calls)) > 3
    assert {total for _, total in calls} == {40}


@pytest.mark.parametrize("sizes", [(500,) * 4, (1900, 100)])
def test_a_memory_map_is_not_copied_whole(sizes, tmp_path):
    rows, y, _ = blobs(sizes, flips=0, spread=0.01, d=1000)
    np.save(tmp_path / "rows.npy", rows)
    mapped = np.load(tmp_path / "rows.npy", mmap_mode="r")
    copied = []
    real = cs.FacilityLocation.__init__

    def watch(self, X, **keywords):
        copied.append(0 if np.shares_memory(X, mapped) else len(X))
        real(self, X, **keywords)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cs.FacilityLocation, "__init__", watch)
        picked = cs.training_subset(mapped, y, 10, threads=1)
    assert max(copied) == min(sizes) and picked == cs.training_subset(rows, y, 10, threads=2)


NAN = np.where(np.arange(180)[:, None] == 150, np.nan, X)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"y": Y[:-1]}, r"y needs one label for each row of X \(180\), not 179"),
        ({"y": [*Y[:7], None, *Y[8:]]}, "y has a missing label at position 7"),
        ({"y": np.c_[Y, Y]}, "y must be 1-D"),
        ({"X": NAN, "min_support": 0}, "NaN or missing value at row 150"),
        ({"metric": "rbf"}, "metric must be one of"),
        ({"metric": "precomputed"}, "X must be square"),
        ({"min_support": 1.5}, r"min_support must lie in \[0, 1\]"),
        ({"k": 1.5}, "k, if it is a share"),
        ({"k": None}, "k cannot be None"),
        ({"k": None, "quotas": None}, "quotas must say"),
        ({"minimums": 4}, "minimums add up to 12 picks, but k is 10"),
        ({"quotas": {0: 1}}, "quotas has no entry for the label 1"),
        ({"initial": [180]}, "out of range"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        cs.training_subset(**{"X": X, "y": Y, "k": 10, **changes})


def test_sample_weight():
    picked = cs.select(cs.ExemplarClustering([[0]] * 9 + [[5]]), 2)
    picked.sample_weight[0] = 7  # which changes only that copy
    assert picked.sample_weight.tolist() == [1.5, 0.5]
    assert cs.lazy_greedy(cs.FacilityLocation(X), 2).sample_weight is None
    assert cs.training_subset(X, Y, 0).sample_weight.shape == (0,)


@pytest.mark.parametrize(
    "rules",
    [
        {"groups": Y, "quotas": "proportional"},
        {"groups": Y, "quotas": "balanced", "initial": [3], "candidates": range(100)},
        {"groups": Y, "quotas": 2},
        {"groups": Y, "minimums": {2: 9}},
        {"groups": X[:, :3] > 0.1, "quotas": 3},
    ],
)
def test_random_selection_under_quotas_matches_its_twin(rules):
    f = cs.Modular(np.arange(180))
    for seed in range(3):
        picked = cs.random_selection(f, 12, rng=seed, **rules)
        assert picked == cs.reference.random_selection(f, 12, rng=seed, **rules)


def test_random_selection_is_uniform_within_each_group():
    f, y = cs.Modular(np.ones(9)), [0] * 6 + [1] * 3
    draws = [cs.random_selection(f, 4, rng=s, groups=y, quotas="balanced") for s in range(600)]
    shares = np.bincount(np.concatenate(draws)) / 600
    assert shares == pytest.approx([1 / 3] * 6 + [2 / 3] * 3, abs=0.06)
