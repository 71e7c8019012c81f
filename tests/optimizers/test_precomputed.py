"""Precomputed matrices: what an absent entry means, and long lists of neighbours."""

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist

import csubmod as cs

from ..host.test_host import PROMPT, has_thread_clocks, longest_deafness
from .test_spreading import assert_alike, libraries

GIVEN = {"metric": "precomputed"}
POINTS = np.array([[0], [0.1], [5], [5.1], [20], [30]])


def graph(points, count):
    """Each point's negated distances to its nearest others. A distance of 0 is stored too."""
    D = cdist(points, points) + np.diag(np.full(len(points), np.inf))
    columns = np.argsort(D, kind="stable")[:, :count].ravel()
    rows = np.repeat(np.arange(len(D)), count)
    return sparse.csr_array((-D[rows, columns], (rows, columns)), D.shape)


@libraries
@pytest.mark.parametrize("form", ["csr", "csc", "coo"])
def test_an_absent_distance_is_no_neighbour(library, form):
    G = graph(POINTS, 2).asformat(form)
    kept = library.deduplicate(G, -0.5, **GIVEN)
    assert list(kept) == [0, 2, 4, 5]
    np.testing.assert_allclose(kept.proximity, [0, -0.1, 0, -0.1, 0, 0], atol=1e-12)
    found = library.neighbors(G, 3, **GIVEN)
    assert found.indices.T.tolist() == [[1, 0, 3, 2, 5, 4], [2, 2, 1, 1, 3, 3], [-1] * 6]
    np.testing.assert_allclose(found.proximity[4], [-10, -14.9, np.nan])


@libraries
def test_a_stored_zero_is_an_entry_in_whichever_row_it_stands(library):
    """Row 0 has room for only one of its three copies, but each of them lists it."""
    G = graph(np.array([[1], [1], [1], [1], [7], [7]]), 1)
    assert library.neighbors(G, 2, **GIVEN).indices.T.tolist() == [[1, 0, 0, 0, 5, 4], [-1] * 6]
    for threshold in (0, -0.5):
        assert list(library.deduplicate(G, threshold, **GIVEN)) == [0, 4]
    assert len(library.deduplicate(sparse.csr_array((4, 4)), -0.5, **GIVEN)) == 4


@libraries
@pytest.mark.parametrize("method", ["mmr", "sum"])
def test_rerank_takes_no_neighbour_for_a_far_row(library, method):
    """Row 1 nearly repeats the first pick, and row 3 is the best of those that it does not list."""
    scores = [1, 0.9, 0.8, 0.7, 0.6, 0.5]
    picked = library.rerank(graph(POINTS, 2), scores, 2, method=method, **GIVEN)
    assert list(picked) == [0, 3]


def test_positive_similarities_give_what_their_dense_matrix_does():
    rng = np.random.default_rng(0)
    S, scores = rng.random((40, 40)) * (rng.random((40, 40)) < 0.1) + np.eye(40), rng.random(40)
    G = sparse.csr_array(S)
    np.testing.assert_array_equal(cs.neighbors(G, 9, **GIVEN), cs.neighbors(S, 9, **GIVEN))
    assert_alike(*(cs.rerank(M, scores, 9, **GIVEN) for M in (G, S)))
    for threshold in (0, 0.4):
        kept, expected = (cs.deduplicate(M, threshold, **GIVEN) for M in (G, S))
        assert_alike(kept, expected)
        np.testing.assert_array_equal(kept.proximity, expected.proximity)


def test_long_lists_are_sorted_in_blocks():
    S = np.random.default_rng(0).integers(1, 50, (600, 600))
    found = cs.neighbors(S, 500, **GIVEN)
    np.fill_diagonal(S, 0)
    np.testing.assert_array_equal(found.indices, np.argsort(-S, kind="stable")[:, :500])


@pytest.mark.slow
@has_thread_clocks
@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_array])
def test_long_lists_look_for_signals(kind):
    S = kind(-np.random.default_rng(0).random((3500, 3500), np.float32))
    assert longest_deafness(lambda: cs.neighbors(S, 3000, threads=1, **GIVEN)) < PROMPT
