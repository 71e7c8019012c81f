"""The snippets of docs/recipes/duplicates.md on awkward rows, against brute force."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import csubmod as cs
from csubmod import plot

pyplot = pytest.importorskip("matplotlib.pyplot")
pytest.importorskip("sklearn")

PAGE = Path(__file__).parents[2] / "docs/recipes/duplicates.md"
KINDS = ["natural-units", "integers", "constant-column", "copies", "zeros"]


def run(*markers, **names):
    """The snippets that hold these words, without the lines that make up their data."""
    snippets = re.findall(r"```python\n(.*?)```", PAGE.read_text("utf-8"), re.S)
    names |= {"np": np, "cs": cs, "plot": plot}
    for marker in markers:
        (code,) = (snippet for snippet in snippets if marker in snippet)
        exec(re.sub(r"^(X, y|table|table\[900:\]) = .*", "", code, flags=re.M), names)
    pyplot.close("all")
    return names


def awkward(kind):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1800, 16))
    X[1600::7] = X[:29] + rng.normal(0, 0.001, (29, 16))
    if kind in ("natural-units", "integers"):
        X = X * np.geomspace(20, 2e4, 16) + np.geomspace(3e3, 9e5, 16)
    if kind == "constant-column":
        X[:, 3] = 0.1
    if kind == "copies":
        X[1450::5] = X[100:170]
    if kind == "zeros":
        X[5::60] = 0
    return X.astype(int) if kind == "integers" else X


def kept_in_turn(is_like, start=0):
    kept = list(range(start))
    for row in range(start, len(is_like)):
        kept += [row] * (not is_like[row, kept].any())
    return kept[start:]


@pytest.mark.filterwarnings("error::csubmod.AccuracyWarning")
@pytest.mark.parametrize("kind", KINDS)
def test_the_recipes_by_cosine(kind):
    X = awkward(kind)
    X = X if kind == "zeros" else run("load_digits", X=X)["X"]  # centring would move the zeros
    names = run("unique =", "closest_calls", "leaks =", "most_novel", X=X)
    is_empty = ~X.any(axis=1)
    S = np.nan_to_num(1 - cdist(X, X, "cosine")) + np.outer(is_empty, is_empty)

    kept, dropped = kept_in_turn(S >= 0.95), names["dropped"]
    assert list(names["kept"]) == kept and len(dropped) == len(X) - len(kept) >= 20
    calls = names["closest_calls"]
    least = np.sort(S[names["keeper"][dropped], dropped])[:10]
    np.testing.assert_allclose(S[names["keeper"][calls], calls], least)
    assert least[0] >= 0.95
    np.testing.assert_array_equal(names["clean"], X[:1500][S[:1500, 1500:].max(axis=1) < 0.97])
    assert list(names["fresh"] + 1700) == kept_in_turn(S >= 0.9, 1700)
    assert names["most_novel"][0] == S[1700:, :1700].max(axis=1).argmin()


def test_rows_in_natural_units_get_a_warning_if_they_are_not_centred():
    with pytest.warns(cs.AccuracyWarning, match="metric='euclidean'"):
        run("unique =", X=awkward("natural-units"))


def test_nothing_leaks_into_an_empty_test_set():
    assert len(run("leaks =", X=awkward("copies")[:1500])["clean"]) == 1500


@pytest.mark.parametrize("kind", KINDS)
def test_the_recipes_by_distance(kind):
    table = awkward(kind)
    names = run("varies =", "by_graph", table=table)
    columns = np.delete(table, 3, axis=1) if kind == "constant-column" else table
    expected = kept_in_turn(cdist(columns, columns, "seuclidean", V=columns.var(axis=0)) <= 0.01)
    assert list(names["distinct"]) == expected and len(expected) < len(table)
    if kind != "zeros":  # thirty equal rows are more than five neighbours can join
        assert list(names["by_graph"]) == expected
