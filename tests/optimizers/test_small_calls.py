"""The compiled way for small calls gives all that the general way gives, to the last bit.

A `progress` function sends a call the general way.
"""

import pickle
import warnings

import numpy as np
import pytest

import csubmod as cs
from csubmod._core.bare import small

KINDS = ["normal", "ties", "copies", "near copies", "zero rows", "positive", "strided"]


def rows(kind, n, d, dtype, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, d))
    if kind == "ties":
        X = rng.integers(-1, 2, (n, d))
        X[0] = 1
    elif kind.endswith("copies"):
        X = X[rng.integers(0, 1 + n // 4, n)] + (kind == "near copies") * 1e-3 * X
    elif kind == "zero rows":
        X[1::3] = 0
    elif kind == "positive":  # float32 often leaves it open which pick is a row's nearest
        X = X + 4
    X = X.astype(dtype)
    return np.hstack([X, X])[:, :d] if kind == "strided" else X


def ignore(done, total):
    pass


def told(picked):
    arrays = picked.indices, picked.gains, picked.assignment, picked.proximity, picked.weights
    assert not any(array.flags.writeable for array in arrays if array is not None)
    held = [None if array is None else (array.dtype, array.tobytes()) for array in arrays]
    return held, picked.value, picked.evaluations, picked.lead, sorted(picked._constraints)


@pytest.mark.filterwarnings("ignore:.*by their cosine")
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("kind", KINDS)
def test_one_call(kind, dtype, simd):
    for n, d, k in [(1, 1, 1), (2, 5, 2), (20, 64, 3), (33, 3, 33), (100, 401, 10), (128, 17, 40)]:
        X = rows(kind, n, d, dtype)
        assert small.working_size(X) and small.pick(X, k, True)
        general, f = cs.FacilityLocation(X, memory=2**30), cs.FacilityLocation(X)
        expected = told(cs.select(general, k))
        assert told(cs.select(X, k)) == told(cs.select(f, k)) == expected
        assert told(cs.select(f, k, progress=ignore)) == expected
        assert told(cs.lazy_greedy(f, k)) == told(cs.lazy_greedy(general, k))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("kind", KINDS)
def test_log_det(kind, dtype, simd):
    for n, d, k in [(1, 1, 1), (2, 5, 2), (33, 3, 33), (300, 401, 10), (700, 30, 1), (700, 30, 40)]:
        X = rows(kind, n, d, dtype)
        for options in ({}, {"bandwidth": 0.1}, {"sigma": 1e-5}, {"quality": np.arange(n) % 3}):
            f = cs.LogDet(X, **options)
            assert f._among_few(k, None, False)
            assert told(cs.lazy_greedy(f, k)) == told(cs.greedy(f, k))
        picked, general = told(cs.select(f, k)), told(cs.select(f, k, progress=ignore))
        assert (picked[:2], picked[3:]) == (general[:2], general[3:])  # lazy greedy evaluates less


def test_log_det_on_two_threads_and_beyond_its_limits():
    X = rows("normal", 3000, 400, np.float32)
    f = cs.LogDet(X)
    assert f._among_few(9, 2, False)
    assert told(cs.lazy_greedy(f, 9, threads=2)) == told(cs.greedy(f, 9, threads=1))
    assert not f._among_few(100, 2, False)
    assert not cs.LogDet(X, memory=1 << 20)._among_few(9, 2, False)
    for k in (-1, -(2**70), 11, 2**70):
        with pytest.raises(ValueError, match="k"):
            cs.lazy_greedy(cs.LogDet(X[:10]), k)
    assert len(cs.lazy_greedy(f, 0)) == 0


def test_against_the_definition():
    X = rows("normal", 60, 9, np.float64)
    assert list(cs.select(X, 8)) == list(cs.reference.greedy(cs.reference.FacilityLocation(X), 8))


def test_the_objective_and_the_result_are_ordinary():
    X = rows("normal", 20, 8, np.float32)
    f, general = cs.FacilityLocation(X), cs.FacilityLocation(X, memory=2**30)
    picked, copy = pickle.loads(pickle.dumps((cs.select(f, 3), f)))
    assert told(picked) == told(cs.select(copy, 3))
    assert list(f._fields) == list(general._fields) and repr(f) == repr(general)
    assert cs.upper_bound(f, 3, picked) == cs.upper_bound(general, 3, picked)
    assert cs.refine(f, picked) == cs.refine(general, picked)
    with pytest.raises(AttributeError, match="immutable"):
        f.n = 3


def outcome(call, *arguments, **keywords):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = told(call(*arguments, **keywords))
        except (TypeError, ValueError) as error:
            result = repr(error)
    return result, [(str(warning.message), warning.filename) for warning in caught]


def test_errors_warnings_and_odd_input_are_those_of_the_general_way():
    X = rows("normal", 40, 6, np.float32)
    tables = [X + 50, X[:, :2], 0 * X, X * 1e-35, X[::-1], X.T, X[:0], X[:, :0], X[0], X > 0]
    tables += [np.where(X > 2, bad, X) for bad in (np.nan, np.inf)]
    tables += [X.astype(">f4"), np.ma.masked_greater(X, 2), np.broadcast_to(X[0], X.shape)]
    cases = [(table, 3, {}) for table in tables]
    cases += [(X, k, {}) for k in (0, -1, 41, 10**30, True, 0.5, 2.0, None, np.int8(2))]
    cases += [(X, 3, {"threads": threads}) for threads in (0, True, 1.0, 2)]
    only_select = [{"rng": -1}, {"rng": "a"}, {"effort": 0.0}, {"effort": np.nan}]
    only_select += [{"metric": "dot"}, {"metric": "cosine"}, {"metric": 1}]

    def lazy(table, k, **keywords):
        return cs.lazy_greedy(cs.FacilityLocation(table), k, **keywords)

    found = []
    for call, these in [(lazy, cases), (cs.select, cases + [(X, 3, o) for o in only_select])]:
        for table, k, keywords in these:
            found.append(outcome(call, table, k, **keywords))
            assert found[-1] == outcome(call, table, k, progress=ignore, **keywords)
    assert all(text in str(found) for text in ("same way", "gain nothing", "a NaN", "k is 41"))
    with pytest.raises(TypeError, match="must be an objective"):
        cs.lazy_greedy(X, 3)
    with pytest.raises(TypeError, match="only to rows"):
        cs.select(cs.FacilityLocation(X), 3, metric="cosine")


@pytest.mark.parametrize("call", [cs.select, cs.lazy_greedy])
@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.float16])
@pytest.mark.parametrize("kind", KINDS)
def test_groups(kind, dtype, call):
    rng = np.random.default_rng(0)
    y = rng.permutation(np.repeat(np.arange(70), [150, *rng.integers(1, 25, 69)]))
    X = rows(kind, len(y), 12, dtype)
    if dtype == np.float32:
        X[y == 5] *= 1e-35  # which the compiled way declines, as it does the large class
    quotas = dict(enumerate([5, *rng.integers(0, 5, 69).tolist()]))
    expected = call(cs.FacilityLocation(X, within=y, memory=2**30), groups=y, quotas=quotas)
    for threads in (1, 3):
        f = cs.FacilityLocation(X, within=y)
        assert told(call(f, groups=y, quotas=quotas, threads=threads)) == told(expected)
        assert ("parts" in vars(f._classes)) == (dtype == np.float16)


