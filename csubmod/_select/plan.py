"""Step 1: whether a part gets neighbour lists, and how long they are."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._core.runtime import timings
from .._core.types import Doubles
from . import lead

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
_MOST_DENSITY = 100.0  # at an effort of 1: about ten times the usual work
_DEEPEST = 20  # times n / head: no list is longer, unless it may hold a few thousand rows
_ENTRY_BYTES = 12  # while the lists are searched, and once they are turned round
_CLIENT_BYTES = 128  # beside its list


@dataclass(frozen=True)
class Request:
    """What one part is asked for."""

    candidates: int  # that may be picked or are in `initial`
    clients: int
    features: int
    k: int
    given: int  # rows in `initial`
    may_stop: bool  # a rule may end the run sooner, so that any prefix may be the whole
    effort: float
    # How many times the usual harm noise does to these rows, if an earlier try has shown that.
    fragility: float = 1.0


@dataclass(frozen=True)
class Plan:
    request: Request
    head: int  # picks that are made again from a shortlist, as few long lists would decide them
    shortlist: int  # rows for each of those picks
    base: int  # entries in every list: the nearest ranks decide most, and are worth having whole
    density: float = _LEAST_DENSITY  # about density / q of the lists go beyond rank q
    far: float = 1  # scales the share of the lists that go far beyond the ranks of the last pick
    # A gap that one in x lists has counts for x ** -caution of its due. It is noisy, and the nearer
    # ranks, which are not, tell much the same. With 0 the surrogate is unbiased.
    caution: float = _CAUTION
    memory: int = 2**62  # bytes
    is_cramped: bool = False  # `memory` made the lists shorter

    @property
    def picks(self) -> int:
        return self.request.k + self.request.given

    def one_in(self, ranks: int | None = None) -> Doubles:
        """For q from 1 on: one in how many lists has more than q entries.

        Rank q decides the picks around the (n / q)-th.
        """
        n = self.request.candidates
        q = np.arange(1.0, min(n, ranks or max(_DEEPEST * n // self.head, 1 << 15)) + 1)
        peak = _PEAK * n / self.head
        rise, fall = (np.minimum(q, min(peak, _PLATEAU)) / _BASE) ** 0.25, np.minimum(1, peak / q)
        least = min(self.density, _FAR_DENSITY * math.sqrt(self.density))
        one_in = q / np.maximum(self.density * rise * fall**1.5, least)
        one_in *= np.clip(q / max(4 * _BASE, 4 * n / self.picks), 1, 1 / self.far)
        one_in[: self.base - 1] = 0
        return np.asarray(one_in)

    def trust(self) -> Doubles:
        trust: Doubles = np.maximum(self.one_in(), 1) ** -self.caution
        return trust

    def entries(self) -> float:
        """The mean length of a list."""
        return 1 + float((1 / np.maximum(self.one_in(), 1)).sum())

    def bytes(self) -> int:
        return int(self.request.clients * (_ENTRY_BYTES * self.entries() + _CLIENT_BYTES))

    def noise_loss(self, picked: float) -> float:
        """On rows of the usual fragility."""
        fewer = max(1, self.request.candidates / self.request.clients)
        return lead.noise_loss(self.one_in(int(8 / picked) + 2), picked) * fewer

    def checks(self) -> list[tuple[float, float, float]]:
        """For the whole and some prefixes: the share picked, what the lists may lose there, and
        what their noise does lose.
        """
        checks, request = [], self.request
        for i, k in enumerate(lead.prefixes(self.picks, self.head)):
            is_prefix, picked = i > 0 and not request.may_stop, k / request.candidates
            most = lead.allowed(request.effort, is_prefix) / lead.on_lists(k, self.head)
            noise = self.noise_loss(picked) * (1 if is_prefix else request.fragility)
            checks.append((picked, most * (1 - _HEAD_SHARE * (self.head / k) ** 2), noise))
        return checks


def plan_for(request: Request) -> Plan | None:
    """None if exact greedy is not far slower."""
    n, m, k, effort = request.candidates, request.clients, request.k, request.effort
    if n < _FEWEST_ROWS or k == 0 or effort >= n:
        return None
    plan, pair = lists_for(request), request.features + timings.PAIR_FEATURES
    work = (_COMPARED * effort + min(k, 1500)) * pair + plan.entries() * timings.ENTRY_FEATURES
    if _ADVANTAGE * work * m >= (1 + timings.LAZY_PASSES * math.log(k)) * n * m * pair:
        return None
    return plan


def lists_for(request: Request) -> Plan:
    """The shortest lists whose noise leaves the search its share of the aim."""
    n, effort, is_smooth = request.candidates, request.effort, request.features <= _FEW_FEATURES
    head = max(_HEAD_A_ROOT * math.sqrt(n), _LEAST_HEAD)
    is_doubled = is_smooth or request.k <= 2 * head
    shortlist = round(_SHORTLIST * (1 + is_doubled) * min(max(effort, 0.3), 4) ** 0.5)
    base = round(_BASE * effort ** (0.25 if effort > 1 else 0.4))
    plan = Plan(
        request,
        head=math.ceil(min(head, n / 4 / shortlist, max(request.k, _LEAST_HEAD))),
        shortlist=shortlist,
        base=min(max(base, _LEAST_BASE), 2 * _BASE),
        caution=_SMOOTH_CAUTION if is_smooth else _CAUTION,
    )
    while plan.density < _MOST_DENSITY * max(effort, 1) * max(1, n / request.clients):
        excess = max(noise / (_NOISE_SHARE * most) for _, most, noise in plan.checks())
        if excess <= 1:
            break
        plan = replace(plan, density=plan.density * min(max(excess**0.5, 1.05), 1.5))
    return plan


def within_memory(plan: Plan, memory: int) -> Plan:
    """First the far ranks thin out, then all of them, and at last the base gets shorter."""
    m, plan = plan.request.clients, replace(plan, memory=memory)
    while plan.bytes() > memory:
        if plan.density <= _LEAST_DENSITY and plan.base == _LEAST_BASE:
            if (size := plan.bytes() - _CLIENT_BYTES * m) <= memory:
                break
            raise MemoryError(
                f"select's shortest lists for {m:,} clients need {size / 2**20:,.0f} "
                f"MiB, but memory allows {memory / 2**20:,.0f} MiB; raise memory, or use "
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
