"""Dropping near-duplicates."""

from __future__ import annotations

import hashlib
import math
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .._core.neighbors.keepers import Keepers
from .._core.runtime.job import Job
from .._core.runtime.machine import claim_memory
from .._core.types import Doubles, Ids, Indices
from .._docs import documented
from .._input import arguments, arrays
from .._input.arguments import Seed
from .._neighbors.exact import best_of
from .._neighbors.index import Index
from .._neighbors.nearest import warn_if_short
from .._neighbors.sample import Aim, Sample
from .._neighbors.search import Found, search
from .._neighbors.settings import Settings
from .._progress import Phases, ProgressArgument, in_phases
from .._similarity.bits import copy_bytes
from .._similarity.copies import bytes_of
from .._similarity.metrics import METRICS, Similarity
from .._similarity.proximity import least_reaching
from ..optimizers._selection import Selection
from . import stored
from .planted import widths_needed
from .points import Points

_LISTED = 12  # rows that may be like each
_MISSED = 0.02  # the share of the duplicates that may be missed, at an effort of 1
_MARGIN = 0.5  # of that: a row needs the right one of its duplicates, and the sample has noise
_ENOUGH = 200  # rows of the sample with a duplicate, so that it can show a miss of 1%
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
    metric: str = "cosine",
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
    ranges = {"cosine": "[-1, 1]", "tanimoto": "[0, 1]", "dot": "(-inf, inf)"}
    ranges["precomputed"] = ranges["dot"]
    least = arguments.real(threshold, "threshold", ranges.get(metric, "[0, inf)"))
    least = least if rows.offset else -least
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
            least -= 2.0**-46 * abs(least)  # whoever computed the entries has rounded them
            matrix = stored.Similarities(rows.X)
            keepers, proximity = stored.keepers_of(matrix, given, pool, least, phases)
            evaluations, searches = len(pool), list[Found]()
        else:
            harm = "rows that differ may be dropped as duplicates"
            similarity = rows.similarity("deduplicate", harm).for_search()
            task = _Task(rows.job, least_reaching(similarity, least), settings, seed, phases)
            keepers, evaluations = _keepers(task, rows, similarity, pool)
            proximity, searches = rows.proximity(similarity, keepers), task.searches
    if searches:
        worst = max(searches, key=lambda found: found.missed)
        warn_if_short(worst, _MISSED / settings.effort, "duplicates")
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
        if (
            visited > _COPIED
            and isinstance(rows.X, np.ndarray)
            and d >= _CODED_FEATURES
            and rows.metric not in ("tanimoto", "manhattan")
        ):
            codes = 2 * n * (d + 96)  # the search may compare 8-bit codes of the rows first
            size += codes if codes < _MOST_CODE_BYTES else 0
    way_out = "deduplicate them in parts, and then the rows that the parts keep"
    claim_memory(size, f"deduplicate on {n:,} rows", way_out)


@dataclass(frozen=True)
class _Task:
    job: Job
    least: float
    settings: Settings
    seed: int
    progress: Phases
    searches: list[Found] = field(default_factory=list)

    def is_cheap(self, similarity: Similarity, members: Indices, clients: Indices) -> bool:
        return self.settings.is_cheap(len(members), len(clients), similarity.rows.matrix.shape[1])

    def lists(
        self, similarity: Similarity, members: Indices, clients: Indices
    ) -> tuple[Index, Ids]:
        """For each of the index's clients, some members that may be like it, and then -1s."""
        seed = None if self.is_cheap(similarity, members, clients) else self.seed
        with self.progress.phase(0 if seed is None else 0.3):
            index = Index.build(
                self.job, self.settings, similarity, members, clients, seed, self.progress
            )
        skipped, needed = int(members is clients), np.zeros(1, np.intp)
        allowed = _MARGIN * min(_MISSED / self.settings.effort, 1)

        def narrowest(sample: Sample) -> float:
            """Where the sample has too few duplicates to judge by, planted ones stand in."""
            nonlocal needed
            if np.count_nonzero(sample.true[sample.ranks == skipped] >= self.least) < _ENOUGH:
                needed = widths_needed(index, self.least, self.seed)
            return float(np.sort(needed)[int((1 - allowed / 2) * (len(needed) - 1))])

        missed = partial(_missed, least=self.least, skipped=skipped)
        aim = Aim(missed, allowed, least=self.least, narrowest=narrowest)
        depths = np.full(len(clients), _LISTED, np.int32)
        found = search(index, depths, aim, self.seed, self.progress)
        unmet = float(np.mean(needed > np.ceil(found.width)))
        self.searches.append(found._replace(missed=max(found.missed, unmet)))
        labels = found.lists.entries["label"].reshape(-1, _LISTED)
        return index, np.append(index.cells.members, -1).astype(np.int32)[labels]


