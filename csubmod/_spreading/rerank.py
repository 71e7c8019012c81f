"""Reranking for diversity."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.search.spreading import Spreading
from .._docs import documented
from .._input import arguments, arrays
from .._input.names import Method, Metric
from .._progress import Progress, ProgressArgument
from .._similarity.metrics import METRICS
from .._similarity.proximity import empty_rows
from ..objectives._base import running_total
from ..optimizers._selection import Selection
from . import stored
from .points import Points
from .queries import HARM, is_batch, rerank_each


@documented
def rerank(
    X: object,
    scores: ArrayLike,
    k: int,
    *,
    diversity: float = 0.5,
    method: Method = "mmr",
    metric: Metric = "cosine",
    initial: ArrayLike | None = None,
    candidates: ArrayLike | None = None,
    threads: int | None = None,
    progress: ProgressArgument = False,
) -> Selection | Any:
    """Pick the top score first, and then rows that score well and are unlike the picks.

    Use it to make a list of search results or recommendations more varied. Where a
    distance is needed, a similarity is subtracted from 1; where a similarity is needed, a
    distance is negated. Where an absent entry of a sparse matrix is no neighbour, it counts
    as the least entry that is stored. Sparse rows are made dense for "cosine" and "dot" too.

    Parameters
    ----------
    $rows
        Many queries may come at once, in an array of shape (queries, n, d). The other
        arguments then hold for each, and `progress` counts queries.
    scores : array_like of shape (n,) or (queries, n)
        Each row's relevance; higher is better.
    k : int
        How many rows to pick, or all candidates if there are fewer.
    diversity : float, default 0.5
        From 0, which goes by score alone, to 1.
    method : {"mmr", "sum"}, default "mmr"
        Each step takes the row with the largest `(1 - diversity) * score`, less `diversity`
        times its largest similarity to a pick for "mmr" (maximal marginal relevance;
        Carbonell and Goldstein 1998), or plus `diversity` times the sum of its distances
        to the picks for "sum".
    $metric $initial $candidates $threads $progress

    Returns
    -------
    Selection or list of Selection
        The picks in their new order. `gains` are the criteria of `method`, and `value` is
        their sum. Many queries get a list, of what each would get alone.

    Raises
    ------
    $bad_input

    Warns
    -----
    AccuracyWarning
        If precomputed similarities look like distances.
        If the rows look like a plain table, which the cosine would misread.

    Notes
    -----
    The threads share a batch's queries if its rows are contiguous float32 or float64, the metric
    is "cosine", "dot", "euclidean" or "sqeuclidean", and there is no `initial` or `candidates`.
    Any other batch takes the time of a loop.

    Examples
    --------
    The second-best result nearly repeats the best, so the third takes its place:

    >>> import csubmod as cs
    >>> X, scores = [[1, 0], [1, 0.01], [0, 1]], [0.9, 0.8, 0.5]
    >>> cs.rerank(X, scores, 2).indices.tolist()
    [0, 2]
    >>> cs.rerank(X, scores, 2, diversity=0).indices.tolist()
    [0, 1]

    Two queries at once:

    >>> [list(picks) for picks in cs.rerank([X, X], [[0.8, 0.9, 0.5], [0.5, 0.8, 0.9]], 2)]
    [[1, 2], [2, 1]]
    """
    if is_batch(X):
        one = partial(rerank, initial=initial, candidates=candidates)
        is_plain = initial is candidates is None
        return rerank_each(
            one, X, scores, k, diversity, method, metric, is_plain, threads, progress
        )
    rows = Points(
        X, metric, METRICS, initial, candidates, threads, may_be_empty=True, may_be_sparse=False
    )
    relevance = arrays.ranking_scores(scores, "scores", rows.n, "row")
    weight = arguments.real(diversity, "diversity", "[0, 1]")
    summed = arguments.choice(method, "method", ("mmr", "sum")) == "sum"
    given, pool = rows.allowed.initial, rows.allowed.pool
    k = min(arguments.integer(k, "k"), len(pool))
    if rows.n == 0:
        return Selection(pool, np.empty(0), 0.0, 0)
    relevance = relevance if len(pool) == rows.n else relevance[pool]
    first = int(relevance.argmax()) if k and not len(given) else -1
    bonuses = (1 - weight) * relevance
    search: Spreading | stored.Reranking
    if rows.is_stored:
        search = stored.Reranking(stored.Similarities(rows.X), pool, bonuses, weight, summed)
    else:
        similarity = rows.similarity("rerank", HARM)
        room = len(given) + k
        pairs, empty = similarity.pairs(), empty_rows(similarity, similarity.rows)
        search = Spreading(rows.job, pairs, pool, None, bonuses, weight, summed, room, empty)
    for row in given.tolist():
        search.add(row)
    with Progress(progress, k) as report:
        places, gains = search.run(k, progress=report, first=first)
    if summed:
        gains += weight * rows.offset * (len(given) + np.arange(len(gains)))
    picked = Selection(pool[places], gains, running_total(0.0, gains), search.evaluations)
    return picked._under(rows.allowed.keywords)
