"""From a folder of Parquet shards to a Parquet file of the chosen ids and their weights.

python examples/parquet_shards.py [SHARDS [OUTPUT]]

Each shard has a column "id" and a column "embedding" of vectors. Without a folder, it first writes
some generated shards. It needs the `dask` extra and pyarrow.
"""

import sys
import tempfile
from pathlib import Path

import dask
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from distributed import Client, LocalCluster

from csubmod import distributed


def write_shards(folder: Path, shards: int = 4, rows: int = 5000, features: int = 32) -> None:
    rng = np.random.default_rng(0)
    topics = rng.standard_normal((200, features), np.float32)
    for shard in range(shards):
        X = topics[rng.integers(200, size=rows)] + rng.standard_normal((rows, features), np.float32)
        ids = [f"doc-{shard}-{row}" for row in range(rows)]
        table = pa.table(
            {"id": ids, "embedding": pa.FixedSizeListArray.from_arrays(X.ravel(), features)}
        )
        pq.write_table(table, folder / f"part-{shard}.parquet")


def embeddings(file: Path) -> pa.ChunkedArray:
    return pq.read_table(file, columns=["embedding"])["embedding"]


def ids_at(file: Path, rows: np.ndarray) -> list[str]:
    return pq.read_table(file, columns=["id"])["id"].take(rows).to_pylist()


def choose(folder: Path, output: Path) -> None:
    files = sorted(folder.glob("*.parquet"))
    starts = np.cumsum([0, *(pq.read_metadata(file).num_rows for file in files)])
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        # The workers read the shards. Rows count on through them, in this order.
        picked = distributed.select(
            [dask.delayed(embeddings)(f) for f in files], 0.05, client=client
        )

        order = np.argsort(picked.indices)
        rows = np.split(picked.indices[order], picked.indices[order].searchsorted(starts[1:-1]))
        found = client.map(
            ids_at, files, [own - start for own, start in zip(rows, starts[:-1], strict=True)]
        )
        ids = [each for part in client.gather(found) for each in part]

    table = pa.table({"id": ids, "rank": order, "weight": picked.weights[order]}).sort_by("rank")
    pq.write_table(table, output)
    print(f"{len(picked):,} of {starts[-1]:,} rows, with a lead of about {picked.lead:.1%}")
    print(f"weights add up to {picked.weights.sum():,.0f}; saved {output}")


def main(shards: str | None = None, output: str = "chosen.parquet") -> None:
    with tempfile.TemporaryDirectory() as folder:
        if shards is None:
            write_shards(Path(folder))
        choose(Path(shards or folder), Path(output))


if __name__ == "__main__":
    main(*sys.argv[1:])