@pytest.mark.filterwarnings("ignore:.*by their cosine")
@pytest.mark.parametrize("metric", ["cosine", "dot", "euclidean", "sqeuclidean", "manhattan"])
@pytest.mark.parametrize("method", ["mmr", "sum"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_batch_of_queries_is_a_loop(metric, method, dtype):
    X = np.stack([rows(kind, 35, 21, dtype, seed) for seed in range(2) for kind in KINDS])
    X[3] *= 1e-35
    scores = np.random.default_rng(0).integers(0, 9, X.shape[:2]) / 8
    for k, diversity in [(0, 0.5), (1, 0.5), (6, 0.3), (6, 0), (99, 1)]:
        options = {"metric": metric, "method": method, "diversity": diversity}
        expected = [cs.rerank(*query, k, **options) for query in zip(X, scores, strict=True)]
        assert list(map(told, cs.rerank(X, scores, k, **options))) == list(map(told, expected))


def test_a_batch_in_other_forms():
    rng = np.random.default_rng(0)
    X, scores = rng.normal(size=(300, 30, 30)), rng.random((300, 30))
    expected, counts = [cs.rerank(*query, 5) for query in zip(X, scores, strict=True)], []
    assert cs.rerank(X, scores, 5, threads=3, progress=lambda *a: counts.append(a)) == expected
    assert counts == [(done + 1, 300) for done in range(300)]
    assert cs.rerank(X[::-2], scores[::-2], 5) == expected[::-2]
    X, scores = X[:3], scores[:3]
    assert cs.rerank(X.tolist(), scores.tolist(), 5) == cs.rerank(list(X), scores, 5)
    assert cs.rerank(list(X), scores, 5) == expected[:3]
    assert list(map(list, cs.reference.rerank(X, scores, 5))) == list(map(list, expected[:3]))
    for options in ({"initial": [1], "candidates": range(20)}, {"metric": "precomputed"}):
        loop = [cs.rerank(*query, 5, **options) for query in zip(X, scores, strict=True)]
        assert cs.rerank(X, scores, 5, **options) == loop
    assert cs.rerank(X[:0], scores[:0], 5) == []
    assert list(map(len, cs.rerank(X[:, :0], scores[:, :0], 5))) == [0, 0, 0]


def test_a_bad_query_is_named():
    X, scores = np.random.default_rng(0).normal(size=(4, 40, 6)), np.ones((4, 40))
    for table in (X + 50, X[:, :, :2], np.where(np.arange(40)[:, None] % 2, X + 50, 0)):
        with pytest.warns(cs.AccuracyWarning, match="rerank compares"):
            cs.rerank(table, scores, 3)
    with pytest.raises(ValueError, match=r"\(queries, n\)"):
        cs.rerank(X, scores[0], 3)
    with pytest.raises(ValueError, match=r"scores\[0\] has the integer"):
        cs.rerank(X, 2**60 + np.arange(160).reshape(4, 40), 3)
    scores[3, 1] = np.inf
    with pytest.raises(ValueError, match=r"scores\[3\] has an infinite value"):
        cs.rerank(X, scores, 3)
    X[2, 5, 1] = np.nan
    with pytest.raises(ValueError, match=r"X\[2\] has a NaN or missing value at row 5, column 1"):
        cs.rerank(X, scores, 3)
