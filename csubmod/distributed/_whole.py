"""The objective of the whole data, as seen from a part of it."""

import contextlib
import math
import os
import sys
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import dask
import numpy as np

from .._core.runtime.job import Job
from .._core.runtime.machine import free_memory
from .._core.types import Doubles
from .._input import arrays
from .._similarity.metrics import BANDWIDTH_ROWS, subsample
from ..objectives._base import IS_A_PART, Objective, WeightedSum
from ..objectives._exemplars import ExemplarClustering, PhantomDistance, bounding_box, diameter
from ..objectives._factory import Factory, build, check_columns, packed_metric
from ..objectives._hooks import Served
from ._shards import Data, Shard, global_rows


class Whole:
    """Fixes, for each term of the objective, the defaults that depend on the data.

    They come out as `objective(X)` would have them. A term whose clients are the rows themselves
    is a sum over rows, so it can be estimated from a sample or added up shard by shard.
    """

    def __init__(
        self, objective: Factory, data: Data, user: str, memory: int | None = None
    ) -> None:
        """`memory` is that of a task; by default its share of its worker's."""
        self._objective, self._user, self._memory = objective, user, memory
        self.few = few = data.gather(subsample(data.n, BANDWIDTH_ROWS))
        self.itemsize = arrays.working_type(few.rows.dtype).itemsize
        self.row_bytes = few.rows.shape[1] * self.itemsize
        self.first_terms = terms = self.terms(few)
        for _, f in terms:
            check_columns(f, data.columns)
        self.has_clients = any("clients" in f._row_dependent for _, f in terms)
        self._fixed: list[dict[str, Any]] = [
            {"bandwidth": f.bandwidth} if "bandwidth" in f._row_dependent else {} for _, f in terms
        ]
        self.totals = [1.0] * len(terms)  # what a term's sum over all clients is divided by
        for i, (_, f) in enumerate(terms):
            if isinstance(f, ExemplarClustering) and f._row_dependent:
                me = dask.delayed(self, traverse=False)
                tasks = [dask.delayed(Whole._survey)(me, shard, i) for shard in data.shards]
                boxes, totals = zip(*data.compute(tasks), strict=True)
                if "phantom" in f._row_dependent:
                    box = bounding_box(np.concatenate(boxes))
                    self._fixed[i]["phantom"] = PhantomDistance(diameter(box, f._fields["metric"]))
                self.totals[i] = float(sum(totals) if "clients" in f._row_dependent else f._total)
            elif isinstance(f, ExemplarClustering):
                self.totals[i] = f._total
        if 0 in self.totals:
            raise ValueError("weights sum to 0; a weighted mean needs a positive, finite sum")

    def terms(self, shard: Shard) -> list[tuple[float, Any]]:
        with global_rows(shard.ids), _as_a_part():
            mendable = ("clients", "bandwidth", "phantom")
            # Floats, since a user's function may compute with them.
            rows = shard.rows if packed_metric(self._objective) else arrays.usable(shard.rows)
            return build(self._objective, rows, self._user, mendable)._terms()

    def _survey(self, shard: Shard, term: int) -> tuple[Doubles, Fraction]:
        """The bounding box and the exact sum of the weights, which the chunks cannot change."""
        f = self.terms(shard)[term][1]
        box = bounding_box(
            *(f._fields[name] for name in ("X", "clients") if f._fields[name] is not None)
        )
        if f._weights is None:
            return box, Fraction(f._total)
        high = math.fsum(f._weights)
        return box, Fraction(high) + Fraction(math.fsum([*f._weights, -high]))

    def parts(self, shard: Shard, clients: Shard) -> list[tuple[float, Any, bool]]:
        """Each term over `shard`, with its weight and whether it was given these clients."""
        terms = self.terms(shard)
        judges = self.terms(clients) if self.has_clients and clients is not shard else terms
        parts = []
        for (weight, f), (_, judge), fixed in zip(terms, judges, self._fixed, strict=True):
            changes, shared = dict(fixed), "clients" in f._row_dependent
            if getattr(f, "_memory", 0) is None:
                changes["memory"] = self._memory or _task_memory()
            if shared:  # weights and floors belong to the clients
                changes.update(X=f._fields["X"], clients=judge._fields["X"])
            with _as_a_part():
                part = (judge if shared else f)._replace(**changes) if changes else f
            parts.append((weight, part, shared))
        return parts

    @property
    def serving(self) -> list[int]:
        """The terms whose clients are the rows, which have dense features."""
        terms = enumerate(self.first_terms)
        return [
            i for i, (w, f) in terms if w and f._offers.served and "clients" in f._row_dependent
        ]

    def check_serving(self) -> None:
        others = [f for i, (w, f) in enumerate(self.first_terms) if w and i not in self.serving]
        if not self.serving or any(f._offers.scores is None for f in others):
            raise ValueError(
                "distributed.select needs FacilityLocation or ExemplarClustering on features with "
                "no clients of their own, alone or plus Modular; for others use distributed.greedi"
            )

    def on(self, shard: Shard, clients: Shard) -> Objective:
        """With `shard` as its candidates. These clients count for what they do in the whole."""
        parts = zip(self.parts(shard, clients), self.totals, strict=True)
        return WeightedSum(
            [
                (w * (f._total / total if isinstance(f, ExemplarClustering) else 1), f)
                for (w, f, _), total in parts
            ]
        )

    def served(self, shard: Shard, clients: Shard) -> list[Served]:
        """The `serving` terms, whose factor is what a client's worth counts for in the whole."""
        parts, terms = self.parts(shard, clients), []
        for i in self.serving:
            weight, f, _ = parts[i]
            # A mean is over all clients, so its own factor, which is for these, does not hold.
            weight *= 1 if isinstance(f, ExemplarClustering) else f._factor
            terms.append(f._offers.served._replace(factor=weight / self.totals[i]))
        return terms

    def scores(self, shard: Shard) -> Doubles | None:
        """What the `Modular` terms give each row together."""
        if len(self.serving) == len(self.first_terms):
            return None
        each = [w * own for w, f in self.terms(shard) if (own := f._offers.scores) is not None]
        return np.sum(each, axis=0) if each else None

    def over(self, shard: Shard, clients: Shard, n: int) -> Objective:
        """The objective with `shard` as its candidates, and `clients` standing for all n rows."""
        terms = []
        for weight, f, shared in self.parts(shard, clients):
            summed = shared and not isinstance(f, ExemplarClustering)
            terms.append((weight * (n / len(clients.ids) if summed else 1), f))
        return WeightedSum(terms)

    def shares(self, clients: Shard, picks: Shard) -> Doubles:
        """For each term: these clients' part of every pick's gain, then their part of its divisor.

        `total_gains` adds up the shares of all the shards.
        """
        shares = []
        for weight, f, shared in self.parts(picks, clients):
            gains = f._open(Job(1, f.n)).evaluate(np.arange(f.n), adding=True)
            if shared and isinstance(f, ExemplarClustering):  # a weighted mean
                shares.append(np.append(weight * gains, 1) * f._total)
            else:  # a sum has no divisor, and a term without clients is the same everywhere
                shares.append(np.append(weight * gains, 0 if shared else 1))
        return np.array(shares)


def total_gains(shares: list[Doubles]) -> Doubles:
    summed = np.sum(shares, axis=0)
    gains: Doubles = (summed[:, :-1] / np.where(summed[:, -1:] > 0, summed[:, -1:], 1)).sum(axis=0)
    return gains


@contextlib.contextmanager
def _as_a_part() -> Iterator[None]:
    token = IS_A_PART.set(True)
    try:
        yield
    finally:
        IS_A_PART.reset(token)


def _task_memory() -> int:
    """A task's share of its worker's limit, or of the machine under a local scheduler."""
    share = free_memory() // (2 * (os.cpu_count() or 1))
    try:
        worker = sys.modules["distributed"].get_worker()
    except (KeyError, ValueError):
        return share
    limit = worker.memory_manager.memory_limit
    return min(share, int(limit // (6 * worker.state.nthreads))) if limit else share
