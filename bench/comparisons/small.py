"""Small calls, each beside the few lines of NumPy that a user could write in its place."""

import importlib
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import csubmod as cs

from .. import careful_numpy as careful
from ..comparison import Check, Comparison, Facts, Outcome, only, same_rows
from ..datasets import Array, normal
from .exact import NUMPY
from .rows import twin

GROUPS = np.repeat(np.arange(8000), 20)


def same_picks(data: Any, first: Any) -> Check:
    """Of many problems. NumPy's float32 sums may turn a near-tie the other way."""

    def check(answer: Any) -> Facts:
        differing = sum(set(a) != set(b) for a, b in zip(first, answer, strict=True))
        assert differing < 0.1 * len(first), f"{differing} of {len(first)} answers differ"
        return {"differing": differing}

    return check


def each_in_numpy(problems: Array) -> list[list[int]]:
    return [careful.small_greedy(X, 3) for X in problems]


def within(problems: Array) -> Outcome:
    X = problems.reshape(-1, problems.shape[2])
    run = only(lambda: cs.select(cs.FacilityLocation(X, within=GROUPS), groups=GROUPS, quotas=3))
    return Outcome(np.sort(run.answer.indices).reshape(-1, 3) % 20, run.seconds)


def with_extension() -> tuple[Array, dict[str, bytes]]:
    """The problems, and the files of the C++ example, whose loop calls the C interface."""
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(Path(__file__).parents[2] / "examples/backend", folder, dirs_exist_ok=True)
        command = [sys.executable, "setup.py", "-q", "build_ext", "-i"]
        if subprocess.run(command, cwd=folder).returncode:
            raise FileNotFoundError("examples/backend needs Cython and a C++ compiler")
        files = {file.name: file.read_bytes() for file in Path(folder).glob("batches*.so")}
    return normal(100, 20, 64), files


def from_c(data: tuple[Array, dict[str, bytes]]) -> Array:
    problems, files = data
    if "batches" not in sys.modules:  # only the first round pays for this, and the best one counts
        with tempfile.TemporaryDirectory() as folder:
            for name, content in files.items():
                Path(folder, name).write_bytes(content)
            sys.path.append(folder)
            importlib.import_module("batches")
    picks = np.empty((len(problems), 3), np.intp)
    sys.modules["batches"].select_each(problems, picks, 1)
    return picks


COMPARISONS = [
    Comparison(
        "small/20",
        "`select`, 20 × 64, k=3",
        partial(normal, 20, 64),
        {"csubmod": partial(cs.select, k=3), NUMPY: partial(careful.small_greedy, k=3)},
        same_rows,
    ),
    Comparison(
        "small/100",
        "`select`, 100 × 384, k=10",
        partial(normal, 100, 384),
        {
            "csubmod": partial(cs.select, k=10),
            NUMPY: partial(careful.small_greedy, k=10),
            "reference twin": partial(twin, k=10),
        },
        same_rows,
    ),
    Comparison(
        "small/groups",
        "`select` with `within`, 3 from each of 8,000 groups of 20 × 64",
        partial(normal, 8000, 20, 64),
        {"csubmod": within, NUMPY: each_in_numpy},
        same_picks,
    ),
    Comparison(
        "small/rerank",
        "`rerank`, 1,000 queries of 50 × 384 in one call, k=10",
        lambda: (normal(1000, 50, 384), np.random.default_rng(1).random((1000, 50))),
        {
            "csubmod": lambda data: cs.rerank(*data, 10),
            "a call for each": lambda data: [cs.rerank(*q, 10) for q in zip(*data, strict=True)],
            NUMPY: lambda data: [careful.mmr(*q, 10) for q in zip(*data, strict=True)],
        },
        same_picks,
    ),
    Comparison(
        "small/from-c",
        "from C on one thread, 100 times 20 × 64, k=3",
        with_extension,
        {"csubmod": from_c, NUMPY: lambda data: each_in_numpy(data[0])},
        same_picks,
    ),
]
