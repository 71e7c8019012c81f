"""`close_pairs`: all pairs of rows within a threshold."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .._core.runtime.job import Job
from .._core.runtime.machine import SMALL_BYTES, claim_memory, free_memory
from .._core.types import Doubles, Indices
from .._docs import documented
from .._input import arguments
from .._input.arguments import Seed, thread_count
from .._input.names import Metric
from .._input.sparse import starts_of
from .._neighbors.cells import stretches
from .._neighbors.settings import Settings, spawn
from .._neighbors.sides import Sides
from .._progress import Phases, ProgressArgument, in_phases
from .._similarity.bits import copy_bytes
from .._similarity.metrics import DISTANCES, Similarity, checked_square
from .._similarity.proximity import least_reaching, tidied
from .._similarity.sparse import index_bytes
from . import stored
from .points import between
from .threshold import Threshold, least_similarity, unlike_themselves

_SHORTEST = 12  # entries of a list
_GROWTH = 8  # a client whose list is full gets one that is so many times as long
_ENTRIES = 1 << 24  # in the lists of one search, at most, unless they are the shortest
_CONFIRMED = 1 << 20  # entries at a time
_DRAWN = 100_000  # random pairs, which tell early whether the close ones are far too many
_CLIENT_BYTES, _MEMBER_BYTES = 400, 50  # of the search, for each row of X and each that is searched
_PAIR_BYTES = 160  # at the peak, when each pair has been found three times and is being sorted


class Pairs(NamedTuple):
    """The result of `close_pairs`: a named tuple of three flat arrays, with an entry for each pair.

    Parameters
    ----------
    rows : ndarray of int
        Positions in X, in rising order.
    others : ndarray of int
        Positions in `among`, or else in X. They rise among the pairs of one row.
    proximity : ndarray of float64
        The true similarity or distance of the two.

    Examples
    --------
    >>> import csubmod as cs
    >>> rows, others, proximity = cs.close_pairs([[0], [9], [1]], 2, metric="euclidean")
    >>> rows.tolist(), others.tolist(), proximity.tolist()
    ([0], [2], [1.0])
    """

    rows: Indices
    others: Indices
    proximity: Doubles


@documented
def close_pairs(
    X: object,
    threshold: float,
    *,
    among: object = None,
    metric: Metric = "cosine",
    max_pairs: int | None = None,
    effort: float = 1.0,
    rng: Seed = 0,
    threads: int | None = None,
    progress: ProgressArgument = False,
) -> Pairs:
    """Find the pairs of rows that are within a threshold, for groups of duplicates or a graph.

    A pair is close just where `deduplicate` would call one row a duplicate of the other, so
    equal rows always are, except under "precomputed". On many rows the search may miss a
    pair, but every pair that it gives is confirmed in float64.

    Parameters
    ----------
    $rows
    threshold : float
        The least similarity of a close pair, or its largest distance.
    among : array_like or sparse matrix of shape (m, d), optional
        The rows to pair those of X with. By default X's rows are paired with each other, and
        each pair stands once. With `among=X` it stands both ways, and each row is also paired
        with itself. With "precomputed" it can only be X.
    $metric
    max_pairs : int, optional
        The most pairs to accept; by default as many as fit in memory.
    effort : float, default 1.0
        The aim is to miss at most 2% / `effort` of the pairs. `math.inf` misses none.
    $fixed_rng $threads $progress_in_percent

    Returns
    -------
    Pairs
        The arrays `rows`, `others` and `proximity`, sorted by row and then by other. Without
        `among`, every row is less than its other.

    Raises
    ------
    $bad_input
    MemoryError
        As soon as it is clear that there are more pairs than `max_pairs`, or if the search
        would not fit.

    Warns
    -----
    AccuracyWarning
        Where `deduplicate` does.

    See Also
    --------
    deduplicate : Keep one row of each close pair, however many pairs there are.
    neighbors : A fixed number of nearest rows for each.

    Examples
    --------
    Which of three 16-bit hashes are within two bits of each other:

    >>> import numpy as np
    >>> import csubmod as cs
    >>> hashes = np.array([0xFF00, 0x00FF, 0xFF03], np.uint16)
    >>> found = cs.close_pairs(hashes, 2, metric="bit_hamming")
    >>> found.rows.tolist(), found.others.tolist(), found.proximity.tolist()
    ([0], [2], [2.0])
    """
    sides, settings = Sides.checked(X, among, metric), Settings.of(effort)
    least, seed = least_similarity(threshold, sides.metric), arguments.seed_word(rng)
    job, n = Job(thread_count(threads)), sides.rows.shape[0]
    most = None if max_pairs is None else arguments.integer(max_pairs, "max_pairs")
    found = _Found(n, among is None, most)
    with in_phases(progress) as phases:
        if n == 0 or sides.queries.shape[0] == 0:
            pass
        elif sides.metric == "precomputed":
            _in_matrix(stored.Similarities(checked_square(sides.rows)), least, found, phases)
        else:
            _claim_memory(sides, settings, job)
            similarity = sides.similarity("close_pairs")
            task = Threshold(job, least_reaching(similarity, least), settings, seed, phases)
            _add_copies(task, similarity, found)
            _search(task, similarity, found)
            task.warn_if_short("close pairs")
    keys, values = found.distinct()
    rows, others = np.divmod(keys, max(n, 1))
    return Pairs(rows, others, np.abs(values) if sides.metric in DISTANCES else values)


def _claim_memory(sides: Sides, settings: Settings, job: Job) -> None:
    """That of the search. The pairs are counted as they come."""
    queries, rows, metric, _ = sides
    (m, d), n = queries.shape, rows.shape[0]
    size = m * _CLIENT_BYTES + n * _MEMBER_BYTES + index_bytes(metric, rows, queries, job.threads)
    size += copy_bytes(metric, n if rows is queries else n + m, d, settings.is_cheap(n, m, d))
    way_out = "pass X in parts, with all rows to search as among"
    claim_memory(size, f"close_pairs of {m:,} rows among {n:,}", way_out)


@dataclass
class _Found:
    """The pairs so far, each as row * n + other, and their similarities."""

    n: int  # others
    is_unordered: bool  # a pair is the same both ways, and no row is paired with itself
    most: int | None
    estimate: float = 0  # of all pairs
    count: int = 0  # of the keys, of which some may be repeats
    parts: list[tuple[Any, Doubles]] = field(default_factory=list)

    def add(self, rows: Indices, others: Indices, values: Doubles) -> None:
        if self.is_unordered:
            rows, others, values = (each[rows != others] for each in (rows, others, values))
            rows, others = np.minimum(rows, others), np.maximum(rows, others)
        self.parts.append((rows.astype(np.int64) * self.n + others, values))
        self.count += len(rows)
        # Each pair is found up to three times, so only now is it worth dropping the repeats.
        if self.count > 3 * self.limit(self.count // 3):
            self.distinct()

    def distinct(self) -> tuple[Any, Doubles]:
        parts, self.parts = [(np.empty(0, np.int64), np.empty(0)), *self.parts], []
        keys, values = map(np.concatenate, zip(*parts, strict=True))
        del parts
        keys, firsts = np.unique(keys, return_index=True)
        self.parts, self.count = [(keys, values[firsts])], len(keys)
        self.expect(self.count)
        return self.parts[0]

    def limit(self, count: float) -> float:
        """The most pairs to accept. Memory is asked about only if `count` of them need much."""
        if self.most is None and count * _PAIR_BYTES > SMALL_BYTES:
            self.most = free_memory() // _PAIR_BYTES
        return math.inf if self.most is None else self.most

    def expect(self, count: float) -> None:
        """Stop if there are too many pairs, given that there are at least so many."""
        if count > self.limit(count):
            size = (
                f"about {self.estimate:,.0f}" if self.estimate > count else f"{count:,.0f} or more"
            )
            raise MemoryError(
                f"there are {size} close pairs, where max_pairs or the free memory allows "
                f"{self.most:,}; tighten the threshold, raise max_pairs, or take deduplicate or "
                "neighbors, whose results grow only with the rows"
            )


def _search(task: Threshold, similarity: Similarity, found: _Found) -> None:
    """Lists that are too short to hold all of their clients' pairs are searched again, longer."""
    n, m = found.n, similarity.columns.matrix.shape[0]
    members = np.arange(n)
    clients = members if similarity.columns is similarity.rows else np.arange(m)
    depth = min(max(_SHORTEST, round(2 * n * _share(task, similarity, found))), n)
    whole, places = task.sort(similarity, members, clients), np.arange(m)
    while len(places):
        full, most = [places[:0]], max(_ENTRIES, _SHORTEST * m)
        with task.progress.phase(0.7):
            for block in task.progress.each(stretches(np.full(len(places), depth), most)):
                lists = task.lists(task.among(whole, places[block]), depth, depth)
                is_full = (lists[:, -1] >= 0) & (depth < n)
                full.append(places[block][is_full])
                _confirm(task, similarity, whole.cells.clients[places[block]], lists, found)
        places, depth = np.concatenate(full), min(_GROWTH * depth, n)


