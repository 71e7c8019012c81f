"""`deduplicate` on Dask: each region finds its duplicates, and one task settles their verdicts.

Regions overlap, so one of them may drop a row in favour of a keeper that another drops. Such a row
is **undecided**, and the regions judge it again against the rows that are kept for good. Every
round decides at least the first of the undecided rows, and as a rule nearly all of them.
"""

from __future__ import annotations

import itertools
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import dask.array
import numpy as np
from numpy.typing import NDArray

from .._core.runtime.job import Job
from .._core.types import Indices
from .._docs import documented
from .._input import arguments, arrays
from .._input.arguments import Seed
from .._input.names import RowMetric
from .._neighbors.regions import Regions
from .._neighbors.settings import Settings
from .._progress import ProgressArgument, in_phases
from .._similarity.metrics import DISTANCES, METRICS
from .._spreading.deduplicate import deduplicate as on_one_machine
from .._spreading.planted import planted
from .._warnings import held_warnings, warn
from ._columns import scores_by_shard
from ._regions import Region, sample_for, scattered
from ._select import fits_one_task, with_memory
from ._shards import Data, Shard, compared, global_rows
from ._tasks import constant, later

_USER = "distributed.deduplicate"
_MISSED = 0.02  # the share of the duplicates that may be missed, at an effort of 1
# The mean numbers of regions for a row that are tried in turn. Time and traffic grow with them, so
# the last six are open only to an effort above 1.
_COPIES = 1.25 * 1.3 ** np.arange(14)


class _Verdicts(NamedTuple):
    """Rising rows. All others are kept for good."""

    dropped: Indices
    undecided: Indices


@documented
@arrays.naming_columns
def deduplicate(
    X: object,
    threshold: float,
    *,
    scores: object = None,
    metric: RowMetric = "cosine",
    effort: float = 1.0,
    client: Any = None,
    rng: Seed = 0,
    memory: int | None = None,
    progress: ProgressArgument = False,
) -> dask.array.Array:
    """Run `csubmod.deduplicate` on Dask, for rows that no one machine holds.

    Rows that are too many for one task are cut into regions of similar rows, which overlap
    so far that duplicates meet in one. It may miss a duplicate, but every dropped row has a
    kept one within the threshold. The result does not depend on the workers or on the chunks
    of X. Each task uses one thread. It needs the `dask` extra.

    Parameters
    ----------
    $shards
    threshold : float
        The least similarity of a duplicate, or its largest distance.
    scores : array_like or Dask collection of shape (n,), optional
        Rows with higher scores are visited first, and so are the ones kept. By default the
        rows go in order. Where duplicates form a chain across regions, a row may give way to
        a later one. The chunks need not be those of X.
    metric : str, default "cosine"
        How rows are compared: any metric of `csubmod.deduplicate` but "precomputed".
    effort : float, default 1.0
        The aim is to miss at most 2% / `effort` of the duplicates.
    $client $fixed_rng
    memory : int, optional
        The bytes that one task may hold, rows included; by default 256 MiB. It decides into
        how many regions the rows are cut, and so it may change the result.
    $progress_in_percent

    Returns
    -------
    dask.array.Array of bool, of shape (n,)
        True for each row to keep, in the chunks of the rows. The work is done, and the workers
        hold its result, so compute the array on the same cluster.

    Raises
    ------
    $bad_input
    MemoryError
        If `memory` is too small for the smallest region.

    Warns
    -----
    AccuracyWarning
        If the aim is out of reach. If the rows look like a plain table, which the cosine would
        misread.

    See Also
    --------
    training_subset : Pick rows to train on from those that are kept.

    Examples
    --------
    >>> import dask.array as da
    >>> from csubmod import distributed
    >>> X = da.from_array([[1, 0, 0], [1, 0.01, 0], [0, 1, 0]], chunks=(2, 3))
    >>> keep = distributed.deduplicate(X, 0.99)
    >>> keep.chunks, keep.compute().tolist()
    (((2, 1),), [True, False, True])
    """
    metric, settings = arguments.choice(metric, "metric", METRICS), with_memory(effort, memory)
    seed = arguments.seed_word(rng)
    rng = rng if isinstance(rng, (int, np.integer)) else seed  # tasks cannot share a generator
    options: dict[str, Any] = {"metric": metric, "effort": effort, "rng": rng, "threads": 1}
    on_one_machine([], threshold, **options)  # which checks the threshold
    call = constant(partial(on_one_machine, threshold=threshold, **options))
    with in_phases(progress) as phases:
        with phases.phase(0.03):
            data = Data(X, client, _USER, phases or None, metric)
        extras = [] if scores is None else [scores_by_shard(data, scores)]
        data.warn_of_cosine(metric, _USER, "rows that differ may be dropped as duplicates")
        if fits_one_task(data.n, data.row_bytes, settings):
            regions = [later(_everyone, data.rows(np.arange(data.n)), *extras)]
        else:
            borders = _borders(data, metric, float(threshold), settings, seed)
            with phases.phase(0.2):
                regions = scattered(data, partial(compared, metric), borders, *extras)
                regions = data.finish(regions, phases)

        verdicts, left, warned = None, data.n, list[str]()
        while left:
            with phases.phase(0.9):
                found = data.finish([later(_edges, call, r, verdicts) for r in regions], phases)
            (verdicts,) = data.persist([later(_settled, verdicts, *(each[0] for each in found))])
            left, *texts = data.compute([later(len, verdicts[1]), *(each[1] for each in found)])
            warned += itertools.chain(*texts)
    if warned:
        warn(warned[0])
    rows: Any = dask.array.arange(data.n, chunks=(tuple(np.diff(data.edges).tolist()),))
    keep: dask.array.Array = rows.map_blocks(_is_kept, verdicts, meta=np.empty(0, bool))
    return keep


