"""Dropping near-duplicates."""

import hashlib
import math
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .._core.neighbors.keepers import Keepers
from .._core.similarity import matrix_ops
from .._core.types import Doubles, Ids, Indices
from .._input import arguments, arrays
from .._input.arguments import Seed
from .._neighbors.index import Index
from .._neighbors.nearest import is_cheap, warn_if_short
from .._neighbors.sample import Sample
from .._neighbors.search import Found, search
from .._neighbors.widening import Aim
from .._progress import Phases, ProgressArgument, in_phases
from .._similarity.metrics import METRICS, Similarity
from ..optimizers._selection import Selection
from .points import Points

_LISTED = 12  # rows that may be like each
_MISSED = 0.02  # the share of the duplicates that may be missed, at an effort of 1
_MARGIN = 0.5  # of that: a row needs the right one of its duplicates, and the sample has noise
_MOST_PROBES = 32  # cells that are searched again behind a full list


def deduplicate(
    X: object,
    threshold: float,
    *,
    scores: ArrayLike | None = None,
    metric: str = "cosine",
    effort: float = 1.0,
    rng: Seed = 0,
    initial: ArrayLike | None = None,
    candidates: ArrayLike | None = None,
    threads: int | None = None,
    progress: ProgressArgument = False,
) -> Selection:
    """Visit the rows by falling score, and keep each unless a kept row is like it.

    It takes time about linear in the rows. On many rows it may miss a duplicate, but it never
    drops a row that has no keeper: every drop is confirmed in float64. Equal rows are
    duplicates under every metric and threshold.

    Args:
        X: One row an item. There may be none.
        threshold: The least "cosine", "dot" or "tanimoto" similarity of a duplicate, or its
            largest "euclidean", "sqeuclidean" or "manhattan" distance.
        scores: Larger ones are kept first; by default the rows go in order.
        effort: The aim is to miss at most 2% / `effort` of the duplicates. `math.inf` misses none.
        rng: Anything that `numpy.random.default_rng` takes.
        initial: Rows that are kept already, such as a test set that others must not repeat.
        candidates: The rows to visit; by default all.
        threads: As for `lazy_greedy`.
        progress: True for a bar, or a function of (percent done, 100).

    Returns:
        The kept rows, in the order of their visits; each gains 1. `assignment` gives every row
        its keeper's position, counting on through `initial`, or -1 if it was not visited.
    """
    rows = Points(X, metric, METRICS, initial, candidates, threads, may_be_empty=True)
    ranges = {"cosine": "[-1, 1]", "tanimoto": "[0, 1]", "dot": "(-inf, inf)"}
    least = arguments.real(threshold, "threshold", ranges.get(metric, "[0, inf)"))
    least = least if rows.offset else -least
    least -= 2.0**-46 * abs(least)  # so that a row's copy has a cosine of 1
    effort, seed = arguments.real(effort, "effort", "(0, inf]"), arguments.seed_word(rng)
    given, pool = rows.allowed.initial, rows.allowed.pool
    if scores is not None:
        exact = arrays.numeric(scores, "scores")
        keys = -arrays.vector(exact, "scores", rows.n, "row")
        if exact.dtype.kind in "iu" and exact.ndim:  # float64 would tie ids and nanoseconds
            keys = ~exact
        pool = pool[np.argsort(keys[pool], kind="stable")]
    if rows.n == 0:
        return Selection(pool, np.empty(0), 0.0, 0)._assigning(pool)
    similarity, order = rows.similarity(8), np.concatenate([given, pool])
    copies, originals = _unlike_copies(similarity, order, len(given), least)
    if len(copies):
        order = order[~np.isin(order, copies)]

    with in_phases(progress) as phases:
        with phases.phase(0.9):
            found, near, probed = _suggestions(rows, np.sort(order), least, effort, seed, phases)
        judge = Keepers(rows.job, similarity.pairs(), least)
        keepers = judge.run(order, len(given), near, probed, phases or None)
    keepers[copies] = keepers[originals]
    if found:
        warn_if_short(found, _MISSED / effort, "duplicates")
    kept = pool[keepers[pool] == pool]
    positions = np.full(rows.n + 1, -1)
    positions[np.concatenate([kept, given])] = np.arange(len(kept) + len(given))
    result = Selection(kept, np.ones(len(kept)), float(len(kept)), judge.evaluations)
    return result._under(rows.allowed.keywords)._assigning(positions[keepers])


def _unlike_copies(
    similarity: Similarity, order: Indices, given: int, least: float
) -> tuple[list[int], list[int]]:
    """Rows that equal an earlier one though the metric finds them unlike, and those earlier ones.

    Such are rows of zeros, and short rows under "dot". The first `given` are no one's copies.
    """
    matrix, scales = similarity.rows.matrix, similarity.rows.scales
    if least <= 0:  # every distance too
        return [], []
    sizes = matrix_ops.distances(matrix) if scales is None else scales
    places = np.flatnonzero(sizes[order] <= (1.001 * least if similarity.metric == "dot" else 0))
    first: dict[bytes, int] = {}
    copies, originals = [], []
    for block in arrays.row_blocks((len(places), matrix.shape[1])):
        items = order[places[block]]
        values = np.ascontiguousarray(arrays.singles(matrix[items]) + 0.0)  # -0.0 becomes 0.0
        for place, item, row in zip(places[block].tolist(), items.tolist(), values, strict=True):
            original = first.setdefault(hashlib.blake2b(row.data, digest_size=16).digest(), item)
            if original != item and place >= given:
                copies.append(item)
                originals.append(original)
    return copies, originals


def _suggestions(
    rows: Points, members: Indices, least: float, effort: float, seed: int, progress: Phases
) -> tuple[Found | None, Ids, Ids]:
    """For each row, some that may be like it, and its cell followed by those that were searched."""
    similarity, n = rows.similarity().for_search(), len(members)
    near, probed = np.full((rows.n, _LISTED), -1, np.int32), np.zeros((rows.n, 2), np.int32)
    if n == 0:
        return None, near, probed
    exact = is_cheap(n, n, similarity.rows.matrix.shape[1], effort)
    with progress.phase(0 if exact else 0.3):
        index = Index.build(
            rows.job, similarity, members, members, None if exact else seed, progress
        )
    aim = Aim(partial(_missed, least=least), _MARGIN * min(_MISSED / effort, 1), effort)
    found = search(index, np.full(n, _LISTED, np.int32), aim, seed, progress, least=least)
    labels = found.lists.entries["label"].reshape(n, _LISTED)
    near[index.clients] = np.append(index.cells.members, -1).astype(np.int32)[labels]
    if index.ranking is not None and found.width < math.inf:
        count = min(2 * math.ceil(found.width), _MOST_PROBES, len(index.cells.starts) - 1)
        probed = np.zeros((rows.n, 2 + count), np.int32)
        probed[index.clients] = index.homes[:, None]
        full = np.flatnonzero(near[:, -1] >= 0)
        ranked = index.ranking.top(full, np.full(len(full), count, np.int32))
        probed[full, 2:] = ranked.entries["label"].reshape(-1, count)
    return found, near, probed


def _missed(sample: Sample, found: Doubles, least: float) -> float:
    """Of each row's few nearest duplicates. The very nearest is the row itself."""
    wanted = (sample.true >= least) & (sample.ranks > 0) & (sample.ranks < _LISTED // 2)
    return float((found < least)[wanted].sum() / max(wanted.sum(), 1))
