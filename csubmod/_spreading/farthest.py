"""Farthest-first traversal: k-center, farthest-point sampling, MaxMin."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._core.neighbors.best import Best
from .._core.neighbors.boxes import MOST_FEATURES, Boxes
from .._core.neighbors.gather import similarities
from .._core.runtime.machine import claim_memory
from .._core.search.spreading import Spreading
from .._core.sparse.farthest import Traversal
from .._core.sparse.postings import Postings
from .._core.types import Doubles, Indices
from .._docs import documented
from .._input import arguments, arrays
from .._input.names import SpreadMetric
from .._neighbors.cells import in_blocks
from .._neighbors.exact import FEW_CLIENTS, best_of
from .._progress import Phases, Progress, ProgressArgument, Report
from .._similarity.bits import copy_bytes
from .._similarity.metrics import DISTANCES, NORMS, UNIT_METRICS, Similarity
from .._similarity.proximity import empty_rows
from .._similarity.sparse import SparseSimilarity, index_bytes
from ..optimizers._selection import Selection
from . import stored
from .points import Points

_BOXES_FROM = 64  # picks, below which a tree costs more than it saves
_PANEL = 32  # picks that a row catches up on at once, at least
_ROUND_PICKS, _ROUND_PAIRS = 512, 100_000
# Bytes for each row, from the peak memory of large runs, and for each of its features in a tree.
_ROW_BYTES, _BOXED_BYTES = 170, 16


class _Found(NamedTuple):
    picks: Indices
    distances: Doubles
    radius: float
    nearest: Indices  # positions in the given rows and then the picks
    evaluations: int


@documented
def farthest_first(
    X: object,
    k: int | float | None = None,
    *,
    metric: SpreadMetric = "euclidean",
    start: int | None = None,
    radius: float | None = None,
    initial: ArrayLike | None = None,
    candidates: ArrayLike | None = None,
    threads: int | None = None,
    progress: ProgressArgument = False,
) -> Selection:
    """Spread picks out, by always taking the row that is farthest from those so far.

    This is the k-center method of Gonzalez (1985), also called farthest-point sampling or
    MaxMin. It favours outliers, where `select` favours typical rows. Under a true metric,
    no k rows cover the candidates with less than half of its radius. Rows of zeros are
    copies of each other under every metric, so at most one of them comes early.

    Parameters
    ----------
    X : array_like or sparse matrix of shape (n, d)
        A row for each item. Sparse rows stay sparse for "cosine" and "tanimoto". For a
        distance, as by default, they are made dense.
    k : int or float, optional
        How many rows to pick. A float between 0 and 1 is that share of the candidates. It
        may be left out if `radius` ends the run.
    metric : str, default "euclidean"
        The distance: "euclidean", "sqeuclidean", "manhattan", or 1 less the "cosine" or
        "tanimoto" similarity; for packed bits, "bit_hamming" or 1 less "bit_tanimoto".
        With "precomputed", X is a dense square matrix whose entry
        [i, j] is the distance of row j from a pick i.
    start : int, optional
        The first pick; by default the first candidate, or the farthest from `initial`.
    radius : float, optional
        Stop once every candidate is within this distance of a pick.
    $initial $candidates $threads $progress

    Returns
    -------
    Selection
        `gains` are each pick's distance to the rows chosen before it, `inf` if there are
        none. `value` is the covering radius: the largest distance from a candidate to its
        nearest pick. `assignment` gives every row its nearest pick, exactly, and
        `proximity` the distance to it, or for "cosine" and "tanimoto" the similarity.

    Raises
    ------
    $bad_run
    MemoryError
        If the run would not fit. It takes about 200 bytes a row.

    Warns
    -----
    AccuracyWarning
        If the rows look like a plain table, which the cosine would misread.

    Examples
    --------
    >>> import csubmod as cs
    >>> X = [[0], [1], [4], [10]]
    >>> picked = cs.farthest_first(X, 3)
    >>> picked.indices.tolist(), picked.gains.tolist(), picked.value
    ([0, 3, 2], [inf, 10.0, 4.0], 1.0)
    >>> cs.farthest_first(X, radius=5).indices.tolist()
    [0, 3]
    """
    rows = Points(X, metric, (*DISTANCES, *UNIT_METRICS), initial, candidates, threads)
    given, pool = rows.allowed.initial, rows.allowed.pool
    if k is None and radius is None:
        raise ValueError("k is None, so radius must end the run")
    count = len(pool) if k is None else arguments.count_or_share(k, len(pool))
    if count > len(pool):
        raise ValueError(f"k is {k}, but only {len(pool)} items may be picked; lower k")
    within = -math.inf if radius is None else arguments.real(radius, "radius", "[0, inf]")
    first = pool[: 0 if len(given) else min(count, 1)]
    if start is not None:
        if not (pool == arguments.integer(start, "start")).any():
            raise ValueError(f"start is {start}, which is not a row that may be picked")
        first = np.array([start], np.intp)[:count]
    taken = np.concatenate([given, first])
    _claim_memory(rows, count)
    harm = "the picks may not be spread out"
    similarity = None if rows.is_stored else rows.similarity("farthest_first", harm)
    if rows.is_stored:
        stored.check_distances(rows.X)
    if len(taken) == 0:
        return Selection(first, np.empty(0), math.inf if len(pool) else 0.0, 0)._under(
            rows.allowed.keywords
        )

    allowed = np.zeros(rows.n, bool)
    allowed[pool], allowed[first] = True, False
    with Progress(progress, None if k is None else count) as report:
        if report and len(first):
            report(1)
        later = report and (lambda picked: report(len(first) + picked))
        rest = taken, allowed, count - len(first), within, later
        if similarity is None:
            picks, distances, left, nearest = stored.farthest(rows.X, *rest)
            found = _Found(picks, distances, left, nearest, rows.n * (len(taken) + len(picks)))
        elif isinstance(similarity, SparseSimilarity):
            found = _by_postings(rows, similarity, *rest)
        elif _suits_boxes(rows, similarity, count):
            found = _in_boxes(rows, similarity, *rest)
        else:
            found = _in_rounds(rows, similarity, *rest)

    opening = np.full(len(first), np.inf)
    if len(first) and len(given):
        if similarity is None:
            opening[0] = rows.X[given, first[0]].min()
        else:
            closest = given[best_of(rows.job, similarity, given, first, Phases())[0]]
            empty = empty_rows(similarity, similarity.rows)
            if empty is not None and empty[first[0]]:
                closest = given[[empty[given].argmax()]]
            opening = rows.offset - rows.between(similarity, first, closest)
    picks, gains = np.concatenate([first, found.picks]), np.concatenate([opening, found.distances])
    chosen = np.concatenate([given, picks])
    found.nearest[chosen] = np.arange(len(chosen))  # even a copy of a pick is its own
    if similarity is None:
        proximity = np.maximum(rows.X[chosen[found.nearest], np.arange(rows.n)], 0, dtype=float)
    else:
        proximity = rows.proximity(similarity, chosen[found.nearest])
    assignment = found.nearest - len(given)
    assignment[assignment < 0] += len(chosen)
    result = Selection(picks, np.maximum(gains, 0), max(found.radius, 0.0), found.evaluations)
    return result._under(rows.allowed.keywords)._assigning(assignment, proximity)


def _claim_memory(rows: Points, count: int) -> None:
    n, d = rows.X.shape
    may_box = d <= MOST_FEATURES and count + len(rows.allowed.initial) >= _BOXES_FROM
    size = n * (_ROW_BYTES + may_box * d * _BOXED_BYTES) + copy_bytes(rows.metric, n, d, True)
    size += index_bytes(rows.metric, rows.X, rows.X, 1)
    way_out = "pick from the rows in parts, and then from the picks of the parts"
    claim_memory(size, f"farthest_first on {n:,} rows", way_out)


def _by_postings(
    rows: Points,
    similarity: SparseSimilarity,
    taken: Indices,
    allowed: NDArray[np.bool_],
    k: int,
    radius: float,
    report: Report,
) -> _Found:
    if radius >= 0:  # a copy's cosine may round to below 1
        radius = max(radius, float(similarity.errors(1)))
    traversal = Traversal(Postings(rows.job, similarity.pairs(), np.arange(rows.n)))
    return _Found(*traversal.run(taken, allowed, k, radius, report), traversal.evaluations)


def _suits_boxes(rows: Points, similarity: Similarity, count: int) -> bool:
    given, scales = len(rows.allowed.initial), similarity.rows.scales
    return bool(
        rows.X.shape[1] <= MOST_FEATURES
        and rows.metric in (*NORMS, "cosine")
        and (scales is None or scales.all())
        and count + given >= _BOXES_FROM
        and rows.n - given > min(FEW_CLIENTS, given // 16)
    )


def _in_boxes(
    rows: Points,
    similarity: Similarity,
    taken: Indices,
    allowed: NDArray[np.bool_],
    k: int,
    radius: float,
    report: Report,
) -> _Found:
    X, unit, _, scales = similarity.rows
    columns = np.ascontiguousarray(arrays.plain(X).T, np.float64) * (
        unit if scales is None else scales
    )
    # The boxes' distance is (scale * ours) ** power.
    scale, power = {
        "euclidean": (unit, 2),
        "sqeuclidean": (unit * unit, 1),
        "manhattan": (unit, 1),
        "cosine": (2, 1),
    }[rows.metric]
    limit = radius * scale
    limit = limit * limit * (1 + 2.0**-50) if power == 2 and limit > 0 else limit
    boxes = Boxes(rows.job, np.ascontiguousarray(columns), allowed, rows.metric == "manhattan")
    picks, distances, left, nearest = boxes.run(taken, k, limit, report)
    return _Found(
        picks,
        distances ** (1 / power) / scale,
        left ** (1 / power) / scale,
        nearest,
        boxes.evaluations,
    )


def _in_rounds(
    rows: Points,
    similarity: Similarity,
    taken: Indices,
    allowed: NDArray[np.bool_],
    k: int,
    radius: float,
    report: Report,
) -> _Found:
    """A distance to the picks only falls. So each round brings only the farthest rows up to date,
    as one matrix product, and picks among them for as long as they beat all the others.
    """
    nearest = _Nearest(rows, similarity, taken, k)
    distances: list[Doubles] = []
    picked, size = 0, max(2048, rows.n // 32)
    keys = np.full(rows.n, -np.inf)  # each at least the true one
    keys[allowed] = nearest.keys(allowed)
    if rows.metric == "cosine" and radius >= 0:  # a copy's cosine may round to below 1
        radius = max(radius, float(similarity.errors(1)))
    least = float(np.nextafter(radius - rows.offset, np.inf))

    def counted_on(count: int) -> object:
        return report and report(picked + count)

    while picked < k:
        step = 1 + size // 256
        sample = keys[::step]
        place = len(sample) - size // step
        cutoff = max(least, np.partition(sample, place)[place] if place > 0 else least)
        near = np.flatnonzero(keys >= cutoff)
        nearest.update(near)
        keys[near] = nearest.keys(near)
        near, room = near[keys[near] >= cutoff], min(k - picked, _ROUND_PICKS)
        search = Spreading(
            rows.job, nearest.pairs, near, -keys[near], None, 1, False, room, nearest.empty
        )
        places, gains = search.run(room, cutoff, _ROUND_PAIRS, report and counted_on)
        if len(places) == 0 and cutoff == least:
            break
        nearest.add(near[places], search.evaluations)
        keys[near[places]] = -np.inf
        distances.append(gains + rows.offset)
        picked += len(places)
        size = min(2 * size, rows.n) if len(places) < _PANEL else max(2048, 3 * size // 4)
    nearest.update(nearest.others)
    left = nearest.keys(keys > -np.inf).max(initial=-rows.offset) + rows.offset
    picks = nearest.picks[len(taken) : nearest.count]
    return _Found(
        picks,
        np.concatenate([[], *distances]),
        float(left),
        nearest.found.astype(np.intp),
        nearest.evaluations,
    )


class _Nearest:
    """Each row's nearest among the picks that it has seen."""

    def __init__(self, rows: Points, similarity: Similarity, taken: Indices, room: int) -> None:
        self._job, self.pairs, self._d = (
            rows.job,
            similarity.pairs(),
            similarity.rows.matrix.shape[1],
        )
        self.picks, self.count = np.concatenate([taken, np.empty(room, np.intp)]), len(taken)
        self._products, self._seen = np.full(rows.n, -np.inf), np.full(rows.n, len(taken), np.int32)
        is_open = np.ones(rows.n, bool)
        is_open[taken] = False
        self.others = others = np.flatnonzero(is_open)  # the taken rows are their own nearest
        self.found, self.evaluations = np.zeros(rows.n, np.int32), len(others) * len(taken)
        self.found[others], self._products[others] = best_of(
            rows.job, similarity, taken, others, Phases()
        )
        self.empty = empty_rows(similarity, similarity.rows)
        self._serve_empty_rows(0)

    def add(self, picks: Indices, evaluations: int) -> None:
        self.picks[self.count : self.count + len(picks)] = picks
        self.count, self.evaluations = self.count + len(picks), self.evaluations + evaluations
        self._serve_empty_rows(self.count - len(picks))

    def _serve_empty_rows(self, start: int) -> None:
        """The first pick that is all zeros is the nearest of every such row, as its copy."""
        if self.empty is None or not self.empty[self.picks[start : self.count]].any():
            return
        if (first := int(self.empty[self.picks[: self.count]].argmax())) >= start:
            self._products[self.empty], self.found[self.empty] = 1, first

    def keys(self, rows: Indices | NDArray[np.bool_]) -> Doubles:
        return -similarities(self.pairs, self._products[rows])

    def update(self, rows: Indices) -> None:
        rows = rows[self._seen[rows] < self.count]
        panels = (self._seen[rows] // _PANEL).astype(np.min_scalar_type(self.count // _PANEL))
        order = np.argsort(panels, kind="stable")
        for these in np.split(rows[order], np.flatnonzero(np.diff(panels[order])) + 1):
            if len(these):
                low = int(self._seen[these[0]]) // _PANEL * _PANEL
                products, found = self._products[these], self.found[these]
                cells = in_blocks(self.pairs, self._d, self.picks[low : self.count])
                cells = cells._replace(first_label=low)
                Best(self._job, self.pairs, these, products, found).add(cells)
                self._products[these], self.found[these] = products, found
                self.evaluations += len(these) * (self.count - low)
        self._seen[rows] = self.count
