"""Sparse rows by cosine or dot, against dense NumPy on the same values."""

import math
import tracemalloc

import numpy as np
import pytest
from scipy import sparse

import csubmod as cs
from csubmod._neighbors.settings import Settings

SEARCH = Settings(exact_rows=0, exact_products=0, overhead=0.1)  # never all pairs
LISTS = Settings(advantage=0, overhead=0.1, exact_picks=100)
METRICS = ["cosine", "dot"]


def words(n, length=8, d=2000, seed=0):
    """TF-IDF rows by Zipf's law. A word may be stored twice, and in any order."""
    rng = np.random.default_rng(seed)
    starts = np.append(0, rng.integers(1, 2 * length, n).cumsum())
    used = (d ** rng.random(starts[-1])).astype(np.int32) - 1
    values = np.log(2 + used) * rng.uniform(0.8, 1.2, len(used))
    return sparse.csr_array((values, used, starts), (n, d))


def kind(name, n=300):
    X, rng = words(n, d=300), np.random.default_rng(1)
    if name == "signed":
        X.data *= rng.choice([-1, 1], X.nnz)
    elif name == "opposed":  # most products are negative or zero
        X = sparse.csr_array(np.eye(n, 40, -3) - 0.1 * (rng.random((n, 40)) < 0.05))
    elif name == "holes":  # stored zeros, rows of nothing else, and copies
        X.data[rng.random(X.nnz) < 0.5] = 0
        X = X[rng.integers(0, n, n)]
    elif name == "apart":  # most rows share no term with any other
        X = words(n, 1, 3000)
        X.indices[:] = rng.integers(0, 3000, n)
    elif name == "one-hot":
        levels = rng.integers(0, 3, (n, 6)) + 3 * np.arange(6)
        X = sparse.csr_array((np.ones(6 * n, np.int8), levels.ravel(), 6 * np.arange(n + 1)))
    elif name == "empty":
        X = sparse.csr_array((n, 7))
    elif name == "float32":
        X = sparse.coo_array(X.astype(np.float32))
    return X


KINDS = ["words", "signed", "opposed", "holes", "apart", "one-hot", "empty", "float32"]


def proximities(X, among, metric):
    A, B = (M.toarray().astype(float) for M in (X, among))
    if metric == "dot":
        return A @ B.T
    a, b = (np.linalg.norm(M, axis=1, keepdims=True) for M in (A, B))
    return np.where((a == 0) & (b.T == 0), 1, (A / (a + (a == 0))) @ (B / (b + (b == 0))).T)


def with_near_copies(X, count):
    copies = X[:count].copy()
    copies.data[np.random.default_rng(2).random(copies.nnz) < 0.1] = 0
    return sparse.csr_array(sparse.vstack([X, copies]))


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("name", KINDS)
@pytest.mark.parametrize("count", [5, 299])
def test_exact_neighbors(name, metric, count):
    X = kind(name)
    S = proximities(X, X, metric)
    np.fill_diagonal(S, -np.inf)
    found = cs.neighbors(X, count, metric=metric, effort=math.inf)
    true = np.argsort(-S, kind="stable")[:, :count]
    np.testing.assert_allclose(found.proximity, np.take_along_axis(S, true, 1), atol=1e-6)
    np.testing.assert_allclose(found.proximity, np.take_along_axis(S, found.indices, 1), atol=1e-12)
    if name in ("words", "apart", "empty"):  # whose only ties are at 0
        is_zero = found.proximity == 0
        assert np.array_equal(found.indices[is_zero], true[is_zero])


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("queries", [3, 200])
def test_among_other_rows_of_either_form(metric, queries):
    X, among = words(queries, d=300, seed=3), kind("signed", 2100)
    true = -np.sort(-proximities(X, among, metric))[:, :4]
    for left, right in ((X, among), (X.toarray(), among), (X, among.toarray())):
        found = cs.neighbors(left, 4, among=right, metric=metric)
        np.testing.assert_allclose(found.proximity, true, atol=1e-12)


@pytest.mark.parametrize(("metric", "signs"), [("cosine", [1]), ("cosine", [1, -1]), ("dot", [1])])
def test_the_search_meets_its_aim_on_any_threads(metric, signs):
    X = words(2500, 12, 500)
    X.data *= np.random.default_rng(0).choice(signs, X.nnz)
    found, again = (cs.neighbors(X, 10, metric=metric, effort=SEARCH, threads=t) for t in (1, 3))
    assert np.array_equal(found.indices, again.indices)
    S = proximities(X, X, metric)
    np.testing.assert_allclose(found.proximity, np.take_along_axis(S, found.indices, 1), atol=1e-12)
    np.fill_diagonal(S, -np.inf)
    assert 0.9 <= np.mean(found.proximity >= np.partition(S, -10)[:, [-10]] - 1e-9) < 1


