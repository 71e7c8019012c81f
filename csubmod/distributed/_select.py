"""`select` on Dask: the door, and the choice between one task and two stages."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from .._core.types import Ids, Indices
from .._docs import documented
from .._input import arguments, arrays, containers
from .._input.arguments import Seed
from .._neighbors.settings import Settings
from .._progress import Phases, ProgressArgument, in_phases
from .._select import lead, pipeline
from ..objectives import FacilityLocation
from ..objectives._factory import Factory, checked_factory, packed_metric
from ..objectives._tables import warn_of_default
from ..optimizers._constraints import Constraints, checked_rows
from ..optimizers._quotas import MinimumsArgument, QuotasArgument, checked_quotas, is_matrix
from ..optimizers._run import Run
from ..optimizers._selection import Selection, WithLead
from ._request import Request
from ._shards import Data, Shard
from ._stages import in_two_stages
from ._tasks import constant, later
from ._whole import Whole

AIM = 0.04  # the share of the lead that two stages may lose, at an effort of 1
_ALONE_BYTES = 700  # for each row, beside itself, if one task does all
_FEWEST_ROWS = 1000  # that are divided
_MOST_EFFORT = 16  # across regions
_NO_MORE_EFFORT = (
    "no more effort helps across regions, so raise memory until one task holds all rows, or use "
    "csubmod.select"
)


@documented
@arrays.naming_columns
def select(
    X: object,
    k: int | float,
    objective: Factory = FacilityLocation,
    *,
    effort: float = 1.0,
    client: Any = None,
    rng: Seed = 0,
    initial: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    quotas: QuotasArgument = None,
    minimums: MinimumsArgument = None,
    memory: int | None = None,
    progress: ProgressArgument = False,
) -> WithLead:
    """Run `csubmod.select` on Dask, for rows that no one machine holds.

    Rows that are too many for one task are cut into overlapping regions of similar rows. Each
    region proposes picks, and greedy then chooses among the best of those by what they do for
    all rows. The picks do not depend on the workers or on the chunks of X. Each task uses one
    thread. It needs the `dask` extra.

    Parameters
    ----------
    $shards
    k : int, float or None
        How many rows to pick, or all if there are fewer. A float between 0 and 1 is that
        share of them. None leaves it to `quotas`.
    objective : callable, default FacilityLocation
        Builds facility location or exemplars from rows, which are also its clients: a
        class, or a `functools.partial` of one. A function may add a `Modular` score.
        `n_neighbors`, `within` and "precomputed" need all rows at once, and are refused.
    effort : float, default 1.0
        The aim is to lose at most 4% / `effort` of the lead that exact greedy has over
        random picks, or half that if one task does it all. If the rows need several tasks,
        an effort above 16 counts as 16.
    $client $fixed_rng $initial
    groups : array_like of shape (n,), optional
        A label for each row, for `quotas` and `minimums`. Groups cannot overlap here.
    $quotas $minimums
    memory : int, optional
        The bytes that one task may hold, rows included; by default 256 MiB, which suits
        workers with 1 GiB or more for each thread. It decides into how many regions the rows
        are cut, and so it changes the picks.
    $progress_in_percent

    Returns
    -------
    Selection
        Positions among all rows, in greedy order, with their `weights` and the `lead`, but
        no `assignment`. `gains` are estimates that add up to `value`, less that of
        `initial`. `value` is never too high.

    Raises
    ------
    $bad_input
    MemoryError
        If `memory` is too small for the smallest region.

    Warns
    -----
    AccuracyWarning
        If the aim is out of reach. The best picks found are still returned. If the rows look
        like a plain table, which the default cosine would misread.

    See Also
    --------
    greedi : For other objectives.

    Examples
    --------
    >>> import dask.array as da
    >>> import numpy as np
    >>> from csubmod import distributed
    >>> cluster = np.repeat([0, 1, 2], [60, 30, 10])
    >>> X = np.eye(8)[cluster] + np.random.default_rng(0).normal(0, 0.05, (100, 8))
    >>> picked = distributed.select(da.from_array(X, chunks=(25, 8)), 3)
    >>> cluster[picked].tolist(), picked.weights.tolist()
    ([0, 1, 2], [60.0, 30.0, 10.0])
    """
    objective, settings = checked_factory(objective), with_memory(effort, memory)
    seed = arguments.seed_word(rng)
    pipeline.picks_for(k, 0)
    if k is None and quotas is None and minimums is None:
        raise ValueError("k is None, so quotas must end the run")
    with in_phases(progress) as phases:
        with phases.phase(0.03):
            data = Data(X, client, "distributed.select", phases or None, packed_metric(objective))
        given = (
            np.empty(0, np.intp) if initial is None else checked_rows(initial, data.n, "initial")
        )
        count = pipeline.picks_for(data.n if k is None else k, data.n - len(given)) or 0
        if is_matrix(labels := containers.loaded(groups)):
            raise ValueError(
                "distributed.select needs 1-D labels, one for each row, not groups that overlap"
            )
        room = checked_quotas(labels, quotas, minimums, data.n, None if k is None else count, given)
        if room is not None:
            sizes = np.bincount(np.delete(room.groups, given), minlength=len(room.limits))
            count = min(count, int(np.minimum(sizes, room.limits).sum()))
        whole = Whole(objective, data, "distributed.select", settings.memory)
        whole.check_serving()
        warn_of_default(objective, whole.first_terms[0][1], "distributed.select")
        picked, aim, cause = solved(
            data, Request(whole, count, given, room, settings, seed), phases
        )
    lead.warn_of_lead(picked, aim, lambda: cause)
    keywords: dict[str, Any] = {} if initial is None else {"initial": given}
    return cast(WithLead, picked._under(keywords | (room.keywords() if room else {})))


def with_memory(effort: object, memory: object) -> Settings:
    """The settings for the user's `effort`, whose `memory` is that of one task."""
    settings = Settings.of(effort)
    allowed = arguments.memory_bytes(memory)
    allowed = min(settings.memory, settings.region) if allowed is None else allowed
    return replace(settings, memory=allowed, region=max(settings.region, allowed))


