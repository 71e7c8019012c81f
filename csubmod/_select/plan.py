"""Step 1: whether a part gets neighbour lists, and how long they are."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._core.runtime import timings
from .._core.runtime.machine import working_memory
from .._core.types import Doubles, Indices
from ..objectives._hooks import Served
from . import lead
from .parts import Part

_FEWEST_ROWS = 1000  # below which exact greedy is always quick
_ADVANTAGE = 3  # that the lists must have over exact greedy, by the forecasts of their work
_COMPARED = 2500  # float products that a client takes in that forecast, at an effort of 1
_BASE, _LEAST_BASE = 16, 4  # entries
_LEAST_DENSITY = 1.0  # clients a rank
_NOISE_SHARE = 0.55  # of the loss that the aim allows; the search gets the rest
_HEAD_SHARE = 0.25  # of that loss, what is left to the judges where the head makes all picks
_CAUTION, _SMOOTH_CAUTION = 0.5, 0.25  # the second with few features, where noise does less harm
_PLATEAU = 200  # the density rises up to this rank, as noise costs more among earlier picks
_PEAK = 0.6  # times n / head: the rank beyond which it falls, as the head makes those picks
_FAR_DENSITY = 0.7  # times the density's root: what is left far beyond, to find huge groups
_LEAST_HEAD, _HEAD_A_ROOT = 128, 0.4  # picks, and those for each root of n: it costs their square
_SHORTLIST = 6  # rows for each of those; twice as many if they are much of the selection, or cheap
_FEW_FEATURES = 20
_ENTRY_BYTES = 12  # while the lists are searched, and once they are turned round
_CLIENT_BYTES = 128  # beside its list


@dataclass(frozen=True)
class Plan:
    served: Served
    members: Indices  # the rows that may be picked or are in `initial`, rising
    picks: int  # with `initial`
    may_stop: bool  # a rule may end the run sooner, so that any prefix may be the whole
    effort: float
    memory: int  # bytes
    head: int  # picks that are made again from a shortlist, as few long lists would decide them
    shortlist: int  # rows for each of those picks
    base: int  # entries in every list: the nearest ranks decide most, and are worth having whole
    density: float = _LEAST_DENSITY  # about density / q of the lists go beyond rank q
    far: float = 1  # scales the share of the lists that go far beyond the ranks of the last pick
    # A gap that one in x lists has counts for x ** -caution of its due. It is noisy, and the nearer
    # ranks, which are not, tell much the same. With 0 the surrogate is unbiased.
    caution: float = _CAUTION
    is_cramped: bool = False  # `memory` made the lists shorter

    @property
    def shape(self) -> tuple[int, int]:
        """The candidates and the clients."""
        return len(self.members), len(self.served.similarity.columns.matrix)

    def one_in(self, ranks: int | None = None) -> Doubles:
        """For q from 1 to n: one in how many lists has more than q entries.

        Rank q decides the picks around the (n / q)-th.
        """
        n = len(self.members)
        q = np.arange(1.0, min(n, ranks or n) + 1)
        peak = _PEAK * n / self.head
        shape = (np.minimum(q, min(peak, _PLATEAU)) / _BASE) ** 0.25 * np.minimum(
            1, peak / q
        ) ** 1.5
        least = min(self.density, _FAR_DENSITY * math.sqrt(self.density))
        one_in = q / np.maximum(self.density * shape, least)
        one_in *= np.clip(q / max(4 * _BASE, 4 * n / self.picks), 1, 1 / self.far)
        one_in[: self.base - 1] = 0
        return np.asarray(one_in)

    def entries(self) -> float:
        """The mean length of a list."""
        return 1 + float((1 / np.maximum(self.one_in(), 1)).sum())

    def noise_loss(self, picked: float) -> float:
        n, m = self.shape
        return lead.noise_loss(self.one_in(int(8 / picked) + 2), picked) * max(1, n / m)

    def checks(self) -> list[tuple[float, float]]:
        """For the whole and some prefixes: the share picked, and what the lists may lose there."""
        checks = []
        for i, k in enumerate(lead.prefixes(self.picks, self.head)):
            most = lead.allowed(self.effort, i > 0 and not self.may_stop) * (
                1 - _HEAD_SHARE * (self.head / k) ** 2
            )
            checks.append((k / len(self.members), most / lead.on_lists(k, self.head)))
        return checks

    def bytes(self) -> int:
        return int(self.shape[1] * (_ENTRY_BYTES * self.entries() + _CLIENT_BYTES))


def plan_for(
    part: Part, members: Indices, k: int, given: int, may_stop: bool, effort: float
) -> Plan | None:
    """None if exact greedy is the only way, or not far slower. k is this part's share of picks."""
    served, n = part.f._offers.served, len(members)
    if served is None or n < _FEWEST_ROWS or k == 0 or effort == math.inf:
        return None
    (m, d), effort = served.similarity.columns.matrix.shape, min(effort, n)
    head = max(_HEAD_A_ROOT * math.sqrt(n), _LEAST_HEAD)
    is_doubled = d <= _FEW_FEATURES or k <= 2 * head
    shortlist = round(_SHORTLIST * (1 + is_doubled) * min(max(effort, 0.3), 4) ** 0.5)
    head = min(head, n / 4 / shortlist)
    plan = Plan(
        served,
        members,
        k + given,
        may_stop,
        effort,
        memory=int(working_memory(served.memory, 2**62) * part.share),
        head=math.ceil(min(head, max(k, _LEAST_HEAD))),
        shortlist=shortlist,
        caution=_SMOOTH_CAUTION if d <= _FEW_FEATURES else _CAUTION,
        base=min(
            max(_LEAST_BASE, round(_BASE * effort ** (0.25 if effort > 1 else 0.4))), 2 * _BASE
        ),
    )
    while (
        excess := max(plan.noise_loss(at) / most for at, most in plan.checks()) / _NOISE_SHARE
    ) > 1:
        plan = replace(plan, density=plan.density * min(max(excess**0.5, 1.05), 2))
    pair = d + timings.PAIR_FEATURES
    work = m * (
        (_COMPARED * effort + min(k, 1500)) * pair + plan.entries() * timings.ENTRY_FEATURES
    )
    if _ADVANTAGE * work >= (1 + timings.LAZY_PASSES * math.log(k)) * n * m * pair:
        return None
    return _within_memory(plan)


def _within_memory(plan: Plan) -> Plan:
    """First the far ranks thin out, then all of them, and at last the base gets shorter."""
    while plan.bytes() > plan.memory:
        if plan.density <= _LEAST_DENSITY and plan.base == _LEAST_BASE:
            if (size := plan.bytes() - _CLIENT_BYTES * plan.shape[1]) <= plan.memory:
                break
            raise MemoryError(
                f"select's shortest lists for {plan.shape[1]:,} clients need {size / 2**20:,.0f} "
                f"MiB, but memory allows {plan.memory / 2**20:,.0f} MiB; raise memory, or use "
                "csubmod.distributed.select"
            )
        density = max(_LEAST_DENSITY, 0.93 * plan.density)
        base = min(plan.base - (plan.density == density), round(9 + 2 * density))
        plan = replace(
            plan,
            density=density,
            base=max(base, _LEAST_BASE),
            far=max(0.15, 0.85 * plan.far),
            is_cramped=True,
        )
    return plan
