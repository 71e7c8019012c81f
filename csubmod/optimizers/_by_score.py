"""Scores alone, where greedy is a partial sort."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._core.types import Doubles, Indices
from ..objectives._base import WeightedSum, active_terms
from ..objectives._modular import Modular
from ._constraints import Constraints
from ._run import Run
from ._selection import Selection

_LEAST_ITEMS = 4096  # below which there is nothing to save
_SAMPLE = 8192


def among_best_scores(run: Run, solve: Callable[[Run], Selection]) -> Selection | None:
    """If no constraint can turn one of the best scores down: the run on those alone."""
    f, allowed = run.f, run.constraints
    if not 0 < 4 * run.most < len(allowed.pool) > _LEAST_ITEMS:
        return None
    (weight, part), *others = active_terms(f)
    if (
        type(part) is not Modular
        or others
        or allowed.costs is not None
        or allowed.quotas is not None
        or run.batch_size
    ):
        return None
    everything = len(allowed.pool) == f.n
    gains = part._scores if everything else part._scores[allowed.pool]
    with np.errstate(over="ignore"):
        gains = gains if weight == 1 else weight * gains
    if weight > 1 and not np.isfinite(gains).all():  # the whole run names the row
        return None
    best = _largest(gains, run.most)
    best = best if everything else allowed.pool[best]
    rows = np.concatenate([best, allowed.initial])
    few = WeightedSum([(weight, Modular(part._scores[rows]))])
    pool, initial = np.split(np.arange(len(rows)), [len(best)])
    picked = solve(replace(run, f=few, constraints=Constraints(pool, initial)))
    result = Selection(rows[picked.indices], picked.gains, picked.value, len(allowed.pool))
    return result._under(allowed.keywords)


def _largest(values: Doubles, count: int) -> Indices:
    """The places of at least the `count` largest, the first among equals, in rising order."""
    sample = values[:: max(1, len(values) // _SAMPLE) | 1]
    expected = count * len(sample) / len(values)
    rank = min(math.ceil(expected + 4 * math.sqrt(expected) + 2), len(sample))
    places = np.flatnonzero(values >= np.partition(sample, -rank)[-rank])
    if len(places) < count:  # the sample fell in with a pattern
        places = np.arange(len(values))
    found = values[places]
    least = np.partition(found, -count)[-count]
    kept = found > least
    kept[np.flatnonzero(found == least)[:count]] = True
    return np.compress(kept, places)
