"""`distributed.select` on two workers of one thread, beside one machine's `select`.

python -m bench.regions quality [glosses words sketches]  # its lead and time in 8 and 32 regions
python -m bench.regions large FOLDER [rows] [kill]        # the small patches, written to FOLDER
"""

import contextlib
import os
import signal
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from distributed import Client, LocalCluster

import csubmod as cs
from csubmod import distributed
from csubmod._neighbors.settings import Settings
from csubmod._select.stages import Stages

from . import datasets
from .calibration import load
from .datasets import Array
from .lead import Judge, timed
from .memory import peak_bytes


@contextlib.contextmanager
def two_workers(memory: str) -> Iterator[Client]:
    options = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": memory}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        yield client


def memory_for(X: Array, k: int, regions: int) -> int:
    """The `memory` that cuts these rows into about so many regions."""
    memory, shape = 1 << 28, (len(X), k, X.shape[1], X[0].nbytes)
    while Stages.of(Settings(memory=memory), *shape).regions < regions:
        memory = int(0.98 * memory)
    return memory


def quality(*names: str) -> None:
    print("| data | k | one machine | regions | time | share of its lead | true lead (`lead`) |")
    print("|---" + "|--:" * 6 + "|")
    with two_workers("4GiB") as client:
        for name in names or ("glosses", "words", "sketches"):
            X, _, order = load(name)
            judge = Judge(X, order)
            for k in (len(X) // 100, len(X) // 10):
                alone, fast = timed(cs.select, X, k)
                usual = judge.lead(alone.indices, k)
                for count in (8, 32):
                    memory = memory_for(X, k, count)
                    picked, slow = timed(distributed.select, X, k, client=client, memory=memory)
                    true = judge.lead(picked.indices, k)
                    print(
                        f"| {name} | {k / len(X):.0%} | {fast:.1f} s | {count} | {slow:.0f} s | "
                        f"{true / usual:.1%} | {100 * true:.1f} ({100 * picked.lead:.1f}) |",
                        flush=True,
                    )


def _usage(dask_worker: Any) -> tuple[int, int, int, int]:
    """A worker's bytes on disk and received so far, its tasks so far, and its peak memory."""
    state, spilled = dask_worker.state, dask_worker.data.spilled_total.disk
    return spilled, dask_worker.transfer_outgoing_bytes_total, state.executed_count, peak_bytes()


def large(folder: str, rows: str = "9800000", kill: str = "") -> None:
    shards = [np.load(path, "r") for path in datasets.small_patches(Path(folder), int(rows))]
    n, seen, is_done, killed = sum(map(len, shards)), [], threading.Event(), []
    with two_workers("2GiB") as client:

        def watch() -> None:
            while not is_done.wait(2):
                with contextlib.suppress(Exception):  # as while a worker restarts
                    seen.append(np.array(list(client.run(_usage).values())))

        def kill_one(done: int, total: int) -> None:
            if kill and done >= total / 2 and not killed:
                killed.append(min(client.run(os.getpid).values()))
                os.kill(killed[0], signal.SIGKILL)

        threading.Thread(target=watch, daemon=True).start()
        picked, seconds = timed(distributed.select, shards, 0.01, client=client, progress=kill_one)
        seen.append(np.array(list(client.run(_usage).values())))
        is_done.set()
    spilled, moved, tasks, _ = np.max([each.sum(axis=0) for each in seen], axis=0)
    print(
        f"{n:,} rows: {seconds:.0f} s, `lead` {picked.lead:.1%}, {tasks:,} tasks; for each row "
        f"{moved / n:.0f} bytes moved between workers, and {spilled / n:.0f} on disk at the peak; "
        f"at most {seen[-1][:, 3].max() / 2**30:.2f} GiB a worker; the picks sum to {sum(picked)}"
    )
    np.save(Path(folder) / f"picks-{n}.npy", picked.indices)


if __name__ == "__main__":
    print(f"On {datasets.ORIGIN}.")
    {"quality": quality, "large": large}[sys.argv[1]](*sys.argv[2:])
