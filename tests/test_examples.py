"""The examples, the code in the docs, the plots and the scripts under bench/."""

import json
import re
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

import csubmod as cs
from csubmod import plot

from .cases import is_in_greedy_order

pyplot = pytest.importorskip("matplotlib.pyplot")
pytest.importorskip("sklearn")

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted([*ROOT.glob("docs/*.md"), *ROOT.glob("docs/recipes/*.md")])]
AT_SCALE = "README.md", "scaling.md"  # whose every `select` has enough rows to use its lists


def example(name, *arguments):
    return runpy.run_path(str(ROOT / f"examples/{name}.py"))["main"](*arguments)


def test_training_subset():
    ours, chance = example("training_subset").lines[:2]
    assert len(ours.get_ydata()) > 3 and (ours.get_ydata() > chance.get_ydata()).all()
    pyplot.close("all")


@pytest.mark.slow
def test_texts(tmp_path):
    pytest.importorskip("onnxruntime")
    things = {"animal": ["dog", "cat", "horse", "goat"], "fruit": ["apple", "pear", "plum", "fig"]}
    forms = ["a {}", "my {}", "one small {}", "the old {}", "that {} there"]
    rows = [
        f"{form.format(t)},{label}" for label in things for t in things[label] for form in forms
    ]
    (tmp_path / "texts.csv").write_text("\n".join(["text,label", *rows]))
    assert example("texts", tmp_path / "texts.csv", (0.4,))[1] > 0.9


@pytest.mark.slow
def test_parquet_shards(tmp_path):
    parquet = pytest.importorskip("pyarrow.parquet")
    pytest.importorskip("distributed")
    script = ROOT / "examples/parquet_shards.py"
    runpy.run_path(str(script))["write_shards"](tmp_path, 3, 400)
    subprocess.run([sys.executable, script, tmp_path, tmp_path / "chosen.out"], check=True)
    shards = parquet.read_table(sorted(tmp_path.glob("*.parquet")))
    shards = shards.take(cs.deduplicate(shards["embedding"], 0.98).indices)
    assert len(shards) == 1200 - 80
    expected = cs.training_subset(shards["embedding"], shards["label"], 0.05)
    chosen = parquet.read_table(tmp_path / "chosen.out")
    assert chosen["id"].to_pylist() == shards["id"].take(expected.indices).to_pylist()
    assert chosen["weight"].to_pylist() == expected.weights.tolist()
    assert chosen["sample_weight"].to_pylist() == expected.sample_weight.tolist()


@pytest.mark.slow
def test_molecules():
    pytest.importorskip("rdkit")
    spread, typical, chance = example("molecules").values()
    assert typical[0] < chance[0] and spread[1] > max(typical[1], chance[1])


def test_inducing_points():
    errors = example("inducing_points")
    assert errors["log-det"] < errors["random"] / 2


def test_sensor_budget():
    naive, budgeted, refined = example("sensor_budget").values()
    assert refined <= budgeted < naive


def test_rerank():
    titles = " ".join(example("rerank"))
    assert all(topic in titles for topic in ("car", "cat", "guitar"))


def test_multistage():
    values = example("multistage")
    assert 0.995 < values["multistage"] / values["lazy greedy"] < 1  # random picks reach 0.98


@pytest.fixture
def selections(monkeypatch):
    """The objective and the picks of each call of `select`, on one machine or on Dask."""
    calls = []

    def watch(module):
        def select(f, *arguments, real=module.select, **keywords):
            picked = real(f, *arguments, **keywords)
            calls.append((f if isinstance(f, cs.Objective) else cs.FacilityLocation(f), picked))
            return picked

        monkeypatch.setattr(module, "select", select)

    watch(cs)
    watch(pytest.importorskip("csubmod.distributed"))
    return calls


def page_case(page):
    return pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.name in AT_SCALE))


@pytest.mark.parametrize("page", [page_case(page) for page in PAGES])
def test_docs(page, tmp_path, monkeypatch, selections):
    text = page.read_text("utf-8")
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / link).exists(), link
    monkeypatch.chdir(tmp_path)
    exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.S)), {"__name__": "page"})
    pyplot.close("all")
    if page.name in AT_SCALE:
        assert selections and not any(is_in_greedy_order(*call) for call in selections)


def test_the_tutorial_prints_what_it_shows(capsys):
    text, names = (ROOT / "docs/tutorial.md").read_text("utf-8"), {}
    blocks = re.findall(r"```python\n(.*?)```(?:\s*```text\n(.*?)```)?", text, re.S)
    for code, shown in blocks:
        exec(code, names)
        printed, expected = (re.findall(r"\d[\d.]*", s) for s in (capsys.readouterr().out, shown))
        assert list(map(float, printed)) == pytest.approx(list(map(float, expected)), abs=0.021)
    pyplot.close("all")
    assert set(names["y"][cs.select(names["X"], 20)]) == set(range(10))  # "found all ten digits"


def test_exact_greedy_is_told_from_the_lists():
    f = cs.FacilityLocation(np.random.default_rng(0).random((3000, 16), np.float32))
    picked = cs.select(f, 0.1, effort=np.inf)
    assert is_in_greedy_order(f, picked) and not is_in_greedy_order(f, picked[::-1])


def test_plot_gains():
    ax = plot.gains(cs.lazy_greedy(cs.Modular([1, 3, 2]), 2))
    assert ax.lines[0].get_xydata().tolist() == [[1, 3], [2, 2]]
    pyplot.close("all")


@pytest.mark.parametrize("d", [1, 2, 9])
@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_array])
def test_plot_selection_keeps_the_distances_of_flat_data(d, kind):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(40, min(d, 2))) @ np.linalg.qr(rng.normal(size=(d, d)))[0][:2] + 5
    ax = pyplot.subplots()[1]
    assert plot.selection(kind(X), [3, 7], ax=ax) is ax
    first, second = ax.collections[1].get_offsets()[:, : min(d, 2)]
    assert np.linalg.norm(first - second) == pytest.approx(np.linalg.norm(X[3] - X[7]))
    pyplot.close("all")


@pytest.mark.slow
def test_the_papers_figure_in_quick_mode(tmp_path):
    from bench import paper

    paper.main(["--quick", "--out", f"{tmp_path}/paper.png", "--runs", f"{tmp_path}/runs.json"])
    results = json.loads((tmp_path / "runs.json").read_text("utf-8"))
    assert len(paper.draw(results).axes) == 12
    for runs in results.values():
        points = [("lazy", None, 20), ("stochastic", 0.1, 20), ("random", None, 20)]
        values = [paper.spread(runs, point, "value")[0] for point in points]
        assert 1.01 * values[0] > values[1] > values[2]


@pytest.mark.slow
def test_water_scenarios_match_the_stored_matrix(data):
    pytest.importorskip("epanet")
    from bench.water_scenarios import simulate

    made = simulate(data.path("BWSN_Network_2.inp"), [0, 7, 2999])
    stored = data.water()[:, [0, 7, 2999]]
    assert made.nnz == stored.nnz > 100 and (made != stored).nnz == 0
