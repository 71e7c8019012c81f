"""`training_subset` on Dask: the rows vote in their regions, and then travel to their classes.

Small classes share a task. A class that no task can hold is dealt into pieces, and
`distributed.select`'s two stages run on the trusted rows of those.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np

from .._core.types import Doubles, Floats, Indices
from .._docs import documented
from .._input import arguments, arrays
from .._input.arguments import Seed
from .._input.names import RowMetric
from .._neighbors.regions import scrambled
from .._neighbors.settings import Settings
from .._progress import Phases, ProgressArgument, in_phases
from .._select.lead import warn_of_lead
from .._similarity.metrics import METRICS, NORMS
from .._training import calls
from .._training.apart import Picked, home_support, in_greedy_order, picks_apart, renamed
from .._training.picks import objective_on
from .._training.shares import class_shares
from .._training.trust import Tally, thresholds, warn_if_uninformative
from .._warnings import held_warnings, warn
from ..objectives._classes import Classes
from ..objectives._exemplars import PhantomDistance, bounding_box, diameter
from ..objectives._factory import packed_metric
from ..optimizers._quotas import MinimumsArgument, QuotasArgument
from ..optimizers._selection import Selection, WithWeights
from ._columns import codes_by_shard
from ._regions import Region, regions_for, scattered
from ._request import Request
from ._select import fits_one_task, solved, with_memory
from ._shards import Data, Shard, compared, global_rows
from ._tasks import Message, Parcel, constant, exchange, later, reduced
from ._whole import Whole

_USER = "distributed.training_subset"


class _Rows(NamedTuple):
    ids: Indices
    rows: Floats
    codes: Indices
    support: Doubles


@documented
@arrays.naming_columns
def training_subset(
    X: object,
    y: object,
    k: int | float | None,
    *,
    metric: RowMetric = "cosine",
    quotas: QuotasArgument = "proportional",
    minimums: MinimumsArgument = 1,
    min_support: float | None = None,
    effort: float = 1.0,
    client: Any = None,
    rng: Seed = 0,
    memory: int | None = None,
    progress: ProgressArgument = False,
) -> WithWeights:
    """Run `csubmod.training_subset` on Dask, for rows that no one machine holds.

    If the rows are too many for one task, their neighbours vote within overlapping regions of
    similar rows. Each class then gets `csubmod.select`, or `distributed.select` if no task can
    hold it. The picks do not depend on the workers or on the chunks of X and y. Each task uses
    one thread. It needs the `dask` extra.

    Parameters
    ----------
    $shards
    y : array_like or Dask collection of shape (n,)
        The class of each row: integers, strings, a categorical column or other labels. It may
        also be a list of delayed columns. The chunks need not be those of X.
    k : int, float or None
        How many rows to pick, or all if there are fewer. A float strictly between 0 and 1 is
        that share of them. With None, `quotas` must give the numbers.
    metric : str, default "cosine"
        How rows are compared: any metric of `csubmod.training_subset` but "precomputed".
    quotas : int, mapping, "proportional" or "balanced", default "proportional"
        How k is shared among the classes, as in `csubmod.training_subset`.
    minimums : int or mapping, default 1
        The fewest picks from each class. A minimum of 1 gives way to a quota of 0, and where k
        is less than the number of classes.
    min_support : float, optional
        From 0 to 1. A row with less `label_support` is set aside, as in
        `csubmod.training_subset`. 0 trusts every label, and spares the vote.
    effort : float, default 1.0
        Trades time for quality, in both the vote and the picks.
    $client $fixed_rng
    memory : int, optional
        The bytes that one task may hold, rows included; by default 256 MiB. It decides into
        how many regions the rows are cut, and so it changes the picks.
    $progress_in_percent

    Returns
    -------
    Selection
        Positions among all rows, in greedy order, with `weights`, `sample_weight` and the
        `lead`, but no `assignment`.

    Raises
    ------
    TypeError, ValueError
        If an argument has a wrong type or value. A missing label is one, and its row is named.
    MemoryError
        If `memory` is too small for the smallest region.

    Warns
    -----
    AccuracyWarning
        If the features say little about the labels. And where `neighbors` or `select` warns.

    See Also
    --------
    deduplicate : Drop near-duplicates first.

    Examples
    --------
    Two clusters, in which row 7 has the label of the other, and so is set aside:

    >>> import dask.array as da
    >>> import numpy as np
    >>> from csubmod import distributed
    >>> y = np.repeat([0, 1], 50)
    >>> X = np.eye(8)[y] + np.random.default_rng(0).normal(0, 0.1, (100, 8))
    >>> y[7] = 1
    >>> picked = distributed.training_subset(da.from_array(X, (25, 8)), da.from_array(y, 40), 0.1)
    >>> np.bincount(y[picked]).tolist(), float(picked.weights.sum())
    ([5, 5], 99.0)
    """
    metric, settings = arguments.choice(metric, "metric", METRICS), with_memory(effort, memory)
    if min_support is not None:
        min_support = arguments.real(min_support, "min_support", "[0, 1]")
    seed = arguments.seed_word(rng)
    rng = rng if isinstance(rng, (int, np.integer)) else seed  # tasks cannot share a generator
    options: dict[str, Any] = {"effort": effort, "rng": rng, "threads": 1}
    with in_phases(progress) as phases:
        with phases.phase(0.03):
            data = Data(X, client, _USER, phases or None, metric)
        labels, sizes, codes = codes_by_shard(data, y)
        shares = class_shares(labels, sizes, k, quotas, minimums)
        data.warn_of_cosine(metric, _USER, "the picks may be no better than random")
        if fits_one_task(data.n, data.row_bytes, settings):
            options.update(metric=metric, min_support=min_support, quotas=dict(enumerate(shares)))
            alone = later(_alone, data.rows(np.arange(data.n)), codes, constant(options))
            result: tuple[Selection, list[str]] = data.compute([alone], phases or None)[0]
            for text in dict.fromkeys(result[1]):
                warn(text)
            return cast(WithWeights, result[0])

        if min_support == 0:
            parts = [later(_trusted, *pair) for pair in zip(data.shards, codes, strict=True)]
            least = np.zeros(len(sizes))
        else:
            with phases.phase(0.6):
                parts, counts = _voted(data, codes, sizes, metric, settings, seed, options, phases)
            least = thresholds(counts) if min_support is None else np.full(len(sizes), min_support)
        objective = partial(objective_on, metric=metric, phantom=_phantom(data, metric))
        is_large = np.array([not fits_one_task(n, data.row_bytes, settings) for n in sizes])
        firsts, pieces = _destinations(data, sizes, is_large, settings)
        plan = _Plan(objective, shares, least, min_support is not None, firsts, pieces, options)

        (shared,) = data.persist([constant(plan)])
        sent = [later(_Plan.sent, shared, part) for part in parts]
        arrived = [later(_arrived, each) for each in exchange(sent, (firsts + pieces).max())]
        with phases.phase(0.1):
            arrived = data.finish(arrived, phases)
        del parts, sent  # so that the workers may forget the regions
        tasks = [later(_Plan.picks, shared, arrived[i]) for i in np.unique(firsts[~is_large])]
        with phases.phase(sizes[~is_large].sum() / data.n):
            small = data.compute(tasks, phases or None)
        _warn_once([texts for _, texts in small])
        found = [each for classes, _ in small for each in classes]
        for c in phases.each(np.flatnonzero(is_large).tolist(), sizes[is_large].tolist()):
            own = arrived[firsts[c] : firsts[c] + pieces[c]]
            picks, clients = _in_pieces(data, client, own, plan, c, settings, seed, phases)
            found.append(Picked(picks, sizes[c], clients))
    return cast(WithWeights, in_greedy_order(found, metric in NORMS))


def _alone(shard: Shard, codes: list[Indices], options: Any) -> tuple[Selection, list[str]]:
    with held_warnings() as texts, global_rows(shard.ids):
        picked = calls.training_subset(shard.rows, np.concatenate(codes), None, **options)
    return renamed(picked, picked.indices), texts


def _warn_once(texts: list[list[str]]) -> None:
    """The tasks' warnings differ only in their figures, so the first stands for all."""
    if text := next(itertools.chain(*texts), None):
        warn(text)


