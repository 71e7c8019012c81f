"""Rows that no memory holds: a memory map under a data limit, GreeDi, and a stream.

python -m bench.scale [patches wide paged greedi stream]
"""

import multiprocessing
import os
import resource
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import csubmod as cs
from csubmod import distributed
from csubmod._core.runtime.machine import system_memory
from csubmod.streaming import SieveStreaming

from . import datasets
from .datasets import Array
from .lead import Judge, timed

DATA_LIMIT, MEMORY = 700 * 2**20, 300 * 2**20


def generated(file: Path, n: int, d: int) -> Array:
    """float16 rows around 3,000 centres, with their spread in a few directions."""
    rng = np.random.default_rng(0)
    rows = np.lib.format.open_memmap(file, "w+", np.float16, (n, d))
    centres, basis = (
        rng.standard_normal((3000, 24), np.float32),
        rng.standard_normal((24, d), np.float32),
    )
    for part in np.array_split(rows, 1 + n * d // 2**23):
        near = (rng.random(len(part)) ** 2 * len(centres)).astype(int)
        part[:] = (centres[near] + 0.6 * rng.standard_normal((len(part), 24), np.float32)) @ basis
    return np.load(file, mmap_mode="r")


def limited(file: Path, k: int, effort: float) -> tuple[cs.Selection, float]:
    resource.setrlimit(resource.RLIMIT_DATA, (DATA_LIMIT, DATA_LIMIT))
    rows = np.load(file, mmap_mode="r")
    return timed(lambda: cs.select(cs.FacilityLocation(rows, memory=MEMORY), k, effort=effort))


def in_child(*arguments: Any) -> tuple[cs.Selection, float]:
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(limited, arguments)


def patches(folder: Path) -> str:
    X = datasets.patches()
    np.save(folder / "rows.npy", X.astype(np.float16))
    (best, fast), (picked, slow) = (
        timed(cs.select, X, 100_000),
        in_child(folder / "rows.npy", 100_000, 1),
    )
    lead = Judge(X, best.indices, clients=10_000).lead(picked.indices, 100_000)
    return f"{slow:.0f} s against {fast:.0f} s in memory, and {lead:.1%} of that lead"


def wide(folder: Path) -> str:
    rows = generated(folder / "rows.npy", 900_000, 4096)
    picked, seconds = in_child(folder / "rows.npy", 45_000, 0.25)
    size, mean = rows.nbytes / DATA_LIMIT, picked.value / len(rows)
    return f"{size:.1f} times the limit in {seconds:.0f} s; mean similarity {mean:.3f}"


def paged(folder: Path, left: int = 1400 * 2**20) -> str:
    """The same call twice, the second time with all but `left` of the machine's memory taken."""
    size = generated(folder / "rows.npy", 1_000_000, 1024).nbytes
    os.sync()
    expected, fast = in_child(folder / "rows.npy", 100_000, 0.25)
    ballast = np.ones(system_memory() - left, np.uint8)
    before = resource.getrusage(resource.RUSAGE_CHILDREN).ru_inblock
    picked, slow = in_child(folder / "rows.npy", 100_000, 0.25)
    passes = (resource.getrusage(resource.RUSAGE_CHILDREN).ru_inblock - before) * 512 / size
    del ballast
    same = np.array_equal(picked.indices, expected.indices)
    return f"{slow:.0f} s against {fast:.0f} s, in {passes:.0f} passes; the same picks: {same}"


def greedi(folder: Path) -> str:
    X = datasets.sentences()[np.argsort(datasets.intents(), kind="stable")]
    picked = distributed.greedi(X, 100, cs.FacilityLocation, rng=0)
    judge = Judge(X, cs.lazy_greedy(cs.FacilityLocation(X), 100).indices)
    return f"a lead of {judge.lead(picked.indices, 100):.1%}"


def stream(folder: Path) -> str:
    X = datasets.sentences()
    objective = partial(cs.FacilityLocation, clients=X[::5])
    f, sieve = objective(X), SieveStreaming(60, objective).update(X)
    chance = np.mean([cs.random_selection(f, 60, rng=seed).value for seed in range(10)])
    results = (sieve.result(fill=fill) for fill in (True, False))
    best = cs.lazy_greedy(f, 60).value
    return "; ".join(
        f"{len(r)} rows with a lead of {(r.value - chance) / (best - chance):.1%}" for r in results
    )


def main(names: list[str]) -> None:
    print(f"On {datasets.ORIGIN}.")
    for job in (patches, wide, paged, greedi, stream):
        if job.__name__ in names or not names:
            with tempfile.TemporaryDirectory() as folder:
                print(f"{job.__name__}: {job(Path(folder))}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
