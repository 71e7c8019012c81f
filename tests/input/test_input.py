"""Input as users hold it gives the result of a clean array."""

import datetime
import tracemalloc

import numpy as np
import pytest
from scipy import sparse

import csubmod as cs

from ..cases import assert_same

pd = pytest.importorskip("pandas")
pl = pytest.importorskip("polars")

# Small integers are exact in every type; the matrix also serves as a stored one.
CLEAN = np.random.default_rng(0).integers(0, 9, (24, 24)).astype(float)
BUILDERS = [
    cs.FacilityLocation,
    lambda X: cs.FacilityLocation(X, metric="precomputed"),
    lambda X: cs.FacilityLocation(CLEAN, metric="dot", clients=X),
    lambda X: cs.FacilityLocation(X, metric="precomputed", n_neighbors=5),
    lambda X: cs.SensorPlacement(X, undetected=9),
    cs.FeatureBased,
    cs.GraphCut,
]
DENSE_ONLY = [cs.ExemplarClustering, cs.LogDet]


class HasArray:
    def __array__(self, dtype=None, copy=None):
        return CLEAN


class HasDLPack:
    def __dlpack__(self, **keywords):
        return CLEAN.copy().__dlpack__(**keywords)

    def __dlpack_device__(self):
        return CLEAN.__dlpack_device__()


def unaligned():
    array = np.zeros(CLEAN.nbytes + 1, np.uint8)[1:].view(float).reshape(CLEAN.shape)
    array[:] = CLEAN
    return array


def read_only():
    array = CLEAN.copy()
    array.flags.writeable = False
    return array


DOUBLE = {
    "lists": CLEAN.tolist,
    "rows": lambda: tuple(CLEAN),
    "objects": lambda: CLEAN.astype(object),
    "pandas": lambda: pd.DataFrame(CLEAN, index=np.arange(24)[::-1]),
    "nullable": lambda: pd.DataFrame(CLEAN).astype("Int64").astype({3: "Float64", 4: object}),
    "arrow": lambda: pd.DataFrame(CLEAN).astype("float64[pyarrow]"),
    "pandas-vectors": lambda: pd.Series(list(CLEAN), index=np.arange(24) + 5),
    "frame-of-vectors": lambda: pd.DataFrame({"embedding": CLEAN.tolist()}),
    "polars": lambda: pl.DataFrame(CLEAN).cast({"column_2": pl.Int8}),
    "polars-lists": lambda: pl.Series(CLEAN.tolist()),
    "polars-arrays": lambda: pl.DataFrame({"embedding": CLEAN}),
    "__array__": HasArray,
    "dlpack": HasDLPack,
    "fortran": lambda: np.asfortranarray(CLEAN),
    "slice": lambda: np.pad(CLEAN, 3)[3:-3, 3:-3],
    "every-other": lambda: np.repeat(CLEAN, 2, axis=1)[:, ::2],
    "reversed-rows": lambda: CLEAN[::-1].copy()[::-1],
    "reversed-columns": lambda: CLEAN[:, ::-1].copy()[:, ::-1],
    "unaligned": unaligned,
    "read-only": read_only,
    "big-endian": lambda: CLEAN.astype(">f8"),
    "uint8": lambda: CLEAN.astype(np.uint8),
    "long-double": lambda: CLEAN.astype(np.longdouble),
    "nothing-masked": lambda: np.ma.masked_less(CLEAN, -1),
}
SINGLE = {
    "float16": lambda: CLEAN.astype(np.float16),
    "big-endian-single": lambda: CLEAN.astype(">f4"),
    "nullable-single": lambda: pd.DataFrame(CLEAN).astype("Float32"),
    "polars-single": lambda: pl.DataFrame(CLEAN.astype(np.float32)),
}


@pytest.mark.parametrize("name", [*DOUBLE, *SINGLE])
def test_dense(name):
    clean = CLEAN if name in DOUBLE else CLEAN.astype(np.float32)
    for build in BUILDERS + DENSE_ONLY:
        X = {**DOUBLE, **SINGLE}[name]()
        assert_same(cs.lazy_greedy(build(X), 6), cs.lazy_greedy(build(clean), 6))


def test_booleans():
    assert_same(*(cs.greedy(cs.FacilityLocation(X), 5) for X in (CLEAN > 4, (CLEAN > 4) * 1.0)))


def scrambled():
    """Rows in reverse order of column, each entry split in two, with 64-bit indices."""
    M = sparse.csr_array(CLEAN[:, ::-1])
    M.data, M.indptr = np.repeat(M.data / 2, 2), 2 * M.indptr.astype(np.int64)
    M.indices = np.repeat(23 - M.indices, 2).astype(np.int64)
    return M


