"""Measures the numbers of the cost models, and prints each beside the one in use.

python -m bench.timings
"""

import tempfile
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

import csubmod as cs
from csubmod._core.runtime import job, timings
from csubmod._core.similarity import codes
from csubmod._core.similarity.computed import Computed

from .datasets import Array, clusters

RNG = np.random.default_rng(0)


def least(call: Callable[[Any], object], set_up: Callable[[], object] = object) -> float:
    times = []
    for _ in range(5):
        subject = set_up()
        start = time.perf_counter()
        call(subject)
        times.append(time.perf_counter() - start)
    return min(times)


def gain(f: cs.Objective, picks: int = 0, residuals: bool = False, again: bool = False) -> float:
    """Seconds for one gain after so many picks; `again` times a second evaluation."""
    rest = np.arange(picks, f.n)

    def state() -> Any:
        opened = f._open(
            job.Job(1, max(picks, 2) * residuals, f.n, f.n * (3 if residuals else 0.1))
        )
        opened.evaluate(np.arange(picks), adding=True)
        if again:
            opened.evaluate(rest)
        return opened

    return least(lambda opened: opened.evaluate(rest), state) / len(rest)


def dense(n: int, m: int) -> Array:
    return RNG.random((n, m), np.float32)


def scattered(n: int, m: int, each: int) -> Any:
    entries = dense(1, n * each)[0], RNG.integers(m, size=n * each), np.arange(n + 1) * each
    return sparse.csr_array(entries, (n, m))


def stored(S: Any) -> float:
    return gain(cs.FacilityLocation(S, metric="precomputed"))


def stored_rows() -> dict[str, float]:
    large, cached = dense(4000, 8000), dense(40, 4000)
    row, cut = stored(large), cs.GraphCut(large[:, :4000])
    with tempfile.TemporaryFile() as file:
        mapped = np.memmap(file, np.float16, shape=(1000, 8000))
        mapped[:] = large[:1000]
        converting = stored(mapped)
    return {
        "ROW_SECONDS": stored(dense(100_000, 8)),
        "READ_SECONDS": row / large[0].nbytes,
        "CACHED_READ_SECONDS": stored(cached) / cached[0].nbytes,
        "STRIDED_SECONDS": least(lambda _: cut.value(range(0, 4000, 20))) / 200 / 4000,
        "SPARSE_ROW_SECONDS": stored(scattered(100_000, 10_000, 1)),
        "SPARSE_ENTRY_SECONDS": stored(scattered(10_000, 10_000, 300)) / 300,
        "SORTED_ENTRY_SECONDS": gain(cs.FacilityLocation(scattered(50_000, 50_000, 5))) / 30,
        "CONVERTING_FACTOR": converting / row,
        "LINEAR_CURVE_FACTOR": gain(cs.Coverage(large)) / row,
        "CURVE_FACTOR": gain(cs.FeatureBased(large)) / row,
    }


def tiles() -> dict[str, float]:
    def entry(d: int, level: str = job.simd_level(), metric: str = "dot") -> float:
        job.use_simd_level(level)
        return gain(cs.FacilityLocation(dense(2048, d), metric=metric)) / 2048

    def row(d: int) -> float:
        return gain(cs.FacilityLocation(dense(50_000, d), clients=dense(8, d)))

    def computed(n: int, d: int) -> Callable[[], Computed]:
        pairs = cs.FacilityLocation(dense(n, d))._source.similarity.pairs()
        return lambda: Computed(job.Job(1), pairs, 2**31)

    lanes = {"baseline": 4, "dotprod": 4, "avx2": 8, "avxvnni": 8, "avx512": 16}[job.simd_level()]
    narrow = entry(384, "baseline") / entry(384, "avx2") / 2 if lanes > 4 else np.nan
    feature, wide = entry(384) / 384, computed(20_000, 384)
    return {
        "VECTOR_SECONDS": feature * lanes,
        "TILE_OPERATIONS": (entry(4) - 4 * timings.CACHED_READ_SECONDS) / feature - 4,
        "FINISH_OPERATIONS": (entry(4, metric="rbf") - entry(8)) / feature,
        "BASELINE_FACTOR": narrow,
        "COMPUTED_ROW_SECONDS": row(4),
        "PREPARE_SECONDS": (row(384) - row(4)) / 380 - 2 * lanes * feature,
        "PACK_SECONDS": least(lambda _: wide()) / 20_000 / 384,
        "STORE_SECONDS": least(Computed.store, computed(6000, 4)) / 6000**2 / 4,
        **solves(lanes),
    }


def solves(lanes: int) -> dict[str, float]:
    f = cs.LogDet(clusters(20_000, 4))
    few, many = (gain(f, picks) / (picks + lanes) for picks in (16, 256))
    each = (many - few) / (256 - 16) * 2
    return {"SOLVE_SECONDS": each * lanes, "SOLVE_OVERHEAD": few / each - 8 - 4}


def residuals() -> dict[str, float]:
    X = RNG.standard_normal((8000, 64), np.float32)
    f = cs.FacilityLocation(X, memory=2**27)  # room for residuals, and not for the matrix
    entries = len(X) / 31  # the clients to which a row is nearer than 30 others
    lazy = cs.lazy_greedy(cs.FacilityLocation(clusters(5000, 32)), 100)
    return {
        "RESIDUAL_SECONDS": gain(f, 30, residuals=True, again=True) / entries,
        "RESIDUAL_ROW_SECONDS": gain(f, 4000, residuals=True, again=True),
        "KEEP_SECONDS": (gain(f, 30, residuals=True) - gain(f, 30)) / entries,
        "LAZY_REPEATS": (lazy.evaluations / 5000 - 1) / np.log(100),
    }


def shortcuts() -> dict[str, float]:
    X, one = dense(2048, 384), job.Job(1)
    pairs = cs.FacilityLocation(X)._source.similarity.pairs()
    floats, words = (
        least(lambda tiles: tiles.store(), partial(Computed, one, each, 2**31))
        for each in (pairs, codes.bounds(one, pairs))
    )
    one_row = cs.FacilityLocation(X[:1], clients=X)._source.similarity.pairs()
    return {
        "WORD_OPERATIONS": 4 * words / floats,
        "ENCODE_SECONDS": least(lambda _: codes.bounds(one, pairs)) / X.size / 2,
        "GATHER_SECONDS": least(lambda _: Computed(one, one_row, 0).store()) / X.nbytes,
    }


def main() -> None:
    print("| name | in use | measured |\n|---|--:|--:|")
    for name, measured in (shortcuts() | stored_rows() | tiles() | residuals()).items():
        used = getattr(timings, name)
        print(f"| {name} | {used if isinstance(used, dict) else f'{used:.2g}'} | {measured:.2g} |")


if __name__ == "__main__":
    main()
