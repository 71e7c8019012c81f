"""`farthest_first`, `rerank` and `deduplicate` beside the tools that people use for each.

python -m bench.spreading [words cities molecules rerank deduplicate batch]
"""

import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np

import csubmod as cs

from . import datasets
from .datasets import Array
from .lead import timed

Contest = tuple[Callable[[], Any], Callable[[], Any], int]  # ours, the rival, and its repeats


def words() -> Contest:
    X = datasets.words()

    def matrix_vector() -> list[int]:
        picks, halves = [0], np.einsum("ij,ij->i", X, X) / 2
        nearest = np.full(len(X), np.inf, np.float32)
        while len(picks) < 2000:
            np.minimum(nearest, halves + halves[picks[-1]] - X @ X[picks[-1]], out=nearest)
            picks.append(int(nearest.argmax()))
        return picks

    return lambda: cs.farthest_first(X, 2000), matrix_vector, 1


def cities() -> Contest:
    import fpsample

    X = datasets.cities()[::2].copy()
    heights = {h: timed(fpsample.bucket_fps_kdline_sampling, X, 20_000, h)[1] for h in range(5, 12)}
    best = min(heights, key=heights.__getitem__)
    start = int(fpsample.bucket_fps_kdline_sampling(X, 1, best, start_idx=0)[0])
    return (
        lambda: cs.farthest_first(X, 20_000, start=start),
        lambda: fpsample.bucket_fps_kdline_sampling(X, 20_000, best, start_idx=0),
        5,
    )


def molecules() -> Contest:
    from rdkit import DataStructs, SimDivFilters

    X = datasets.molecules()[:70_000]
    vectors = [DataStructs.CreateFromBitString((row + 48).tobytes().decode()) for row in X]
    return (
        lambda: cs.farthest_first(X, 2000, metric="tanimoto"),
        lambda: SimDivFilters.MaxMinPicker().LazyBitVectorPick(vectors, len(X), 2000, [0]),
        2,
    )


def rerank() -> Contest:
    import pyversity

    X = datasets.sentences()
    order = np.argsort(-X @ X[0])[1:1001]
    X, scores = X[order], X[order] @ X[0]
    return (
        lambda: cs.rerank(X, scores, 20),
        lambda: pyversity.diversify(X, scores, 20, strategy="mmr", diversity=0.5).indices,
        200,
    )


def exact_keepers(X: Array, threshold: float, block: int = 4096) -> Array:
    kept = np.ones(len(X), bool)
    for low in range(0, len(X), block):
        rows, mine = X[low : low + block], kept[low : low + block]
        for earlier in range(0, low, block):
            products = rows @ X[earlier : earlier + block][kept[earlier : earlier + block]].T
            mine &= products.max(axis=1, initial=-1) < threshold
        for i, j in zip(*np.nonzero(np.triu(rows @ rows.T >= threshold, 1)), strict=True):
            mine[j] &= not mine[i]
    return np.flatnonzero(kept)


def deduplicate() -> Contest:
    X = datasets.glosses()

    def dropped(kept: Any) -> Array:
        return np.setdiff1d(np.arange(len(X)), kept)

    return lambda: dropped(cs.deduplicate(X, 0.9)), lambda: dropped(exact_keepers(X, 0.9)), 1


def batch(X: Array, old_rows: int = 40_000, new_rows: int = 10) -> None:
    """A few new rows against many old ones, beside the bare product in its faster order."""
    X = X[np.random.default_rng(0).permutation(len(X))[: old_rows + new_rows]]
    old, new, initial = X[:old_rows], X[old_rows:], np.arange(old_rows)

    def seconds(call: Callable[[], Any]) -> float:
        time.sleep(0.3)  # until the other library's idle threads have stopped spinning
        return min(timed(call)[1] for _ in range(40))

    product = min(seconds(lambda: new @ old.T), seconds(lambda: old @ new.T))
    print(
        f"| {new_rows} rows against {old_rows:,} × {X.shape[1]} | ours | NumPy's product | ratio |"
    )
    for name, call in {
        "deduplicate": lambda: cs.deduplicate(X, 0.9, initial=initial),
        "neighbors": lambda: cs.neighbors(new, among=old),
        "farthest_first": lambda: cs.farthest_first(X, new_rows // 2, initial=initial),
    }.items():
        ours = seconds(call)
        print(f"| {name} | {1e3 * ours:.3g} ms | {1e3 * product:.3g} ms | {ours / product:.2f}× |")


def main(names: list[str]) -> None:
    print(
        f"On {datasets.ORIGIN}.\n| job | ours | the rival | ratio | our rows | theirs | in both |"
    )
    for contest in (words, cities, molecules, rerank, deduplicate):
        if contest.__name__ in names or not names:
            ours, rival, repeats = contest()
            (a, fast), (b, slow) = (
                min((timed(call) for _ in range(count)), key=lambda run: run[1])
                for call, count in ((ours, repeats + 1), (rival, repeats))
            )
            rows = f"{len(a):,} | {len(b):,} | {len(set(a) & set(b)):,}"
            times = f"{fast:.3g} s | {slow:.3g} s | {slow / fast:.1f}×"
            print(f"| {contest.__name__} | {times} | {rows} |", flush=True)
    if "batch" in names or not names:
        batch(datasets.glosses())
        batch(datasets.words())


if __name__ == "__main__":
    main(sys.argv[1:])
