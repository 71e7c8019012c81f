"""Step 1: whether a part gets neighbour lists, and how long they are."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._core.runtime import timings
from .._core.runtime.machine import working_memory
from .._core.types import Doubles, Indices
from ..objectives._hooks import Served
from .parts import Part

SHORTLIST_A_PICK = 6  # rows that the lists propose for each pick of the head
_FEWEST_ROWS = 1000  # below which exact greedy is always quick
_ADVANTAGE = 3  # that the lists must have over exact greedy, by the forecasts of their work
_BASE, _LEAST_BASE = 16, 4  # entries
_DENSITY, _LEAST_DENSITY = 10.0, 1.0  # clients a rank
_CAUTION = 0.5
_HEAD_RANK = 750  # the picks that ranks beyond this decide are made by the head
_LEAST_HEAD, _MOST_HEAD = 128, 1000  # picks
_JUDGES = 1200  # clients, for each root of the head's picks
_MISSED = 0.05  # of the gains
_PEAK_RANK = 500  # the density rises up to it, as noise costs more among earlier picks
_ENTRY_BYTES = 12  # while the lists are searched, and once they are turned round
_CLIENT_BYTES = 128  # beside its list
_COMPARED = 1500  # rows that a client is compared with, as float products


@dataclass(frozen=True)
class Plan:
    served: Served
    members: Indices  # the rows that may be picked or are in `initial`, rising
    picks: int  # with `initial`
    effort: float
    memory: int  # bytes
    base: int  # entries in every list: the nearest ranks decide most, and are worth having whole
    density: float  # about density / q of the lists go beyond rank q; noise falls as it rises
    far: (
        float  # scales the share of the lists that go far beyond the ranks that the last pick needs
    )
    caution: float  # a gap that one in x lists has counts x ** -caution of its due, as it is noisy
    missed: float  # the share of the gains that the search may miss
    head: int  # picks that are made again from a shortlist, as few long lists would decide them
    judges: int  # clients that judge the shortlist

    @property
    def shape(self) -> tuple[int, int]:
        """The candidates and the clients."""
        return len(self.members), len(self.served.similarity.columns.matrix)

    def one_in(self) -> Doubles:
        """For q from 1 to n: one in how many lists has more than q entries.

        Rank q decides the picks around the (n / q)-th.
        """
        q = np.arange(1.0, len(self.members) + 1)
        shape = (np.minimum(q, _PEAK_RANK) / _BASE) ** 0.25 * np.minimum(1, _PEAK_RANK / q) ** 1.5
        least = min(self.density, 0.6 * math.sqrt(self.density))  # for the head's shortlist
        one_in = q / np.maximum(self.density * shape, least)
        one_in *= np.clip(q / max(4 * _BASE, 4 * len(q) / self.picks), 1, 1 / self.far)
        one_in[: self.base - 1] = 0
        return np.asarray(one_in)

    def entries(self) -> float:
        """The mean length of a list."""
        return 1 + float((1 / np.maximum(self.one_in(), 1)).sum())

    def bytes(self) -> int:
        return int(self.shape[1] * (_ENTRY_BYTES * self.entries() + _CLIENT_BYTES))


def plan_for(part: Part, members: Indices, k: int, given: int, effort: float) -> Plan | None:
    """None if exact greedy is the only way, or not far slower. k is this part's share of picks."""
    served, n = part.f._offers.served, len(members)
    if served is None or n < _FEWEST_ROWS or k == 0 or effort == math.inf:
        return None
    (m, d), effort = served.similarity.columns.matrix.shape, min(effort, n)
    head = min(max(n / _HEAD_RANK, _LEAST_HEAD), _MOST_HEAD) * math.sqrt(effort)
    head = math.ceil(min(head, max(k, _LEAST_HEAD), n / 4 / SHORTLIST_A_PICK))
    plan = Plan(
        served,
        members,
        k + given,
        effort,
        memory=int(working_memory(served.memory, 2**62) * part.share),
        base=min(max(_LEAST_BASE, round(_BASE * effort**0.25)), 2 * _BASE),
        density=_DENSITY * effort * max(1, n / m),
        far=1,
        caution=_CAUTION,
        missed=min(_MISSED / effort, 0.5),
        head=head,
        judges=round(_JUDGES * math.sqrt(max(head + given, _LEAST_HEAD) * effort)),
    )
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
            plan, density=density, base=max(base, _LEAST_BASE), far=max(0.15, 0.85 * plan.far)
        )
    return plan
