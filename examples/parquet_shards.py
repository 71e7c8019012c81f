"""From a folder of Parquet shards to a training subset: drop duplicates, pick by class, write ids.

python examples/parquet_shards.py [SHARDS [OUTPUT]]

Each shard has the columns "id", "label", and "embedding" of vectors. The output has the chosen ids
with their ranks and weights. Without a folder, it first writes some generated shards. It needs the
`dask` extra and pyarrow.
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

THRESHOLD = 0.98  # the least cosine of a duplicate
SHARE = 0.05  # of the distinct rows, that is picked


def write_shards(folder: Path, shards: int = 4, rows: int = 5000, features: int = 32) -> None:
    """Rows on 200 topics in 10 classes. A tenth of each shard nearly repeats the shard before."""
    rng, n = np.random.default_rng(0), shards * rows
    topic = rng.integers(200, size=n)
    X = rng.standard_normal((200, features))[topic] + 0.7 * rng.standard_normal((n, features))
    repeats = np.arange(rows, n, 10)
    X[repeats] = X[repeats - rows + 1] + 0.01 * rng.standard_normal((len(repeats), features))
    topic[repeats] = topic[repeats - rows + 1]
    for shard, own in enumerate(np.split(np.arange(n), shards)):
        columns = {
            "id": [f"doc-{shard}-{row}" for row in range(rows)],
            "label": [f"class-{each % 10}" for each in topic[own]],
            "embedding": pa.FixedSizeListArray.from_arrays(X[own].astype("f4").ravel(), features),
        }
        pq.write_table(pa.table(columns), folder / f"part-{shard}.parquet")


@dask.delayed
def read(file: Path, name: str, keep: np.ndarray | None = None) -> pa.ChunkedArray:
    column = pq.read_table(file, columns=[name])[name]
    return column if keep is None else column.filter(keep)


def choose(folder: Path, output: Path) -> None:
    files = sorted(folder.glob("*.parquet"))
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster):
        # 1. Drop duplicates. The workers read the shards, and `keep` has a chunk for each.
        keep = distributed.deduplicate([read(file, "embedding") for file in files], THRESHOLD)
        shards = list(zip(files, keep.to_delayed(), strict=True))
        X, y, ids = (
            [read(file, name, mask) for file, mask in shards]
            for name in ("embedding", "label", "id")
        )

        # 2. Pick by class. Positions count on through the rows that the shards keep.
        picked = distributed.training_subset(X, y, SHARE)

        # 3. Fetch the ids of the picks, each from its own shard.
        starts = np.cumsum([0, *dask.compute(*(mask.sum() for _, mask in shards))])
        order = np.argsort(picked.indices)
        rows = np.split(picked.indices[order], picked.indices[order].searchsorted(starts[1:-1]))
        found = dask.compute(*(ids[i].take(own - starts[i]) for i, own in enumerate(rows)))

    columns = {
        "id": [each for part in found for each in part.to_pylist()],
        "rank": order,
        "weight": picked.weights[order],
        "sample_weight": picked.sample_weight[order],
    }
    pq.write_table(pa.table(columns).sort_by("rank"), output)
    print(f"{starts[-1]:,} of {len(keep):,} rows are left without their duplicates")
    print(f"picked {len(picked):,}, with a lead of about {picked.lead:.1%}; saved {output}")


def main(shards: str | None = None, output: str = "chosen.parquet") -> None:
    with tempfile.TemporaryDirectory() as folder:
        if shards is None:
            write_shards(Path(folder))
        choose(Path(shards or folder), Path(output))


if __name__ == "__main__":
    main(*sys.argv[1:])