def fits_one_task(n: int, row_bytes: int, settings: Settings) -> bool:
    return n * (row_bytes + _ALONE_BYTES) <= settings.memory or n < _FEWEST_ROWS


def solved(data: Data, request: Request, progress: Phases) -> tuple[Selection, float, str]:
    """The picks, the share of the lead that they may lose, and what to say if they lose more."""
    whole, k, initial, quotas, settings, seed = request
    if fits_one_task(data.n, data.row_bytes, settings):
        counts = quotas.keywords() if quotas else {}
        codes = data.share(counts.pop("groups")) if quotas else None
        task = constant((whole, k, replace(settings, memory=2**62), seed, counts))
        alone = later(_alone, task, data.rows(np.arange(data.n)), data.share(initial), codes)
        ((picked, cause),) = data.compute([alone], progress or None)
        return picked, lead.AIM / settings.effort, cause

    aim, most = AIM / settings.effort, min(settings.effort, _MOST_EFFORT)
    request = request._replace(settings=replace(settings, effort=most))
    with progress.phase(0.95):
        picked = in_two_stages(data, request, progress)
    if lead.is_short(picked, aim) and most < _MOST_EFFORT:
        more = lead.harder(request.settings, picked, aim)
        more = replace(more, effort=min(more.effort, _MOST_EFFORT))
        again = in_two_stages(data, request._replace(settings=more), progress)
        picked = max(picked, again, key=lambda each: each.lead or 0)
    return picked, aim, lead.NO_STRUCTURE if most < _MOST_EFFORT else _NO_MORE_EFFORT


def _alone(task: Any, shard: Shard, given: Indices, groups: Ids | None) -> tuple[Selection, str]:
    whole, k, settings, seed, counts = task
    f = whole.on(shard, shard)
    run = Run.checked(f, k, Constraints.checked(f, given, groups=groups, k=k, **counts), 1, False)
    picked = pipeline.solved(run, settings, seed)
    plain = Selection(picked.indices, picked.gains, picked.value, picked.evaluations)
    plain._leading(picked.lead)._weighing(picked.weights)
    return plain, pipeline.cause_of_loss(run, settings)