def _share(task: Threshold, similarity: Similarity, found: _Found) -> float:
    """About what share of all pairs is close, by a random draw that may also stop the search."""
    n, m = found.n, similarity.columns.matrix.shape[0]
    draws = min(_DRAWN, n * m // 100 + 1)
    rng = np.random.default_rng(spawn(task.seed, "pairs"))
    rows, others = np.sort(rng.integers(m, size=draws)), rng.integers(n, size=draws)
    is_close = between(task.job, similarity, rows, others) >= task.least
    hits, pairs = float(is_close.sum()), n * m / (1 + found.is_unordered)
    own = n * found.is_unordered / 2  # a row is close to itself, but that is no pair
    found.estimate = hits / draws * pairs - own if hits > 30 else 0
    found.expect(max(hits - 6 * math.sqrt(hits) - 10, 0) / draws * pairs - own)
    return hits / draws if hits > 30 else 0


def _confirm(
    task: Threshold, similarity: Similarity, clients: Indices, lists: Any, found: _Found
) -> None:
    for block in stretches(np.full(len(lists), lists.shape[1]), _CONFIRMED):
        places, ranks = np.nonzero(lists[block] >= 0)
        rows, others = clients[block][places], lists[block][places, ranks].astype(np.intp)
        values = between(task.job, similarity, rows, others)
        is_close = values >= task.least
        rows, others, values = (
            rows[is_close],
            others[is_close],
            tidied(similarity, values[is_close]),
        )
        found.add(rows, others, values)
        if similarity.columns is similarity.rows and not found.is_unordered:
            found.add(others, rows, values)  # only one of the two may have found the other


def _add_copies(task: Threshold, similarity: Similarity, found: _Found) -> None:
    """The pairs of equal rows that the metric finds unlike, and so the search would not give."""
    sides = similarity.columns, similarity.rows
    (ours, marks), (theirs, their_marks) = (
        unlike_themselves(similarity.metric, side, np.arange(side.matrix.shape[0]), task.least)
        for side in sides
    )
    order = np.argsort(their_marks, kind="stable")
    firsts, lasts = (their_marks[order].searchsorted(marks, end) for end in ("left", "right"))
    counts = lasts - firsts
    found.expect((counts.sum() - len(ours)) // 2 if found.is_unordered else counts.sum())
    for block in stretches(counts, _CONFIRMED):
        sizes, starts = counts[block], starts_of(counts[block])
        places = np.repeat(firsts[block] - starts[:-1], sizes) + np.arange(starts[-1])
        rows, others = np.repeat(ours[block], sizes), theirs[order[places]]
        found.add(rows, others, tidied(similarity, between(task.job, similarity, rows, others)))


def _in_matrix(S: stored.Similarities, least: float, found: _Found, progress: Phases) -> None:
    """As in `deduplicate`, the entry of the earlier row decides an unordered pair."""
    limits = np.full(S.n, np.nextafter(least, -np.inf))
    for i in range(S.n):
        if found.is_unordered:
            limits[i] = np.inf
        others, values = S.above(i, limits, least)
        found.add(np.full(len(others), i), others, values)
        progress(i / S.n)
