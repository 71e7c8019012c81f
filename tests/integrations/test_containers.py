"""Labels, frames and lazy collections as other libraries hand them over."""

import collections
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import csubmod as cs
from csubmod import reference
from csubmod._input import arrays
from csubmod.sklearn import SubsetSelector
from csubmod.streaming import SieveStreaming

dask, da, dd, _ = map(pytest.importorskip, ("dask", "dask.array", "dask.dataframe", "dask.bag"))
pa, pq, _ = map(pytest.importorskip, ("pyarrow", "pyarrow.parquet", "pyarrow.dataset"))
pl, ml_dtypes, zarr = map(pytest.importorskip, ("polars", "ml_dtypes", "zarr"))
distributed = pytest.importorskip("csubmod.distributed")

F = cs.Modular([4, 3, 2, 1])
X = np.random.default_rng(0).random((40, 3))
FRAME = pd.DataFrame(X, columns=["age", "total_bedrooms", "income"])


@pytest.fixture(autouse=True)
def one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


class Tensor:
    """As PyTorch's, it compares by value and hashes by identity."""

    def __init__(self, value):
        self.value, self.ndim = np.array(value), np.ndim(value)

    def item(self):
        return self.value.item()

    def __eq__(self, other):
        return self.value == getattr(other, "value", other)

    def __hash__(self):
        return id(self)


@pytest.mark.parametrize("scalar", [Tensor, np.array, pa.scalar])
@pytest.mark.parametrize("column", [list, iter, lambda labels: np.fromiter(labels, object)])
def test_a_label_of_no_dimensions_is_its_scalar(scalar, column):
    labels = list(map(scalar, [7, 7, 8, 8]))
    assert list(cs.lazy_greedy(F, groups=column(labels), quotas={7: 1, 8: 2})) == [0, 2, 3]
    pairs = [(label, "a") for label in labels]
    assert list(cs.lazy_greedy(F, groups=column(pairs), quotas=1)) == [0, 2]


