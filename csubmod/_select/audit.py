"""Step 6: hold the picks against what was believed of them, and against random picks.

`lead.py` explains how the lead follows from these two measures. Four errors can mislead greedy.
Each shows in its own way, and more effort reduces each:

- Missed neighbours show as sampled clients that are served by picks which their lists lack. More
  effort buys a wider search.
- Too few long lists show as picks that serve the other clients worse than those lists promised.
- Too few judges show as picks that serve the judges better than they serve all clients.
- Too short a shortlist shows as rows outside it, or in its second half, that would gain more than
  the picks.
"""

import math
from typing import NamedTuple

import numpy as np

from .._core.neighbors.layers import first_picked
from .._core.runtime.job import Job
from .._core.types import Doubles, Indices
from .._progress import Phases
from .head import Head
from .lead import AIM, SURPRISE, Measures
from .plan import Plan
from .serving import Checked, Service, Serving
from .surrogate import Weighed


class Belief(NamedTuple):
    """What the lists believe of some picks."""

    rows: Indices  # each client's first listed pick, or -1
    worths: Doubles  # what that is worth to it, or else the end of its list
    beyond: float  # how much less than that end the long lists expect the others to get in all

    @classmethod
    def of(cls, job: Job, weighed: Weighed, picks: Indices) -> "Belief":
        clients, m = weighed.clients, len(weighed.clients)
        pick_of = np.full(weighed.distinct + 1, -1)  # each label, and then of no label
        pick_of[weighed.labels[picks[::-1]]] = picks[::-1]
        layering = weighed.demand.odds(m)[clients], weighed.one_in, weighed.trust
        labels, passed, counted = first_picked(
            job, weighed.lists, weighed.lengths, pick_of >= 0, *layering
        )
        rows, worths = np.empty(m, np.intp), np.empty(m)
        rows[clients], worths[clients] = pick_of[labels], weighed.tops - passed / weighed.unit
        return cls(rows, worths, float((counted - passed).sum()) / weighed.unit)


class Audit(NamedTuple):
    serving: Serving
    plan: Plan
    start: Service  # from `initial`
    picks: Indices
    chance: Indices  # as many random picks
    worths: Doubles  # of the picks to each client, which may be a little too low

    def measures(self, chooser: Belief | Head, checked: Checked) -> Measures:
        """`chooser` is what made the picks. The samples grow while the verdict is in doubt."""
        serving, plan, m = self.serving, self.plan, len(self.worths)
        # These clients may be only one region's, and then the other regions' samples help.
        size, regions = len(checked.clients), math.sqrt(plan.clients / m)
        loss = self._judges_loss(chooser) if isinstance(chooser, Head) else 0.0
        for times in (1, 6, 30):
            if times > 1:
                checked = serving.check(self.start, self.picks, size * times)
            true = serving.worths(checked.truth, checked.clients)
            if isinstance(chooser, Belief):
                loss = self._lists_loss(chooser, checked, true)
            ahead, doubt = self._ahead(size * times / 2)
            ahead += float((checked.stands_for * (true - self.worths[checked.clients])).sum())
            is_safe = loss < 0.9 * ahead * AIM / plan.settings.effort
            if doubt <= (0.2 if is_safe else 0.05) * ahead * regions:
                break
        if ahead == 0 and loss < 1e-3 * self.worths.sum():
            loss = 0  # any picks are as good, as among equal rows, and the surprise is rounding
        return Measures().plus(Measures(ahead, doubt, loss), plan.served.factor)

    def _lists_loss(self, belief: Belief, checked: Checked, true: Doubles) -> float:
        """`true` is what the picks are worth to the `checked` clients."""
        # The search missed some clients' best picks, which greedy then could not count on.
        (clients, stands_for, truth), believed = checked, belief.worths[checked.clients]
        is_missed = truth.rows != belief.rows[clients]
        missed = float((stands_for * np.maximum(true - believed, 0))[is_missed].sum())

        # The picks were fitted to the long lists, so they serve the other clients worse than those
        # expect. The sample makes up for where `worths` are too low.
        short = np.maximum(belief.worths - self.worths, 0) * (belief.rows < 0)
        excess = short[clients] - np.minimum(np.maximum(believed - true, 0), short[clients])
        beyond = float(short.sum() - (stands_for * excess).sum())

        # Lists that memory has cut short lose more than they can show, so then part of all that
        # lies beyond their ends counts too.
        return SURPRISE * (missed + max(beyond - belief.beyond, 0) + self.plan.cramped * beyond)

    def _judges_loss(self, head: Head) -> float:
        """The judges overrate the picks, beside rows that they had no say in. And rows outside the
        shortlist might have been better.
        """
        others = self.serving.exactly(self.start, head.rows[: len(self.picks)], Phases())[0]
        better, judges = self.worths - self.serving.worths(others), head.judges
        surprise = max(float((judges.stands_for * better[judges.clients]).sum() - better.sum()), 0)
        return SURPRISE * (surprise + head.regret(self.serving.job, self.picks, self.serving.seed))

    def _ahead(self, size: float) -> tuple[float, float]:
        """How much more the picks are worth than random ones, and the standard error of that."""
        # A picked row serves itself far better than others, so the sample takes its exact share of
        # the rows that either side has picked.
        kinds, similarity = np.zeros(len(self.worths), np.uint8), self.serving.similarity
        if similarity.columns is similarity.rows:
            kinds[self.picks] += 1
            kinds[self.chance] += 2
        order = np.argsort(kinds, kind="stable")
        clients, stands_for, theirs = self.serving.check(self.start, self.chance, size, order)
        ahead = (self.worths[clients] - self.serving.worths(theirs, clients)) * stands_for
        noise = np.diff(ahead * np.sqrt(1 - 1 / stands_for))[np.diff(kinds[clients]) == 0]
        return float(ahead.sum()), math.hypot(*noise.tolist()) / math.sqrt(2)
