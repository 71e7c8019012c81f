"""Exact copies and rows of zeros, on which `neighbors` and the spreading calls must agree."""

import math

import numpy as np
import pytest

import csubmod as cs
from csubmod import plot

from .test_spreading import METRICS, assert_alike, libraries

DISTANCES, UNIT_METRICS = METRICS[:3], METRICS[3:]


def rows_for(metric, n, d, dtype=np.float64):
    X = np.random.default_rng(d).normal(0, 20, (n, d))
    return (X > 0 if metric == "tanimoto" else np.abs(X) if dtype == "u1" else X).astype(dtype)


@pytest.mark.parametrize("dtype", ["f8", "f4", "f2", "i1", "u1"])
@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("d", [40, 700])
def test_a_copy_is_a_perfect_match(d, metric, dtype, simd, dot_products):
    X, perfect = rows_for(metric, 60, d, dtype), float(metric in UNIT_METRICS)
    X[7] = 0
    both = np.concatenate([X, X])
    found = cs.neighbors(both, metric=metric)
    assert found.indices.ravel().tolist() == [*range(60, 120), *range(60)]
    assert (found.proximity == perfect).all()
    for among in (X, X.astype(np.float64)):
        found = cs.neighbors(X, among=among, metric=metric)
        assert found.indices.ravel().tolist() == [*range(60)] and (found.proximity == perfect).all()
    for picked in (
        cs.deduplicate(both, perfect, metric=metric),
        cs.deduplicate(both, perfect, metric=metric, initial=range(60)),
        cs.farthest_first(both, 60, metric=metric),
    ):
        assert len(picked) + len(picked.initial) == 60 and (picked.proximity == perfect).all()


def test_a_long_sum_of_equal_terms_still_makes_1(simd):
    X = np.linspace(0.1, 0.9, 12)[:, None] * np.ones(100_000)
    assert (cs.neighbors(X, 11).proximity == 1).all() and len(cs.deduplicate(X, 1)) == 1


def test_near_copies_do_not_hide_a_copy_in_float32():
    X = rows_for("cosine", 3000, 64, np.float32)
    X[:30] = X[0] + np.random.default_rng(0).normal(0, 1e-3, (30, 64))
    found = cs.neighbors(X[:30], among=X)
    assert found.indices.ravel().tolist() == [*range(30)] and (found.proximity == 1).all()


@pytest.mark.parametrize("dtype", ["f8", "f4", "i1"])
@pytest.mark.parametrize("metric", METRICS)
def test_neighbors_and_deduplicate_agree_to_the_last_bit(metric, dtype):
    X = (rows_for(metric, 40, 6) / (1 if metric == "tanimoto" else 15)).round(1).astype(dtype)
    X[[3, 25]], X[30] = 0, X[4]
    near = cs.neighbors(X[20:], among=X[:20], metric=metric).proximity[:, 0]
    for row, value in enumerate(near, 20):
        for threshold in (value, math.nextafter(value, -9), math.nextafter(value, 999)):
            if threshold < 0 or (threshold > 1 and metric in UNIT_METRICS):
                continue
            meets = value <= threshold if metric in DISTANCES else value >= threshold
            rules = {"metric": metric, "initial": range(20), "candidates": [row]}
            assert len(cs.deduplicate(X, threshold, **rules)) == (not meets)
    for i in range(20):
        pair = X[[i, i + 20]]
        value = cs.neighbors(pair, metric=metric).proximity[0, 0]
        stricter = math.nextafter(value, -9 if metric in DISTANCES else 9)
        assert len(cs.deduplicate(pair, value, metric=metric)) == 1
        if stricter >= 0 and (stricter <= 1 or metric in DISTANCES):
            assert len(cs.deduplicate(pair, stricter, metric=metric)) == 2


@pytest.mark.parametrize(
    ("X", "metric", "value"),
    [([[1, 1, 0], [1, 0, 1]], "cosine", 0.5), ([[0.1], [0.4]], "manhattan", 0.3)],
)
def test_a_threshold_that_is_met_on_paper_is_met(X, metric, value):
    assert cs.neighbors(X, metric=metric).proximity.tolist() == [[value], [value]]
    assert len(cs.deduplicate(X, value, metric=metric)) == 1


@libraries
@pytest.mark.parametrize("metric", UNIT_METRICS)
def test_rows_of_zeros_are_each_others_neighbours(library, metric):
    X = np.array([[1, 0], [0, 0], [0, 1], [0, 0], [0, 0]])
    found = library.neighbors(X, 3, metric=metric)
    assert found.indices[[1, 3, 4]].tolist() == [[3, 4, 0], [1, 4, 0], [1, 3, 0]]
    assert found.proximity.sum(axis=1).tolist() == [0, 2, 0, 2, 2]
    assert library.neighbors(X, metric=metric).indices.ravel().tolist() == [1, 3, 0, 1, 1]


@libraries
@pytest.mark.parametrize("metric", UNIT_METRICS)
def test_at_most_one_row_of_zeros_comes_early(library, metric):
    X = np.abs(rows_for(metric, 90, 30))
    X[1::3] = 0
    is_empty, rules = ~X.any(axis=1), {"metric": metric}
    picked = library.farthest_first(X, 61, **rules)
    assert is_empty[picked].sum() == 1 and picked.value == 0
    assert is_empty[picked.indices[picked.assignment[is_empty]]].all()
    assert len(library.farthest_first(X, radius=0, **rules)) == 61
    assert not is_empty[library.farthest_first(X, 60, initial=[4], **rules)].any()
    assert library.farthest_first(X, 1, initial=[0, 4], start=7, **rules).gains.tolist() == [0]
    assert is_empty[library.rerank(X, np.ones(90), 40, **rules)].sum() == 1
    for method in ("mmr", "sum"):
        scores = np.random.default_rng(0).random(90)
        assert_alike(*(L.rerank(X, scores, 40, method=method, **rules) for L in (cs, cs.reference)))


def test_rows_of_zeros_over_many_rounds():
    X = np.abs(rows_for("cosine", 9000, 30, np.float32))
    X[1::2] = 0
    assert (cs.farthest_first(X, 1200, metric="cosine").indices % 2).sum() == 1


def test_the_plot_counts_copies_on_the_threshold():
    ax = pytest.importorskip("matplotlib.figure").Figure().subplots()
    plot.proximity(cs.neighbors([[1, 3], [1, 3], [3, 1]]), 1, ax=ax)
    assert ax.lines[0].get_label() == "1: 1 rows below, 0 above, 2 on it"