def _keepers(
    task: _Task, rows: Points, similarity: Similarity, order: Indices
) -> tuple[Indices, int]:
    """Each row's keeper or -1, and how many pairs were confirmed. `initial` has the first claim."""
    given, keepers, evaluations = rows.allowed.initial, np.full(rows.n, -1), 0
    keepers[given] = given
    everyone = np.concatenate([given, order])
    copies, originals = _unlike_copies(similarity, everyone, len(given), task.least)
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
    task: _Task, rows: Points, similarity: Similarity, old: Indices, new: Indices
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
        index, lists = task.lists(similarity, old, new)
        places = np.argsort(index.clients)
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


def _unlike_copies(
    similarity: Similarity, order: Indices, given: int, least: float
) -> tuple[list[int], list[int]]:
    """Rows that equal an earlier one though the metric finds them unlike, and those earlier ones.

    Such are rows of zeros, and short rows under "dot". The first `given` are no one's copies.
    """
    matrix, scales = similarity.rows.matrix, similarity.rows.scales
    if least <= 0:  # every distance too
        return [], []
    sizes = similarity.squares() if scales is None else scales
    places = np.flatnonzero(sizes[order] <= (1.001 * least if similarity.metric == "dot" else 0))
    first: dict[bytes, int] = {}
    copies, originals = [], []
    items = order[places]
    for place, item, row in zip(places.tolist(), items.tolist(), bytes_of(matrix, items), strict=True):
        original = first.setdefault(hashlib.blake2b(row, digest_size=16).digest(), item)
        if original != item and place >= given:
            copies.append(item)
            originals.append(original)
    return copies, originals


def _in_turn(task: _Task, similarity: Similarity, order: Indices) -> tuple[Ids, int]:
    """The keepers of these rows among themselves, and how many pairs were confirmed."""
    members, n = np.sort(order), len(similarity.rows.matrix)
    # For each row, some that may be like it, and its cell followed by those that were searched.
    near, probed = np.full((n, _LISTED), -1, np.int32), np.zeros((n, 2), np.int32)
    with task.progress.phase(0.9):
        index, listed = task.lists(similarity, members, members)
    near[index.clients], width = listed, task.searches[-1].width
    if index.ranking is not None and width < math.inf:
        count = min(2 * math.ceil(width), _MOST_PROBES, len(index.cells.starts) - 1)
        probed = np.zeros((n, 2 + count), np.int32)
        probed[index.clients] = index.homes[:, None]
        full = np.flatnonzero(near[:, -1] >= 0)
        for start in range(0, len(full), _BLOCK):
            these = full[start : start + _BLOCK]
            ranked = index.ranking.top(task.job, these, count)
            probed[these, 2:] = ranked.entries["label"].reshape(-1, count)
    postings = index.postings
    del index, listed
    judge = Keepers(task.job, similarity.widened().pairs(), task.least, postings)
    return judge.run(order, near, probed, task.progress or None), judge.evaluations


def _missed(sample: Sample, found: Doubles, least: float, skipped: int) -> float:
    """Of each row's few nearest duplicates. The first `skipped` are the row itself."""
    wanted = (sample.true >= least) & (sample.ranks >= skipped) & (sample.ranks < _LISTED // 2)
    return float((found < least)[wanted].sum() / max(wanted.sum(), 1))
