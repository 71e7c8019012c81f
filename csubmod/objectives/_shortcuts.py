"""The 8-bit screen of facility location on dense features, for runs that need only each best gain.

It gives the gains of the plain state, bit for bit. docs/performance.md says when it pays.
"""

import math
from functools import partial

import numpy as np

from .._core.gains.facility import Facility
from .._core.gains.screened import Screened
from .._core.gains.screens import ByteScreen, RowScreen, Screen
from .._core.gains.state import State
from .._core.runtime import timings
from .._core.runtime.job import Job
from .._core.similarity import codes
from .._core.similarity.computed import Computed
from .._core.similarity.rows import Rows
from .._core.types import Demand, Floats
from .._similarity import sources
from .._similarity.metrics import subsample
from .._similarity.sources import DenseFeatures

_LEAST_SECONDS = 0.05  # of a pass over all pairs on one thread; below that, planning costs too much
_ADVANTAGE = 1.15  # that a screen must have by the cost model
_BUDGET = 1.0  # of the plain state's time, which rechecks may take before the screen is given up
_SAMPLED_ROWS, _SAMPLED_CLIENTS = 80, 320
_LEVEL_SHARE = 0.5  # the largest step between stored levels, over the codes' own mean error
_NEAR_DUPLICATES, _OTHERS = 0.8, 0.18  # rechecks in the whole for each in the sample


def may_pay(job: Job, source: DenseFeatures) -> bool:
    """A first look, which spares small runs the planning."""
    d: int = source.similarity.columns.matrix.shape[1]
    return job.pool * source.shape[1] * (d + 32) * timings.VECTOR_SECONDS >= _LEAST_SECONDS


