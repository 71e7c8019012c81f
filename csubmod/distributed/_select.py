"""`select` on Dask: greedy in each region, and one threshold on the gains for all of them."""

from typing import Any

import dask
import numpy as np
from numpy.typing import ArrayLike

from .._core.search import loops
from .._input import arguments, arrays, containers
from .._input.arguments import Seed
from .._progress import ProgressArgument, in_phases
from .._select.pipeline import picks_for
from .._select.score import adding_up_to
from ..objectives import FacilityLocation
from ..objectives._base import running_total
from ..objectives._factory import Factory, checked_factory
from ..optimizers._constraints import checked_rows
from ..optimizers._quotas import QuotasArgument, checked_quotas, is_matrix
from ..optimizers._selection import Selection
from ._merge import Order, merged
from ._regions import HALO, Regions
from ._shards import Data
from ._solver import Part, Rules, Solver, values
from ._whole import Whole

# Fixed, so that no worker's size changes the picks.
_REGION_ROWS, _REGION_BYTES = 1 << 18, 64 << 20  # at home in one, on average
_TASK_MEMORY = 256 << 20
_SAMPLED_A_REGION = 2000
_ROWS_A_PICK = 100  # with so many in one region's worth of rows, a uniform sample is better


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
    progress: ProgressArgument = False,
) -> Selection:
    """`csubmod.select` for rows that no one machine holds.

    The picks do not depend on the workers or on the chunks of X. Each task uses one thread.

    Args:
        X: A Dask array, frame or Series of vectors, a Zarr array, a memory map, an array, or a
            list of those as shards. Workers must be able to open its files.
        k: How many to pick, a share between 0 and 1, or None if `quotas` decide.
        objective: Builds facility location or exemplars from rows, which are also its clients. A
            `Modular` score may be added.
        client: A `distributed.Client`; by default Dask's current scheduler.
        effort, rng, initial, groups, quotas: As for `csubmod.select`, by global row.
        progress: True for a bar, or a function of (percent done, 100).

    Returns:
        Global row positions, by falling gain. The gains are estimates that add up to `value`, less
        that of `initial`; `value` is never above the true one.
    """
    objective, effort = checked_factory(objective), arguments.real(effort, "effort", "(0, inf]")
    seed = arguments.seed_word(rng)
    picks_for(k, 0)
    if k is None and quotas is None:
        raise ValueError("k is None, so quotas must end the run")
    with in_phases(progress) as phases:
        with phases.phase(0.05):
            data = Data(X, client, "distributed.select", phases or None)
        given = (
            np.empty(0, np.intp) if initial is None else checked_rows(initial, data.n, "initial")
        )
        count = picks_for(data.n if k is None else k, data.n - len(given)) or 0
        labels = containers.loaded(groups)
        if is_matrix(labels):
            raise ValueError(
                "distributed.select needs 1-D labels, one for each row, not groups that overlap"
            )
        room = checked_quotas(labels, quotas, data.n, None if k is None else count, given)
        codes, limits = (None, None) if room is None else (room.groups, room.limits)
        whole = Whole(objective, data, "distributed.select", _TASK_MEMORY)
        solver = Solver(whole, effort, seed)

        sizes = np.bincount([0] if codes is None else codes)
        rules = Rules(count, np.sort(given), limits, sizes)
        shared = dask.delayed(solver, traverse=False)
        regions, parts, orders = _graph(data, whole, solver, shared, rules, codes, seed)
        orders = data.persist(orders)
        with phases.phase(0.8):
            tasks = [dask.delayed(Order.outline)(order) for order in orders]
            outlines = data.compute(tasks, phases or None)
        picks, guesses = merged(data, orders, outlines, count, limits)

        start, value = values(data, shared, regions, parts, given, picks, phases or None)
        gains = guesses
        if len(picks) and solver.has_scores and guesses.min() < 0:
            gains = guesses + (value - start - guesses.sum()) / len(picks)
        elif len(picks):
            gains = adding_up_to(max(value - start, 0), guesses)
    keywords: dict[str, Any] = {} if initial is None else {"initial": given}
    if room is not None:
        keywords.update(room.keywords())
    evaluations = sum(evaluations for _, evaluations in outlines)
    return Selection(picks, gains, running_total(start, gains), evaluations)._under(keywords)


def _graph(
    data: Data, whole: Whole, solver: Solver, shared: Any, rules: Rules, codes: Any, seed: int
) -> tuple[Regions, list[Any], list[Any]]:
    """The regions, what each sees, and the orders to merge. `shared` is the delayed solver."""
    size = max(min(_REGION_ROWS, _REGION_BYTES // whole.row_bytes), 1000)
    # Borders cost quality, so rows that one task may see are not divided.
    pieces = 1 if data.n <= (1 + HALO) * size else -(-data.n // size)
    sample = data.gather(loops.subset(data.n, min(size, data.n, _SAMPLED_A_REGION * pieces), seed))
    regions = solver.regions(sample, pieces)
    views = data.persist(data.partitions(regions.count, regions.viewers))
    layout, common = (dask.delayed(each, traverse=False) for each in (regions, rules))
    labels, part_of_view, order = (
        _labels(views, codes),
        dask.delayed(Part.of),
        dask.delayed(Solver.order),
    )
    parts = [part_of_view(view, layout, i, common, labels[i]) for i, view in enumerate(views)]
    is_small = _ROWS_A_PICK * (rules.k + len(rules.initial)) <= size
    if regions.count > 1 and is_small and codes is None and not solver.has_scores:
        sampled = loops.subset(data.n, size, seed + 1 & 2**64 - 1)
        few = part_of_view(data.gather(np.union1d(sampled, rules.initial)), None, 0, common, None)
        return regions, parts, [order(shared, few, common, data.n / size)]
    parts = data.persist(parts)
    return regions, parts, [order(shared, part, common) for part in parts]


def _labels(views: list[Any], codes: Any) -> list[Any]:
    if codes is None:
        return [None] * len(views)
    labels = dask.delayed(codes.astype(np.min_scalar_type(codes.max())), traverse=False)
    return [labels[view.ids] for view in views]
