"""`Selection.proximity` and `weights` from `select`, against the definitions, and their plot."""

import pickle

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist

import csubmod as cs
from csubmod import plot
from csubmod._neighbors.settings import Settings

from ..cases import clustered

OBJECTIVES = [
    *((cs.FacilityLocation, metric) for metric in ("cosine", "dot", "rbf", "tanimoto")),
    *((cs.ExemplarClustering, metric) for metric in ("sqeuclidean", "euclidean", "manhattan")),
    *((cs.ExemplarClustering, metric) for metric in ("cosine", "tanimoto")),
]
BANDWIDTH = 5.0


@pytest.fixture(params=[False, True], ids=["exact", "lists"])
def effort(request):
    return Settings(advantage=0) if request.param else 1


def proximities(A, B, metric):
    A, B = A.astype(float), B.astype(float)
    if metric == "dot":
        return A @ B.T
    if metric == "rbf":
        return np.exp(-cdist(A, B, "sqeuclidean") / BANDWIDTH**2)
    if metric == "tanimoto":
        return A @ B.T / np.maximum(A.sum(axis=1)[:, None] + B.sum(axis=1) - A @ B.T, 1)
    D = cdist(A, B, "cityblock" if metric == "manhattan" else metric)
    return 1 - D if metric == "cosine" else D


def assert_true_proximity(picked, P, tolerance=1e-12):
    """P is candidates by clients, for the picks and then `initial`."""
    at = picked.assignment
    expected = np.where(at < 0, np.nan, P[at, np.arange(len(at))])
    np.testing.assert_allclose(picked.proximity, expected, tolerance, tolerance)


def objective(family, metric, X, **options):
    return family(
        X, metric=metric, **options, **({"bandwidth": BANDWIDTH} if metric == "rbf" else {})
    )


@pytest.mark.parametrize("by_class", [False, True])
@pytest.mark.parametrize(("family", "metric"), OBJECTIVES)
def test_every_metric(family, metric, effort, by_class):
    X = clustered(4500 if effort != 1 else 200, 24, np.float32)
    X, y = X > 0 if metric == "tanimoto" else X, np.arange(len(X)) % 3
    f = objective(family, metric, X, within=y if by_class else None)
    picked = cs.select(f, 0.1, initial=[3, 4], candidates=y < 2, effort=effort)
    assert (picked.lead < 1) == (effort != 1)
    np.testing.assert_array_equal(picked.assignment < 0, (y == 2) & by_class)
    assert_true_proximity(picked, proximities(X[[*picked, 3, 4]], X, metric), 2e-5)
    assert picked.weights.tolist() == [(picked.assignment == i).sum() for i in range(len(picked))]


def test_it_ignores_floor_cap_weights_and_scale(effort):
    X, clients = np.split(clustered(2400, 16, np.float64), [1500])
    weights = np.arange(900) % 4
    f = 3 * cs.FacilityLocation(X, clients=clients, floor=0.3, cap=0.8, weights=weights)
    picked = cs.select(f + cs.Modular(np.linspace(0, 0.1, 1500)), 100, effort=effort)
    assert (picked.lead < 1) == (effort != 1)
    assert_true_proximity(picked, proximities(X[picked], clients, "cosine"))
    assert picked.weights.tolist() == [weights[picked.assignment == i].sum() for i in range(100)]


def test_clients_that_are_searched_for_among_many_picks():
    searching = Settings(advantage=0, exact_picks=10)
    X = clustered(3000, 16, np.float64)
    picked = cs.select(cs.ExemplarClustering(X, metric="euclidean"), 600, effort=searching)
    assert picked.lead < 1
    assert_true_proximity(picked, cdist(X[picked], X), 1e-6)


def test_matrices_and_sparse_rows():
    X = np.maximum(clustered(80, 12, np.float64), 0) + np.eye(80, 12)
    S, D = proximities(X, X, "cosine"), cdist(X, X)
    for f, P in [
        (cs.FacilityLocation(S, metric="precomputed"), S),
        (cs.FacilityLocation(sparse.csr_array(S), metric="precomputed"), S),
        (cs.FacilityLocation(sparse.csr_array(X)), S),
        (cs.FacilityLocation(X, n_neighbors=5), S),
        (cs.FacilityLocation.from_neighbors(*cs.neighbors(X, 5, among=X)), S),
        (cs.ExemplarClustering(D, metric="precomputed"), D),
    ]:
        picked = cs.select(f, 6)
        assert_true_proximity(picked, P[picked])


def test_it_is_frozen_and_pickled():
    X = clustered(60, 8, np.float64)
    f = cs.FacilityLocation(X, within=np.arange(60) // 30, weights=np.arange(60))
    for picked in (
        cs.select(f, 3, candidates=range(30)),
        cs.farthest_first(X, 3),
        cs.deduplicate(X, 0.5, candidates=range(30)),
    ):
        copy = pickle.loads(pickle.dumps(picked))
        np.testing.assert_array_equal(copy.proximity, picked.proximity)
        np.testing.assert_array_equal(copy.weights, picked.weights)
        assert not picked.proximity.flags.writeable and not copy.proximity.flags.writeable
    assert cs.select(cs.LogDet(X), 3).proximity is None


@pytest.fixture
def ax():
    return pytest.importorskip("matplotlib.figure").Figure().subplots()


def test_the_plot_counts_the_rows_on_each_side(ax):
    found = cs.neighbors([[0], [1], [3], [10]], 2, metric="euclidean")
    assert plot.proximity(found, 1.5, ax=ax) is ax
    bars = [(bar.get_x(), bar.get_height()) for bar in ax.patches if bar.get_height()]
    np.testing.assert_allclose(bars, [(1, 2), (2, 1), (7, 1)], atol=0.1)
    assert ax.lines[0].get_label() == "1.5: 2 rows below, 2 above"


@pytest.mark.parametrize(("X", "rows"), [(np.ones((5, 3)), 5), ([[1.0]], 0), (np.empty((0, 3)), 0)])
def test_the_plot_of_equal_rows_and_of_none(X, rows, ax):
    plot.proximity(cs.neighbors(X), ax=ax)
    assert sum(bar.get_height() for bar in ax.patches) == rows


def test_the_plot_of_a_selection(ax):
    plot.proximity(cs.deduplicate(np.eye(6), 0.5, candidates=range(4)), ax=ax)
    assert sum(bar.get_height() for bar in ax.patches) == 4
    with pytest.raises(ValueError, match="no assignment"):
        plot.proximity(cs.lazy_greedy(cs.Modular([1]), 1), ax=ax)
    with pytest.raises(TypeError, match="result of neighbors"):
        plot.proximity([0.5], ax=ax)


@pytest.mark.parametrize("has_target", [False, True])
def test_refine_keeps_the_assignment_up_to_date(has_target):
    points, weights = np.random.default_rng(0).normal(size=(200, 2)), np.arange(200.0)
    f = cs.ExemplarClustering(points, metric="euclidean", weights=weights)
    picked = cs.select(f, 12)
    better = cs.refine(f, picked, target=0.98 * picked.value if has_target else None)
    distances = np.linalg.norm(points[better][:, None] - points, axis=2)
    assert set(better) != set(picked) and cs.refine(f, picked.indices).assignment is None
    np.testing.assert_array_equal(better.assignment, distances.argmin(axis=0))
    np.testing.assert_allclose(better.proximity, distances.min(axis=0), atol=1e-12)
    np.testing.assert_allclose(better.weights, np.bincount(distances.argmin(axis=0), weights))