def fastest(
    job: Job, source: DenseFeatures, demand: Demand, factor: float, memory: int | None
) -> State:
    def facility(job: Job, rows: Rows, memory: int) -> Facility:
        return Facility(job, rows, *demand, factor, memory)

    def plain() -> Facility:
        return facility(job, *sources.open_rows(source, job, memory))

    similarity, (n, m) = source.similarity, source.shape
    pairs, d = similarity.pairs(), similarity.rows.matrix.shape[1]
    if pairs.cost * job.pool * m < _LEAST_SECONDS or not codes.code_bytes(pairs):
        return plain()
    allowed = sources.allowed_memory(source, memory)
    # The codes of both sides, and for rechecks a few dozen rows of similarities and of features.
    held = (n + m) * codes.code_bytes(pairs) + 32 * pairs.size * (m + (1 + job.threads) * (d + 400))
    seconds = sources.forecast(job, source, pairs.cost, pairs.size, allowed)[0]
    step = None
    if 2 * held <= allowed:
        step = _plan(job, source, demand, seconds / _ADVANTAGE, allowed - held)
    if step is None:
        return plain()

    bounds, spare = codes.bounds(job, pairs), allowed - held
    rough: Screen
    tiles = Computed(job, bounds, spare) if step else None
    if tiles and tiles.can_store(spare, True):
        low = _lowest(demand) / pairs.scale
        rough = ByteScreen(job, tiles.store(low, step), low, step, factor * pairs.scale)
        spare -= tiles.matrix_bytes(True) + tiles.used
    else:
        del tiles
        rows, used = source.open_pairs(job, bounds, spare)
        spare = max(spare - used, 0) // 4
        rough = RowScreen(facility(job, rows, 3 * spare))
    exact = partial(facility, Job(job.threads, job.picks, 1 + job.pool // 8), memory=spare)
    return Screened(job, pairs, rough, exact, plain, _BUDGET * seconds * n * m)


def _lowest(demand: Demand) -> float:
    return 0.0 if demand.floor is None else float(demand.floor.min())


def _plan(
    job: Job, source: DenseFeatures, demand: Demand, limit: float, memory: int
) -> float | None:
    """None if no screen would take less than `limit` seconds for each of all pairs. Else the step
    between the levels that store the bounds, in the tiles' scale, or 0 to keep them as floats.
    """
    (n, m), similarity = source.shape, source.similarity
    one, first = Job(1), subsample(1, 1)
    cost = codes.bounds(one, similarity.pairs_between(first, first)).cost
    limit -= timings.ENCODE_SECONDS * similarity.rows.matrix.shape[1] * (1 / n + 1 / m)
    as_floats = sources.forecast(job, source, cost, 4, memory)[0]
    as_bytes, span = math.inf, similarity.ceiling() - _lowest(demand)
    if demand.weights is None and demand.cap is None and span < math.inf and 1.1 * n * m < memory:
        as_bytes = cost * (sources.TRIANGLE if similarity.rows is similarity.columns else 1)
        as_bytes += timings.STORE_SECONDS + timings.READ_SECONDS * job.evaluations / n
    if min(as_floats, as_bytes) > limit:
        return None

    clients = (subsample(m, _SAMPLED_CLIENTS) + m // 7 + 1) % m
    pairs = similarity.pairs_between(subsample(n, _SAMPLED_ROWS), clients)
    true, upper = (Computed(one, each, 2**62).store() for each in (pairs, codes.bounds(one, pairs)))
    step = span / pairs.scale / 255
    # Levels must add little to the codes' own error, and be told apart by float32.
    least = max(2.0**-100, 2.0**-16 * abs(_lowest(demand)) / pairs.scale)
    if not (as_bytes < as_floats and least < step < _LEVEL_SHARE * (upper - true).mean()):
        step = 0.0
    floor, cap, weights = demand.of(clients)
    with np.errstate(over="ignore"):
        floor, cap = (None if each is None else each / pairs.scale for each in (floor, cap))
    sample = Demand(floor, cap, weights)
    gathering = timings.GATHER_SECONDS * similarity.rows.matrix.shape[1] * pairs.size
    rechecks = _rechecks(
        true.T, upper.T + np.float32(step), sample, job.picks, gathering / pairs.cost
    )
    return step if (as_bytes if step else as_floats) + rechecks * pairs.cost < limit else None


def _rechecks(true: Floats, upper: Floats, demand: Demand, picks: int, gathering: float) -> float:
    """In passes over all pairs, judged by greedy's first steps on a sample. The matrices are
    clients by candidates, and `gathering` is what a pair costs outside such a pass.
    """
    m, n = true.shape
    both = np.empty((m, 2, n))
    both[:, 0], both[:, 1] = true, upper
    if demand.cap is not None:
        np.minimum(both, demand.cap[:, None, None], out=both)
    if demand.floor is not None:
        both -= demand.floor[:, None, None]
    np.maximum(both, 0, out=both)
    if demand.weights is not None:
        both *= demand.weights[:, None, None] / (demand.weights.max() or 1)
    totals, needed, is_new = both.sum(axis=0), 0.0, np.ones(n, bool)
    for _ in range(min(picks, n // 3)):
        is_new[pick := totals[0].argmax()] = False  # the best of a few would not be that of all
        contenders = np.flatnonzero(is_new & (totals[1] > totals[0, pick]))
        is_new[contenders] = False
        shares = np.count_nonzero(both[:, 1, contenders], axis=0) / m
        before = totals[0, contenders]
        changed = np.flatnonzero(both[:, 0, pick])
        old = both[changed]
        lost = np.minimum(old, old[:, :1, pick, None])
        both[changed] = np.subtract(old, lost, out=old)
        totals -= lost.sum(axis=0)
        # Those that the pick all but replaces are as many in the whole. The others are fewer
        # there, since its best gain stands out more, unless nearly all gains are alike.
        others = max(_OTHERS, (len(contenders) / n) ** 4)
        replaced = totals[0, contenders] < before / 8
        needed += np.minimum(gathering * shares, 2.5) @ np.where(replaced, _NEAR_DUPLICATES, others)
    return float(needed / n)
