"""`neighbors`: each row's nearest rows."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._core.neighbors import gather
from .._core.runtime.job import Job
from .._core.runtime.machine import claim_memory
from .._core.similarity.nearest import top
from .._core.types import Doubles, Indices
from .._docs import documented
from .._input import arguments, arrays
from .._input.arguments import Seed, thread_count
from .._input.names import Metric
from .._progress import Phases, ProgressArgument, in_phases
from .._similarity.bits import copy_bytes
from .._similarity.matrices import check_similarities
from .._similarity.metrics import DISTANCES, Similarity
from .._similarity.proximity import empty_rows, tidied
from .._similarity.sources import Stored, with_zeros
from .._similarity.sparse import index_bytes
from .._warnings import warn
from .cells import stretches
from .exact import shortlist
from .index import Index
from .sample import Aim, Sample
from .search import Found, search
from .settings import Settings
from .sides import Sides

_MISSED = 0.1  # the share of the true neighbours that may be missed, at an effort of 1
_MARGIN = 0.8  # of that, for the noise of the sample
_RESCORED_TOGETHER = 1 << 20  # entries
_SPARSE_TOGETHER = 1 << 16  # the same for sparse rows, beside which so many would take much memory
# What a search takes beside its result, in bytes, from the peak memory of large runs: for each row
# of X, each row that is searched, each entry of the lists, and each entry that is being rescored.
_CLIENT_BYTES, _MEMBER_BYTES, _ENTRY_BYTES, _RESCORING_BYTES = 140, 48, 13, 72
_SPARE_BYTES = 600  # for each row of X, which the search may use to plan its visits and to round
_SORTED_TOGETHER = 1 << 17  # entries of a precomputed matrix, between two chances for Ctrl-C


class Neighbors(NamedTuple):
    """The result of `neighbors`: a named tuple of two arrays, the nearest neighbour first.

    Parameters
    ----------
    indices : ndarray of int, of shape (n, count)
        The positions of each row's neighbours, or -1 where there are too few rows.
    proximity : ndarray of float64, of shape (n, count)
        The true similarity or distance for each index, or NaN for -1.

    Examples
    --------
    >>> import csubmod as cs
    >>> indices, proximity = cs.neighbors([[0], [3]], 2, metric="euclidean")
    >>> indices.tolist(), proximity.tolist()
    ([[1, -1], [0, -1]], [[3.0, nan], [3.0, nan]])
    """

    indices: Indices
    proximity: Doubles


@documented
def neighbors(
    X: object,
    count: int = 1,
    *,
    among: object = None,
    metric: Metric = "cosine",
    effort: float = 1.0,
    rng: Seed = 0,
    threads: int | None = None,
    progress: ProgressArgument = False,
) -> Neighbors:
    """Find the nearest rows to each row of X.

    The search is exact if either side has up to 4,096 rows, or if comparing all pairs is
    cheap. Otherwise it is the approximate search of `select`, which widens until a sample
    shows that it misses few enough.

    Equal rows, such as rows of zeros, have a cosine or Tanimoto similarity of exactly 1, and
    a distance of exactly 0. A proximity meets a threshold just where `deduplicate` would call
    the two rows duplicates.

    Parameters
    ----------
    $rows
    count : int, default 1
        How many neighbours each row gets.
    among : array_like or sparse matrix of shape (m, d), optional
        The rows to search, of which there may be none. By default they are the *other*
        rows of X; with `among=X` a row can find itself. With "precomputed" it can only be X.
        A precomputed X that is not square has a column for each row that is searched, and
        none of its entries is skipped as a row's own.
    $metric
    effort : float, default 1.0
        The aim is to miss at most 10% / `effort` of the true neighbours, and `math.inf` is
        exact. The aim is an average over the rows: to rank outliers, search the farthest
        rows again exactly.
    $fixed_rng $threads $progress_in_percent

    Returns
    -------
    Neighbors
        Two arrays of shape (n, count), the nearest first: `indices` into `among`, and the
        true `proximity` of each. Where there are too few rows, or a sparse matrix of negated
        distances stores too few, they hold -1 and NaN.

    Raises
    ------
    $bad_input
    MemoryError
        If the search and its result would not fit.

    Warns
    -----
    AccuracyWarning
        If the aim is out of reach, or if precomputed similarities look like distances.
        If the rows look like a plain table, which the cosine would misread.

    See Also
    --------
    deduplicate : Drop the rows that are too near to another.
    FacilityLocation.from_neighbors : Build an objective on the result.

    Examples
    --------
    >>> import csubmod as cs
    >>> X = [[0, 0], [0, 1], [0, 5]]
    >>> found = cs.neighbors(X, metric="euclidean")
    >>> found.indices.tolist(), found.proximity.tolist()
    ([[1], [0], [1]], [[1.0], [1.0], [4.0]])

    The two rows of X that are nearest to a new one:

    >>> cs.neighbors([[0, 4]], 2, among=X, metric="euclidean").indices.tolist()
    [[2, 1]]
    """
    sides = Sides.checked(X, among, metric)
    count, settings = arguments.integer(count, "count"), Settings.of(effort)
    job, seed = Job(thread_count(threads)), arguments.seed_word(rng)
    queries, rows = sides.queries, sides.rows
    (m, d), n = queries.shape, rows.shape[0]
    if 0 in (m, n, d):
        claim_memory(16 * m * count, f"count={count} for {m:,} rows", "lower count")
        return _no_neighbors(m, count)
    if metric == "precomputed":
        with in_phases(progress):
            return _from_matrix(job, rows, count, among is None and m == d)
    wanted, exact = min(count + (among is None), n), settings.is_cheap(n, m, d)
    entries = m * _depth(wanted, n)
    size = (
        m * (16 * count + _CLIENT_BYTES + _SPARE_BYTES * (not exact))
        + n * _MEMBER_BYTES
        + entries * _ENTRY_BYTES
    )
    size += min(entries, _RESCORED_TOGETHER) * _RESCORING_BYTES
    size += copy_bytes(metric, n if rows is queries else n + m, d, exact)
    size += index_bytes(metric, rows, queries, job.threads)
    way_out = "lower count, or pass X in parts, with all rows to search as among"
    claim_memory(size, f"count={count} for {m:,} rows among {n:,}", way_out)
    result = _no_neighbors(m, count)
    similarity = sides.similarity("neighbors")
    task = _Task(job, result, wanted, among is None, settings, seed)
    with in_phases(progress) as phases:
        doubtful = task.fill(similarity, np.arange(m), exact, phases)
        if exact and len(doubtful):
            task.fill(similarity.widened(), doubtful, exact, Phases())
        task.pair_empty_rows(similarity)
    return result


def _depth(wanted: int, n: int) -> int:
    """How long the lists of a search are: rounding may have put a few in the wrong order."""
    return min(wanted + wanted // 8 + 2, n)


@dataclass(frozen=True)
class _Task:
    job: Job
    result: Neighbors
    wanted: int  # neighbours for each row, and the row itself with `others`
    others: bool  # whether the rows are searched among themselves, and may not find themselves
    settings: Settings
    seed: int

    def fill(
        self, similarity: Similarity, clients: Indices, exact: bool, phases: Phases
    ) -> Indices:
        """Write these rows of the result. Return those that may have a copy behind their list,
        which is full of rows whose cosines float32 cannot tell from 1.
        """
        job, result, (n, m) = self.job, self.result, (len(similarity.rows.matrix), len(clients))
        depth, seed = _depth(self.wanted, n), None if exact else self.seed
        with phases.phase(0.15):
            members = shortlist(job, similarity, np.arange(n), clients, depth)
            index = Index.build(job, self.settings, similarity, members, clients, seed, phases)
        with phases.phase(0.85):
            missed = partial(_missed, wanted=self.wanted, skipped=int(self.others))
            aim = Aim(missed, _MARGIN * min(_MISSED / self.settings.effort, 0.9))
            found = search(
                index, np.full(m, depth, np.int32), aim, self.seed, phases, _SPARE_BYTES * m
            )
        warn_if_short(found, _MISSED / self.settings.effort, "true neighbours")

        pairs, doubtful = similarity.widened().pairs(True), [clients[:0]]
        labels = found.lists.entries["label"].reshape(m, depth)
        is_coarse = similarity.metric == "cosine" and similarity.size == 4 and depth < n
        together = _RESCORED_TOGETHER if index.postings is None else _SPARSE_TOGETHER
        for block in phases.each(stretches(np.full(m, depth), together)):
            own = index.clients[block]
            ids = np.where(labels[block] < 0, -1, index.cells.members[labels[block]])
            if self.others:
                ids[ids == own[:, None]] = -1
            ids.sort()  # so that ties go to the lowest index
            products = index.paging.products(job, pairs, np.repeat(own, depth), ids.ravel())
            values = tidied(similarity, gather.similarities(pairs, products))
            order = np.argsort(-values.reshape(ids.shape), kind="stable")
            order += depth * np.arange(len(own))[:, None]
            if is_coarse:
                worst, last = values[order[:, [-1 - self.others, self.wanted - 1 - self.others]]].T
                doubtful.append(own[(worst >= 1 - 2 * similarity.errors(1)) & (last < 1)])
            order = order[:, : result.indices.shape[1]]
            ids, values = ids.ravel()[order], values[order]
            values = np.abs(values) if similarity.metric in DISTANCES else values
            result.indices[own, :depth] = ids
            result.proximity[own, :depth] = np.where(ids < 0, np.nan, values)
        return np.sort(np.concatenate(doubtful))

    def pair_empty_rows(self, similarity: Similarity) -> None:
        """A row of zeros has its copies as neighbours, and then the lowest rows, which all tie."""
        empty = asking = empty_rows(similarity, similarity.rows)
        if empty is not None and similarity.columns is not similarity.rows:
            asking = empty_rows(similarity, similarity.columns)
        if empty is None or asking is None:
            return
        listed = np.argsort(~empty, kind="stable")[: self.wanted]
        clients, width = np.flatnonzero(asking), self.wanted - self.others
        for block in arrays.row_blocks((len(clients), width)):
            own, places = clients[block], np.arange(width)
            if self.others:  # each skips its own place in the list
                places = places + (places >= np.arange(len(clients))[block, None])
            self.result.indices[own, :width] = listed[places]
            self.result.proximity[own, :width] = empty[listed[places]]


def _from_matrix(job: Job, X: Any, count: int, others: bool) -> Neighbors:
    """With `others`, a row is not its own neighbour."""
    n, absent = X.shape[0], check_similarities(X)[1]
    wanted = min(count + others, X.shape[1])
    claim_memory(n * (16 * count + 12 * wanted), f"count={count} for {n:,} rows", "lower count")
    result, width = _no_neighbors(n, count), wanted - others
    if width == 0:
        return result
    source = with_zeros(Stored(X)) if absent == 0 else Stored(X)
    counts, ids, values, scale = top(source.open(job, 0)[0], wanted)
    for block in stretches(np.full(n, wanted), _SORTED_TOGETHER):
        is_void = np.arange(wanted) >= counts[block, None]
        is_void |= (ids[block] == np.arange(block.start, block.stop)[:, None]) & others
        found = np.where(is_void, -1, ids[block])
        entries = np.where(is_void, np.nan, values[block])  # NaN is sorted last
        order = np.lexsort((found, -entries))[:, :width]
        result.indices[block, :width] = np.take_along_axis(found, order, axis=1)
        result.proximity[block, :width] = np.take_along_axis(entries, order, axis=1) * scale
    return result


def _no_neighbors(m: int, count: int) -> Neighbors:
    """It is filled in blocks, between which Ctrl-C is heard."""
    result = Neighbors(np.empty((m, count), np.intp), np.empty((m, count)))
    for block in arrays.row_blocks((m, count)):
        result.indices[block], result.proximity[block] = -1, np.nan
    return result


def warn_if_short(found: Found, allowed: float, what: str) -> None:
    if found.missed > allowed:
        warn(
            f"the search missed about {found.missed:.0%} of the {what}, where {allowed:.1%} was "
            "the aim; these rows have little structure to search by, so raise effort, or pass "
            "effort=math.inf to compare all pairs"
        )


def _missed(sample: Sample, found: Doubles, wanted: int, skipped: int) -> float:
    """An equally near row will do. The first `skipped` are the row itself."""
    last = np.minimum(sample.depths, wanted) - 1
    counted = (skipped <= sample.ranks) & (sample.ranks <= last[sample.owners])
    least = sample.true[sample.starts[:-1] + last][sample.owners]
    return float((found < least)[counted].sum() / max(counted.sum(), 1))
