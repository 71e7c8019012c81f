"""`neighbors` against brute force: exact where that is cheap, and else within its aim."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest

import csubmod as cs
from csubmod._neighbors import nearest, search
from csubmod._neighbors.settings import Settings

from ..cases import clustered

METRICS = ["cosine", "dot", "tanimoto", "euclidean", "sqeuclidean", "manhattan"]
CELLS = Settings(exact_rows=0, exact_products=0)  # so that a few thousand rows get a search


def rows_for(metric, n, d, dtype=np.float32):
    X = clustered(n, d, dtype)
    return X > 0.3 if metric == "tanimoto" else X


def brute_force(X, among, metric, rows):
    """The proximities of these rows of X, negated if they are similarities."""
    A, B = X[rows].astype(float), among.astype(float)
    if metric == "manhattan":
        return np.array([np.abs(B - row).sum(axis=1) for row in A])
    if metric.endswith("euclidean"):
        squares = np.array([np.square(B - row).sum(axis=1) for row in A])
        return np.sqrt(squares) if metric == "euclidean" else squares
    dots, a, b = A @ B.T, (A * A).sum(axis=1)[:, None], (B * B).sum(axis=1)
    sizes = {"dot": 1, "cosine": np.sqrt(a * b), "tanimoto": a + b - dots}[metric]
    return -dots / np.maximum(sizes, 1e-300)


def recall(found, X, among, metric):
    """On every fifth row; it also checks that each proximity is its index's."""
    rows = np.arange(0, len(X), 5)
    far = brute_force(X, X if among is None else among, metric, rows)
    if among is None:
        far[np.arange(len(rows)), rows] = np.inf
    mine = np.take_along_axis(far, found.indices[rows], axis=1)
    sign = -1 if metric in METRICS[:3] else 1
    np.testing.assert_allclose(found.proximity[rows], sign * mine, rtol=1e-9, atol=1e-12)
    assert (np.diff(sign * found.proximity) >= 0).all()
    assert (np.diff(np.sort(found.indices)) > 0).all()
    last = np.sort(far)[:, found.indices.shape[1] - 1, None]
    return np.mean(mine <= last + 1e-12 * np.abs(last))


def in_cells(*arguments, effort=1, settings=CELLS, **keywords):
    return cs.neighbors(*arguments, effort=replace(settings, effort=effort), **keywords)


@pytest.fixture
def widths(monkeypatch):
    """Lists how wide each search was."""
    found, real = [], search.search

    def watched(*arguments):
        found.append((result := real(*arguments)).width)
        return result

    monkeypatch.setattr(nearest, "search", watched)
    return found


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("count", [0, 1, 7, 70])
def test_the_twin(metric, count):
    X = rows_for(metric, 60, 30).round(0) if metric != "tanimoto" else rows_for(metric, 60, 30)
    X[40:50], X[55] = X[:10], 0
    for among in (None, X, X[::-7]):
        found, expected = (
            L.neighbors(X, count, among=among, metric=metric) for L in (cs, cs.reference)
        )
        np.testing.assert_allclose(found.proximity, expected.proximity, rtol=1e-12, atol=1e-15)
        if metric != "cosine":  # whose ties rounding may break
            np.testing.assert_array_equal(found.indices, expected.indices)
        np.testing.assert_array_equal(found.indices < 0, np.isnan(found.proximity))


@pytest.mark.parametrize("metric", METRICS)
def test_exact_over_several_blocks(metric):
    X = rows_for(metric, 2300, 40)
    assert recall(cs.neighbors(X, 5, metric=metric), X, None, metric) == 1
    assert recall(cs.neighbors(X[:99], 5, among=X, metric=metric), X[:99], X, metric) == 1


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("apart", [False, True])
def test_the_aim_is_met_in_cells(metric, apart, widths):
    X = rows_for(metric, 4000, 40)
    X, among = (X[::2], X[1::2]) if apart else (X, None)
    found = in_cells(X, 8, among=among, metric=metric, threads=1)
    assert recall(found, X, among, metric) >= 0.89 and widths[0] < math.inf
    again = in_cells(X, 8, among=among, metric=metric, threads=5)
    np.testing.assert_array_equal(again.indices, found.indices)
    better = in_cells(X, 8, among=among, metric=metric, effort=10)
    assert recall(better, X, among, metric) >= 0.985


@pytest.mark.parametrize("d", [25, 64, 421])
@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.float16])
def test_noise_gets_a_scan_of_all_pairs_at_every_simd_level(d, dtype, widths, simd):
    X = np.random.default_rng(d).normal(size=(900, d)).astype(dtype) + 3
    metric = "euclidean" if d == 64 else "cosine"
    assert recall(in_cells(X, 8, metric=metric, effort=5), X, None, metric) >= 0.98
    assert widths == [math.inf]