@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
@pytest.mark.parametrize("kind", ["array", "matrix"])
@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "lil", "dok", "dia", "bsr"])
def test_sparse_formats(layout, kind):
    options = {"blocksize": (1, 1)} if layout == "bsr" else {}
    X = getattr(sparse, f"{layout}_{kind}")(CLEAN.astype(int), **options)
    for build in BUILDERS:
        assert_same(cs.lazy_greedy(build(X), 6), cs.lazy_greedy(build(sparse.csr_array(CLEAN)), 6))


@pytest.mark.parametrize("convert", [lambda M: M, lambda M: M.tocoo(), lambda M: M.tocsc()])
def test_unsorted_and_repeated_indices(convert):
    X = convert(scrambled())
    before = X.data.copy()
    for build in BUILDERS:
        earliest = isinstance(build(X), cs.SensorPlacement)  # two detections, not one sum
        clean = sparse.csr_array(CLEAN / 2 if earliest else CLEAN)
        assert_same(cs.lazy_greedy(build(X), 6), cs.lazy_greedy(build(clean), 6))
    np.testing.assert_array_equal(X.data, before)


def test_a_stored_zero_is_a_detection():
    times = sparse.coo_array(([0.0, 5.0], ([0, 1], [0, 0])), shape=(3, 1))
    assert cs.SensorPlacement(times, undetected=8).gains().tolist() == [8, 3, 0]


@pytest.mark.filterwarnings("ignore:no similarity is above")
def test_a_sparse_matrix_with_no_entries():
    for build in BUILDERS:
        assert cs.lazy_greedy(build(sparse.csr_array((24, 24))), 3).value == 0


@pytest.mark.parametrize(("dtype", "order"), [("f4", "C"), ("f2", "C"), ("f4", "F"), ("u1", "C")])
def test_a_memory_map_is_not_loaded(tmp_path, dtype, order):
    S = np.random.default_rng(0).integers(0, 99, (3600, 3600), np.uint8)
    S = np.maximum(S, S.T).astype(dtype, order=order)
    np.save(tmp_path / "S.npy", S)
    mapped = np.load(tmp_path / "S.npy", mmap_mode="r")
    for build in (lambda M: cs.FacilityLocation(M, metric="precomputed", memory=0), cs.GraphCut):
        tracemalloc.start()
        picked = cs.lazy_greedy(build(mapped), 2)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < S.size * 2
        assert_same(picked, cs.lazy_greedy(build(S), 2))


def test_a_kernel_on_disk(tmp_path):
    np.save(tmp_path / "K.npy", (CLEAN @ CLEAN.T).astype(int))
    mapped = cs.LogDet(np.load(tmp_path / "K.npy", mmap_mode="r"), kernel="precomputed")
    assert_same(
        cs.greedy(mapped, 5), cs.greedy(cs.LogDet(CLEAN @ CLEAN.T, kernel="precomputed"), 5)
    )


def test_columns_go_by_position_not_by_index():
    backwards = np.arange(4)[::-1]
    picked = cs.lazy_greedy(
        cs.Modular(pd.Series([4, 3, 2, 1], backwards, "Int64")),
        candidates=pd.Series([False, True, True, True], backwards),
        groups=pd.Series(list("aabb"), backwards, "category"),
        quotas=pd.Series({"a": 1, "b": 1}),
    )
    assert list(picked) == [1, 2]
    assert pd.DataFrame({"x": [9, 8, 7, 6]}).iloc[picked]["x"].tolist() == [8, 7]


def test_repeated_booleans_are_still_true():
    assert cs.FeatureBased(sparse.coo_array(([True, True], ([0, 0], [0, 0])))).gains() == 1


def test_labels_keep_their_identity():
    f, large = cs.Modular([1, 2, 3]), [2**63 + 1, 2**63 + 2, 5]
    days = [datetime.date(2020, 1, day) for day in (1, 2, 3)]
    for labels in (large, np.array(large, np.uint64), pl.Series(days), pd.to_datetime(days)):
        assert len(cs.lazy_greedy(f, groups=labels, quotas=dict.fromkeys(labels, 1))) == 3
        table = cs.SensorPlacement.from_table(
            labels, labels, [1, 1, 1], undetected=dict.fromkeys(labels, 10)
        )
        assert table.gains().tolist() == [3, 3, 3] and set(table.labels.tolist()) == set(labels)
