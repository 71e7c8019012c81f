"""Farthest-first, deduplication and reranking against their twins."""

import math
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import csubmod as cs
from csubmod import reference
from csubmod._neighbors.settings import Settings

from ..cases import clustered

METRICS = ["euclidean", "sqeuclidean", "manhattan", "cosine", "tanimoto"]
# Some of the drawn problems take the cosine of two columns.
pytestmark = pytest.mark.filterwarnings("ignore:.*leaves only an angle")
libraries = pytest.mark.parametrize("library", [cs, cs.reference])


@libraries
def test_small_cases(library):
    angles = np.radians([0, 20, 40])
    kept = library.deduplicate(np.c_[np.cos(angles), np.sin(angles)], 0.9, scores=[3, 2, 1])
    assert list(kept) == [0, 2] and kept.assignment.tolist() == [0, 0, 1]
    spread = library.farthest_first([[0], [1], [5], [10]], 3)
    assert list(spread) == [0, 3, 2] and spread.value == 1
    assert spread.gains.tolist() == [math.inf, 10, 5] and spread.assignment.tolist() == [0, 0, 2, 1]
    assert list(library.farthest_first([[0], [0], [1], [1]], 3)) == [0, 2, 1]
    assert list(library.farthest_first([[0], [1], [5], [10]], None, radius=1)) == [0, 3, 2]
    assert list(library.rerank([[1, 0], [1, 0.1], [-1, 0]], [1, 0.9, 0], 8)) == [0, 2, 1]