def test_clumps_that_8_bits_cannot_tell_apart():
    rng = np.random.default_rng(0)
    X = np.repeat(rng.normal(size=(100, 48)), 40, axis=0) + 1e-3 * rng.normal(size=(4000, 48))
    assert recall(in_cells(X, 4, metric="euclidean"), X, None, "euclidean") >= 0.9


def test_clumps_among_noise_are_not_blurred_in_a_scan_of_all_pairs(widths):
    """Around their own centres 8 bits tell them apart, but not around one for all."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(4000, 48)).astype(np.float32)
    X[2000:] = np.repeat(2 * rng.normal(size=(5, 48)), 400, axis=0) + 0.05 * X[2000:]
    found = in_cells(X, 8, metric="euclidean", effort=5, settings=replace(CELLS, overhead=9))
    assert recall(found, X, None, "euclidean") >= 0.98
    assert widths == [math.inf]


def test_rounding_does_not_end_a_search_of_every_cell():
    rng = np.random.default_rng(0)
    X = np.repeat(rng.normal(size=(100, 48)), 20, axis=0) + 1e-3 * rng.normal(size=(2000, 48))
    trusting = replace(CELLS, blur=1e9, overhead=0.01)
    assert (
        recall(in_cells(X, 4, metric="euclidean", settings=trusting), X, None, "euclidean") >= 0.9
    )


def test_lists_are_filled_though_the_nearest_cells_are_tiny(widths):
    X, among = np.random.default_rng(0).normal(size=(2, 2000, 8))
    among[:40] *= 50
    found = in_cells(X, 16, among=among, metric="dot", effort=0.1)
    assert found.indices.min() >= 0 and widths[0] < math.inf
    assert recall(found, X, among, "dot") > 0.28


@pytest.mark.slow
def test_lists_too_long_to_share_their_products():
    X = np.random.default_rng(0).normal(size=(4200, 2))
    assert recall(cs.neighbors(X, 3700, metric="euclidean"), X, None, "euclidean") == 1


def test_an_aim_out_of_reach_gets_a_warning():
    X = np.random.default_rng(0).normal(size=(4000, 40))
    with pytest.warns(RuntimeWarning, match=r"missed about \d+% .* raise effort") as caught:
        found = in_cells(X, 8, settings=replace(CELLS, most_rows=190))
    said = int(str(caught[0].message).split("about ")[1].split("%")[0]) / 100
    assert 1 - recall(found, X, None, "cosine") == pytest.approx(said, abs=0.04)


@pytest.mark.parametrize("effort", [1, math.inf])
def test_a_file_beyond_the_page_cache_gives_the_same(effort, tmp_path):
    X = np.random.default_rng(0).permutation(clustered(2500, 32, np.float32))
    np.save(tmp_path / "rows.npy", X)
    expected = in_cells(X, 5, effort=effort)
    small = replace(CELLS, page_cache=X.nbytes)
    found = in_cells(np.load(tmp_path / "rows.npy", "r"), 5, effort=effort, settings=small)
    np.testing.assert_array_equal(found.indices, expected.indices)


def test_it_feeds_facility_location_and_pickles():
    X = clustered(300, 6, np.float64)
    found = pickle.loads(pickle.dumps(cs.neighbors(X, 9, among=X)))
    listed, direct = (
        cs.FacilityLocation.from_neighbors(*found),
        cs.FacilityLocation(X, n_neighbors=9),
    )
    np.testing.assert_allclose(listed.gains(), direct.gains())
    short = cs.FacilityLocation.from_neighbors(*cs.neighbors(X[:4], 9, among=X[:4]))
    np.testing.assert_allclose(short.gains(), cs.FacilityLocation(X[:4]).gains())


def test_progress_rises_to_100():
    calls = []
    in_cells(clustered(3000, 8, np.float32), progress=lambda *both: calls.append(both))
    assert calls == sorted(calls) and calls[-1] == (100, 100) and len(set(calls)) > 5


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"among": [[1, 2, 3]]}, "among has 3 columns, but X has 2"),
        ({"among": [[1, np.nan]]}, "among.*NaN"),
        ({"among": [[1, 2]], "metric": "tanimoto"}, "among.*0s and 1s"),
        ({"count": -1}, "count"),
        ({"effort": 0}, "effort"),
        ({"metric": "rbf"}, "metric"),
    ],
)
def test_refusals(keywords, message):
    with pytest.raises(ValueError, match=message):
        cs.neighbors([[0, 1], [1, 1]], **keywords)


@pytest.mark.parametrize("depth", [1, 7, 16, 64, 65, 200])
def test_short_and_long_lists_hold_each_row_once_at_every_simd_level(depth, widths, simd):
    """A pair may be met from both of its sides, and many pairs tie."""
    X = clustered(1500, 6, np.float32).round(0)
    found = in_cells(
        X, depth, metric="manhattan", effort=50, settings=replace(CELLS, overhead=0.01)
    )
    assert widths[0] < math.inf and recall(found, X, None, "manhattan") > 0.99
