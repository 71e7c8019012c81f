"""Faster states of facility location on dense features, for runs that need only each best gain.

Both give the gains of the plain state, bit for bit. docs/performance.md says when they pay.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from .._core.gains.facility import Facility
from .._core.gains.lowered import Lowered
from .._core.gains.screened import Screened
from .._core.gains.state import State
from .._core.runtime import costs
from .._core.runtime.job import Job
from .._core.similarity import codes
from .._core.similarity.computed import Computed
from .._core.similarity.rows import Rows
from .._core.types import Doubles, Indices
from .._similarity import sources
from .._similarity.layered import Terms
from .._similarity.metrics import spread
from .._similarity.sources import DenseFeatures

_LEAST_SECONDS = 0.02  # of a pass over all pairs on one thread; below that, planning costs too much
_ADVANTAGE = 1.15  # that a screen must have by the cost model
_LOWERING_ADVANTAGE = 1.25
_BUDGET = 0.7  # of the plain state's time, which rechecks may take before the screen is given up
_SAMPLED_ROWS, _SAMPLED_CLIENTS = 96, 640
_CHANGED_BYTES = 1 << 22  # of the clients that are copied together to lower bounds


def fastest(
    job: Job, source: DenseFeatures, terms: Terms, factor: float, memory: int | None
) -> State:
    def facility(job: Job, rows: Rows, memory: int) -> Facility:
        return Facility(job, rows, *terms, factor, memory)

    def plain() -> Facility:
        rows, spare = sources.open_rows(source, job, memory)
        if not isinstance(rows, Computed) or rows.cost * job.pool < _LEAST_SECONDS:
            return facility(job, rows, spare)
        among = partial(_among, job, source, terms.weights, factor, spare // 8)
        return Lowered(among, _LOWERING_ADVANTAGE, job, rows, *terms, factor, spare - spare // 8)

    pairs, (n, m) = source.similarity.pairs(), source.shape
    if pairs.cost * job.pool * m < _LEAST_SECONDS or not codes.code_bytes(pairs):
        return plain()
    allowed = sources.allowed_memory(source, memory)
    d = source.similarity.rows.matrix.shape[1]
    # The codes of both sides, and for rechecks a few dozen rows of similarities and of features.
    held = (n + m) * codes.code_bytes(pairs) + 32 * pairs.size * (m + (1 + job.threads) * (d + 400))
    seconds = sources.forecast(job, source, pairs.cost, pairs.size, allowed)[0]
    rough_cost = codes.bounds(Job(1), source.similarity.pairs_between(*[spread(1, 1)] * 2)).cost
    rough_seconds = sources.forecast(job, source, rough_cost, 2, allowed - held)[0]
    rough_seconds += costs.ENCODE_SECONDS * d * (1 / n + 1 / m)
    left = seconds / _ADVANTAGE - rough_seconds
    if 2 * held > allowed or left <= 0 or _recheck_seconds(job, source, terms) > left:
        return plain()
    rows, used = source.open_pairs(job, codes.bounds(job, pairs), allowed - held)
    spare = max(allowed - held - used, 0)
    rough = facility(job, rows, spare - spare // 4)
    few = Job(job.threads, job.picks, 1 + job.pool // 8)
    exact = partial(facility, few, memory=spare // 4)
    return Screened(job, pairs, rough, exact, plain, _BUDGET * seconds * n * m)


def _recheck_seconds(job: Job, source: DenseFeatures, terms: Terms) -> float:
    """For each of all pairs, as a sample suggests at a few points of the run."""
    (n, m), similarity = source.shape, source.similarity
    rows, clients = spread(n, _SAMPLED_ROWS), (spread(m, _SAMPLED_CLIENTS) + m // 7 + 1) % m
    one, pairs = Job(1), similarity.pairs_between(rows, clients)
    true = Computed(one, pairs, 2**62).store()
    halves = Computed(one, codes.bounds(one, pairs), 2**62).store()
    upper = (halves.astype(np.uint32) << 16).view(np.float32)
    floor, cap, weights = terms.of(clients)
    best = np.zeros(len(clients)) if floor is None else floor / pairs.scale
    if cap is not None:
        true, upper = (np.minimum(each, cap / pairs.scale) for each in (true, upper))
    weights = np.ones(len(clients)) if weights is None else weights / (weights.max() or 1)
    gathering = costs.GATHER_SECONDS * similarity.rows.matrix.shape[1] * pairs.size / pairs.cost
    order, needed = np.random.default_rng(0).permutation(len(rows)), np.zeros(len(rows))
    for picks in (0, 2, 8, 32, 64):
        if picks >= min(2 * job.picks, len(rows)):
            break
        best, others = np.maximum(best, true[order[:picks]].max(0, initial=-np.inf)), order[picks:]
        rises = np.maximum(upper[others] - best, 0)
        lead = np.einsum("ij,j->i", np.maximum(true[others] - best, 0), weights).max()
        contends = np.einsum("ij,j->i", rises, weights) > lead
        contends[np.argmax(np.einsum("ij,j->i", rises, weights))] = False  # the sample's own best
        share = np.minimum(gathering * np.count_nonzero(rises, axis=1) / len(clients), 2.5)
        needed[others] = np.maximum(needed[others], contends * share)
    return float(needed.mean()) * pairs.cost


def _among(
    job: Job,
    source: DenseFeatures,
    weights: Doubles | None,
    factor: float,
    memory: int,
    clients: Indices,
    floor: Doubles,
    cap: Doubles,
) -> Iterator[Facility]:
    similarity, once = source.similarity, Job(job.threads)
    size = min(max(memory // 3, 1 << 18), _CHANGED_BYTES)
    step = max(32, size // (similarity.size * similarity.rows.matrix.shape[1]))
    for start in range(0, len(clients), step):
        these = slice(start, start + step)
        rows = Computed(once, similarity.pairs_between(None, clients[these]), memory)
        own = None if weights is None else weights[clients[these]]
        yield Facility(once, rows, floor[these], cap[these], own, factor, 0)
