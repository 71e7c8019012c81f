"""`close_pairs`, and a rectangular matrix in `neighbors`, against their twins."""

import re

import numpy as np
import pytest
from scipy import sparse

import csubmod as cs
from csubmod import reference
from csubmod._neighbors.settings import Settings

SEARCHED = Settings(exact_rows=0, exact_products=0, overhead=0.01)
THRESHOLDS = {
    "cosine": (1, 0.8, -0.01, -1),
    "dot": (9, 3, -1),
    "euclidean": (0, 2, 99),
    "sqeuclidean": (3,),
    "manhattan": (4,),
    "tanimoto": (1, 0.6, 0),
    "bit_tanimoto": (1, 0.6),
    "bit_hamming": (0, 2),
}


def rows_for(metric, n=150):
    """Small whole numbers, which tie with the thresholds; and copies, of zeros too."""
    X = np.random.default_rng(0).integers(-1, 3, (n, 6)).astype(np.float32)
    X[[7, 9, 101]], X[[20, 102]] = 0, X[21]
    if "tanimoto" in metric or metric == "bit_hamming":
        return np.packbits(X > 0, axis=1) if metric.startswith("bit") else X > 0
    return X


def assert_same(found, true):
    assert isinstance(found, cs.Pairs) and found.rows.dtype == found.others.dtype == np.intp
    np.testing.assert_array_equal(found[:2], true[:2])
    np.testing.assert_allclose(found.proximity, true.proximity, atol=1e-12)


@pytest.mark.parametrize("metric", THRESHOLDS)
def test_the_pairs_are_those_of_the_twin(metric):
    X = rows_for(metric)
    for threshold in THRESHOLDS[metric]:
        for ours, among in ((X, None), (X, X), (X[:100], X[100:]), (X[:1], None), (X, X[:0])):
            rules = {"among": among, "metric": metric}
            assert_same(
                cs.close_pairs(ours, threshold, **rules),
                reference.close_pairs(ours, threshold, **rules),
            )


@pytest.mark.parametrize("metric", THRESHOLDS)
def test_a_pair_is_close_where_deduplicate_drops_a_row(metric):
    X, threshold = rows_for(metric), THRESHOLDS[metric][0]
    rows, others, _ = cs.close_pairs(X, threshold, metric=metric)
    is_kept = np.ones(len(X), bool)
    for row, other in zip(rows, others, strict=True):
        is_kept[other] &= not is_kept[row]
    assert list(cs.deduplicate(X, threshold, metric=metric)) == np.flatnonzero(is_kept).tolist()


@pytest.mark.parametrize("wrap", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_precomputed_matrix(wrap, sign):
    S = wrap(sign * np.random.default_rng(0).integers(0, 5, (40, 40)) * np.tri(40, k=9) / 4)
    for among in (None, S):
        rules = {"among": among, "metric": "precomputed"}
        assert_same(
            cs.close_pairs(S, sign / 2, **rules), reference.close_pairs(S, sign / 2, **rules)
        )
    with pytest.raises(ValueError, match="square"):
        cs.close_pairs(S[:9], 0.5, metric="precomputed")


@pytest.mark.parametrize("threshold", [0.97, 0.8])
@pytest.mark.parametrize("split", [0, 1500])
def test_the_search_misses_few_pairs_and_invents_none(threshold, split):
    """Clumps of 1 to 900 rows, so that some lists must grow twice."""
    rng = np.random.default_rng(0)
    clump = rng.permutation(np.repeat(np.arange(1007), [1, 2, 3] * 334 + [40, 90, 200, 300, 900]))
    X = rng.normal(size=(1007, 12))[clump] + 0.15 * rng.normal(size=(len(clump), 12))
    ours, among = (X[:split], X[split:]) if split else (X, None)
    unit = X / np.linalg.norm(X, axis=1, keepdims=True)
    S = unit[:split] @ unit[split:].T if split else np.triu(unit @ unit.T, 1)
    rows, others, proximity = found = cs.close_pairs(ours, threshold, among=among, effort=SEARCHED)
    assert (np.diff(rows * len(X) + others) > 0).all() and proximity.min() >= threshold
    np.testing.assert_allclose(proximity, S[rows, others])
    assert len(rows) >= 0.98 * np.count_nonzero(threshold <= S)
    assert_same(cs.close_pairs(ours, threshold, among=among, effort=SEARCHED, threads=1), found)


def test_too_many_pairs_stop_it_before_the_search_with_an_estimate():
    X, reports = np.random.default_rng(0).normal(size=(300_000, 3)), []
    with pytest.raises(MemoryError, match=r"close pairs.*tighten the threshold") as error:
        cs.close_pairs(X, 0.5, progress=lambda *report: reports.append(report))
    # A cap of the sphere from a cosine of 1/2 on is a quarter of it.
    told = float(re.search(r"about ([\d,]+)", str(error.value))[1].replace(",", ""))
    assert told == pytest.approx(len(X) ** 2 / 8, rel=0.03) and len(reports) <= 1


@pytest.mark.parametrize("rows", [rows_for("cosine"), np.zeros((50, 2))])
def test_max_pairs_is_exact(rows):
    count = len(cs.close_pairs(rows, 0.8).rows)
    assert len(cs.close_pairs(rows, 0.8, max_pairs=count).rows) == count
    with pytest.raises(MemoryError, match=f"allows {count - 1:,}"):
        cs.close_pairs(rows, 0.8, max_pairs=count - 1)


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ({"threshold": 2}, "threshold"),
        ({"max_pairs": -1}, "max_pairs"),
        ({"among": np.eye(4)}, "among has 4 columns"),
        ({"among": [[0, np.nan, 1]]}, "among has a NaN"),
    ],
)
def test_bad_arguments_are_named(rules, message):
    with pytest.raises(ValueError, match=message):
        cs.close_pairs(np.eye(3), **{"threshold": 0.5, **rules})


@pytest.mark.parametrize("wrap", [np.asarray, np.asfortranarray, sparse.csr_array])
@pytest.mark.parametrize("shape", [(5, 30), (30, 5), (1, 2)])
@pytest.mark.parametrize("sign", [1, -1])
def test_neighbors_in_a_rectangular_matrix_skip_no_entry(wrap, shape, sign):
    S = sign * np.random.default_rng(0).integers(0, 4, shape) + 9.0 * np.eye(*shape)
    found = cs.neighbors(wrap(S), 7, metric="precomputed")
    true = reference.neighbors(wrap(S), 7, metric="precomputed")
    np.testing.assert_array_equal(found, true)
    assert found.indices[: min(shape), 0].tolist() == list(range(min(shape)))