def _trusted(shard: Shard, codes: Indices) -> _Rows:
    return _Rows(*shard, codes, np.ones(len(codes)))


def _voted(
    data: Data, codes: list[Any], sizes: Indices, metric: str, settings: Settings, seed: int,
    options: dict[str, Any], progress: Phases,
) -> tuple[list[Any], Tally]:  # fmt: skip
    """The `_Rows` that are at home in each region, delayed, and the tally of all rows."""
    copies = settings.copies * min(max(settings.effort, 0.5), 16) ** 0.5
    compare, count = partial(compared, metric), data.region_count(copies, settings.memory)
    regions = regions_for(data, compare, count, replace(settings, copies=copies), seed)
    (vote,) = data.persist([constant(partial(home_support, sizes=sizes, metric=metric, **options))])
    each = [later(_vote, vote, region) for region in scattered(data, compare, regions, codes)]
    kept = data.finish(each, progress)
    counts, texts = data.compute([reduced(_added, [r[1] for r in kept]), [r[2] for r in kept]])
    _warn_once(texts)
    warn_if_uninformative(counts)
    return [region[0] for region in kept], counts


def _vote(vote: Any, region: Region) -> tuple[_Rows, Tally, list[str]]:
    shard, is_home, (codes,) = region
    with held_warnings() as texts:
        support, counts = vote(shard.rows, codes, is_home)
    return _Rows(*shard.take(is_home), codes[is_home], support), counts, texts


