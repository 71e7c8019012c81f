"""float16, bfloat16 and 8-bit rows are read where they lie."""

import pickle
import tracemalloc

import numpy as np
import pytest

import csubmod as cs
from csubmod._input import bfloat16
from csubmod._neighbors.settings import Settings

from ..cases import assert_greedy, assert_same, clustered, is_in_greedy_order, tolerance

ml_dtypes = pytest.importorskip("ml_dtypes")
TYPES = [np.float16, ml_dtypes.bfloat16, np.int8, np.uint8]
BUILDERS = [
    lambda L, X: L.FacilityLocation(X),
    lambda L, X: L.FacilityLocation(X, metric="dot", clients=X[::3], n_neighbors=4),
    lambda L, X: L.FacilityLocation(X, metric="rbf", clients=X[:9].astype(float) + 0.1),
    lambda L, X: L.ExemplarClustering(X),
    lambda L, X: L.ExemplarClustering(X, metric="manhattan", phantom="origin", clients=X[5:]),
    lambda L, X: L.ExemplarClustering(X, metric="euclidean", within=np.arange(len(X)) % 2),
    lambda L, X: L.LogDet(X),
]


def narrow(n, d, dtype):
    X = clustered(n, d, np.float32)
    if np.dtype(dtype).kind not in "iu":
        return X.astype(dtype)
    return (20 * X + 128 * (dtype is np.uint8)).astype(dtype)


@pytest.mark.parametrize("dtype", TYPES)
@pytest.mark.parametrize("build", BUILDERS)
@pytest.mark.parametrize("d", [5, 419])
def test_against_the_definition(dtype, build, d, simd, dot_products):
    X = narrow(50, d, dtype)
    X[7] = 0
    f, twin = build(cs, X), build(cs.reference, X.astype(float))
    picked = cs.lazy_greedy(f, 4)
    assert_greedy(twin, picked, tolerance("f8" if X.itemsize == 1 else "f4"))
    assert_same(cs.lazy_greedy(pickle.loads(pickle.dumps(f)), 4), picked)
    assert twin.value(picked) <= cs.upper_bound(f, 4, picked)
    if hasattr(f, "assign"):
        np.testing.assert_array_equal(f.assign(picked), twin.assign(picked))


@pytest.mark.parametrize("dtype", TYPES[:2])
def test_every_finite_value_is_widened_exactly(dtype, simd):
    values = np.arange(2**16, dtype=np.uint16).view(dtype)
    with np.errstate(invalid="ignore"):
        values = values[np.isfinite(values.astype(np.float32))]
    for d in (1, 16):
        X = np.repeat(values[:, None], d, axis=1)
        f = cs.ExemplarClustering(
            np.zeros((1, d)), metric="manhattan", clients=X, phantom=[-1e39] * d
        )
        np.testing.assert_array_equal(
            f._closest(np.array([0]))[1], -d * np.abs(values.astype(float))
        )
    for bad in (np.inf, np.nan):
        with pytest.raises(ValueError, match="row 1, column 8"):
            cs.FacilityLocation(np.where(np.arange(18).reshape(2, 9) == 17, bad, 1).astype(dtype))


class Exported:
    """A tensor that, like PyTorch's, gives bfloat16 only through DLPack."""

    def __init__(self, X):
        self.bits = X.view(np.uint16)
        self.__dlpack_device__ = self.bits.__dlpack_device__

    def __dlpack__(self, **options):
        capsule = self.bits.__dlpack__()
        bfloat16.tensor_of(capsule).code = 4
        return capsule


def test_a_list_of_bfloat16_tensors():
    class Tensor(Exported):
        def __array__(self, dtype=None, copy=None):
            raise TypeError("Got unsupported ScalarType BFloat16")

    X = narrow(60, 9, ml_dtypes.bfloat16)
    assert cs.select(list(map(Tensor, X)), 5) == cs.select(X, 5)


def test_bfloat16_through_dlpack():
    X = narrow(60, 9, ml_dtypes.bfloat16)
    f = cs.FacilityLocation(Exported(X))
    assert np.shares_memory(f._fields["X"], X)
    assert cs.lazy_greedy(f, 5) == cs.lazy_greedy(cs.FacilityLocation(X.astype("f4")), 5)
    assert cs.Modular(Exported(X[0])).value([1]) == X[0, 1]
    assert cs.FeatureBased(abs(X)).value([1]) == cs.FeatureBased(abs(X).astype("f4")).value([1])


@pytest.mark.parametrize("dtype", [np.float32, *TYPES])
def test_nothing_is_copied(dtype):
    X = narrow(12_000, 600, dtype)
    tracemalloc.start()
    cs.lazy_greedy(cs.FacilityLocation(X, clients=X[:50].astype(float), memory=2**21), 3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**21 + 200 * len(X)


@pytest.mark.parametrize("dtype", TYPES)
def test_select_on_a_memory_map(dtype, tmp_path):
    X = narrow(3000, 20, dtype)
    X.tofile(tmp_path / "rows")
    f = cs.ExemplarClustering(np.memmap(tmp_path / "rows", dtype, "r", shape=X.shape))
    picked = cs.select(f, 300, effort=Settings(advantage=0))
    assert not is_in_greedy_order(f, picked)
    assert f.loss(picked) < 1.02 * f.loss(cs.lazy_greedy(f, 300))
    assert picked.value == pytest.approx(f.value(picked), rel=1e-5)
