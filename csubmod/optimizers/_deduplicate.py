"""Dropping near-duplicates."""

import math

import numpy as np
from numpy.typing import ArrayLike

from .._core.neighbors.keepers import Keepers
from .._core.neighbors.reductions import Lists
from .._core.runtime import timings
from .._core.runtime.job import Job
from .._core.similarity import codes
from .._core.similarity.computed import Computed
from .._core.similarity.pairs import Pairs
from .._core.types import Ids, Indices
from .._input import arguments, arrays
from .._input.arguments import Seed
from .._similarity.cells import Cells, blocks, everywhere
from .._similarity.metrics import Similarity, spread
from .._similarity.progress import Share, part_of
from ._progress import Progress, ProgressArgument, as_share
from ._selection import Selection
from ._spread import Rows

_LISTED = 12
_COMPARED = 1500  # rows that each is compared with, among 100,000
_BOUNDS_PRODUCTS = 2e9  # below which a look at the bounds costs more than it can save
_CODE_BYTES = 1 << 30  # fixed, so that no machine's memory changes the result
_BOUNDS_ADVANTAGE = 1.2  # that 8-bit products must have over floats
_ADVANTAGE = 4  # that cells must have over all pairs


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
    drops a row that has no keeper: every drop is confirmed in float64.

    Args:
        X: One row an item.
        threshold: The least "cosine", "dot" or "tanimoto" similarity of a duplicate, or its
            largest "euclidean", "sqeuclidean" or "manhattan" distance.
        scores: Larger ones are kept first; by default the rows go in order.
        effort: Scales the search. `math.inf` misses nothing.
        rng: Anything that `numpy.random.default_rng` takes.
        initial: Rows that are kept already, such as a test set that others must not repeat.
        candidates: The rows to visit; by default all.
        threads: As for `lazy_greedy`.
        progress: True for a bar, or a function of (percent done, 100).

    Returns:
        The kept rows, in the order of their visits; each gains 1. `assignment` gives every row
        its keeper's position, counting on through `initial`, or -1 if it was not visited.
    """
    rows = Rows(X, metric, ("dot",), initial, candidates, threads)
    ranges = {"cosine": "[-1, 1]", "tanimoto": "[0, 1]", "dot": "(-inf, inf)"}
    least = arguments.real(threshold, "threshold", ranges.get(metric, "[0, inf)"))
    least = least if rows.offset else -least
    least -= 2.0**-46 * abs(least)  # so that a row's copy has a cosine of 1
    effort, seed = arguments.real(effort, "effort", "(0, inf]"), arguments.seed_word(rng)
    given, pool = rows.allowed.initial, rows.allowed.pool
    if scores is not None:
        pool = pool[
            np.argsort(-arrays.vector(scores, "scores", rows.n, "row")[pool], kind="stable")
        ]
    order = np.concatenate([given, pool])

    with Progress(progress, 100, "%") as report:
        share = as_share(report, 100)
        near, probed = _lists(rows, np.sort(order), least, effort, seed, part_of(share, 0, 0.9))
        judge = Keepers(rows.job, rows.similarity(8).pairs(), least)
        keepers = judge.run(order, len(given), near, probed, part_of(share, 0.9, 1))
        if share:
            share(1)
    kept = pool[keepers[pool] == pool]
    positions = np.full(rows.n + 1, -1)
    positions[np.concatenate([kept, given])] = np.arange(len(kept) + len(given))
    result = Selection(kept, np.ones(len(kept)), float(len(kept)), judge.evaluations)
    return result._under(rows.allowed.keywords)._assigning(positions[keepers])


def _lists(
    rows: Rows, members: Indices, least: float, effort: float, seed: int, progress: Share
) -> tuple[Ids, Ids]:
    """For each row, some that may be like it, and its cell followed by those that were searched."""
    similarity, n = rows.similarity().for_search(), len(members)
    pairs, d = similarity.pairs(), similarity.rows.matrix.shape[1]
    count = math.ceil(2 * math.sqrt(n))
    compared = _COMPARED * (n / 1e5) ** 0.25 * effort if n else math.inf
    cells, homes, ranked = None, np.zeros(n, np.int32), np.zeros((n, 1), np.int32)
    if _ADVANTAGE * (compared + count) < n:
        probes = max(2, round(compared * count / n))
        step = part_of(progress, 0, 0.3)
        cells = Cells(
            rows.job, similarity, members, members.astype(np.int32), count, seed, probes, step
        )
        ranked = (
            cells.rank_evenly(members, probes) if cells.member_ranks is None else cells.member_ranks
        )
        homes = cells.cell_of

    loosened = np.broadcast_to(least - 2 * similarity.errors(abs(least)), rows.n)
    near, probed = (
        np.full((rows.n, _LISTED), -1, np.int32),
        np.zeros((rows.n, 1 + ranked.shape[1]), np.int32),
    )
    probed[members] = np.column_stack([homes, ranked])
    searched = _bounds(rows.job, similarity, least, min(n, compared)) or pairs
    starts = np.arange(n + 1, dtype=np.int64) * _LISTED
    ranges, room = blocks(starts, 1 << 22) if n else ([], np.empty(0, np.uint64))
    for low, high in ranges:
        these, step = (
            members[low:high],
            part_of(progress, 0.3 + 0.7 * low / n, 0.3 + 0.7 * high / n),
        )
        search = Lists(
            rows.job,
            searched,
            these,
            starts[low : high + 1],
            room,
            similarity.product_of(loosened[these]),
        )
        if cells is None:
            search.scan(
                everywhere(pairs, d, members)._replace(labels=members.astype(np.int32)), None, step
            )
        else:
            visits = cells.visits(
                ranked[low:high], np.arange(high - low), 2 * probes, cells.piece_of[low:high], these
            )
            search.scan(cells.groups, visits, step)
        ids = np.empty(len(these) * _LISTED, np.int32)
        search.finish(ids, np.empty(len(ids), np.float32))
        near[these] = ids.reshape(-1, _LISTED)
    return near, probed


def _bounds(job: Job, similarity: Similarity, least: float, compared: float) -> Pairs | None:
    """8-bit bounds suggest every pair that the similarities would. They serve if they are faster,
    fit, and err by little beside what lies between `least` and a perfect match.
    """
    pairs, (n, d) = similarity.pairs(), similarity.rows.matrix.shape
    if n * compared * d < _BOUNDS_PRODUCTS or not 0 < 2 * n * codes.code_bytes(pairs) < _CODE_BYTES:
        return None
    few, one = similarity.pairs_between(spread(n, 32), spread(n, 32)), Job(1)
    rough = codes.bounds(one, few)
    true, upper = (
        similarity.product_of(Computed(one, each, 2**62).store().astype(np.float64) * few.scale)
        for each in (few, rough)
    )
    lowest, highest = similarity.product_of(np.array([least, similarity.ceiling()]))
    is_close = highest < math.inf and 4 * (upper - true).mean() < highest - lowest
    cost = rough.cost + timings.ENCODE_SECONDS * d / compared
    return codes.bounds(job, pairs) if is_close and _BOUNDS_ADVANTAGE * cost < pairs.cost else None
