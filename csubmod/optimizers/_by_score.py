"""Scores alone, where greedy is a partial sort."""

import math
from collections.abc import Callable

import numpy as np

from .._core.types import Doubles, Indices
from .._input import arguments
from ..objectives._base import Objective, checked_objective, sole_term
from ..objectives._modular import Modular
from ._constraints import Constraints
from ._run import Run
from ._selection import Selection

_LEAST_ITEMS = 4096  # below which there is nothing to save
_SAMPLE = 8192


def among_best_scores(
    f: Objective,
    k: int,
    initial: object,
    candidates: object,
    run_under: Callable[[Constraints], Run],
    solve: Callable[[Run], Selection],
) -> Selection | None:
    """Lazy greedy on the best scores alone, if nothing else can turn one of them down.

    It comes before the run's constraints, whose pool of all rows would take a seventh of its time.
    """
    if checked_objective(f).n <= _LEAST_ITEMS:
        return None
    weight, part = sole_term(f)
    if (scores := part._offers.scores) is None:
        return None
    everything = initial is None and candidates is None
    allowed = None if everything else Constraints.checked(f, initial, candidates)
    gains = scores if allowed is None else scores[allowed.pool]
    if not 0 < 4 * arguments.integer(k, "k") < len(gains) > _LEAST_ITEMS:
        return None
    with np.errstate(over="ignore"):
        gains = gains if weight == 1 else weight * gains
    if weight > 1 and not np.isfinite(gains).all():  # the whole run names the row
        return None
    best = _largest(gains, k)
    rows = best if allowed is None else np.concatenate([allowed.pool[best], allowed.initial])
    few = Constraints(np.arange(len(best)), np.arange(len(best), len(rows)))
    picked = solve(run_under(few)._replace(f=weight * Modular(scores[rows])))
    result = Selection(rows[picked.indices], picked.gains, picked.value, len(gains))
    return result._under(allowed.keywords if allowed else {})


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