def _added(*counts: Tally) -> Tally:
    return Tally(*np.sum(counts, axis=0))


def _phantom(data: Data, metric: str) -> PhantomDistance | None:
    """That of the whole data, which makes the classes' gains comparable under a distance."""
    if metric not in NORMS:
        return None
    boxes = data.compute([later(bounding_box, later(arrays.usable, s.rows)) for s in data.shards])
    measure = "sqeuclidean" if metric == "euclidean" else metric
    return PhantomDistance(diameter(bounding_box(np.concatenate(boxes)), measure))


def _destinations(
    data: Data, sizes: Indices, is_large: Any, settings: Settings
) -> tuple[Indices, Indices]:
    """The first task of each class, and among how many its rows are dealt."""
    room = data.n // data.region_count(1, settings.memory)
    pieces, firsts = np.where(is_large, -(-sizes // room), 1), np.empty(len(sizes), np.intp)
    count, free = 0, 0
    for c in np.argsort(is_large, kind="stable"):
        if is_large[c] or sizes[c] > free:
            count, free = count + pieces[c], room
        firsts[c], free = count - pieces[c], free - sizes[c]
    return firsts, pieces


@dataclass(frozen=True)
class _Plan:
    """What the tasks know of the classes, with an entry for each. Its methods are tasks."""

    objective: Any
    shares: Indices
    least: Doubles  # the support that a row needs
    is_strict: bool
    firsts: Indices
    pieces: Indices
    options: dict[str, Any]

    def sent(self, part: _Rows) -> Message:
        words = (scrambled(part.ids, 0) >> np.uint64(1)).astype(np.intp)
        return (Parcel(self.firsts[part.codes] + words % self.pieces[part.codes], part),)

    def picks(self, part: _Rows) -> tuple[list[Picked], list[str]]:
        """Those of some whole classes, and their warnings."""
        found, (present, codes) = [], np.unique(part.codes, return_inverse=True)
        with held_warnings() as texts:
            for c, members in zip(present, Classes(codes).members, strict=True):
                ids, rows, support = part.ids[members], part.rows[members], part.support[members]
                rule = self.least[c], int(self.shares[c]), self.is_strict
                with global_rows(ids):
                    found.append(
                        picks_apart(self.objective, ids, rows, support, *rule, **self.options)
                    )
        return found, texts


def _arrived(message: Message) -> _Rows:
    order = np.argsort(message[0].columns[0])
    return _Rows(*(column[order] for column in message[0].columns))


def _in_pieces(
    data: Data, client: Any, parts: list[Any], plan: _Plan, c: int, settings: Settings, seed: int,
    progress: Phases,
) -> tuple[Selection, int]:  # fmt: skip
    """The picks of the large class c by the rule of `roles_in_class`, and its count of clients."""
    k, least, needed = int(plan.shares[c]), plan.least[c], np.empty(0, np.intp)
    pieces = [later(_clients, part, least, needed) for part in parts]
    clients = sum(data.compute([later(len, piece.ids) for piece in pieces]))
    if clients < k:
        doubted = [later(_doubted, part, least) for part in parts]
        needed = data.compute([reduced(_best, doubted, k - clients)])[0]["id"]
        if not plan.is_strict:
            shared, clients, needed = data.share(needed), k, needed[:0]
            pieces = [later(_clients, part, least, shared) for part in parts]
    if min(k, clients) == 0:
        return renamed(
            Selection([], [], 0.0, 0)._weighing(np.empty(0))._leading(1.0), needed
        ), clients

    own = Data(
        [piece.rows for piece in pieces], client, _USER, metric=packed_metric(plan.objective)
    )
    whole = Whole(plan.objective, own, _USER, settings.memory)
    request = Request(whole, min(k, clients), needed[:0], None, settings, seed)
    picked, aim, cause = solved(own, request, progress)
    warn_of_lead(picked, aim, lambda: cause)
    places = np.sort(picked.indices)
    each = zip(
        pieces, np.split(places, places.searchsorted(own.edges[1:-1])), own.edges, strict=False
    )
    ids = np.concatenate(data.compute([piece.ids[at - start] for piece, at, start in each]))
    return renamed(picked, np.append(ids[places.searchsorted(picked.indices)], needed)), clients


def _clients(part: _Rows, least: float, needed: Indices) -> Shard:
    return Shard(part.ids, part.rows).take((part.support >= least) | np.isin(part.ids, needed))


def _doubted(part: _Rows, least: float) -> Any:
    """Records of the rows that are set aside, which sort with the best supported first."""
    records = np.rec.fromarrays([-part.support, part.ids], [("doubt", float), ("id", np.intp)])
    return records[part.support < least]


def _best(count: int, *records: Any) -> Any:
    return np.sort(np.concatenate(records))[:count]
