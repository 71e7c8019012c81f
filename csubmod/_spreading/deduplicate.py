"""Dropping near-duplicates."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from .._core.neighbors.keepers import Keepers
from .._core.runtime.machine import claim_memory
from .._core.types import Ids, Indices
from .._docs import documented
from .._input import arguments, arrays
from .._input.arguments import Seed
from .._input.names import Metric
from .._neighbors.exact import best_of
from .._neighbors.settings import Settings
from .._progress import Phases, ProgressArgument, in_phases
from .._similarity.bits import copy_bytes
from .._similarity.copies import first_copies
from .._similarity.metrics import METRICS, Similarity
from .._similarity.proximity import least_reaching
from .._similarity.sparse import index_bytes
from ..optimizers._selection import Selection
from . import stored
from .points import Points
from .threshold import Threshold, least_similarity, unlike_themselves

_LISTED = 12  # rows that may be like each
_JUDGED = 6  # of those, which the search should find
_MOST_PROBES = 32  # cells that are searched again behind a full list
_COPIED = 4096  # rows, which are worked on apart if they are a small share of all
# Bytes, from the peak memory of large runs: for every row, and on top of that for one that is
# visited, or for one that is not while many others are.
_ROW_BYTES, _VISITED_BYTES, _PASSED_BYTES = 80, 500, 90
_CODED_FEATURES, _MOST_CODE_BYTES = 24, 1 << 30  # the search makes codes only between these
_BLOCK = 1 << 13  # rows that go together through a step which takes about a kilobyte for each


@documented
def deduplicate(
    X: object,
    threshold: float,
    *,
    scores: ArrayLike | None = None,
    metric: Metric = "cosine",
    effort: float = 1.0,
    rng: Seed = 0,
    initial: ArrayLike | None = None,
    candidates: ArrayLike | None = None,
    threads: int | None = None,
    progress: ProgressArgument = False,
) -> Selection:
    """Drop near-duplicates: visit the rows in turn, and keep each unless a kept row is like it.

    It takes time about linear in n. On many rows it may miss a duplicate, but it never
    drops a row that has no keeper: every drop is confirmed in float64. Equal rows, such as
    rows of zeros, are duplicates at every threshold, under every metric but "precomputed".

    Parameters
    ----------
    $rows
    threshold : float
        The least similarity of a duplicate, or its largest distance. If you negate
        precomputed distances, negate this too. `csubmod.plot.proximity` helps to choose it.
    scores : array_like of shape (n,), optional
        Rows with higher scores are visited first, and so are the ones kept. By default the
        rows go in order.
    $metric
    effort : float, default 1.0
        The aim is to miss at most 2% / `effort` of the duplicates. `math.inf` misses none.
    $fixed_rng
    initial : array_like of int or bool, optional
        Rows that are kept already, and are not among the returned ones. A row that is like
        one of them is assigned to the nearest, and none is missed where `neighbors` would
        be exact, as when either side is small.
    candidates : array_like of int or bool, optional
        The rows to visit; by default all.
    $threads $progress_in_percent

    Returns
    -------
    Selection
        The kept rows, in the order of their visits. Each gains 1, so `value` counts them.
        `assignment` gives every row its keeper's position among them, counting on through
        `initial`, or -1 outside `candidates`. `proximity` is how near that keeper is.

    Raises
    ------
    $bad_input
    MemoryError
        If the search would not fit. It takes under 1 kB a row, more for long rows or bits.

    Warns
    -----
    AccuracyWarning
        If the aim is out of reach, or if precomputed similarities look like distances.
        If the rows look like a plain table, which the cosine would misread.

    Examples
    --------
    >>> import csubmod as cs
    >>> X = [[1, 0], [1, 0.01], [0, 1]]
    >>> kept = cs.deduplicate(X, 0.99)
    >>> kept.indices.tolist(), kept.assignment.tolist()
    ([0, 2], [0, 0, 1])

    Keep the better of each pair of duplicates:

    >>> cs.deduplicate(X, 0.99, scores=[1, 3, 2]).indices.tolist()
    [1, 2]
    """
    rows = Points(X, metric, METRICS, initial, candidates, threads, may_be_empty=True)
    least = least_similarity(threshold, metric)
    settings, seed = Settings.of(effort), arguments.seed_word(rng)
    given, pool = rows.allowed.initial, rows.allowed.pool
    _claim_memory(rows, settings, scores is not None)
    if scores is not None:
        exact = arrays.numeric(scores, "scores")
        keys = -arrays.vector(exact, "scores", rows.n, "row")
        if exact.dtype.kind in "iu" and exact.ndim:  # float64 would tie ids and nanoseconds
            keys = ~exact
        pool = pool[np.argsort(keys[pool], kind="stable")]
    if rows.n == 0:
        return Selection(pool, np.empty(0), 0.0, 0)._assigning(pool, np.empty(0))
    with in_phases(progress) as phases:
        if rows.is_stored:
            matrix = stored.Similarities(rows.X)
            keepers, proximity = stored.keepers_of(matrix, given, pool, least, phases)
            evaluations = len(pool)
        else:
            harm = "rows that differ may be dropped as duplicates"
            similarity = rows.similarity("deduplicate", harm).for_search()
            task = Threshold(rows.job, least_reaching(similarity, least), settings, seed, phases)
            keepers, evaluations = _keepers(task, rows, similarity, pool)
            proximity = rows.proximity(similarity, keepers)
            task.warn_if_short("duplicates")
    kept = pool[keepers[pool] == pool]
    positions = np.full(rows.n + 1, -1)
    positions[np.concatenate([kept, given])] = np.arange(len(kept) + len(given))
    result = Selection(kept, np.ones(len(kept)), float(len(kept)), evaluations)
    return result._under(rows.allowed.keywords)._assigning(positions[keepers], proximity)


def _claim_memory(rows: Points, settings: Settings, is_scored: bool) -> None:
    (n, d), visited = rows.X.shape, len(rows.allowed.pool)
    size = n * (_ROW_BYTES + 24 * is_scored)
    if not rows.is_stored:
        compared = max(visited, len(rows.allowed.initial))
        size += visited * _VISITED_BYTES + (n - visited) * _PASSED_BYTES * (visited > _COPIED)
        size += copy_bytes(rows.metric, n, d, settings.is_cheap(compared, visited, d))
        size += index_bytes(rows.metric, rows.X, rows.X, rows.job.threads)
        if (
            visited > _COPIED
            and isinstance(rows.X, np.ndarray)
            and d >= _CODED_FEATURES
            and rows.metric in ("cosine", "dot", "euclidean", "sqeuclidean")
        ):
            codes = 2 * n * (d + 96)  # the search may compare 8-bit codes of the rows first
            size += codes if codes < _MOST_CODE_BYTES else 0
    way_out = "deduplicate them in parts, and then the rows that the parts keep"
    claim_memory(size, f"deduplicate on {n:,} rows", way_out)


def _keepers(
    task: Threshold, rows: Points, similarity: Similarity, order: Indices
) -> tuple[Indices, int]:
    """Each row's keeper or -1, and how many pairs were confirmed. `initial` has the first claim."""
    given, keepers, evaluations = rows.allowed.initial, np.full(rows.n, -1), 0
    keepers[given] = given
    everyone = np.concatenate([given, order])
    copies, originals = _known_copies(similarity, everyone, len(given), task.least)
    if len(copies):
        order = order[~np.isin(order, copies)]
    if len(given) and len(order):
        with task.progress.phase(len(given) / len(everyone)):
            new, old = np.sort(order), np.flatnonzero(keepers >= 0)
            keepers[new], evaluations = _like_initial(task, rows, similarity, old, new), len(new)
        order = order[keepers[order] < 0]
    if len(order):
        members = np.sort(order)
        if len(order) <= min(_COPIED, rows.n // 8):
            apart = similarity.of_clients(members, alone=True)
            found, count = _in_turn(task, apart, members.searchsorted(order))
            keepers[members] = members[found]
        else:
            found, count = _in_turn(task, similarity, order)
            keepers[members] = found[members]
        evaluations += count
    keepers[copies] = keepers[originals]
    return keepers, evaluations


def _like_initial(
    task: Threshold, rows: Points, similarity: Similarity, old: Indices, new: Indices
) -> Indices:
    """For each new row its nearest old one, or -1 if that is unlike it."""
    if task.is_cheap(similarity, old, new):
        nearest = old[best_of(task.job, similarity, old, new, task.progress)[0]]
        values = rows.between(similarity, new, nearest)
        if len(new) <= _COPIED:
            errors = similarity.of_clients(new).errors(abs(task.least))
        else:
            errors = np.broadcast_to(similarity.errors(abs(task.least)), rows.n)[new]
        may_hide = values + 2 * errors >= task.least
    else:
        ready = task.sort(similarity, old, new)
        lists, places = task.lists(ready, _LISTED, _JUDGED), np.argsort(ready.cells.clients)
        nearest, values = np.empty(len(new), np.intp), np.empty(len(new))
        for start in range(0, len(new), _BLOCK):
            block = slice(start, start + _BLOCK)
            near = lists[places[block]].astype(np.intp)
            listed = rows.between(similarity, np.repeat(new[block], _LISTED), near.ravel())
            best = listed.reshape(near.shape).argmax(axis=1) + _LISTED * np.arange(len(near))
            nearest[block], values[block] = near.ravel()[best], listed[best]
        may_hide = lists[places, -1] >= 0
    # Rounding may have put a row just short of the threshold ahead of one that reaches it.
    if len(again := np.flatnonzero(may_hide & (values < task.least))):
        nearest[again] = old[best_of(task.job, similarity.widened(), old, new[again], Phases())[0]]
        values[again] = rows.between(similarity, new[again], nearest[again])
    return np.where(values >= task.least, nearest, -1)


def _known_copies(
    similarity: Similarity, order: Indices, given: int, least: float
) -> tuple[Indices, Indices]:
    """Rows that equal an earlier one and should stay out of the search, and those earlier ones.

    The search would not find those that the metric finds unlike. And a crowd of equal hashes would
    fill a bucket, in which all pairs are compared. The first `given` are no one's copies.
    """
    originals = order.copy()
    if similarity.metric == "bit_hamming" and len(order) > _COPIED:
        originals = first_copies(similarity.rows.matrix, order)
    places, marks = unlike_themselves(similarity.metric, similarity.rows, order, least)
    if len(places):
        _, firsts, kinds = np.unique(marks, return_index=True, return_inverse=True)
        originals[places] = order[places[firsts[kinds]]]
    copies = given + np.flatnonzero(originals[given:] != order[given:])
    return order[copies], originals[copies]


def _in_turn(task: Threshold, similarity: Similarity, order: Indices) -> tuple[Ids, int]:
    """The keepers of these rows among themselves, and how many pairs were confirmed."""
    members, n = np.sort(order), len(similarity.rows.matrix)
    with task.progress.phase(0.9):
        ready = task.sort(similarity, members, members)
        listed = task.lists(ready, _LISTED, _JUDGED)
    # For each row, some that may be like it; and the cells that were searched, its own first.
    near, probed = np.full((n, _LISTED), -1, np.int32), np.zeros((n, 1), np.int32)
    (index, buckets, _), width = ready, task.searches[-1].width
    near[index.clients], homes = listed, 1
    if buckets is not None:
        probed, homes = buckets.cells(), len(buckets.candidates)
    elif index.ranking is not None and width < math.inf:
        count = min(2 * math.ceil(width), _MOST_PROBES, len(index.cells.starts) - 1)
        probed = np.zeros((n, 1 + count), np.int32)
        probed[index.clients] = index.homes[:, None]
        full = np.flatnonzero(near[:, -1] >= 0)
        for start in range(0, len(full), _BLOCK):
            these = full[start : start + _BLOCK]
            ranked = index.ranking.top(task.job, these, count)
            probed[these, 1:] = ranked.entries["label"].reshape(-1, count)
    judge = Keepers(task.job, similarity.widened().pairs(), task.least, index.postings)
    del ready, index, listed
    return judge.run(order, near, probed, homes, task.progress or None), judge.evaluations
