"""GreeDi: greedy on each partition, then greedy on their picks."""

import math
from functools import partial
from typing import Any, NamedTuple

import dask
import numpy as np

from .._core.runtime.job import Job
from .._core.search import loops
from .._core.types import Indices
from .._docs import documented
from .._input import arguments, arrays
from .._input.arguments import Seed
from .._neighbors.regions import scrambled
from ..objectives._base import running_total, total
from ..objectives._factory import Factory, checked_factory, packed_metric
from ..optimizers import lazy_greedy, stochastic_greedy
from ..optimizers._selection import Selection
from ._shards import Data, Shard, joined
from ._tasks import batched
from ._whole import Whole, total_gains

_PARTITION_BYTES = 32 << 20
_LEAST_CLIENTS, _CLIENTS_A_PICK, _CLIENT_BYTES = 5000, 40, 128 << 20
_EXACT_ROWS = 20_000  # a larger partition gets stochastic greedy


class _Found(NamedTuple):
    """What a partition, or a merge of several, hands on."""

    picks: Shard
    value: float  # on the common sample of clients
    rival: Shard  # the best solution further down the tree
    rival_value: float
    evaluations: int


@documented
@arrays.naming_columns
def greedi(
    X: object,
    k: int,
    objective: Factory,
    *,
    client: Any = None,
    partitions: int | None = None,
    rng: Seed = None,
) -> Selection:
    """Pick a few rows on Dask under any objective, by merging greedy picks from partitions.

    This is GreeDi (Mirzasoleiman et al. 2013) on a random partition (Barbosa et al. 2015).
    The result is the better of the merged picks and those of the best partition, and does
    not depend on the workers or on the chunks of X. Each task uses one thread. It needs the
    `dask` extra.

    Parameters
    ----------
    $shards
    k : int
        How many rows to pick. Every partition picks as many, so it should be small.
    objective : callable
        Builds an objective from rows: a class, or a `functools.partial` of one. A default
        `bandwidth` or `phantom` is fixed as the whole data would have it. `GraphCut`,
        `n_neighbors`, `within` and a precomputed kernel need all rows, and are refused.
    $client
    partitions : int, optional
        How many there are; by default enough for about 32 MiB each, and at least 8 if
        each then has 4k rows.
    $rng

    Returns
    -------
    Selection
        Positions among all rows, with the gains and value that they have on the whole data.

    Raises
    ------
    TypeError, ValueError
        If an argument has a wrong type or value, or if k is above the number of rows.

    See Also
    --------
    select : For facility location or exemplars, at any k.

    Notes
    -----
    A partition picks by lazy greedy, or by stochastic greedy if it has over 20,000 rows. Lazy
    greedy then merges the picks, in several rounds if they are too many for one partition. Its
    clients are a sample of 40 rows for each pick and at least 5,000, but no more than 128 MiB.

    Examples
    --------
    >>> import dask.array as da
    >>> import numpy as np
    >>> import csubmod as cs
    >>> from csubmod import distributed
    >>> X = da.from_array(np.eye(4)[np.arange(100) % 4], chunks=(25, 4))
    >>> picked = distributed.greedi(X, 4, cs.Coverage, rng=0)
    >>> sorted(row % 4 for row in picked), picked.value
    ([0, 1, 2, 3], 4.0)
    """
    k = arguments.integer(k, "k")
    objective = checked_factory(objective)
    if partitions is not None:
        partitions = arguments.integer(partitions, "partitions", 1)
    random = arguments.generator(rng)
    shuffle_seed, sample_seed, solver_seed = (arguments.seed_word(random) for _ in range(3))
    data = Data(X, client, "greedi", metric=packed_metric(objective))
    n = data.n
    if k > n:
        raise ValueError(f"k is {k}, but X has only {n} rows; lower k")
    whole = Whole(objective, data, "greedi")
    if k == 0:
        return Selection(np.empty(0, np.intp), np.empty(0), 0.0, 0)

    # Log-det keeps k numbers for each row, so k counts as a width too.
    most_rows = max(_PARTITION_BYTES // max(whole.row_bytes, k * whole.itemsize // 4, 64), 4 * k)
    partitions = min(partitions or max(math.ceil(n / most_rows), min(8, n // (4 * k))), n)
    fan_in = max(2, min(most_rows, n // 2) // k)
    sample = None
    if whole.has_clients:
        count = min(max(_LEAST_CLIENTS, _CLIENTS_A_PICK * k), _CLIENT_BYTES // whole.row_bytes)
        sample = data.gather(loops.subset(n, min(max(count, 1), n), sample_seed))

    solver = dask.delayed(_Solver(whole, sample, n, k), traverse=False)
    found = [
        dask.delayed(_Solver.local)(solver, shard, (solver_seed, i))
        for i, shard in enumerate(
            data.partitions(partitions, partial(_at_random, partitions, shuffle_seed))
        )
    ]
    while len(found) > 1:
        found = [dask.delayed(_Solver.merge)(solver, *group) for group in batched(found, fan_in)]
    (last,) = data.compute(found)

    finalists = [last.picks] + [last.rival] * (len(last.rival.ids) == k)
    if whole.has_clients:
        judge = dask.delayed(_Judge(whole, finalists), traverse=False)
        shares = data.compute([dask.delayed(_Judge.shares)(judge, shard) for shard in data.shards])
    else:
        shares = [_Judge(whole, finalists).shares(last.picks)]
    gains = [total_gains(list(parts)) for parts in zip(*shares, strict=True)]
    values = [running_total(0.0, each) for each in gains]
    best = int(np.argmax(values))
    return Selection(finalists[best].ids, gains[best], values[best], last.evaluations)


def _at_random(count: int, seed: int, shard: Shard) -> Indices:
    return (scrambled(shard.ids, seed) % np.uint64(count)).astype(np.intp)


class _Solver:
    def __init__(self, whole: Whole, sample: Shard | None, n: int, k: int) -> None:
        self._whole, self._sample, self._n, self._k = whole, sample, n, k

    def local(self, shard: Shard, seed: tuple[int, int]) -> _Found:
        size, nothing = len(shard.ids), shard.take(np.arange(0))
        if size == 0:
            return _Found(nothing, -math.inf, nothing, -math.inf, 0)
        # A partition is a uniform sample too, and while it is small it is the cheaper one.
        clients = shard if self._sample is None or size <= len(self._sample.ids) else self._sample
        f, k = self._whole.over(shard, clients, self._n), min(self._k, size)
        if size <= _EXACT_ROWS:
            selection = lazy_greedy(f, k, threads=1)
        else:
            selection = stochastic_greedy(f, k, rng=seed, threads=1)
        picks, value = shard.take(selection.indices), -math.inf
        if k == self._k:
            f = self._whole.over(picks, self._sample or picks, self._n)
            value = total(f._open(Job(1, k)), np.arange(k))
        return _Found(picks, value, nothing, -math.inf, selection.evaluations)

    def merge(self, *found: _Found) -> _Found:
        pool = joined(*(each.picks for each in found))
        if len(found) == 1 or len(pool.ids) == 0:
            return found[0]
        f = self._whole.over(pool, self._sample or pool, self._n)
        selection = lazy_greedy(f, min(self._k, f.n), threads=1)
        rivals = [pair for each in found for pair in (each[:2], each[2:4])]
        rival, rival_value = max(rivals, key=lambda pair: pair[1])
        value = selection.value if len(selection) == self._k else -math.inf
        evaluations = selection.evaluations + sum(each.evaluations for each in found)
        return _Found(pool.take(selection.indices), value, rival, rival_value, evaluations)


class _Judge:
    def __init__(self, whole: Whole, finalists: list[Shard]) -> None:
        self._whole, self._finalists = whole, finalists

    def shares(self, clients: Shard) -> list[Any]:
        return [self._whole.shares(clients, picks) for picks in self._finalists]
