"""Integers that float64 would round are refused wherever that could change an answer."""

import numpy as np
import pytest
from scipy import sparse

import csubmod as cs
from csubmod._input import integers
from csubmod.streaming import SieveStreaming

pd, pl, pa = map(pytest.importorskip, ("pandas", "polars", "pyarrow"))

HUGE = 2**53 + 1
X = np.arange(1, 17).reshape(4, 4)
X[2, 1] = HUGE
MIXED = {"a": [0.5, 1, 2, 3], "id": X[:, 1]}
REFUSED = f"the integer -?{HUGE} at row 2, column 1.*float64 would round"

CONTAINERS = {
    "int64": X,
    "negative": -X,
    "uint64": X.astype(np.uint64),
    "swapped": X.astype(">i8"),
    "objects": X.astype(object),
    "list": X.tolist(),
    "list with a float": [[0.5, *row[1:]] for row in X.tolist()],
    "list of arrays": [X[0] / 2, *X[1:]],
    "pandas": pd.DataFrame(X),
    "pandas, mixed": pd.DataFrame(MIXED),
    "pandas, nullable": pd.DataFrame(X).astype("Int64"),
    "pandas, both signs": pd.DataFrame(X).astype({1: np.uint64}),
    "pandas, vectors": pd.Series([X[0] / 2, *X[1:]]),
    "pandas, a column of vectors": pd.DataFrame({"v": [X[0] / 2, *X[1:]]}),
    "polars": pl.DataFrame(MIXED),
    "polars, lazy": pl.LazyFrame(MIXED),
    "polars, vectors": pl.Series(X.tolist()),
    "arrow": pa.table(MIXED),
    "arrow, vectors": pa.array(X.tolist()),
    **{kind: sparse.csr_array(X).asformat(kind) for kind in ("csr", "csc", "coo", "lil")},
}


@pytest.mark.parametrize("name", CONTAINERS)
def test_every_container(name):
    with pytest.raises(ValueError, match=REFUSED):
        cs.FacilityLocation(CONTAINERS[name])


@pytest.mark.parametrize(
    "call",
    [
        cs.ExemplarClustering,
        cs.LogDet,
        cs.Coverage,
        cs.GraphCut,
        lambda X: cs.FacilityLocation(np.eye(4), clients=X),
        lambda X: cs.FacilityLocation.from_neighbors(np.argsort(X), X),
        lambda X: cs.SensorPlacement(X, undetected=1e17),
        lambda X: cs.select(X, 2),
        lambda X: cs.neighbors(X, 1, metric="euclidean"),
        lambda X: cs.deduplicate(X, 0, metric="euclidean"),
        lambda X: cs.farthest_first(X, 2),
        lambda X: cs.rerank(X, np.ones(4), 2),
        lambda X: SieveStreaming(2, cs.FeatureBased).update(X),
    ],
)
def test_every_call(call):
    with pytest.raises(ValueError, match=REFUSED):
        call(X)


def test_dask_names_the_row_of_the_whole():
    da, distributed = map(pytest.importorskip, ("dask.array", "csubmod.distributed"))
    for call in (cs.select, distributed.select):
        with pytest.raises(ValueError, match=REFUSED):
            call(da.from_array(X, (2, 4)), 2)


def test_a_long_table_of_times():
    with pytest.raises(ValueError, match=f"times has the integer {HUGE} at position 2"):
        cs.SensorPlacement.from_table(range(4), range(4), X[:, 1], undetected=1e17)


@pytest.mark.parametrize("dtype", [np.int64, np.uint64, object])
def test_exactly_those_that_float_changes(dtype):
    low, high = (0, 2**64) if dtype is np.uint64 else (-(2**63), 2**63)
    near = [s * 2**p + e for s in (1, -1) for p in (0, 53, 54, 63, 64) for e in range(-2049, 2050)]
    values = [value for value in near if low <= value < high or dtype is object]
    assert integers.rounded(np.array(values, dtype)).tolist() == [v != float(v) for v in values]


def test_what_is_not_rounded_is_accepted():
    for rows in ([[0], [2**53], [2**60]], [[0.5], [2**53], [2**60]], [[0], [1e17 + 16], [1e18]]):
        assert cs.farthest_first(rows, 2, start=0).indices.tolist() == [0, 2]


def test_weights_costs_and_labels_may_be_of_any_size():
    sizes = np.array([1, 3, 2]) * 2**60 + 1
    assert list(cs.lazy_greedy(cs.Coverage(np.eye(3), weights=sizes), 2)) == [1, 2]
    f = cs.Modular([1, 1, 1])
    assert list(cs.lazy_greedy(f, costs=sizes, budget=3 * 2**60 + 2)) == [0, 2]
    assert list(cs.lazy_greedy(f, groups=[2**60, 2**60, 2**60 + 1], quotas=1)) == [0, 2]


@pytest.mark.parametrize("container", [list, np.array, pd.Series, pl.Series, pa.array])
def test_scores_are_refused_only_where_rounding_ties_them(container):
    apart = container([2**60 + 1, 2**61 + 1, 2**60 + 1])
    assert list(cs.lazy_greedy(cs.Modular(apart), 2)) == [1, 0]
    with pytest.raises(ValueError, match=f"scores has the integer {2**60 + 1} at position 1"):
        cs.Modular(container([2**60, 2**60 + 1]))
