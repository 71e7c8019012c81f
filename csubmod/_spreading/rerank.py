"""Reranking for diversity."""

import numpy as np
from numpy.typing import ArrayLike

from .._core.search.spreading import Spreading
from .._input import arguments, arrays
from .._progress import Progress, ProgressArgument
from .._similarity.metrics import METRICS
from ..objectives._base import running_total
from ..optimizers._selection import Selection
from . import stored
from .points import Points


def rerank(
    X: object,
    scores: ArrayLike,
    k: int,
    *,
    diversity: float = 0.5,
    method: str = "mmr",
    metric: str = "cosine",
    initial: ArrayLike | None = None,
    candidates: ArrayLike | None = None,
    threads: int | None = None,
    progress: ProgressArgument = False,
) -> Selection:
    """The top score first, and then rows that score well and are unlike the picks.

    Args:
        X: One result a row. There may be none.
        scores: Each row's relevance.
        k: How many to pick, or all candidates if there are fewer.
        diversity: From 0, by score alone, to 1.
        method: "mmr" takes the largest (1 - diversity) * score - diversity * the largest
            similarity to a pick (Carbonell and Goldstein 1998). "sum" takes the largest
            (1 - diversity) * score + diversity * the sum of the distances to the picks.
        metric: "cosine", "dot" or "tanimoto", whose distance is 1 less the similarity; or
            "euclidean", "sqeuclidean" or "manhattan", whose similarity is the negated distance.
            With "precomputed", X is a square matrix of similarities.
        initial: Rows that count as picks already.
        candidates, threads, progress: As for `lazy_greedy`.

    Returns:
        `gains` are those criteria, and `value` is their sum.
    """
    rows = Points(X, metric, METRICS, initial, candidates, threads, may_be_empty=True)
    relevance = arrays.vector(scores, "scores", rows.n, "row")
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
        stored.check_similarities(rows.X)
        search = stored.Reranking(rows.X, pool, bonuses, weight, summed)
    else:
        pairs = rows.similarity().pairs()
        search = Spreading(rows.job, pairs, pool, None, bonuses, weight, summed, len(given) + k)
    for row in given.tolist():
        search.add(row)
    with Progress(progress, k) as report:
        places, gains = search.run(k, progress=report, first=first)
    if summed:
        gains += weight * rows.offset * (len(given) + np.arange(len(gains)))
    picked = Selection(pool[places], gains, running_total(0.0, gains), search.evaluations)
    return picked._under(rows.allowed.keywords)