@st.composite
def problems(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    metric, n = draw(st.sampled_from(METRICS)), draw(st.sampled_from([1, 2, 9, 70, 150]))
    X = rng.normal(size=(n, draw(st.sampled_from([2, 3, 7, 70]))))
    if metric == "tanimoto":
        X = draw(st.sampled_from([np.asarray, sparse.csr_array]))(X > 0.5)
    elif metric != "cosine" and draw(st.booleans()):  # exact ties, and equal rows
        X = X.round().astype(np.int8)
    rules = {"metric": metric}
    if draw(st.booleans()):
        rules["initial"] = np.flatnonzero(rng.random(n) < 0.1)
    if draw(st.booleans()):
        rules["candidates"] = rng.random(n) < 0.8
    return X, rng.random(n), rules


def assert_alike(picked, expected):
    assert list(picked) == list(expected)
    np.testing.assert_allclose(picked.gains, expected.gains, atol=1e-12)
    assert picked.value == pytest.approx(expected.value, abs=1e-12)


@given(problems(), st.floats(0, 1), st.sampled_from([None, 0.45, 2.0]), st.booleans())
def test_farthest_first(problem, share, radius, starts):
    X, _, rules = problem
    pool = cs.reference.farthest_first(X, None, **rules).indices
    rules |= {"radius": radius, "start": pool[-1] if starts and len(pool) else None}
    picked, expected = (
        L.farthest_first(X, round(share * len(pool)), **rules) for L in (cs, cs.reference)
    )
    assert_alike(picked, expected)
    if not len(picked.initial):  # whose ties go to `initial`
        np.testing.assert_array_equal(picked.assignment, expected.assignment)


@given(
    problems(), st.sampled_from([0, 0.3, 1]), st.sampled_from(["mmr", "sum"]), st.integers(0, 12)
)
def test_rerank(problem, diversity, method, k):
    X, scores, rules = problem
    rules |= {"diversity": min(diversity, 0.99) if method == "sum" else diversity, "method": method}
    assert_alike(*(L.rerank(X, scores, k, **rules) for L in (cs, cs.reference)))


def assert_every_drop_has_a_keeper(X, kept, threshold, metric):
    keepers = np.append(kept.indices, kept.initial)
    dropped = np.setdiff1d(np.flatnonzero(kept.assignment >= 0), keepers)
    X = sparse.csr_array(X).toarray()
    for row in dropped[:: 1 + len(dropped) // 300]:
        pair = X[[keepers[kept.assignment[row]], row]]
        assert len(cs.reference.deduplicate(pair, threshold, metric=metric)) == 1


@given(problems(), st.sampled_from([0, 0.2, 0.5, 1]), st.booleans())
def test_deduplicate(problem, threshold, scored):
    X, scores, rules = problem
    if rules["metric"] in METRICS[:3]:
        threshold *= X.shape[1]
    rules["scores"] = scores.round(1) if scored else None
    kept, expected = (L.deduplicate(X, threshold, **rules) for L in (cs, cs.reference))
    assert_alike(kept, expected)
    np.testing.assert_array_equal(kept.assignment < 0, expected.assignment < 0)
    assert_every_drop_has_a_keeper(X, kept, threshold, rules["metric"])


@pytest.mark.parametrize(
    ("d", "metric"), [(3, "euclidean"), (3, "cosine"), (40, "euclidean"), (40, "cosine")]
)
def test_many_rounds_and_boxes_against_plain_steps(d, metric, simd):
    X = clustered(9000, d, np.float32)
    picked = cs.farthest_first(X, 400, metric=metric, threads=1)
    assert cs.farthest_first(X, 400, metric=metric, threads=5) == picked
    X = X.astype(float) / (
        np.linalg.norm(X.astype(float), axis=1)[:, None] if metric == "cosine" else 1
    )
    nearest = np.full(len(X), np.inf)
    for pick in picked:
        assert nearest[pick] >= nearest.max() * (1 - 1e-5)
        nearest = np.minimum(nearest, np.square(X - X[pick]).sum(axis=1))
    radius = nearest.max() / 2 if metric == "cosine" else nearest.max() ** 0.5
    assert picked.value == pytest.approx(radius, rel=1e-4)
    np.testing.assert_allclose(
        np.square(X - X[picked][picked.assignment]).sum(axis=1), nearest, rtol=1e-4
    )


@pytest.mark.parametrize("density", [0.02, 0.9])
def test_long_fingerprints(density, simd):
    X = np.random.default_rng(0).random((300, 1100)) < density
    f, twin = (L.FacilityLocation(X, metric="tanimoto") for L in (cs, cs.reference))
    np.testing.assert_allclose(cs.lazy_greedy(f, 5).value, twin.value(cs.lazy_greedy(f, 5)))
    assert_alike(*(L.farthest_first(X, 20, metric="tanimoto") for L in (cs, cs.reference)))


@pytest.mark.parametrize(
    ("metric", "threshold"), [("cosine", 0.97), ("euclidean", 1.5), ("tanimoto", 0.9)]
)
def test_deduplicate_in_cells(metric, threshold):
    cells = Settings(exact_products=0)
    rng = np.random.default_rng(0)
    X = clustered(6000, 48, np.float32)[(rng.zipf(1.1, 14_000) - 1) % 6000]
    X += 0.1 * rng.standard_normal(X.shape, np.float32)
    X, rules = (
        X > 0 if metric == "tanimoto" else X,
        {"metric": metric, "scores": rng.random(len(X))},
    )
    kept, exact = (cs.deduplicate(X, threshold, effort=e, **rules) for e in (cells, math.inf))
    assert len(X) - len(kept) >= 0.99 * (len(X) - len(exact)) > 5000
    assert_every_drop_has_a_keeper(X, kept, threshold, metric)
    assert cs.deduplicate(X, threshold, effort=cells, threads=3, **rules) == kept


def test_deduplicate_on_a_dense_sorted_line_and_equal_rows():
    assert list(cs.deduplicate(np.arange(20_000)[:, None], 999, metric="euclidean")) == list(
        range(0, 20_000, 1000)
    )
    assert list(cs.deduplicate(np.full((20_000, 9), 0.3, np.float32), 1)) == [0]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cs.farthest_first([[0]], None), "radius must end"),
        (lambda: cs.farthest_first([[0]], 2), "only 1 items"),
        (lambda: cs.farthest_first([[0], [1]], 1, start=1, candidates=[0]), "start is 1"),
        (lambda: cs.farthest_first([[0], [np.nan]], 1), "NaN.*row 1"),
        (lambda: cs.farthest_first([[0, 2]], 1, metric="tanimoto"), "value 2.*0s and 1s"),
        (lambda: cs.LogDet([[0, 0.5]], kernel="tanimoto"), "column 1.*0s and 1s"),
        (lambda: cs.deduplicate([[1]], 90), "threshold"),
        (lambda: cs.rerank([[1]], [1, 2], 1), "scores needs"),
        (lambda: cs.rerank([[1]], [1], 1, diversity=2), "diversity"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("d", [4, 32])
def test_a_radius_of_zero_leaves_out_copies(d, dtype):
    rows = np.repeat(np.random.default_rng(0).normal(size=(50, d)).astype(dtype), 4, axis=0)
    picked = cs.farthest_first(rows, None, radius=0, metric="cosine")
    assert sorted(picked.indices // 4) == list(range(50))


@pytest.mark.parametrize("metric", ["cosine", "tanimoto", "dot", "euclidean", "manhattan"])
@pytest.mark.parametrize("deduplicate", [cs.deduplicate, reference.deduplicate])
def test_equal_rows_are_duplicates_under_every_metric(deduplicate, metric):
    rows = np.array([[0, 0], [1, 0], [-0.0, 0], [1, 0], [0, 1], [0, 0]])
    call = partial(deduplicate, rows, {"dot": 2}.get(metric, 0.5), metric=metric)
    assert list(call()) == [0, 1, 4] and list(call().assignment) == [0, 1, 0, 1, 2, 0]
    assert list(call(scores=range(6))) == [5, 4, 3]
    assert list(call(initial=[2, 5], candidates=[0, 1]).assignment) == [1, 0, 1, -1, -1, 2]


def test_ties_go_to_the_lowest_row_whatever_the_count_and_the_sign():
    rng = np.random.default_rng(0)
    for n in range(1, 40):
        scores = rng.choice([-2.0, -1.0, -0.0, 0.0, 1.0], n)
        picked = cs.rerank(rng.normal(size=(n, 3)), scores, n, diversity=0)
        assert picked.indices.tolist() == np.argsort(-scores, kind="stable").tolist()
