"""The first picks are made in one place, from a shortlist and on a sample of the clients."""

import bisect
import math
from typing import Any

import numpy as np

from .._core.search import loops
from .._core.types import Indices
from ..objectives import Modular
from ..objectives._base import WeightedSum
from ..optimizers import lazy_greedy
from ..optimizers._quotas import Quotas
from ..optimizers._selection import Selection
from ._rounds import Picks, Rounds, joined
from ._shards import Shard
from ._tasks import constant, later
from ._whole import Whole

_JUDGES, _JUDGES_BYTES = 1800, 40 << 20  # for each root of the head's picks, and the most
_SHORTLISTS = 4  # under quotas, at most


def head_of(rounds: Rounds, whole: Whole, given: Indices, k: int, seed: int) -> tuple[Picks, int]:
    """And how many gains that took."""
    plan, room, evaluations = rounds.plan, rounds.room, 0
    head = Picks(np.empty(0, np.int32), np.empty(0, np.intp), np.empty(0), np.empty(0))
    length = 0 if len(given) > 2 * plan.head else min(k, plan.head)
    for left in reversed(range(_SHORTLISTS if room else 1)):
        if len(head.ids) == length:
            break
        shortlist, proposed = rounds.proposals(head, 3 * plan.shortlist * plan.head)
        shortlist = shortlist.take(np.argsort(shortlist.ids))
        count = min(length - len(head.ids), -(-len(shortlist.ids) // plan.shortlist))
        quotas, taken = room.quotas.less(head.ids) if room else None, np.append(given, head.ids)
        more, judged = _best(rounds, whole, shortlist, taken, quotas, count, seed)
        if quotas is not None:
            more = more.take(quotas.in_turn(more.ids))
            if left:
                more = more.take(slice(_while_open(quotas, more.ids, shortlist.ids)))
        head, evaluations = joined(head, more), evaluations + proposed + judged
    return head, evaluations


def _while_open(quotas: Quotas, picks: Indices, shortlist: Indices) -> int:
    """After so many picks most of the shortlist is in closed groups, and a new one is due."""

    def is_spent(count: int) -> bool:
        return bool(quotas.less(picks[:count]).open_groups()[quotas.groups[shortlist]].mean() < 0.5)

    return bisect.bisect_left(range(len(picks)), True, key=is_spent)


def _best(
    rounds: Rounds,
    whole: Whole,
    shortlist: Picks,
    taken: Indices,
    quotas: Quotas | None,
    k: int,
    seed: int,
) -> tuple[Picks, int]:
    """The shortlist may lack a rare group, so minimums only bound the other groups here."""
    data, plan, rows = rounds.data, rounds.plan, np.union1d(shortlist.ids, taken)
    size = min(_JUDGES * math.sqrt(plan.head * plan.request.effort), _JUDGES_BYTES / data.row_bytes)
    judges = np.setdiff1d(loops.subset(data.n, min(max(int(size), 2000), data.n), seed // 3), rows)
    rules: dict[str, Any] = {"initial": rows.searchsorted(taken)}
    if quotas is not None:
        codes, limits = quotas.groups[rows], quotas.limits
        if quotas.needs is not None:
            limits = np.minimum(limits, quotas.needs.clip(0) + quotas.spare)
        rules.update(groups=codes, quotas={c: limits[c] for c in set(codes.tolist())})
    shards = data.rows(rows), data.rows(judges) if len(judges) else None
    (picked,) = data.compute([later(_judged, constant(whole), *shards, data.n, k, constant(rules))])
    best = shortlist.take(shortlist.ids.searchsorted(rows[picked.indices]))
    return best._replace(gains=picked.gains), picked.evaluations


def _judged(
    whole: Whole, rows: Shard, judges: Shard | None, n: int, k: int, rules: dict[str, Any]
) -> Selection:
    """A row's own similarity is much of its gain, so it is not left to the sample."""
    f = whole.on(rows, rows)
    if judges is not None:
        scale, terms = (n - len(rows.ids)) / len(judges.ids), whole.on(rows, judges)._terms()
        f += WeightedSum([(scale * w, g) for w, g in terms if not isinstance(g, Modular)])
    return lazy_greedy(f, k, threads=1, **rules)
