"""Packed bits: exact neighbours, `select` beside the same rows unpacked, and duplicate hashes."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

import csubmod as cs

from .. import datasets
from ..comparison import Check, Comparison, Facts, Outcome, leads, only, own_estimate
from ..datasets import Array


def signs() -> Array:
    return np.packbits(datasets.glosses() > 0, axis=1)


def exact_distances(B: Array) -> Array:
    return cs.neighbors(B, 10, metric="bit_hamming", effort=math.inf).proximity[::10]


def faiss_distances(B: Array) -> Outcome:
    """Of every tenth row, without the first, which is the row's own."""
    import faiss

    index, queries = faiss.IndexBinaryFlat(8 * B.shape[1]), B[::10].copy()
    index.add(B)
    return only(lambda: index.search(queries, 11)[0][:, 1:], len(B) / len(queries))


def same_distances(B: Array, first: Array) -> Check:
    def check(distances: Array) -> Facts:
        np.testing.assert_array_equal(distances, first)
        return {"rows": len(first), "differing": 0}

    return check


def packed(name: str, load: Callable[[], Array], metric: str, share: float) -> Comparison:
    def unpacked(B: Array) -> Outcome:
        rows = np.unpackbits(B, axis=1)
        if metric == "bit_tanimoto":
            return only(lambda: cs.select(rows, share, metric="tanimoto"))
        rows = 2 * rows.astype(np.float32) - 1  # whose cosine is the similarity of "bit_hamming"
        return only(lambda: cs.select(rows, share))

    return Comparison(
        f"bits/{name}-{share}",
        f"`select`, {share:.0%} of the {name}",
        load,
        {"csubmod": partial(cs.select, k=share, metric=metric), "the rows unpacked": unpacked},
        # Exact greedy takes minutes on the signs.
        own_estimate
        if name == "signs"
        else leads(name, partial(cs.FacilityLocation, metric=metric)),
    )


def molecules() -> Array:
    """The half of them that bench/calibration.py takes, so that both share greedy's order."""
    return np.packbits(datasets.molecules()[::2], axis=1)


def all_pairs(H: Array) -> Outcome:
    """csubmod's own scan of all pairs, without its buckets, on the first fifth of the rows."""
    from csubmod._neighbors.settings import Settings

    scan = Settings(most_rows=0, exact_rows=len(H))
    return only(lambda: cs.deduplicate(H[: len(H) // 5], 4, metric="bit_hamming", effort=scan), 25)


def same_keepers(H: Array, first: cs.Selection) -> Check:
    """Earlier rows are kept first, so the first fifth has the same keepers alone as among all."""

    def check(kept: cs.Selection) -> Facts:
        n = len(kept.assignment)
        np.testing.assert_array_equal(kept.indices, first.indices[first.indices < n])
        if n == len(H):
            assert n - len(kept) >= n // 10, "some of the planted copies were kept"
        return {"rows": n - len(kept), "differing": 0}

    return check


COMPARISONS = [
    Comparison(
        "bits/neighbors",
        "10 exact `neighbors` among the signs",
        signs,
        {"csubmod": exact_distances, "faiss `IndexBinaryFlat`": faiss_distances},
        same_distances,
    ),
    *(packed("signs", signs, "bit_hamming", share) for share in (0.1, 0.01)),
    *(packed("molecules", molecules, "bit_tanimoto", share) for share in (0.1, 0.01)),
    Comparison(
        "bits/hashes",
        "`deduplicate`, a million 64-bit hashes, within 4 bits",
        datasets.hashes,
        {
            "csubmod": partial(cs.deduplicate, threshold=4, metric="bit_hamming"),
            "all pairs": all_pairs,
        },
        same_keepers,
    ),
]