def _borders(data: Data, metric: str, threshold: float, settings: Settings, seed: int) -> Regions:
    """Regions that overlap enough for this threshold, or else as far as the effort allows."""
    aim, most = _MISSED / settings.effort, 8 * max(settings.effort, 0.1) ** 0.5
    tries = [(c, data.region_count(c, settings.memory)) for c in _COPIES[most >= _COPIES].tolist()]
    sample = sample_for(data, tries[len(tries) // 2][1], settings, seed)
    least = -threshold if metric in DISTANCES else threshold
    # Half of the aim is left to the search within each region.
    task = later(
        _first_to_reach, sample, *map(constant, (metric, least, tries, aim / 2, settings, seed))
    )
    found: tuple[Regions, float] = data.compute([task])[0]
    regions, parted = found
    if parted > 1.5 * aim:  # which the noise of the measure cannot explain
        warn(
            f"{_USER} may miss about {parted:.1%} of the duplicates near the threshold, where "
            f"{aim:.1%} was the aim, since they fall into different regions; raise memory or "
            "effort, or tighten the threshold"
        )
    return regions


def _first_to_reach(
    sample: Shard, metric: str, least: float, tries: Any, aim: float, settings: Settings, seed: int
) -> tuple[Regions, float]:
    """The first regions that part at most a share `aim` of some planted pairs, and that share."""
    job, similarity = Job(1), compared(metric, sample)
    rows, twins = planted(job, similarity, np.arange(len(sample.ids)), least, seed)
    sides = (similarity.geometry().rows.matrix[rows], rows), (twins, rows + len(sample.ids))
    for copies, count in tries:
        regions = Regions.of(job, similarity, count, replace(settings, copies=copies), seed).uncut()
        stays = (regions.holding(job, points, ids) for points, ids in sides)
        own, other = (pair * regions.size + region for pair, region, _ in stays)
        shared = np.intersect1d(own, other)
        if (parted := 1 - len(np.unique(shared // regions.size)) / len(rows)) <= aim:
            break
    return regions, parted


def _everyone(shard: Shard, *extras: list[NDArray[Any]]) -> Region:
    return Region(shard, np.ones(len(shard.ids), bool), tuple(map(np.concatenate, extras)))


def _edges(call: Any, region: Region, verdicts: _Verdicts | None) -> tuple[Indices, list[str]]:
    """The rows that this region drops above a row of their keepers, and its warnings."""
    ids, given = region.shard.ids, np.empty(0, np.intp)
    visited, roles = np.arange(len(ids)), {}
    if verdicts is not None:
        is_dropped, is_open = (_is_among(ids, rows) for rows in verdicts)
        visited, given = np.flatnonzero(is_open), np.flatnonzero(~is_open & ~is_dropped)
        roles = {"candidates": is_open, "initial": given}
    if not len(visited):
        return np.empty((2, 0), np.intp), []
    with held_warnings() as texts, global_rows(ids):
        kept = call(region.shard.rows, scores=next(iter(region.extras), None), **roles)
    keepers = np.append(kept.indices, given)[kept.assignment[visited]]
    return ids[np.stack([visited, keepers])[:, keepers != visited]], texts


def _settled(before: _Verdicts | None, *edges: Indices) -> _Verdicts:
    """A row that no region dropped is kept, and one with such a keeper is dropped."""
    rows, keepers = np.concatenate(edges, axis=1)
    doubted = np.unique(rows)
    dropped = np.unique(rows[~_is_among(keepers, doubted)])
    undecided = np.setdiff1d(doubted, dropped, assume_unique=True)
    return _Verdicts(np.union1d(before.dropped, dropped) if before else dropped, undecided)


def _is_among(rows: Indices, rising: Indices) -> NDArray[np.bool_]:
    return np.asarray(rising.searchsorted(rows, "right") > rising.searchsorted(rows))


def _is_kept(rows: Indices, verdicts: _Verdicts) -> NDArray[np.bool_]:
    return ~_is_among(rows, verdicts.dropped)
