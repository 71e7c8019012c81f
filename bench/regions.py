"""`distributed.select` on two workers of one thread.

python -m bench.regions quality [glosses words]   # its lead and time beside one machine's
python -m bench.regions traffic                   # tasks and bytes at 8, 64 and 512 regions
python -m bench.regions disk [rows]               # generated rows, and a worker killed half-way
"""

import contextlib
import os
import signal
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import dask
from dask.callbacks import Callback
from dask.sizeof import sizeof
from distributed import Client, LocalCluster

import csubmod as cs
from csubmod import distributed

from . import datasets
from .lead import Judge, timed
from .memory import peak_bytes
from .scale import generated


@contextlib.contextmanager
def two_workers(memory: str) -> Iterator[Client]:
    options = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": memory}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        yield client


@contextlib.contextmanager
def regions(n: int, count: int) -> Iterator[None]:
    """So many, whatever `memory` would make of it."""
    with (
        mock.patch("csubmod.distributed._select.region_rows", return_value=n // count + 1),
        mock.patch("csubmod.distributed._select._FEWEST_ROWS", 0),
        mock.patch("csubmod.distributed._select._ALONE_BYTES", 2**40),
    ):
        yield


def quality(*names: str) -> None:
    print("| data | k | one machine | regions | time | share of its lead | `lead` |")
    print("|---" + "|--:" * 6 + "|")
    for name in names or ("glosses", "words"):
        X = getattr(datasets, name)()
        for share, counts in ((0.01, [8]), (0.1, [8, 64])):
            alone, fast = timed(cs.select, X, share)
            judge, earlier = Judge(X, alone.indices), None
            for count in counts:
                with two_workers("8GiB") as client, regions(len(X), count):
                    picked, slow = timed(distributed.select, X, share, client=client)
                same = earlier is not None and list(picked) == list(earlier)
                kept = "the same picks" if same else f"{judge.lead(picked.indices, len(alone)):.1%}"
                print(
                    f"| {name} | {share:.0%} | {fast:.1f} s | {count} | {slow:.0f} s | {kept} | "
                    f"{picked.lead:.1%} |",
                    flush=True,
                )
                earlier = picked


class Traffic(Callback):
    """Every hand-over from one task to another is counted as a message, except to take one out."""

    tasks = bytes = 0

    def _posttask(self, key: Any, result: object, *_: object) -> None:
        self.tasks += 1
        self.bytes += sizeof(result) * str(key).startswith("getitem")


def traffic(rows_a_region: str = "256") -> None:
    """The rows grow with the regions, as they would on a cluster."""
    print("| regions | rows | tasks a region | bytes moved a row |\n" + "|--:" * 4 + "|")
    for count in (8, 64, 512):
        X = datasets.clusters(n := count * int(rows_a_region), 32, centres=n // 300)
        with (
            dask.config.set(scheduler="synchronous"),
            mock.patch("csubmod.distributed._regions._PARTS", 2**30),
            regions(n, count),
            Traffic() as seen,
        ):
            distributed.select(X, 0.1, effort=0.25)
        print(f"| {count} | {n:,} | {seen.tasks / count:.0f} | {seen.bytes / n:,.0f} |", flush=True)


def disk(rows: str = "10000000") -> None:
    with tempfile.TemporaryDirectory() as folder, two_workers("1GiB") as client:
        X, killed = generated(Path(folder) / "rows.npy", int(rows), 32), []
        run, before = partial(distributed.select, X, 0.1, effort=0.25, client=client), peak_bytes()
        picked, seconds = timed(run)
        peak = max(client.run(peak_bytes).values()) / 2**30
        print(
            f"{seconds:.0f} s, a lead of about {picked.lead:.1%}, with {peak:.2f} GiB a worker "
            f"and {(peak_bytes() - before) / 2**20:.0f} MiB more in this process",
            flush=True,
        )

        def kill_one(done: int, total: int) -> None:
            if done >= total / 2 and not killed:
                killed.append(min(client.run(os.getpid).values()))
                os.kill(killed[0], signal.SIGKILL)

        again, seconds = timed(run, progress=kill_one)
    print(f"{seconds:.0f} s with a worker killed half-way; the same picks: {again == picked}")


if __name__ == "__main__":
    print(f"On {datasets.ORIGIN}.")
    {"quality": quality, "traffic": traffic, "disk": disk}[sys.argv[1]](*sys.argv[2:])
