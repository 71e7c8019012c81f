"""What the annotations promise is so at run time."""

import inspect
from typing import get_args, get_type_hints

import numpy as np
import pytest

import csubmod as cs
from csubmod._select.options import Options

from . import client

X = np.random.default_rng(0).normal(size=(40, 5)).astype(np.float32)


@pytest.mark.parametrize("k", [0, 6])
def test_the_strict_client_runs(k):
    assert client.coreset(X, np.arange(40) % 2, k) == pytest.approx(2 + (80 + k) * (k > 0))
    assert all(client.spread(X, np.arange(40, dtype=np.uint64)))


def test_the_overloads_of_select_have_all_its_keywords():
    parameters = list(inspect.signature(cs.select).parameters)
    assert parameters == ["f", "k", "metric", *Options.__annotations__]


@pytest.mark.parametrize(
    ("call", "arguments", "name"),
    [
        *((call, (X, 1), "metric") for call in (cs.neighbors, cs.close_pairs, cs.deduplicate)),
        (cs.farthest_first, (X, 1), "metric"),
        (cs.rerank, (X, X[:, 0], 1), "metric"),
        (cs.rerank, (X, X[:, 0], 1), "method"),
        (cs.training_subset, (X, X[:, 0] > 0, 2), "metric"),
        (cs.FacilityLocation, (X,), "metric"),
        (cs.ExemplarClustering, (X,), "metric"),
        (cs.FeatureBased, (X,), "concave"),
    ],
)
def test_a_literal_has_just_the_names_that_the_call_takes(call, arguments, name):
    with pytest.raises(ValueError, match="must be one of") as error:
        call(*arguments, **{name: "?"})
    listed = str(error.value).split("one of ")[1].split(", not")[0].replace("'", "").split(", ")
    hints = get_type_hints(call.__init__ if inspect.isclass(call) else call)
    assert sorted(get_args(hints[name])) == sorted(listed)