def test_labels_that_cannot_match_are_refused():
    with pytest.raises(TypeError, match="hashes by identity"):
        cs.lazy_greedy(F, groups=[Tensor([i // 2]) for i in range(4)], quotas=1)
    labels = [Tensor(i // 2) for i in range(4)]
    with pytest.raises(ValueError, match="label 0 twice"):
        cs.lazy_greedy(F, groups=labels, quotas=collections.Counter(labels))
    for blank in (np.ma.masked, Tensor(np.nan), pa.scalar(None)):
        with pytest.raises(ValueError, match="missing label at position 1"):
            cs.lazy_greedy(F, groups=[0, blank, 1, 1], quotas=1)
    a, b = object(), object()
    assert list(cs.lazy_greedy(F, groups=[a, a, b, b], quotas=1)) == [0, 2]


def chunked(labels):
    return pa.chunked_array(
        [pa.array(part).dictionary_encode() for part in (labels[:1], labels[1:])]
    )


def from_parquet(labels):
    pq.write_table(pa.table({"y": chunked(labels)}), sink := pa.BufferOutputStream())
    return pq.read_table(pa.BufferReader(sink.getvalue()))["y"]


@pytest.mark.parametrize(
    "column",
    [
        chunked,
        from_parquet,
        lambda labels: list(chunked(labels)),
        lambda labels: pa.array(labels).dictionary_encode(null_encoding="encode"),
        lambda labels: pd.Series(pd.arrays.ArrowExtensionArray(chunked(labels))),
        pd.Categorical,
        lambda labels: pl.Series(labels, dtype=pl.Categorical),
        lambda labels: dd.from_pandas(pd.Series(labels, dtype="category"), 2),
    ],
)
def test_a_null_in_a_categorical_is_missing(column):
    assert list(cs.lazy_greedy(F, groups=column(list("aabb")), quotas={"a": 0, "b": 1})) == [2]
    with pytest.raises(ValueError, match="missing label at position 2"):
        cs.lazy_greedy(F, groups=column(["a", "b", None, "a"]), quotas=1)


def test_a_null_among_encoded_numbers_is_missing():
    column = chunked([1, 2, None, 1])
    with pytest.raises(ValueError, match="missing value at position 2"):
        cs.Modular(column)
    with pytest.raises(TypeError, match="must hold integers"):
        F.value(column)
    for call in (cs.FacilityLocation, SubsetSelector(1).fit):
        with pytest.raises(ValueError, match=r"missing value at row 2, column 0 \('a'\)"):
            call(pa.table({"a": column, "b": [1, 2, 3, 4]}))


def vectors(kind=pd.Series):
    with dask.config.set({"dataframe.convert-string": False}):
        return dd.from_pandas(kind(pd.Series(list(X))), 3)


PICKERS = {
    "select": lambda rows: cs.select(rows, 3),
    "farthest": lambda rows: cs.farthest_first(rows, 3),
    "neighbors": lambda rows: cs.neighbors(rows).indices[:, 0],
    "stream": lambda rows: SieveStreaming(3, cs.FeatureBased).update(rows).result(),
    "selector": lambda rows: SubsetSelector(3).fit(rows).indices_,
    "dask": lambda rows: distributed.select(rows, 3),
}
LAZY = {
    "vectors": vectors,
    "frame of vectors": lambda: vectors(pd.DataFrame),
    "mixed frame": lambda: dd.from_pandas(FRAME.astype({"age": "Float64"}), 3),
    "unknown chunks": lambda: dd.from_pandas(FRAME, 3).to_dask_array(),
    "bag": lambda: dask.bag.from_sequence(X.tolist(), npartitions=3),
    "delayed": lambda: dask.delayed(X),
    "polars": lambda: pl.from_pandas(FRAME).lazy(),
    "arrow": lambda: pa.dataset.dataset(pa.table(FRAME)),
}


@pytest.mark.parametrize("lazy", LAZY)
def test_a_lazy_collection_is_loaded(lazy):
    for name, picker in PICKERS.items():
        assert list(picker(LAZY[lazy]())) == list(picker(X)), name


@pytest.mark.parametrize("name", PICKERS)
def test_vectors_that_became_text_are_explained(name):
    with pytest.raises(TypeError, match="convert-string"):
        PICKERS[name](dd.from_pandas(pd.Series(list(X)), 2))


READERS = {
    **PICKERS,
    "exemplars": cs.ExemplarClustering,
    "clients": lambda rows: cs.FacilityLocation(X, clients=rows),
    "assign": lambda rows: cs.FacilityLocation(X).assign([0], clients=rows),
    "logdet": cs.LogDet,
    "targets": partial(cs.MutualInformation, X),
    "coverage": cs.Coverage,
    "cut": cs.GraphCut.from_features,
    "sensors": partial(cs.SensorPlacement, undetected=9),
    "deduplicate": lambda rows: cs.deduplicate(rows, 0.9),
    "among": lambda rows: cs.neighbors(X, among=rows),
    "groups": lambda rows: cs.greedy(cs.Modular(X[:, 0]), groups=rows, quotas=1),
    "partitions": lambda rows: distributed.greedi(dd.from_pandas(rows, 3), 2, cs.LogDet),
}


@pytest.mark.parametrize("name", READERS)
def test_a_bad_column_is_named(name):
    blank = FRAME.copy()
    blank.iloc[34, 1] = np.nan
    for frame in (blank, blank.astype("Float64")):
        with pytest.raises(ValueError, match=r"row 34, column 1 \('total_bedrooms'\)"):
            READERS[name](frame)
    with pytest.raises(TypeError, match=r"'income'.*text"):
        READERS[name](FRAME.assign(income="high"))


def test_no_other_column_is_named():
    with pytest.raises(ValueError, match=r"column 2 \('income'\); .*submodular"):
        cs.FeatureBased(pl.from_pandas(FRAME.assign(income=-1)))
    with pytest.raises(ValueError, match="column 1;"):
        cs.LogDet(pd.DataFrame({"vector": [[1, np.nan]], "age": [1]}))


def test_the_selector_takes_narrow_and_stored_rows():
    narrow = X.astype(ml_dtypes.bfloat16)
    picks = SubsetSelector(3).fit(narrow.astype(np.float32)).indices_
    rows, _ = SubsetSelector(3).fit_resample(narrow)
    assert rows.dtype == narrow.dtype and (rows == narrow[picks]).all()
    picks, y = SubsetSelector(3).fit(X).indices_, np.arange(40)
    for given in (
        (zarr.array(X), zarr.array(y)),
        (da.from_array(X), da.from_array(y)),
        (dd.from_pandas(FRAME, 2), dd.from_pandas(pd.Series(y), 2)),
    ):
        rows, labels = map(np.asarray, SubsetSelector(3).fit_resample(*given))
        assert (rows == X[picks]).all() and (labels == picks).all()
    assert list(SubsetSelector(3).fit(FRAME).feature_names_in_) == list(FRAME)


@pytest.mark.parametrize(
    "nothing",
    [[], X[:0], np.array([]), FRAME[:0], pd.Series([], dtype=object), pl.DataFrame(),
     pa.array([], pa.list_(pa.float32())), sparse.csr_array((0, 3)), da.from_array(X)[:0]],
)  # fmt: skip
def test_no_rows_give_an_empty_result(nothing):
    assert cs.rerank(nothing, [], 5) == reference.rerank([], [], 5)
    kept = cs.deduplicate(nothing, 0.9, scores=[], candidates=[], metric="tanimoto")
    assert kept == reference.deduplicate([], 0.9) and kept.assignment.shape == (0,)
    for among in (None, X, nothing):
        assert [part.shape for part in cs.neighbors(nothing, 2, among=among)] == [(0, 2)] * 2
    for found in (cs.neighbors(X, 2, among=nothing), reference.neighbors(X, 2, among=[])):
        assert found.indices.tolist() == [[-1, -1]] * 40 and np.isnan(found.proximity).all()


def test_no_rows_excuse_no_other_mistake():
    with pytest.raises(ValueError, match=r"one value for each row \(0\)"):
        cs.rerank([], [1.0], 5)
    with pytest.raises(ValueError, match="there are no rows"):
        cs.deduplicate([], 0.9, initial=[0])
    with pytest.raises(ValueError, match="needs a row and a column"):
        cs.neighbors(X[:, :0])


@pytest.mark.parametrize("labels", [[0, 0, 1, 1], list("aabb")])
@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame, pl.LazyFrame, pa.table])
def test_a_column_of_labels_is_not_one_group(frame, labels):
    with pytest.raises(ValueError, match="labels must be 1-D"):
        cs.lazy_greedy(F, groups=frame({"y": labels}), quotas=1)
    with pytest.raises(ValueError, match="1-D labels"):
        distributed.select(X[:4], 2, groups=frame({"y": labels}), quotas=1)
    members = frame({"y": [True, True, False, False]})
    assert list(cs.lazy_greedy(F, groups=members, quotas=1)) == [0, 2, 3]


def test_a_nan_in_a_tuple_is_missing():
    with pytest.raises(ValueError, match="missing label at position 1"):
        cs.lazy_greedy(
            F, groups=list(zip("aaaa", np.array([1, np.nan, np.nan, 1]), strict=True)), quotas=1
        )
    assert list(
        cs.lazy_greedy(F, groups=[(1, None), (1, None), (1, pd.NA), (1, pd.NA)], quotas=1)
    ) == [0, 2]


@pytest.mark.parametrize(
    ("objective", "name"),
    [
        (cs.FeatureBased, "weights"),
        (cs.Coverage, "threshold"),
        (cs.ExemplarClustering, "phantom"),
        (partial(cs.ExemplarClustering, metric="precomputed"), "weights"),
        (partial(cs.FacilityLocation, metric="precomputed"), "floor"),
        (partial(cs.SensorPlacement, undetected=9), "probabilities"),
    ],
)
def test_a_series_of_shuffled_columns_is_refused(objective, name):
    means = FRAME.mean()
    expected = objective(X, **{name: means.to_numpy()}).value([0])
    assert objective(FRAME, **{name: means}).value([0]) == pytest.approx(expected)
    with pytest.raises(ValueError, match=f"{name} has its columns in another order"):
        objective(FRAME, **{name: means.sort_index()})


def test_distances_do_not_pass_for_similarities():
    ids, distances = cs.neighbors(X, 4, metric="euclidean")
    with pytest.warns(RuntimeWarning, match="as distances do") as caught:
        cs.FacilityLocation.from_neighbors(ids, distances)
    assert caught[0].filename == __file__
    ids, cosines = cs.neighbors(X, 4, among=X)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        cs.FacilityLocation.from_neighbors(ids, cosines)
        cs.FacilityLocation.from_neighbors(ids[:, ::-1], cosines[:, ::-1])


@pytest.mark.parametrize(
    "scalar",
    [Tensor, np.array, pa.scalar, lambda x: da.ones(1, dtype=int).sum() * x,
     lambda x: dd.from_pandas(pd.Series([x]), 1).sum()],
)  # fmt: skip
def test_a_number_of_no_dimensions_is_its_scalar(scalar):
    assert list(cs.lazy_greedy(F, scalar(2))) == [0, 1]
    assert list(cs.lazy_greedy(F, min_gain=scalar(2.5))) == [0, 1]
    assert list(cs.lazy_greedy(F, costs=[1] * 4, budget=scalar(3.5))) == [0, 1, 2]
    assert cs.Modular(np.fromiter(map(scalar, [1.5, 2]), object)).value([0, 1]) == 3.5
    with pytest.raises(TypeError, match="k must be an integer"):
        cs.lazy_greedy(F, scalar(2.5))


def test_quotas_may_be_a_lazy_series():
    y = dd.from_pandas(pd.Series(list("abbb")), 2)
    assert list(cs.lazy_greedy(F, groups=y, quotas=y.value_counts() - 1)) == [1, 2]


VECTORS = pa.FixedSizeListArray.from_arrays(X.ravel(), 3)


@pytest.mark.parametrize(
    "column",
    [
        VECTORS,
        VECTORS.cast(pa.list_(pa.float64())),
        pa.FixedShapeTensorArray.from_numpy_ndarray(X),
        pa.table({"vector": VECTORS}),
        pa.table({"vector": VECTORS}).to_pandas(types_mapper=pd.ArrowDtype),
    ],
)
def test_arrow_vectors_are_read_in_place(column):
    rows = arrays.points(column[5:20], "X")
    assert np.shares_memory(rows, X) and np.array_equal(rows, X[5:20])


@pytest.mark.parametrize(
    "column",
    [pl.Series, lambda rows: pa.chunked_array([rows[:1], [], rows[1:]], pa.list_(pa.int8()))],
)
def test_columns_of_lists_are_checked(column):
    assert arrays.points(column([[1, 2], [3, 4], [5, 6]])[1:], "X").tolist() == [[3, 4], [5, 6]]
    for rows, complaint in (
        ([[1, 2], [3], [4, 5, 6]], "ragged"),
        ([[1], [2, 3], [4, 5]], "ragged"),
        ([[1, 2], None, [3, 4]], "missing value"),
        ([[1, 2], [3, None]], "missing value at row 1, column 1"),
    ):
        with pytest.raises(ValueError, match=complaint):
            cs.FacilityLocation(column(rows))


@pytest.mark.parametrize("name", PICKERS)
def test_a_reader_of_batches_is_loaded(name):
    assert list(PICKERS[name](pa.table(FRAME).to_reader(16))) == list(PICKERS[name](X))


def test_messages_say_what_to_do():
    with pytest.raises(TypeError, match=r"scipy\.sparse\.vstack"):
        cs.FacilityLocation(list(sparse.csr_matrix(X)))
    for mask in (pl.Series([True, None] * 2), pd.Series([True, None] * 2, dtype="boolean")):
        with pytest.raises(TypeError, match="candidates has missing values"):
            cs.lazy_greedy(F, 1, candidates=mask)
    assert list(cs.lazy_greedy(F, 1, initial={"a": 0}.values())) == [1]
    with pytest.raises(ValueError, match="join batches"):
        cs.select([dask.delayed(X)] * 2, 1)
    with pytest.raises(ValueError, match="labels must be 1-D"):
        cs.lazy_greedy(F, groups=[[0], [0], [1], [1]], quotas=1)


@pytest.mark.parametrize("column", [np.array, pd.Series, pd.Index, pl.Series, pa.array])
def test_nanoseconds_tell_labels_apart(column):
    times = np.array([1, 1, 0, 0], "M8[ns]")
    assert list(cs.lazy_greedy(F, groups=column(times), quotas=1)) == [0, 2]
    times[2] = "NaT"
    with pytest.raises(ValueError, match="missing label at position 2"):
        cs.lazy_greedy(F, groups=column(times), quotas=1)


@pytest.mark.parametrize("dtype", [np.int64, np.uint64])
def test_huge_whole_scores_keep_their_order(dtype):
    ids = np.array([2**60, 2**60 + 1, 0, 2**60 + 1], dtype)
    assert list(cs.deduplicate(np.eye(4), 0.9, scores=ids)) == [1, 3, 0, 2]
