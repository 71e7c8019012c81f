"""Arrow's layouts, its capsule interface, and the Hugging Face datasets that are built on it."""

import gc
import sys
import tracemalloc
from functools import partial

import numpy as np
import pytest

import csubmod as cs
from csubmod._input import arrays
from csubmod.streaming import SieveStreaming

pa = pytest.importorskip("pyarrow")

X = np.random.default_rng(0).random((40, 3))
Y, SCORES = np.arange(40) % 4, np.random.default_rng(1).random(40)


class Stream:
    """It offers nothing but a stream, and that only once, as a query's result may."""

    def __init__(self, data):
        self.data = [pa.chunked_array([data]) if isinstance(data, pa.Array) else data]

    def __arrow_c_stream__(self, requested_schema=None):
        return self.data.pop().__arrow_c_stream__(requested_schema)


class Array:
    def __init__(self, data):
        self.data = data

    def __arrow_c_array__(self, requested_schema=None):
        return self.data.__arrow_c_array__(requested_schema)


def fixed(rows):
    return pa.FixedSizeListArray.from_arrays(rows.ravel(), rows.shape[1])


def lists(rows, kind=pa.ListArray):
    return kind.from_arrays(np.arange(len(rows) + 1) * rows.shape[1], rows.ravel())


def table(rows, names="abc"):
    return pa.table(dict(zip(names, rows.T, strict=True)))


LAYOUTS = {
    "fixed": fixed,
    "lists": lists,
    "large": partial(lists, kind=pa.LargeListArray),
    "tensors": pa.FixedShapeTensorArray.from_numpy_ndarray,
}
HOLDERS = {
    "plain": lambda column: column,
    "array": Array,
    "stream": Stream,
    "batch": lambda column: Array(pa.record_batch({"v": column})),
    "batches": lambda column: Stream(pa.table({"v": column}).to_reader(4)),
}


@pytest.mark.parametrize("holder", HOLDERS)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_vectors_are_read_in_place_in_their_own_type(layout, holder):
    for dtype in ("f8", "f4", "f2", "i1", "u1", "u2", "u4", "u8"):
        rows = (X * 100).astype(dtype) if dtype[0] != "u" else ~(X * 100).astype(dtype)
        read = arrays.unwrapped(HOLDERS[holder](LAYOUTS[layout](rows)[5:30]), "X")
        assert read.dtype == dtype and np.array_equal(read, rows[5:30])
        assert np.shares_memory(read, rows)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_chunks_that_lie_apart_are_joined(layout):
    column = LAYOUTS[layout](X)
    chunks = pa.chunked_array([column[30:], column[:0], column[2:9], column[9:11], column[12:15]])
    assert np.array_equal(arrays.points(Stream(chunks), "X"), X[np.r_[30:40, 2:11, 12:15]])


def test_a_view_of_chunks_keeps_them_alive():
    gc.collect()
    before = pa.total_allocated_bytes()
    column = pa.array(X.tolist())
    rows = arrays.points(Stream(pa.table({"v": column}).to_reader(7)), "X")
    del column
    gc.collect()
    assert pa.total_allocated_bytes() - before >= X.nbytes and np.array_equal(rows, X)
    assert not rows.flags.writeable


def test_tables_and_booleans():
    for holder in (Stream(table(X)[3:].to_reader(7)), Array(table(X).to_batches()[0][3:])):
        assert np.array_equal(arrays.points(holder, "X"), X[3:])
    assert np.array_equal(arrays.points(Array(fixed(X > 0.5)[3:]), "X"), X[3:] > 0.5)
    with pytest.raises(ValueError, match="missing value at row 1, column 0"):
        cs.select(Array(pa.array([{"a": 1, "b": 2}, None])), 1)
    with pytest.raises(TypeError, match=r"column 'b' of X.*text"):
        cs.select(Stream(pa.table({"a": [1], "b": ["x"]})), 1)
    with pytest.raises(ValueError, match="X is empty"):
        cs.select(Stream(table(X)[:0]), 1)


def test_a_schema_tells_the_order_of_columns():
    class Described(Stream):
        def __arrow_c_schema__(self):
            if not self.data:
                raise OSError("the stream is closed")
            return table(X, "bac").schema.__arrow_c_schema__()

    with pytest.raises(ValueError, match="another order"):
        cs.FacilityLocation(table(X)).assign([0], clients=Described(table(X, "bac")))
    assert list(cs.select(Described(table(X)), 4)) == list(cs.select(X, 4))


def test_the_capsule_serves_where_numpy_is_refused():
    class Flat(Array):
        def __array__(self, dtype=None, copy=None):
            raise NotImplementedError("lists are not supported")

    assert np.shares_memory(arrays.points(Flat(fixed(X)), "X"), X)


def test_costs():
    expected = cs.select(X, costs=SCORES, budget=1)
    assert list(cs.select(X, costs=Array(pa.array(SCORES)), budget=1)) == list(expected)


FLAWS = [
    ([5], "ragged: row 3 has 1 values and row 0 has 2"),
    ([], "ragged: row 3 has no values"),
    (None, "missing value at row 3,"),
    ([5, None], "missing value at row 3, column 1"),
]