@pytest.mark.parametrize("name", KINDS)
@pytest.mark.parametrize(
    ("metric", "threshold"),
    [("cosine", t) for t in (-0.05, 0, 0.21, 0.8, 1)] + [("dot", t) for t in (0, 3, 40)],
)
def test_thresholds_as_on_dense_rows(name, metric, threshold):
    X = kind(name, 150)
    dense, options = X.toarray().astype(float), {"metric": metric, "effort": math.inf}
    scores = np.random.default_rng(0).random(150)
    for more in ({}, {"initial": [5, 70, 71], "scores": scores}, {"candidates": scores < 0.1}):
        kept, true = (cs.deduplicate(M, threshold, **options, **more) for M in (X, dense))
        assert np.array_equal(kept.indices, true.indices)
    for among in (None, sparse.csr_array(X)[:40] * 1):
        pairs = cs.close_pairs(X, threshold, among=among, **options)
        true = cs.close_pairs(
            dense, threshold, among=among if among is None else dense[:40], **options
        )
        assert np.array_equal(pairs.rows, true.rows) and np.array_equal(pairs.others, true.others)
        np.testing.assert_allclose(pairs.proximity, true.proximity, atol=1e-12)


@pytest.mark.parametrize(("threshold", "copies"), [(0.85, 100), (0.85, 1200), (0.4, 100)])
def test_the_threshold_search_meets_its_aim(threshold, copies):
    X = with_near_copies(words(1500, 25, 200), copies)
    S = proximities(X, X, "cosine")
    pairs = cs.close_pairs(X, threshold, effort=SEARCH)
    assert S[pairs.rows, pairs.others].min() >= threshold - 1e-12
    assert len(pairs.rows) >= 0.98 * np.triu(threshold <= S, 1).sum() > 0
    kept = cs.deduplicate(X, threshold, effort=SEARCH)
    assert S[np.arange(len(S)), kept.indices[kept.assignment]].min() >= threshold - 1e-12
    left = np.triu(S[np.ix_(kept.indices, kept.indices)] >= threshold, 1).any(axis=0).sum()
    assert left <= 0.02 * (len(S) - len(kept))


@pytest.mark.parametrize("name", KINDS)
@pytest.mark.parametrize(
    "options", [{"k": 120}, {"radius": 0.75}, {"k": 30, "initial": [9, 4], "start": 20}]
)
def test_farthest_first(name, options):
    X = kind(name)
    allowed, given = np.arange(300) % 7 > 0, options.get("initial", [])
    picked = cs.farthest_first(X, metric="cosine", candidates=allowed, **options)
    D, chosen = 1 - proximities(X, X, "cosine"), list(given)
    allowed[given] = False
    for step, pick in enumerate(picked.indices):
        distances = D[chosen].min(axis=0, initial=np.inf)
        assert picked.gains[step] == pytest.approx(distances[pick], abs=1e-12) and allowed[pick]
        if step:
            assert distances[pick] >= distances[allowed].max() - 1e-12
            assert distances[pick] != 1 or pick == np.flatnonzero(allowed & (distances == 1))[0]
        allowed[pick] = False
        chosen.append(pick)
    nearest = D[chosen].min(axis=0)
    assert picked.value == pytest.approx(nearest[allowed].max(initial=0), abs=1e-12)
    assert len(picked) == options["k"] if "k" in options else picked.value <= 0.75
    named = np.append(picked.indices, given).astype(int)[picked.assignment]
    np.testing.assert_allclose(D[named, np.arange(300)], nearest, atol=1e-12)
    np.testing.assert_allclose(1 - picked.proximity, nearest, atol=1e-12)


def objective(name):
    X, rng = words(2000, 10, 1000), np.random.default_rng(0)
    if name == "signed":
        X.data *= rng.choice([-1, 1], X.nnz)
    if name == "copies":
        X = X[np.where(rng.random(2000) < 0.3, 7, np.arange(2000))]
        X.data[: X.indptr[100]] = 0
    options = {
        "dot": {"metric": "dot"},
        "signed": {"floor": -1},
        "clients": {"clients": words(3000, 10, 1000, seed=5), "weights": rng.random(3000)},
        "within": {"within": np.arange(2000) % 2},
    }
    return cs.FacilityLocation(X, **options.get(name, {}))


