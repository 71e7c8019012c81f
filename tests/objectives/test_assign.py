"""`assign`, `loss` and `value` beyond the picks, multiples of an objective, and given distances."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.sparse.csgraph import shortest_path

import csubmod as cs

from ..cases import CASES, Draw, assert_same, clustered, twins


@pytest.mark.parametrize("name", CASES)
def test_given_rows_count_too(name):
    f, twin = twins(name)
    picked = pickle.loads(pickle.dumps(cs.lazy_greedy(f, 2, initial=[30, 4])))
    both = [*picked, 30, 4]
    assert picked.initial.tolist() == [30, 4] and len(cs.lazy_greedy(f, 1).initial) == 0
    assert f.value(picked, given=picked.initial) == pytest.approx(twin.value(both))
    if hasattr(f, "assign"):
        np.testing.assert_array_equal(f.assign(picked, given=picked.initial), f.assign(both))
    if hasattr(f, "loss"):
        assert f.loss(picked, given=picked.initial) == pytest.approx(twin.loss(both))


@pytest.mark.parametrize(
    "name", ["cosine", "dot", "rbf", "sparse-cosine", "exemplars", "manhattan"]
)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_new_rows(name, dtype):
    f, twin = twins(name, dtype=dtype)
    new = Draw(500, 9, np.float32, 5).X
    expected = twin.assign([3, 8, 1], given=[9], clients=new)
    for threads in (1, 3):
        found = f.assign([3, 8, 1], given=[9], clients=new, threads=threads)
        np.testing.assert_array_equal(found, expected)


def test_new_rows_are_checked():
    frame = pd.DataFrame(np.eye(3), columns=list("abc"))
    for build in (cs.FacilityLocation, cs.ExemplarClustering):
        for clients, message in (
            (frame[list("cba")], "another order"),
            ([[1, 2]], "clients has 2 columns"),
            ([[1, 2, np.nan]], "clients has a NaN"),
        ):
            with pytest.raises(ValueError, match=message):
                build(frame).assign([0], clients=clients)
        with pytest.raises(ValueError, match="clients cannot"):
            build(frame, metric="precomputed").assign([0], clients=frame)


def test_a_multiple_keeps_the_methods_the_bound_and_the_swaps():
    f = cs.ExemplarClustering(clustered(400, 5, float))
    picked = cs.lazy_greedy(f, 9)
    for twice in (2 * f, f * 2 + 0 * cs.Modular(np.ones(400))):
        np.testing.assert_array_equal(twice.assign(picked), f.assign(picked))
        assert twice.loss(picked) == 2 * f.loss(picked)
        assert cs.upper_bound(twice, 9, picked) == 2 * cs.upper_bound(f, 9, picked)
        assert cs.refine(twice, picked).evaluations == cs.refine(f, picked).evaluations
    assert not hasattr(f + f, "assign") and not hasattr(2 * cs.Modular([1]), "loss")


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_distances_a_little_below_zero_are_zero(dtype):
    U = clustered(200, 30, dtype)
    U /= np.linalg.norm(U, axis=1, keepdims=True)
    D = 1 - U @ U.T
    assert D.min() < 0
    f, clipped = (cs.ExemplarClustering(M, metric="precomputed") for M in (D, D.clip(0)))
    assert_same(cs.lazy_greedy(f, 150), cs.lazy_greedy(clipped, 150))
    assert f.loss(range(150)) == clipped.loss(range(150))
    np.testing.assert_array_equal(f.assign(range(150)), clipped.assign(range(150)))
    with pytest.raises(ValueError, match="must not be negative"):
        cs.ExemplarClustering(D - 1e-3, metric="precomputed")


def test_infinite_distances_are_out_of_reach():
    graph = np.eye(41, k=1)
    graph[39, 40] = 0  # a path, and a node on its own
    D = shortest_path(graph, directed=False)
    f, twin = (L.ExemplarClustering(D, metric="precomputed") for L in (cs, cs.reference))
    picked = cs.lazy_greedy(f, 2)
    assert list(picked) == list(cs.reference.greedy(twin, 2)) == [19, 40]
    assert f.loss(picked) == pytest.approx(400 / 41) and f.loss([19]) == np.inf
    assert f.assign([19]).tolist() == twin.assign([19]).tolist() == [0] * 40 + [-1]
    assert cs.refine(f, [0, 1]).value == pytest.approx(picked.value)
    assert picked.value <= cs.upper_bound(f, 2, picked) < np.inf
    ignored = cs.ExemplarClustering(D, metric="precomputed", weights=np.arange(41) < 40)
    assert ignored.loss([19]) == 10


@pytest.mark.parametrize("optimizer", [cs.lazy_greedy, cs.select])
def test_class_by_class(optimizer):
    X, y = [[1, 0], [1, 0.1], [1, 0.2], [1, 0.3], [1, 2], [1, 3]], [0, 0, 0, 1, 1, 1]
    assert list(optimizer(cs.FacilityLocation(X), None, groups=y, quotas=1)) == [3, 1]
    f = cs.FacilityLocation(X, within=y)
    picked = optimizer(f, None, groups=y, quotas=1)
    assert list(picked) == [1, 4] and np.bincount(f.assign(picked)).tolist() == [3, 3]
    assert f.assign([4]).tolist() == [-1, -1, -1, 0, 0, 0]


@pytest.mark.parametrize("name", [name for name in CASES if name.startswith("classes")])
def test_one_run_for_each_class_is_greedy_on_the_whole(name):
    f = twins(name, 60)[0]
    rules = {"groups": Draw(60, 9, float, 0).y, "quotas": {"a": 9, "b": 0, "c": 4}, "initial": [3]}
    calls = []
    picked, expected = (
        cs.select(f, **rules, progress=lambda n, _: calls.append(n)),
        cs.greedy(f, **rules),
    )
    assert list(picked) == list(expected) and picked.value == pytest.approx(expected.value)
    assert calls == list(range(1, 14))
    np.testing.assert_array_equal(picked.assignment, f.assign(picked, given=[3]))


def test_a_class_that_weighs_nothing():
    options = {"within": [0, 0, 1, 1], "weights": [0, 0, 1, 3]}
    f, twin = (L.ExemplarClustering([[0], [1], [2], [4]], **options) for L in (cs, cs.reference))
    np.testing.assert_allclose(f.gains(), twin.gains())
    assert f.loss([3]) == 1


def test_lists_from_scikit_learn_are_n_neighbors():
    neighbors = pytest.importorskip("sklearn.neighbors")
    X = np.random.default_rng(0).normal(size=(300, 6))
    distances, ids = neighbors.NearestNeighbors(metric="cosine").fit(X).kneighbors(X, 7)
    expected = cs.FacilityLocation(X, n_neighbors=7).gains(given=[1])
    padded = np.pad(ids, ((0, 0), (0, 1)), constant_values=-1).astype(np.uint64)
    similarities = np.pad(1 - distances, ((0, 0), (0, 1)), constant_values=np.nan)
    f = cs.FacilityLocation.from_neighbors(padded, similarities)
    np.testing.assert_allclose(f.gains(given=[1]), expected, atol=1e-12)