@pytest.mark.parametrize(("row", "complaint"), FLAWS)
@pytest.mark.parametrize("entry", [pa.float32(), pa.uint64()], ids=str)
def test_a_bad_row_is_named(row, complaint, entry):
    kinds = [pa.list_(entry), pa.large_list(entry)]
    for kind in kinds + ([] if "ragged" in complaint else [pa.list_(entry, 2)]):
        column = pa.chunked_array([[None, [1, 2], [3, 4]], [[1, 2], row, [3, 4]]], kind)[1:]
        with pytest.raises(ValueError, match=complaint):
            arrays.unwrapped(Stream(column), "X")
        assert arrays.unwrapped(Stream(column[:3]), "X").tolist() == [[1, 2], [3, 4], [1, 2]]


def test_without_pyarrow_the_error_says_so(monkeypatch):
    rows = Stream(fixed(X))
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(ImportError, match=r"a Stream .* needs pyarrow"):
        cs.select(rows, 1)


def selector(k, **options):
    return pytest.importorskip("csubmod.sklearn").SubsetSelector(k, **options)


def on_dask(call, *arguments, **options):
    function = getattr(pytest.importorskip("csubmod.distributed"), call)
    with sys.modules["dask"].config.set(scheduler="synchronous"):
        return np.asarray(function(*arguments, **options))


def greedy(f, **options):
    return cs.lazy_greedy(f, 4, **options)


# Each takes a function that wraps an array anew, as rows or as a column.
CALLS = {
    "select": lambda w: cs.select(w(X), 4, groups=w(Y), quotas=1, candidates=w(SCORES > 0.2)),
    "facility": lambda w: greedy(cs.FacilityLocation(w(X), clients=w(X), weights=w(SCORES))),
    "matrix": lambda w: greedy(cs.FacilityLocation(w(X), metric="precomputed")),
    "assign": lambda w: cs.FacilityLocation(X).assign(w(Y[:3]), clients=w(X)),
    "exemplars": lambda w: greedy(cs.ExemplarClustering(w(X), within=w(Y.astype(str)))),
    "logdet": lambda w: greedy(cs.LogDet(w(X), quality=w(SCORES))),
    "targets": lambda w: greedy(cs.MutualInformation(w(X), w(X[:5]))),
    "features": lambda w: greedy(cs.FeatureBased(w(X)), groups=w(Y), quotas=1),
    "coverage": lambda w: greedy(cs.Coverage(w(X)), initial=w(Y[:1])),
    "cut": lambda w: greedy(cs.GraphCut.from_features(w(X))),
    "graph": lambda w: greedy(cs.GraphCut(w(X @ X.T))),
    "sensors": lambda w: greedy(cs.SensorPlacement(w(X), undetected=9)),
    "modular": lambda w: greedy(cs.Modular(w(SCORES))),
    "lists": lambda w: greedy(
        cs.FacilityLocation.from_neighbors(*map(w, cs.neighbors(X, among=X)))
    ),
    "neighbors": lambda w: cs.neighbors(w(X), among=w(X[:20])).indices,
    "stored": lambda w: cs.neighbors(w(X @ X.T), metric="precomputed").indices,
    "farthest": lambda w: cs.farthest_first(w(X), 4),
    "deduplicate": lambda w: cs.deduplicate(w(X), 0.99, scores=w(SCORES)),
    "rerank": lambda w: cs.rerank(w(X), w(SCORES), 4),
    "support": lambda w: cs.label_support(w(X), w(X.argmax(axis=1))),
    "training": lambda w: cs.training_subset(w(X), w(X.argmax(axis=1)), 6),
    "stream": lambda w: SieveStreaming(3, cs.FeatureBased, initial=w(X[:2])).update(w(X)).result(),
    "fit": lambda w: selector(4, by_class=True).fit(w(X), w(Y), w(SCORES)).indices_,
    "resample": lambda w: arrays.points(selector(4).fit_resample(w(X), w(Y))[0], "X"),
    "labels back": lambda w: selector(4).fit_resample(w(X), w(Y))[1],
    "dask": lambda w: on_dask("select", w(X), 4, groups=w(Y), quotas=1),
    "dask training": lambda w: on_dask("training_subset", w(X), w(X.argmax(axis=1)), 6),
    "dask deduplicate": lambda w: on_dask("deduplicate", w(X), 0.99, scores=w(SCORES)),
}


def column_of(array):
    return lists(np.ascontiguousarray(array)) if array.ndim == 2 else pa.array(array)


@pytest.mark.parametrize("name", CALLS)
def test_a_stream_serves_wherever_an_array_does(name):
    expected = CALLS[name](lambda array: array)
    assert np.array_equal(CALLS[name](lambda array: Stream(column_of(array))), expected)


@pytest.fixture(scope="module")
def datasets():
    return pytest.importorskip("datasets")


@pytest.mark.parametrize("name", CALLS)
def test_a_datasets_column_serves_wherever_an_array_does(datasets, name):
    def reversed_twice(array):
        dataset = datasets.Dataset(pa.table({"v": column_of(array[::-1])}))
        return dataset.select(np.arange(len(array))[::-1])["v"]

    assert np.array_equal(CALLS[name](reversed_twice), CALLS[name](lambda array: array))


