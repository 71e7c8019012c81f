"""The docs' recipes hold on awkward rows too, and not only on those that the pages show."""

import ast
import itertools
import re
from pathlib import Path

import numpy as np
import pytest

import csubmod as cs

pytest.importorskip("sklearn")
pyplot = pytest.importorskip("matplotlib.pyplot")

DOCS = Path(__file__).parents[1] / "docs"
# For each page, the variables that hold its rows.
ROWS = {
    "api.md": ["X"],
    "choosing.md": ["X", "table"],
    "index.md": ["X"],
    "migrating.md": ["X"],
    "tutorial.md": ["X", "train"],
    "recipes/budgets.md": ["sites", "cities"],
    "recipes/diversity.md": ["X", "factors"],
    "recipes/labelling.md": ["X"],
}
SLOW = ["tutorial.md"]


def natural_units(rows):
    scales = np.geomspace(0.3, 3, rows.shape[1])
    return (rows + 3) * scales


def constant_column(rows):
    return np.where(np.arange(rows.shape[1]) == 0, 2, rows)


def exact_copies(rows):
    return rows[np.arange(len(rows)) // 2 * 2]


def zero_rows(rows):
    return np.where(np.arange(len(rows))[:, None] % 7 == 0, 0, rows)


def statements(page):
    code = re.findall(r"```python\n(.*?)```", (DOCS / page).read_text("utf-8"), re.S)
    return ast.parse("\n".join(code)).body


def execute(statement, names):
    exec(compile(ast.Module([statement], []), "page", "exec"), names)


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::csubmod.AccuracyWarning")
@pytest.mark.parametrize("change", [natural_units, constant_column, exact_copies, zero_rows])
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    "page", [pytest.param(p, marks=[pytest.mark.slow] * (p in SLOW)) for p in ROWS]
)
def test_a_page_on_awkward_rows(page, change, tmp_path, monkeypatch):
    """The page's own assertions hold, and nothing that it computes is NaN."""
    monkeypatch.chdir(tmp_path)
    names, changed = {}, set()
    for statement in statements(page):
        execute(statement, names)
        nodes = [node for node in ast.walk(statement) if isinstance(node, ast.Name)]
        for name in {node.id for node in nodes if isinstance(node.ctx, ast.Store)}:
            value = getattr(names.get(name), "gains", names.get(name))
            if name in ROWS[page]:
                names[name] = change(value).astype(value.dtype)
                changed.add(name)
            elif isinstance(value, (np.ndarray, float)):
                assert not np.any(value != value), name
    pyplot.close("all")
    assert changed == set(ROWS[page])


def test_the_table_recipe_ignores_a_constant_column():
    picks = []
    for extra in ([], [0.0], [0.1], [1e9 + 0.1]):
        names = {}
        for statement in statements("choosing.md"):
            if ast.unparse(statement).startswith("keep ="):
                table = names["table"]
                names["table"] = np.c_[table, np.tile(extra, (len(table), 1))]
            if "load_digits()" in ast.unparse(statement):
                names["X"] = np.random.default_rng(0).random((60, 3))
            else:
                execute(statement, names)
        picks.append(names["rows"].tolist())
    assert picks == picks[:1] * 4


@pytest.fixture(scope="module")
def d_optimal():
    names = {}
    for statement in statements("recipes/diversity.md"):
        if isinstance(statement, (ast.Import, ast.ImportFrom, ast.FunctionDef)):
            execute(statement, names)
    return names["d_optimal"]


GRID = np.array(list(itertools.product([-1.0, 0, 1], repeat=2)))
SCATTERED = np.random.default_rng(0).normal(size=(11, 2))


@pytest.mark.parametrize("coded", [GRID, SCATTERED, np.r_[GRID, GRID[:3]]], ids=len)
@pytest.mark.parametrize(("k", "initial"), [(6, []), (7, []), (4, [1, 4]), (5, [])])
def test_a_design_and_its_certificate_against_brute_force(d_optimal, coded, k, initial):
    a, b = coded.T
    model = np.c_[a**0, a, b, a * a, a * b, b * b]

    def determinant(picks):
        runs = model[[*initial, *picks]]
        return np.linalg.det(runs.T @ runs) if np.linalg.matrix_rank(runs) == 6 else 0

    best = max(map(determinant, itertools.combinations(set(range(len(a))) - set(initial), k)))
    design, claimed = d_optimal(coded, k, 2, initial)
    true = (determinant(design) / best) ** (1 / 6) if best else 0
    assert 0.7 * true <= claimed <= true and (true > 0.95 or k == 5)
    for factors in (
        coded * [2, 0.2] + [310, 7],
        coded * [1e-6, 1e5] + [1e-4, 1e9],
        np.c_[coded, np.full(len(a), 0.1)],
    ):
        other, certificate = d_optimal(factors, k, 2, initial)
        assert certificate == pytest.approx(claimed, abs=0.02)
        if factors.shape == coded.shape:
            assert list(other) == list(design)


@pytest.mark.parametrize("sigma", [1, 0.01, 1e-4])
def test_the_bound_holds_on_nearly_dependent_columns(sigma):
    kelvin, ph = (GRID * [2, 0.2] + [310, 7]).T
    model = np.c_[kelvin, ph, kelvin**2, kelvin * ph, ph**2]
    rows = np.c_[(model - model.mean(axis=0)) / model.std(axis=0), np.ones(9)]

    def value(picks):
        return np.log1p((np.linalg.svd(rows[list(picks)])[1] / sigma) ** 2).sum() / 2

    f = cs.LogDet(rows, kernel="dot", sigma=sigma)
    design = cs.select(f, 6)
    assert design.value == pytest.approx(value(design), 1e-9)
    assert cs.upper_bound(f, 6, design) >= max(map(value, itertools.combinations(range(9), 6)))
