"""`greedi` on 5,000,000 x 64 float32 from disk, with two workers of 1 GiB, and at a tenth of that.

python -m bench.cluster
"""

import tempfile
import time
from pathlib import Path

import dask.array as da
import numpy as np
from distributed import Client, LocalCluster

import csubmod as cs
from csubmod.distributed import greedi

from .memory import peak_bytes

K, D, CHUNK = 100, 64, 100_000


def block(ids: np.ndarray) -> np.ndarray:
    """Rows around 300 centres that all blocks share."""
    centres = np.random.default_rng(0).standard_normal((300, D), np.float32)
    rng = np.random.default_rng(int(ids[0]) + 1)
    near = (rng.random(len(ids)) ** 2 * len(centres)).astype(int)
    return centres[near] + 0.7 * rng.standard_normal((len(ids), D), np.float32)


def measure(n: int, folder: Path) -> str:
    ids = da.arange(n, chunks=CHUNK)
    rows = ids.map_blocks(block, new_axis=1, chunks=(CHUNK, D), meta=np.empty((0, D), np.float32))
    da.to_npy_stack(folder, rows)
    options = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": "1GiB"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        start = time.perf_counter()
        picked = greedi(
            da.from_npy_stack(folder, None), K, cs.FacilityLocation, client=client, rng=0
        )
        seconds = time.perf_counter() - start
        peak = max(client.run(peak_bytes).values()) / 2**30
    quality = f"{picked.value / n:.4f} | {picked.evaluations / n:.2f}n"
    return f"| {n:,} | {seconds:.1f} s | {peak:.2f} GiB | {quality} |"


def main() -> None:
    print("| rows | time | a worker's peak | mean similarity | evaluations |\n" + "|--:" * 5 + "|")
    for n in (500_000, 5_000_000):
        with tempfile.TemporaryDirectory() as folder:
            print(measure(n, Path(folder)), flush=True)


if __name__ == "__main__":
    main()