@pytest.mark.parametrize("name", ["plain", "dot", "signed", "copies", "clients", "within"])
@pytest.mark.parametrize(("k", "initial"), [(20, []), (200, []), (100, range(150))])
def test_select_on_lists(name, k, initial):
    f, initial = objective(name), np.array(initial, int)
    picked, again = (cs.select(f, k, effort=LISTS, initial=initial, threads=t) for t in (1, 3))
    assert np.array_equal(picked.indices, again.indices)
    value = f.value(np.append(initial, picked.indices))
    assert 0.995 * value <= picked.value <= value * (1 + 1e-9)
    chance = np.mean([cs.random_selection(f, k, initial=initial, rng=s).value for s in range(5)])
    # Among a few picks, one near-tie that falls the other way moves the lead by points either way.
    runs = [picked, *(cs.select(f, k, effort=LISTS, rng=s) for s in (1, 2) if k == 20)]
    value, estimate = np.mean([(run.value, run.lead) for run in runs], axis=0)
    lead = (value - chance) / (cs.lazy_greedy(f, k, initial=initial).value - chance)
    assert lead >= 0.97 and min(lead, 1) - 0.03 <= estimate <= lead + 0.02 and picked.lead < 1


def test_training_subsets_as_on_dense_rows():
    X = words(400, d=300)
    y = X[:, 5:8].toarray().argmax(axis=1)
    dense = X.toarray()
    assert np.allclose(cs.label_support(X, y), cs.label_support(dense, y))
    picked, true = (cs.training_subset(M, y, 30) for M in (X, dense))
    assert picked.value == pytest.approx(true.value)


def test_no_call_makes_hashed_features_dense():
    X = words(1200)
    wide = sparse.csr_array((X.data, X.indices * 100, X.indptr), (1200, 200_000))
    calls = (
        lambda M: cs.neighbors(M, 3, effort=SEARCH).indices,
        lambda M: cs.close_pairs(M, 0.7, effort=SEARCH).others,
        lambda M: cs.deduplicate(M, 9, metric="dot", initial=[3], effort=SEARCH).indices,
        lambda M: cs.farthest_first(M, 50, metric="cosine").indices,
        lambda M: cs.select(M, 200, effort=LISTS).indices,
    )
    tracemalloc.start()
    found = [call(wide) for call in calls]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1200 * 200_000 * 8 / 10
    assert all(np.array_equal(each, call(X)) for each, call in zip(found, calls, strict=True))


@pytest.mark.parametrize("scale", [1e-300, 1e300])
def test_the_cosine_at_any_scale(scale):
    X = kind("words")
    found = cs.neighbors(X * scale, 3).proximity
    np.testing.assert_allclose(found, cs.neighbors(X.toarray(), 3).proximity, atol=1e-12)


def test_bad_values_are_named():
    X = sparse.csr_array(np.eye(4))
    bad = X.copy()
    bad.data[2] = np.nan
    with pytest.raises(ValueError, match=r"among has a NaN .* at row 2, column 2"):
        cs.neighbors(X, among=bad)
    with pytest.raises(ValueError, match=r"X has a NaN .* at row 2, column 2"):
        cs.deduplicate(bad, 0.5)
    bad.data[2] = 1e40
    with pytest.raises(ValueError, match="so much larger"):
        cs.neighbors(bad, metric="dot")


@pytest.mark.parametrize("call", [cs.neighbors, cs.deduplicate, cs.close_pairs])
def test_the_memory_of_each_thread_is_claimed(call, monkeypatch):
    """Beside about 0.2 GiB, 200 threads need 16 bytes each for every row, which is 0.9 GiB."""
    monkeypatch.setattr("csubmod._core.runtime.machine.free_memory", lambda: 1 << 29)
    with pytest.raises(MemoryError, match=r"300,000 rows.* needs 1\.\d GiB"):
        call(sparse.csr_array(np.ones((300_000, 1))), 1, threads=200)


def test_select_claims_the_memory_of_each_thread(monkeypatch):
    monkeypatch.setattr("csubmod._core.runtime.machine.free_memory", lambda: 1 << 26)
    with pytest.raises(MemoryError, match="lower threads"):
        cs.select(words(20_000), 2000, effort=LISTS, threads=250)