@pytest.fixture(scope="module")
def saved(datasets, tmp_path_factory):
    """In a file, which is mapped and has several chunks."""
    rows = np.random.default_rng(0).random((2500, 64), np.float32)
    ids = np.arange(len(rows))
    columns = {"v": lists(rows), "bits": fixed(rows.view(np.uint64)), "id": ids}
    columns |= {"name": ids.astype(str), "meta": pa.StructArray.from_arrays([lists(-rows)], ["v"])}
    datasets.Dataset(pa.table(columns)).save_to_disk(path := str(tmp_path_factory.mktemp("saved")))
    dataset = datasets.load_from_disk(path)
    assert dataset.data.column("v").num_chunks > 1
    return rows, dataset


CHANGES = {
    "none": lambda dataset: dataset,
    "range": lambda dataset: dataset.select(range(900, 2100)),
    "repeats": lambda dataset: dataset.select([2499, 3, 3, 1000, 999, 2499]),
    "shuffle": lambda dataset: dataset.shuffle(seed=0),
    "filter": lambda dataset: dataset.shuffle(seed=0).filter(lambda i: i % 3, input_columns="id"),
    "numpy": lambda dataset: dataset.sort("name").with_format("numpy"),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_dataset_is_read_as_it_shows_itself(saved, change):
    rows, dataset = saved[0], CHANGES[change](saved[1])
    ids = list(dataset[:]["id"])
    for column, expected in (
        (dataset["v"], rows[ids]),
        (dataset.select_columns("v"), rows[ids]),
        (dataset.with_format("numpy", columns=["v"]), rows[ids]),
        (dataset["meta"]["v"], -rows[ids]),
        (dataset["bits"], rows.view(np.uint64)[ids]),
        (dataset["id"], np.array(ids)),
        (dataset["name"], np.array(list(map(str, ids)), object)),
    ):
        read = arrays.unwrapped(column, "X")
        assert read.dtype == expected.dtype and np.array_equal(read, expected)


def test_a_datasets_column_costs_at_most_one_copy(datasets, saved):
    rows, dataset = saved
    for column in (dataset["v"], dataset.shuffle(seed=0)["v"]):
        tracemalloc.start()
        arrays.points(column, "X")
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 1.25 * rows.nbytes
    whole = datasets.Dataset(pa.table({"v": lists(rows)}))
    assert np.shares_memory(arrays.points(whole.select(range(5, 99))["v"], "X"), rows)


@pytest.mark.parametrize(("row", "complaint"), FLAWS)
def test_a_bad_row_of_a_dataset_is_named_where_it_now_stands(datasets, row, complaint):
    dataset = datasets.concatenate_datasets(
        [datasets.Dataset(pa.table({"v": pa.array(part, pa.list_(pa.int8()))}))
         for part in ([row], [[1, 2], [3, 4]])]
    )  # fmt: skip
    with pytest.raises(ValueError, match=complaint):
        cs.select(dataset.select([2, 1, 2, 0])["v"], 1)
    assert arrays.points(dataset.select([2, 1])["v"], "X").tolist() == [[3, 4], [1, 2]]
    assert len(cs.deduplicate(dataset.filter(lambda _: False)["v"], 0.9)) == 0


def test_a_transform_is_applied(datasets):
    dataset = datasets.Dataset(pa.table({"v": lists(X)}))
    doubled = dataset.with_transform(lambda batch: {"v": 2 * np.array(batch["v"])})
    assert np.array_equal(arrays.points(doubled["v"], "X"), 2 * X)


def test_a_dataset_is_a_frame(datasets):
    dataset = datasets.Dataset(table(X)).shuffle(seed=0)
    rows = np.column_stack(list(dataset[:].values()))
    few, _ = selector(4).fit_resample(dataset)
    assert [list(row.values()) for row in few] == rows[greedy(cs.FacilityLocation(rows))].tolist()
    with pytest.raises(ValueError, match="another order"):
        cs.FacilityLocation(dataset, clients=dataset.select_columns(list("bac")))
    with pytest.raises(TypeError, match=r"column 'text' of X"):
        cs.select(dataset.add_column("text", ["x"] * 40), 1)


def test_class_labels_and_shards(datasets):
    dataset = datasets.Dataset(pa.table({"v": lists(X), "y": Y}))
    dataset = dataset.cast_column("y", datasets.ClassLabel(names=list("abcd")))
    quotas = dict(enumerate([0, 2, 0, 1]))
    assert sorted(Y[cs.select(dataset["v"], groups=dataset["y"], quotas=quotas)]) == [1, 1, 3]
    shards = [dataset.shard(2, i)["v"] for i in range(2)]
    assert np.array_equal(on_dask("select", shards, 4), on_dask("select", [X[:20], X[20:]], 4))
    with pytest.raises(ValueError, match="missing label at position 1"):
        cs.select(X[:3], groups=datasets.Dataset.from_dict({"y": [1, None, 2]})["y"], quotas=1)
