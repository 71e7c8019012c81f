"""The method of `select` on a full matrix.

The compiled form differs in four ways. It finds its lists through cells, and so misses some
entries; it tunes the lists' depths; it counts far ranks for less; and it makes the first picks
again on a shortlist.
"""

from typing import Any

import numpy as np

from ..optimizers._selection import Selection
from ._objectives import ExemplarClustering, FacilityLocation
from ._optimizers import lazy_greedy
from ._run import Random


def surrogate(
    f: FacilityLocation | ExemplarClustering, density: float, start: float
) -> FacilityLocation:
    """A facility location with about density * ln(n) entries a client, whose mean over a uniform
    `start` is f.

    With s[0] >= s[1] >= ... a client's similarities down to its floor, its best pick's is the sum
    of the gaps s[q] - s[q + 1] from that pick's rank on. It keeps gap q with probability
    p = density / (q + 1), and then counts it 1 / p times.
    """
    if isinstance(f, ExemplarClustering):
        rises = np.maximum(f.to_phantom - f.D, 0)
    else:
        rises = np.maximum(np.minimum(f.kept, f.cap) - f.floor, 0)
    p = np.minimum(1, density / np.arange(1, f.n + 1))
    layered = np.zeros_like(rises)
    for i, column in enumerate(rises.T):
        draw = (start + i * 0.6180339887498949) % 1  # uniform, and spread evenly over the clients
        ranked = np.argsort(-column, kind="stable")
        gaps = -np.diff(column[ranked], append=0)
        layered[ranked, i] = np.cumsum((gaps * (draw < p) / p)[::-1])[::-1]
    return FacilityLocation(layered, metric="precomputed", weights=f.w * f.scale)


def select(
    f: Any, k: int | None = None, *, effort: float = 1.0, rng: Any = 0, **rules: Any
) -> Selection:
    """Greedy on the surrogate, and the gains that its picks have under f."""
    if not isinstance(f, (FacilityLocation, ExemplarClustering)) or "target" in rules:
        return lazy_greedy(f, k, **rules)
    picked = lazy_greedy(surrogate(f, 10 * effort, Random(rng).uniform()), k, **rules)
    values = [f.value(picked[:size], given=picked.initial) for size in range(len(picked) + 1)]
    result = Selection(picked.indices, np.diff(values), values[-1], picked.evaluations)
    return result._under(picked._constraints)
