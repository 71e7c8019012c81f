"""`pytest bench` on a user's rows, and the command that puts a saved run into the docs."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import csubmod as cs

from .cases import lead

pytest.importorskip("pytest_benchmark")
pytest.importorskip("matplotlib")

from bench import comparison, datasets, report, tables
from bench.comparisons import COMPARISONS, rows

ROOT = Path(__file__).parent.parent


def bench(*arguments, **environment):
    environment = {**os.environ, "CSUBMOD_DATA": "", **environment}
    environment.pop("PYTEST_XDIST_WORKER", None)  # which would turn pytest-benchmark off
    command = [sys.executable, "-m", "pytest", "bench", "--benchmark-max-time=0", *arguments]
    return subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)


def files_in(folder):
    return {file.relative_to(folder): file.read_bytes() for file in folder.rglob("*.*")}


@pytest.fixture
def docs(tmp_path):
    return shutil.copytree(ROOT / "docs", tmp_path / "docs")


def test_from_the_users_rows_to_a_table(tmp_path, docs):
    np.save(tmp_path / "mine.npy", X := datasets.clusters(200, 8))
    options = "--rows", tmp_path / "mine.npy", "--k", "0.1", f"--benchmark-json={tmp_path}/run.json"
    done = bench(*options, "-k", "lazy or numpy or random or twin", OPENBLAS_L2_SIZE="512")
    assert done.returncode == 0, done.stdout
    assert "OPENBLAS_L2_SIZE is set to 512, which slows NumPy" in done.stdout

    records = json.loads((tmp_path / "run.json").read_text())["benchmarks"]
    facts = {record["params"]["contender"]: record["extra_info"] for record in records}
    greedy = cs.lazy_greedy(cs.FacilityLocation(X), 20).value
    for name in ("lazy greedy", "careful NumPy", "reference twin"):
        assert facts[name]["value"] == pytest.approx(greedy, rel=1e-3)
    assert facts["random picks"]["lead"] < 0.5

    before = files_in(docs)
    (docs / "mine.md").write_text("Above\n\n<!-- bench: rows -->\nstale\n<!-- end -->\n\nBelow\n")
    report.main([str(tmp_path / "run.json"), "--docs", str(docs)])
    after = files_in(docs)
    page = after.pop(Path("mine.md")).decode()
    assert after == before  # since the run has none of their groups
    assert page.startswith("Above\n") and page.endswith("\nBelow\n") and "stale" not in page
    seconds = next(record["stats"]["min"] for record in records if "numpy" in record["name"])
    assert f"| careful NumPy | {tables.duration(seconds)} |" in page
    assert re.search(r"Measured on \d+ cores? of .*mine.npy.*OPENBLAS_L2_SIZE", page)


def made_up_run(names, seconds, when, cpu="a CPU"):
    """Every contender of these groups, of which the i-th takes i times the seconds."""
    facts = {"title": "a job", "peak_bytes": 2**20, "lead": 0.9, "recall": 0.9, "share": 1.0}
    facts |= {"certificate": 0.9, "index": 1.0, "exact": 2, "found": 1}
    setting = {"data": "real data", "threads": 2, "simd": "avx2", "numpy": "2", "handicaps": []}
    records = [
        {
            "group": name,
            "params": {"contender": contender},
            "stats": {"min": i * seconds},
            "extra_info": {**facts, "beside": next(iter(COMPARISONS[name].contenders))},
        }
        for name in names
        for i, contender in enumerate(COMPARISONS[name].contenders, 1)
    ]
    machine = {"csubmod": setting, "cpu": {"brand_raw": cpu}}
    return {"benchmarks": records, "skipped": {}, "machine_info": machine, "datetime": when}


def test_partial_runs_add_up(docs):
    glosses, words = (f"neighbors/{name}" for name in ("glosses", "words"))
    before, first = files_in(docs), made_up_run([glosses], 2.0, "1")
    report.rewrite(docs, [first])
    assert files_in(docs) == before

    second, again = made_up_run([words], 3.0, "2", "another"), made_up_run([glosses], 5.0, "3")
    del again["benchmarks"][1:], second["benchmarks"][2:]
    second["skipped"] = {words: {"faiss HNSW": "over 60 s"}}
    report.rewrite(docs, [again, first, second])
    page = (docs / "scaling-figures.md").read_text("utf-8")
    assert "| a job | 5.00 s, 90.0% | 4.00 s, 90.0% | 6.00 s, 90.0% | 8.00 s, 90.0% |" in page
    assert "| a job | 3.00 s, 90.0% | 6.00 s, 90.0% | over 60 s | not run |" in page
    assert re.search("2 cores of a CPU .* and on 2 cores of another", page)


def test_every_comparison_has_its_place_in_the_docs(docs, monkeypatch):
    names = {name.split("/")[0] for name in COMPARISONS}
    assert names == {*tables.TABLES, *report.PLOTS} - {"rows"}
    monkeypatch.setattr(report, "PLOTS", {"front": report.PLOTS["front"]})  # to save time
    (docs / "images/front.png").unlink()
    report.rewrite(docs, [made_up_run(COMPARISONS, 1.0, "1")])
    pages = "".join(page.read_text("utf-8") for page in docs.rglob("*.md"))
    filled = [found[1] for found in report.REGION.finditer(pages) if "of a CPU" in found[0]]
    assert sorted(filled) == sorted(names - {"front"})
    assert (docs / "images/front.png").exists()


@pytest.mark.parametrize(
    ("content", "k", "message"),
    [
        (None, "1", "cannot read"),
        (b"", "1", "no array of numbers"),
        (b"1,2\n3,4\n5,6\n", "1", "no array of numbers"),
        (np.array([[{}], [{}]]), "1", "no array of numbers"),
        (np.array([["a"], ["b"]]), "1", "not real numbers"),
        (np.ones(5), "1", r"shape \(5,\)"),
        (np.array([[1.0], [np.nan], [2.0]]), "1", "row 1 of"),
        *((np.eye(5), k, "from 1 to 4") for k in ("0", "5", "-1", "1.0", "0.99", "nan", "ten")),
    ],
)
def test_bad_rows_and_k(tmp_path, content, k, message):
    file = tmp_path / "mine.npy"
    if isinstance(content, bytes):
        file.write_bytes(content)
    elif content is not None:
        np.save(file, content)
    with pytest.raises(ValueError, match=message):
        rows.of_the_user(file, k)


def test_the_forecast_counts_a_fixed_cost_once(monkeypatch):
    monkeypatch.setattr(rows, "timed", lambda pick, X, k: (None, 1.5 + 1e-7 * len(X) ** 2))
    problem = rows.Problem(np.ones((50_000, 1), np.float32), 10)
    assert rows.objection("lazy greedy", problem, 60) == "would take about 250 s"
    assert rows.objection("lazy greedy", problem, 300) is None
    monkeypatch.setattr(rows, "system_memory", lambda: 2**30)
    assert rows.objection("careful NumPy", problem, 300) == "would need about 9 GiB"


def test_the_judges_tell_worse_picks():
    X = datasets.clusters(2000, 32)
    f = cs.FacilityLocation(X)
    best, mediocre = cs.lazy_greedy(f, 200), cs.stochastic_greedy(f, 200, sample_size=4, rng=0)
    expected = lead(f, mediocre, best)
    assert 0.2 < expected < 0.8
    assert comparison.leads()(X, best)(mediocre)["lead"] == pytest.approx(expected, abs=0.05)
    for judge in (comparison.values(cs.FacilityLocation), comparison.same_rows):
        with pytest.raises(AssertionError):
            judge(X, best)(mediocre)


@pytest.mark.slow
def test_the_benchmarks_run_on_generated_data_and_compare(tmp_path):
    options = "--only", "exact/small", "-k", "not submodlib", f"--benchmark-storage={tmp_path}"
    assert "GENERATED" in bench(*options, "--benchmark-save=first").stdout
    done = bench(*options, "--benchmark-compare")
    assert done.returncode == 0 and re.search(r"careful_numpy\S* \(0001", done.stdout)


@pytest.mark.slow
def test_a_contender_is_stopped_at_the_limit(tmp_path):
    np.save(tmp_path / "mine.npy", datasets.clusters(3999, 512))  # too few rows for a forecast
    done = bench("--rows", tmp_path / "mine.npy", "--limit", "0.001", "-k", "lazy")
    assert done.returncode == 0 and "lazy greedy: over 0.001 s" in done.stdout
