"""Similarities that make the picks meaningless get a warning, whose way out works."""

import pickle

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist

import csubmod as cs

pytestmark = pytest.mark.filterwarnings("error")

FL = cs.FacilityLocation
X = np.random.default_rng(0).normal(size=(120, 6))
D = cdist(X, X)
NEAR = np.argsort(D, axis=1)[:, :8]
APART = np.take_along_axis(D, NEAR, axis=1)


def stored(S, **keywords):
    return FL(S, metric="precomputed", **keywords)


def graph(ids, values):
    """Candidates by clients."""
    clients = np.repeat(np.arange(len(ids)), ids.shape[1])
    return sparse.csr_array((values.ravel(), (ids.ravel(), clients)), D.shape)


BELOW_THE_FLOOR = {
    "negated": (lambda: stored(-D), "floor of 0.*ExemplarClustering"),
    "rounded": (lambda: stored(2e-7 * np.eye(120) - D), "floor of 0.*ExemplarClustering"),
    "classes": (lambda: stored(-D, within=np.arange(120) % 3), "ExemplarClustering"),
    "high floor": (lambda: stored(np.exp(-D), floor=1), "floor of 1.*lower floor"),
    "sparse": (lambda: stored(graph(NEAR, -APART)), "floor of 0.*subtract.*stored entries"),
    "sparse, low floor": (lambda: stored(graph(NEAR, -APART), floor=-99), "absent.*subtract"),
    "lists": (lambda: FL.from_neighbors(NEAR, -APART), "floor of 0.*subtract"),
}


@pytest.mark.parametrize("name", BELOW_THE_FLOOR)
def test_nothing_above_the_floor(name):
    build, message = BELOW_THE_FLOOR[name]
    with pytest.warns(cs.AccuracyWarning, match=message) as caught:
        f = build()
    assert [warning.filename for warning in caught] == [__file__]
    pickle.loads(pickle.dumps(f))  # which does not warn again


@pytest.mark.parametrize("optimizer", [cs.select, cs.lazy_greedy, cs.stochastic_greedy])
def test_a_run_tells_what_only_the_similarities_show(optimizer):
    for f in (
        FL(X, floor=1.5),
        2 * FL(np.abs(X), metric="dot", clients=-np.abs(X)),
        FL(X, cap=0),
        stored(D, floor=D.max(axis=0)),
    ):
        with pytest.warns(cs.AccuracyWarning, match="no similarity is above floor"):
            assert optimizer(f, 5).value == 0


def test_the_ways_out_give_the_medoids():
    picks = []
    for _ in range(5):
        losses = [D[[*picks, j]].min(axis=0).sum() for j in range(len(D))]
        picks.append(int(np.argmin(losses)))
    everyone, top = np.argsort(D, axis=1), D.max() + 1
    for f in (
        cs.ExemplarClustering(D, metric="precomputed"),
        stored(-D, floor=-top),
        stored(sparse.csr_array(top - D)),
        FL.from_neighbors(everyone, top - np.sort(D, axis=1)),
        FL.from_neighbors(everyone, -np.sort(D, axis=1), floor=-top),
    ):
        assert list(cs.lazy_greedy(f, 5)) == picks


def test_other_objectives_refuse_negated_distances():
    with pytest.raises(ValueError, match=r"D\.max\(\) - D"):
        cs.GraphCut(-D)
    with pytest.raises(ValueError, match=r"not distances.*np\.exp"):
        cs.LogDet(-D, kernel="precomputed")


def test_what_may_be_meant_is_quiet():
    S, y = np.exp(-D), np.arange(120) % 2
    cs.lazy_greedy(stored(1e-9 * (S - 0.5)), 3)
    cs.lazy_greedy(stored(np.where(D < 1, S, -1e9)), 3)
    cs.lazy_greedy(stored(S * y, within=y), 3)  # one class is worth nothing
    cs.lazy_greedy(FL(X[[0, 0, 0]]), 2)  # the second pick gains nothing
    FL.from_neighbors(NEAR[:50, 1:], np.exp(-APART[:50, 1:]), n=120)  # other clients
    stored(sparse.csr_array(S * (D > 0) * (np.median(D) > D)))  # a graph without loops


def test_lists_in_which_no_row_lists_itself():
    with pytest.warns(cs.AccuracyWarning, match="among=X") as caught:
        without = FL.from_neighbors(*cs.neighbors(X, 16))
    assert [warning.filename for warning in caught] == [__file__]
    with_itself, truth = (
        FL.from_neighbors(*cs.neighbors(X, 16, among=X)),
        cs.reference.FacilityLocation(X),
    )
    values = [truth.value(cs.lazy_greedy(f, 30)) for f in (without, with_itself)]
    assert values[0] < values[1]
    S = graph(NEAR[:, 1:], np.exp(-APART[:, 1:]))
    for matrix in (S, S.T):
        with pytest.warns(cs.AccuracyWarning, match="add the diagonal"):
            stored(matrix)
        stored(matrix + sparse.eye(120))
