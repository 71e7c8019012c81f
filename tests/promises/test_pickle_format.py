"""What earlier releases pickled still opens. Never change a file in tests/saved.

A new format gets a new file: python -m tests.promises.test_pickle_format
"""

import pickle
import pickletools
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

import csubmod as cs
from csubmod import _saved
from csubmod.streaming import SieveStreaming

from .record import load

FOLDER = Path(__file__).parents[1] / "saved"
X = (np.arange(30).reshape(6, 5) ** 2 % 11) / 16
STREAM = (np.arange(2400).reshape(800, 3) ** 2 % 97 / 8) * np.linspace(0.1, 1, 800)[:, None]


def objectives():
    return [
        cs.FacilityLocation(X, metric="rbf", floor=0.1, cap=0.9, weights=range(6), n_neighbors=3),
        cs.FacilityLocation(sparse.csr_array(X), clients=X[:2], memory=99),
        cs.ExemplarClustering(X, metric="manhattan", phantom=X[0]),
        cs.LogDet(X, sigma=0.5, quality=range(6)),
        cs.SensorPlacement.from_table(list("abcdef"), [1, 2, 3] * 2, range(6), undetected=9),
        cs.FeatureBased(X, concave="log1p"),
        2 * cs.Coverage(X, threshold=2) + cs.Modular(range(6)),
        cs.ProbabilisticCoverage(X),
        cs.GraphCut(X @ X.T, redundancy=0.25),
        cs.SetFunction(len, 6, monotone=True),
    ]


def selection():
    return cs.lazy_greedy(cs.Modular(range(6)), initial=[5], groups=list("aabbcc"), quotas=1)


def added_in_format_2():
    classes = cs.ExemplarClustering(X, within=list("aabbab"))
    lists = cs.FacilityLocation.from_neighbors([[0, 5], [2, -1]], X[:2, :2], n=6, floor=-1)
    return classes, lists, cs.select(classes, 2, initial=[0])


def added_in_format_3():
    return cs.select(cs.FacilityLocation(X, weights=range(6)), 2)


def stream():
    return SieveStreaming(4, partial(cs.FeatureBased, concave="log1p")).update(STREAM[:600])


@pytest.mark.parametrize("version", range(1, _saved.FORMAT + 1))
def test_every_format_opens(version):
    old_objectives, old_selection, old_stream, *added = load(FOLDER / f"format{version}.pickle")
    new_objectives = objectives()
    if version >= 2:
        *more, picked = added_in_format_2()
        old_objectives, new_objectives = old_objectives + added[:2], new_objectives + more
        assert added[2].assignment.tolist() == picked.assignment.tolist()
        assert added[2].lead == (1 if version >= 3 else None)
        assert (added[2].proximity is None) == (version < 3)
    if version >= 3:
        weighted = added_in_format_3()
        assert added[3].weights.tolist() == weighted.weights.tolist()
        np.testing.assert_allclose(added[3].proximity, weighted.proximity)
    for old, new in zip(old_objectives, new_objectives, strict=True):
        assert repr(old) == repr(new)
        np.testing.assert_allclose(old.gains(given=[1]), new.gains(given=[1]))
    assert old_selection == selection()
    assert sorted(cs.refine(cs.Modular([9, 1, 1, 2, 0, 0]), old_selection)) == [0, 3, 4]
    expected = stream().update(STREAM[600:]).result(fill=False)
    assert list(old_stream.update(STREAM[600:]).result(fill=False)) == list(expected)


def test_pickles_name_nothing_private_but_restore():
    words = [word for _, word, _ in pickletools.genops(pickle.dumps([objectives(), selection()]))]
    assert {w for w in words if isinstance(w, str) and "csubmod" in w} == {"csubmod._saved"}


def test_a_newer_format_is_refused(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(_saved, "FORMAT", 99)
        saved = pickle.dumps(selection())
    with pytest.raises(ValueError, match="upgrade csubmod"):
        pickle.loads(saved)


class Tagged(cs.FacilityLocation):
    def __init__(self, tag):
        super().__init__(X)
        self.tag = tag


def test_a_subclass_keeps_its_attributes():
    copy = pickle.loads(pickle.dumps(Tagged("mine")))
    assert type(copy) is Tagged and copy.tag == "mine" and copy.n == 6


if __name__ == "__main__":
    with (FOLDER / f"format{_saved.FORMAT}.pickle").open("xb") as file:
        added = *added_in_format_2(), added_in_format_3()
        pickle.dump((objectives(), selection(), stream(), *added), file, protocol=4)
