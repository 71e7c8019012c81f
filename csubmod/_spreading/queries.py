"""`rerank` for a batch of queries."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._core.bare import queries
from .._core.runtime.job import Job
from .._input import arguments, arrays, integers
from .._progress import Progress, ProgressArgument
from .._similarity.metrics import DISTANCES, METRICS, subsample
from .._similarity.tables import CLOSE, GLANCE, warn_of_cosine
from ..optimizers._selection import Selection

HARM = "the picks may be no more varied than by score alone"
_BLOCK = 64  # queries for each thread in one compiled call


def is_batch(X: Any) -> bool:
    """Whether X has three axes, without converting it."""
    depth = 0
    while isinstance(X, (list, tuple)) and X and depth <= 3:
        X, depth = X[0], depth + 1
    return getattr(X, "ndim", 0) == 3 - depth


def rerank_each(
    one: Callable[..., Selection],
    X: Any,
    scores: Any,
    k: int,
    diversity: float,
    method: str,
    metric: str,
    is_plain: bool,
    threads: int | None,
    progress: ProgressArgument,
) -> list[Selection]:
    """`one` reranks one query. It gets those that the compiled batch declines, such as the bad
    ones, and all of them unless the call `is_plain`, with no `initial` or `candidates`.
    """
    metric = arguments.choice(metric, "metric", (*METRICS, "precomputed"))
    weight = arguments.real(diversity, "diversity", "[0, 1]")
    summed = arguments.choice(method, "method", ("mmr", "sum")) == "sum"
    job = Job(arguments.thread_count(threads))
    rows, relevance = arrays.numeric(X, "X"), arrays.numeric(scores, "scores")
    if rows.ndim != 3 or relevance.shape != rows.shape[:2]:
        raise ValueError(
            f"X of shape {rows.shape} and scores of shape {relevance.shape} do not make a batch "
            "of queries; give them the shapes (queries, n, d) and (queries, n)"
        )
    k = min(arguments.integer(k, "k"), rows.shape[1])
    # Converting a list may have rounded a huge integer, which `one` can tell only from the list.
    given = X if isinstance(X, (list, tuple)) else rows
    given_scores = scores if isinstance(scores, (list, tuple)) else relevance
    is_plain &= not integers.has_huge(relevance) and (given is rows or not integers.has_huge(rows))
    is_plain &= given is rows or all(getattr(x, "dtype", rows.dtype) == rows.dtype for x in given)

    glanced = subsample(rows.shape[1], GLANCE if metric == "cosine" else 0)
    is_flat = rows.shape[2] <= 2
    found, step = list[Selection](), _BLOCK * job.threads
    with Progress(progress, len(rows), "queries") as report:
        for start in range(0, len(rows), step):
            block = slice(start, start + step)
            flat = relevance[block].astype(np.float64).ravel()
            picks, gains, evaluations, closest = queries.rerank(
                job, rows[block], flat, k if is_plain else 0, weight, summed, metric, glanced
            )
            with np.errstate(over="ignore", invalid="ignore"):
                if summed:
                    gains += weight * (metric not in DISTANCES) * np.arange(gains.shape[1])
                values = gains.cumsum(axis=1)[:, -1:].sum(axis=1)  # added in order, as by `one`
            evaluations[~np.isfinite(values)] = -1
            picks.flags.writeable = gains.flags.writeable = False
            each = zip(picks, gains, values.tolist(), evaluations.tolist(), strict=True)
            for query, (indices, keys, value, count) in enumerate(each, start):
                if count >= 0:
                    # The batch has taken the first glance of `warn_of_cosine`, but for rounding.
                    if metric == "cosine" and (is_flat or closest[query - start] > CLOSE - 0.01):
                        warn_of_cosine(rows[query], "rerank", HARM)
                    fields = {"indices": indices, "gains": keys, "value": value}
                    found.append(Selection._of({**fields, "evaluations": count}))
                else:
                    options = {"diversity": weight, "method": method, "metric": metric}
                    try:
                        found.append(
                            one(given[query], given_scores[query], k, threads=threads, **options)
                        )
                    except arrays.BadEntry as error:
                        error.args = (f"{error.args[0]}[{query}]", *error.args[1:])
                        raise
                if report:
                    report(query + 1)
    return found
