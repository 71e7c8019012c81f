"""The sdist, the wheel built from it, and a downstream package built against that wheel."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("package")]  # which share one build
ROOT = Path(__file__).parents[2]
DOWNSTREAM = """
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import shortest_path
import csubmod as cs, influence

assert "site" in cs.__file__, cs.__file__
edges = np.random.default_rng(0).integers(0, 60, (200, 2))
f = influence.Influence(60, edges, 0.3, worlds=5, rng=0)
cs.check_objective(f, rng=0)

worlds = [sparse.csr_matrix((np.ones(on.sum()), f.edges[on].T), (60, 60)) for on in f.live]
reaches = np.hstack([np.isfinite(shortest_path(world)) for world in worlds])
truth = cs.Coverage(reaches)
assert list(cs.lazy_greedy(f, 6)) == list(cs.greedy(truth, 6))
assert np.isclose((2 * f + truth).value([1, 2]), 1.4 * truth.value([1, 2]))

seeds, value = influence.best_seeds(f, 6, 0.3, seed=4)
expected = cs.stochastic_greedy(truth, 6, epsilon=0.3, rng=4)
assert list(seeds) == list(expected) and np.isclose(value, expected.value / 5)
try:
    influence.best_seeds(f, 61)
except ValueError as error:
    print(error)
"""
BACKEND = """
import numpy as np
import csubmod as cs, batches, diverse

assert "site" in cs.__file__, cs.__file__
X, picks = np.random.default_rng(0).standard_normal((500, 20, 64), "f"), np.empty((500, 3), np.intp)
batches.select_each(X, picks, 4)
assert picks.tolist() == [list(cs.greedy(cs.FacilityLocation(rows), 3)) for rows in X]

rows, quality = X[:5].reshape(100, 64).astype(float), np.linspace(1, 2, 100)
expected = cs.lazy_greedy(cs.LogDet(rows, kernel="cosine", quality=quality), 10)
assert list(diverse.pick(rows, quality, 10)) == list(expected)
assert len(diverse.pick(rows, quality, 10, seconds=0)) == 0

X[7, 2, 1] = np.nan
try:
    batches.select_each(X, picks, 4)
except ValueError as error:
    print(error)
"""


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """Runs Python outside the checkout, with the built wheel first on its path."""
    pytest.importorskip("build")
    folder = tmp_path_factory.mktemp("package")

    def python(*arguments, **flags):
        environment = {**os.environ, "PYTHONPATH": str(folder / "site"), **flags}
        done = subprocess.run(
            [sys.executable, *map(str, arguments)], cwd=folder, env=environment,
            stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True,
        )  # fmt: skip
        assert done.returncode == 0, done.stdout[-4000:]
        return done.stdout

    ignored = shutil.ignore_patterns(".*", "build", "*.so", "*.egg-info")
    shutil.copytree(ROOT, folder / "source", ignore=ignored)
    python("-m", "build", "--no-isolation", "--sdist", "source", "--outdir", "dist")
    subprocess.run(["tar", "xf", *folder.glob("dist/*.tar.gz")], cwd=folder, check=True)
    (unpacked,) = folder.glob("csubmod-*")
    if (ROOT / "build/objects").exists():  # used only where the sdist has all the same sources
        shutil.copytree(ROOT / "build/objects", unpacked / "build/objects")
    python("-m", "build", "--no-isolation", "--wheel", unpacked, "--outdir", "dist")
    python("-m", "pip", "install", "--no-deps", "--target", "site", *folder.glob("dist/*.whl"))
    return python, folder


def test_the_wheel_runs_the_main_job(installed):
    python, folder = installed
    assert "Certificate" in python(ROOT / "examples/digits.py")
    assert (folder / "digits.png").stat().st_size > 10_000
    package = folder / "site/csubmod"
    compiled = {path.name.split(".")[0] for path in package.glob("_core/*/*.so")}
    assert compiled == {path.stem for path in package.glob("_core/*/*.pyi")}
    assert (package / "py.typed").exists()


def test_a_rebuild_compiles_only_what_changed(installed):
    _, folder = installed
    (unpacked,) = folder.glob("csubmod-*")
    objects = unpacked / "build/objects"
    before = set(objects.iterdir())
    with (unpacked / "csubmod/_core/search/nearest_picks.pxd").open("a") as file:
        file.write("# changed\n")
    subprocess.run([sys.executable, "setup.py", "-q", "build_ext", "-i"], cwd=unpacked, check=True)
    made = {path.name.split("-")[0].split(".")[-1] for path in set(objects.iterdir()) - before}
    assert made == {"nearest_picks", "swaps", "lagrangian"}


def test_a_downstream_package(installed):
    python, _ = installed
    options = ("--no-build-isolation", "--no-deps", "--target", "site")
    python("-m", "pip", "install", *options, "source/examples/influence", CFLAGS="-O0")
    assert "only 60 items" in python("-c", DOWNSTREAM)


def test_built_in_objectives_from_cython_and_cpp(installed):
    python, _ = installed
    options = ("--no-build-isolation", "--no-deps", "--target", "site")
    python("-m", "pip", "install", *options, "source/examples/backend", CFLAGS="-O0")
    assert "problem 7: X has a NaN" in python("-c", BACKEND)


def test_the_example_builds_against_this_install(tmp_path):
    """In CI the install is editable, which puts no folder of ours on `sys.path`."""
    shutil.copytree(ROOT / "examples/influence", tmp_path, dirs_exist_ok=True)
    quick = {**os.environ, "CFLAGS": "-O0"}
    for arguments in (["setup.py", "-q", "build_ext", "--inplace"], ["-c", "import influence"]):
        subprocess.run([sys.executable, *arguments], cwd=tmp_path, env=quick, check=True)
