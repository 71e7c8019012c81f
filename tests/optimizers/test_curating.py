"""New rows against old ones, and precomputed matrices, against twins and brute force."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.spatial.distance import cdist, pdist

import csubmod as cs
from csubmod._neighbors.settings import Settings

from ..cases import clustered
from .test_proximity import assert_true_proximity, proximities
from .test_spreading import METRICS, assert_alike, libraries, problems

DISTANCES = METRICS[:3]
pytestmark = pytest.mark.filterwarnings("ignore:.*leaves only an angle")


def named(picked):
    return np.append(picked.indices, picked.initial)


@libraries
def test_a_row_like_an_initial_one_is_assigned_to_it(library):
    angles = np.radians([0, 20, 12])
    X, threshold = np.c_[np.cos(angles), np.sin(angles)], math.cos(math.radians(15))
    kept = library.deduplicate(X, threshold, initial=[0])
    assert list(kept) == [1] and kept.assignment.tolist() == [1, 0, 1]
    np.testing.assert_allclose(kept.proximity, [1, 1, math.cos(angles[2])])
    leaks = library.neighbors(X[1:], among=X[:1]).proximity[:, 0] >= threshold
    assert leaks.tolist() == [False, True]


@pytest.mark.slow
def test_no_gloss_that_resembles_a_test_row_is_left_in(data):
    X = data.glosses()[:30_000]
    is_test = np.arange(len(X)) % 60 == 0
    train, test = X[~is_test], X[is_test]
    nearest = np.concatenate([(rows @ test.T).max(axis=1) for rows in np.array_split(train, 30)])
    leaks, is_clear = nearest >= 0.6, np.abs(nearest - 0.6) > 1e-6
    assert leaks.sum() > 200
    np.testing.assert_allclose(cs.neighbors(train, among=test).proximity[:, 0], nearest, atol=1e-5)
    kept = cs.deduplicate(X, 0.6, initial=is_test)
    blames_a_test_row = kept.assignment[~is_test] >= len(kept)
    np.testing.assert_array_equal(blames_a_test_row[is_clear], leaks[is_clear])


@given(problems(), st.sampled_from([0.2, 0.5]))
def test_proximity_is_that_to_the_assigned_row(problem, threshold):
    X, scores, rules = problem
    metric, dense = rules["metric"], sparse.csr_array(X).toarray()
    threshold *= X.shape[1] if metric in DISTANCES else 1
    for library in (cs, cs.reference):
        kept = library.deduplicate(X, threshold, scores=scores, **rules)
        for picked in (kept, library.farthest_first(X, 0.2, **rules)):
            if len(named(picked)):
                P, is_empty = proximities(dense[named(picked)], dense, metric), ~dense.any(axis=1)
                if metric == "tanimoto":
                    P[np.ix_(is_empty[named(picked)], is_empty)] = 1
                assert_true_proximity(picked, P)


def old_and_new(metric, count, dtype):
    """Half of the new rows are noisy copies of old ones, and the first is an exact one of two."""
    rng, X = np.random.default_rng(count), clustered(5000 + count, 40, np.float64)
    X[5000::2] = X[rng.integers(5000, size=len(X[5000::2]))] + rng.normal(0, 0.05, X[5000::2].shape)
    X[4321] = X[5000] = X[77]
    return X > 0 if metric == "tanimoto" else (X * 10).astype(dtype)


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.int8])
@pytest.mark.parametrize("count", [1, 10, 200])
@pytest.mark.parametrize("metric", [*METRICS, "dot"])
def test_a_small_batch_against_many_old_rows(metric, count, dtype):
    X, old = old_and_new(metric, count, dtype), np.arange(5000)
    P, sign = proximities(X[5000:], X, metric), 1 if metric in DISTANCES else -1
    best = sign * np.sort(sign * P[:, :5000])[:, :3]

    found = cs.neighbors(X[5000:], 3, among=X[:5000], metric=metric)
    np.testing.assert_allclose(found.proximity, best, 1e-9, 1e-9)
    np.testing.assert_allclose(np.take_along_axis(P, found.indices, axis=1), best, 1e-9, 1e-9)
    assert metric == "dot" or found.indices[0, :2].tolist() == [77, 4321]

    threshold = min(best[:, 0].mean(), 0.999) if metric in METRICS[3:] else best[:, 0].mean() + 1e-3
    kept = cs.deduplicate(X, threshold, metric=metric, initial=old)
    is_old = sign * best[:, 0] <= sign * threshold
    if metric != "dot":  # under which a copy may be less similar than the threshold
        np.testing.assert_array_equal(kept.assignment[5000:] >= len(kept), is_old)
    np.testing.assert_allclose(kept.proximity[5000:][is_old], best[is_old, 0], 1e-5, 1e-5)
    if metric == "dot":
        return

    picked = cs.farthest_first(X, min(count, 5), metric=metric, initial=old)
    D = P if metric in DISTANCES else 1 - P
    nearest = D[:, :5000].min(axis=1)
    for pick, gain in zip(picked, picked.gains, strict=True):
        assert [gain, nearest[pick - 5000]] == pytest.approx([nearest.max()] * 2, 1e-4, 1e-6)
        nearest = np.minimum(nearest, D[:, pick])
    assert picked.value == pytest.approx(nearest.max(), 1e-4, 1e-6)


@pytest.mark.parametrize("metric", ["cosine", "euclidean", "dot"])
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_bad_old_row_is_refused(metric, bad):
    X = clustered(5010, 40, np.float32)
    X[4999, 7] = bad
    with pytest.raises(ValueError, match=r"among has .* row 4999, column 7"):
        cs.neighbors(X[5000:], among=X[:5000], metric=metric)
    with pytest.raises(ValueError, match=r"X has .* row 4999, column 7"):
        cs.deduplicate(X, 0.9, metric=metric, initial=range(5000))


def test_float32_does_not_hide_an_old_row_at_the_threshold():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(3020, 64)).astype(np.float32)
    near = X[3000:] + rng.normal(0, 0.3, (20, 64))
    X[:400] = np.repeat(near, 20, axis=0) + rng.normal(0, 1e-7, (400, 64))
    best = proximities(X[3000:], X[:3000], "cosine").max(axis=1)
    for row, cosine in enumerate(best, 3000):
        for threshold, count in (cosine - 1e-12, 0), (cosine + 1e-12, 1):
            assert len(cs.deduplicate(X, threshold, initial=range(3000), candidates=[row])) == count


def test_many_new_rows_against_many_old_ones():
    cells = Settings(exact_products=0)
    rng, X = np.random.default_rng(0), clustered(10_000, 32, np.float32)
    X[5000::2] = X[:5000:2] + rng.normal(0, 0.02, (2500, 32))
    kept = cs.deduplicate(X, 0.5, metric="euclidean", effort=cells, initial=range(5000))
    assert np.mean(kept.assignment[5000::2] >= len(kept)) > 0.98
    apart = np.linalg.norm(X - X[named(kept)][kept.assignment], axis=1)
    np.testing.assert_allclose(kept.proximity, apart, 1e-5)
    assert apart.max() <= 0.5


@given(problems(), st.sampled_from([None, 1.0]), st.sampled_from([np.float32, np.float64]))
def test_precomputed_distances(problem, radius, dtype):
    X, scores, rules = problem
    dense = sparse.csr_array(X).toarray()
    D = (cdist(dense, dense) * (1 + scores)).astype(dtype)  # which is not symmetric
    rules |= {"metric": "precomputed", "radius": radius}
    picked, expected = (L.farthest_first(D, 0.3, **rules) for L in (cs, cs.reference))
    assert_alike(picked, expected)
    if len(named(picked)):
        assert_true_proximity(picked, D[named(picked)])
        np.testing.assert_array_equal(picked.proximity, D[named(picked)].min(axis=0))


@given(problems(), st.sampled_from([np.asarray, sparse.csr_array]), st.sampled_from([0, 0.3, 0.8]))
def test_precomputed_similarities(problem, kind, threshold):
    _, scores, rules = problem
    n, rules["metric"] = len(scores), "precomputed"
    S = np.random.default_rng(n).uniform(-0.5, 1, (n, n))
    S = np.where(np.eye(n), 1, S * (np.abs(S) > 0.25))
    kept, expected = (
        L.deduplicate(kind(S), threshold, scores=scores, **rules) for L in (cs, cs.reference)
    )
    assert_alike(kept, expected)
    np.testing.assert_array_equal(kept.assignment, expected.assignment)
    np.testing.assert_allclose(kept.proximity, expected.proximity, atol=1e-12)
    for method in ("mmr", "sum"):
        assert_alike(
            *(L.rerank(kind(S), scores, 6, method=method, **rules) for L in (cs, cs.reference))
        )
    found, true = (L.neighbors(kind(S), 3, metric="precomputed") for L in (cs, cs.reference))
    np.testing.assert_array_equal(found.proximity, true.proximity)
    np.testing.assert_array_equal(found.indices, true.indices)


def test_a_matrix_gives_what_its_rows_do():
    X = clustered(300, 8, np.float64)
    D = cdist(X, X)
    assert_alike(cs.farthest_first(D, 30, metric="precomputed"), cs.farthest_first(X, 30))
    kept = cs.deduplicate(-D, -1.5, metric="precomputed")
    assert 1 < len(kept) < 300
    assert_alike(kept, cs.deduplicate(X, 1.5, metric="euclidean"))


def test_a_matrix_of_the_wrong_kind():
    X = clustered(40, 8, np.float64)
    D = cdist(X, X)
    for wrong, message in [
        (X, "square"),
        (pdist(X), "square"),
        (1 / (1 + D), "as similarities do"),
        (-D, "negative"),
        (np.where(D.max() == D, np.nan, D), "NaN"),
    ]:
        with pytest.raises(ValueError, match=message):
            cs.farthest_first(wrong, 3, metric="precomputed")
    with pytest.raises(TypeError, match="must be dense"):
        cs.farthest_first(sparse.csr_array(D), 3, metric="precomputed")
    with pytest.warns(RuntimeWarning, match="negate distances"):
        cs.deduplicate(D, 1, metric="precomputed")
    with pytest.warns(RuntimeWarning, match="negate distances"):
        cs.neighbors(D, metric="precomputed")
    with pytest.raises(ValueError, match="among must be"):
        cs.neighbors(-D, among=-D[:5, :5], metric="precomputed")


@libraries
@pytest.mark.parametrize(("share", "count"), [(0.25, 5), (0.001, 1), (0.124, 2), (0.125, 3)])
def test_a_share_as_k_is_one_of_the_candidates(library, share, count):
    X, rules = clustered(50, 4, np.float64), {"initial": [0, 1], "candidates": range(22)}
    assert list(library.farthest_first(X, share, **rules)) == list(
        cs.farthest_first(X, count, **rules)
    )


@pytest.mark.parametrize("k", [0.0, 1.0, 2.5, -0.1, math.nan])
def test_other_floats_are_no_k(k):
    with pytest.raises(ValueError, match="share"):
        cs.farthest_first(np.eye(5), k)


def test_the_port_of_semhash_against_brute_force():
    port = pytest.importorskip("bench.curation")
    X = clustered(300, 16, np.float64) + np.random.default_rng(0).normal(0, 0.01, (300, 16))
    S = proximities(X, X, "cosine")
    rows, keepers, scores = port.self_duplicates(X)
    kept = np.setdiff1d(np.arange(300), rows)
    assert len(rows) and np.isin(keepers, kept).all() and scores.min() >= 0.9
    assert np.triu(S[np.ix_(kept, kept)], 1).max() < 0.9
    np.testing.assert_allclose(scores, S[rows, keepers])
    leaks = port.duplicates_among(X[150:], X[:150])
    np.testing.assert_array_equal(leaks.rows, np.flatnonzero(S[150:, :150].max(axis=1) >= 0.9))
    typicality = np.sort(S)[:, -101:-1].mean(axis=1)
    np.testing.assert_allclose(port.typicality(X), typicality)
    too_low = typicality - 0.1 * (np.arange(300) % 3)
    assert list(port.outliers(X, too_low)) == list(np.argsort(typicality)[:30])
    assert port.representatives(X, typicality)[0] == typicality.argmax()
