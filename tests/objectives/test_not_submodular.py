"""Mutual information, and any objective whose gains may rise."""

import pickle

import numpy as np
import pytest

import csubmod as cs
from csubmod.streaming import SieveStreaming

from ..cases import Draw, assert_greedy, laplacian

A = Draw(40, 4, np.float32, 0)


@pytest.mark.parametrize("kernel", ["rbf", "cosine", "dot", laplacian])
@pytest.mark.parametrize("private", [None, A.Y[9:14]])
def test_mutual_information_is_plain_greedy_on_the_definition(kernel, private):
    options = {"kernel": kernel, "sigma": 0.3, "private": private}
    f, twin = (L.MutualInformation(A.X, A.Y[:6], **options) for L in (cs, cs.reference))
    assert_greedy(twin, cs.lazy_greedy(pickle.loads(pickle.dumps(f)), 12, initial=[3]), 1e-9, [3])
    cs.check_objective(f, rng=0)
    assert len(cs.lazy_greedy(f, costs=np.ones(40), budget=3)) == 3


def test_by_hand():
    assert cs.MutualInformation([[1]], [[1]], kernel="dot").value([0]) == pytest.approx(
        np.log(4 / 3) / 2
    )


class Pairs(cs.Objective):
    """Item 0 is worth 2, and makes item 5 worth 9. Items 1 to 3 are worth 1."""

    n, monotone, submodular = 6, True, False

    def gains(self, candidates=None, *, given=()):
        worth = np.array([2 + 9 * (5 in given), 1, 1, 1, 0, 9.0 * (0 in given)])
        return worth[np.arange(6) if candidates is None else candidates]


@pytest.mark.parametrize("library", [cs, cs.reference])
def test_no_optimizer_trusts_a_stale_gain(library):
    for f in (Pairs(), 2 * Pairs() + cs.Modular(np.zeros(6))):
        assert list(library.lazy_greedy(f, 2)) == list(library.select(f, 2)) == [0, 5]
        assert (
            list(library.threshold_greedy(f, 2)) == list(library.sample_greedy(f, 2, p=1)) == [0, 5]
        )
        assert list(library.stochastic_greedy(f, 2, sample_size=6)) == [0, 5]
        for seed in range(9):
            picked = library.stochastic_greedy(f, 6, sample_size=1, min_gain=0, rng=seed)
            assert sorted(picked) == [0, 1, 2, 3, 5]


def test_what_needs_submodularity_refuses():
    with pytest.raises(ValueError, match="not submodular"):
        cs.upper_bound(Pairs() + cs.Modular(np.ones(6)), 2, [0])
    with pytest.raises(ValueError, match="submodular"):
        SieveStreaming(2, lambda rows: cs.MutualInformation(rows, A.Y, bandwidth=1)).update(A.X)
