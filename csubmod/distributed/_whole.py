"""The objective of the whole data, as seen from a part of it."""

import os
import sys
from typing import Any

import dask
import numpy as np

from .._core.runtime.job import Job
from .._core.runtime.machine import free_memory
from .._core.types import Doubles
from .._input import arrays
from .._similarity.metrics import BANDWIDTH_ROWS, spread
from ..objectives._base import Objective, WeightedSum
from ..objectives._exemplars import ExemplarClustering, Reach, bounding_box, diameter
from ..objectives._factory import Factory, build
from ._shards import Data, Shard, global_rows


class Whole:
    """Fixes, for each term of the objective, the defaults that depend on the data.

    They come out as `objective(X)` would have them. A term whose clients are the rows themselves
    is a sum over rows, so it can be estimated from a sample or added up shard by shard.
    """

    def __init__(self, objective: Factory, data: Data) -> None:
        self._objective = objective
        few = data.gather(spread(data.n, BANDWIDTH_ROWS))
        self.row_bytes, self.itemsize = few.rows[0].nbytes, few.rows.itemsize
        terms = self._terms(few)
        self.has_clients = any("clients" in f._global for _, f in terms)
        self._fixed: list[dict[str, Any]] = [
            {"bandwidth": f.bandwidth} if "bandwidth" in f._global else {} for _, f in terms
        ]
        for i, (_, f) in enumerate(terms):
            if "phantom" in f._global:
                boxes = data.compute([dask.delayed(self._box)(shard, i) for shard in data.shards])
                box = bounding_box(np.concatenate(boxes))
                self._fixed[i]["phantom"] = Reach(diameter(box, f._fields["metric"]))

    def _terms(self, shard: Shard) -> list[tuple[float, Any]]:
        with global_rows(shard.ids):
            mendable = ("clients", "bandwidth", "phantom")
            return build(self._objective, shard.rows, "greedi", mendable)._terms()

    def _box(self, shard: Shard, term: int) -> Doubles:
        fields = self._terms(shard)[term][1]._fields
        return bounding_box(*(arrays.usable(fields[name]) for name in ("X", "clients")
                              if fields[name] is not None))  # fmt: skip

    def _parts(self, shard: Shard, clients: Shard) -> list[tuple[float, Any, bool]]:
        """Each term over `shard`, with its weight and whether it was given these clients."""
        terms = self._terms(shard)
        judges = self._terms(clients) if self.has_clients and clients is not shard else terms
        parts = []
        for (weight, f), (_, judge), fixed in zip(terms, judges, self._fixed, strict=True):
            changes, shared = dict(fixed), "clients" in f._global
            if getattr(f, "_memory", 0) is None:
                changes["memory"] = _task_memory()
            if shared:  # weights and floors belong to the clients
                changes.update(X=f._fields["X"], clients=judge._fields["X"])
            parts.append(
                (weight, (judge if shared else f)._replace(**changes) if changes else f, shared)
            )
        return parts

    def over(self, shard: Shard, clients: Shard, n: int) -> Objective:
        """The objective with `shard` as its candidates, and `clients` standing for all n rows."""
        terms = []
        for weight, f, shared in self._parts(shard, clients):
            summed = shared and not isinstance(f, ExemplarClustering)
            terms.append((weight * (n / len(clients.ids) if summed else 1), f))
        return WeightedSum(terms)

    def shares(self, clients: Shard, picks: Shard) -> Doubles:
        """For each term: these clients' part of every pick's gain, then their part of its divisor.

        `total_gains` adds up the shares of all the shards.
        """
        shares = []
        for weight, f, shared in self._parts(picks, clients):
            gains = f._open(Job(1, f.n)).evaluate(np.arange(f.n), adding=True)
            if shared and isinstance(f, ExemplarClustering):  # a weighted mean
                shares.append(np.append(weight * gains, 1) / f._factor)
            else:  # a sum has no divisor, and a term without clients is the same everywhere
                shares.append(np.append(weight * gains, 0 if shared else 1))
        return np.array(shares)


def total_gains(shares: list[Doubles]) -> Doubles:
    summed = np.sum(shares, axis=0)
    gains: Doubles = (summed[:, :-1] / np.where(summed[:, -1:] > 0, summed[:, -1:], 1)).sum(axis=0)
    return gains


def _task_memory() -> int:
    """A task's share of its worker's limit, or of the machine under a local scheduler."""
    share = free_memory() // (2 * (os.cpu_count() or 1))
    try:
        worker = sys.modules["distributed"].get_worker()
    except (KeyError, ValueError):
        return share
    limit = worker.memory_manager.memory_limit
    return min(share, int(limit // (6 * worker.state.nthreads))) if limit else share
