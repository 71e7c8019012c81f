"""How much of exact greedy's lead the picks keep, from what `audit.py` measures of them.

Greedy picks what its surrogate rates best, so it favours the surrogate's errors. The **surprise**
is how differently the picks turn out from what the surrogate believed of them. For small errors
the best value is a parabola in their size and the surprise is its slope, so an optimal selection
would lose half the surprise. Greedy, which is not optimal, loses a little less. That loss, beside
how far the picks are ahead of random ones, gives the lead.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from .._neighbors.settings import Settings
from .._warnings import warn
from ..optimizers._selection import Selection

AIM = 0.02  # the share of the lead that may be lost, at an effort of 1
BEST = 0.999  # since 1 means exact greedy
SURPRISE = 0.3  # the loss for each unit of surprise; `python -m bench.ablate --fit` fits it
OUTSIDE = 0.11  # the same for a pick from the end of a pool: see `stages.pool_loss`
# Up to a loss of about 3% the estimate is within 2 points. Beyond it the true loss was up to three
# times as large, on noise, so the excess counts four times, and from 4.5% on `select` warns.
_LINEAR, _SURE = 0.03, 0.955
NO_STRUCTURE = "these rows have little structure to search by, so raise effort"


class Measures(NamedTuple):
    """In units of the objective's value. Those of several parts or regions add up."""

    ahead: float = 0.0  # of random picks
    doubt: float = 0.0  # the standard error of that, where a sample measured it
    loss: float = 0.0  # behind exact greedy

    def plus(self, other: "Measures", weight: float = 1.0) -> "Measures":
        doubt = math.hypot(self.doubt, weight * other.doubt)
        return Measures(self.ahead + weight * other.ahead, doubt, self.loss + weight * other.loss)

    def on_top(self, warmth: float, missed: float) -> "Measures":
        """The same for a few picks on top of many, if the search `missed` that share of a gain.

        No later picks make up for a poor one then, so a surprise costs three times as much. And a
        row whose neighbours were missed is passed over, which no audit of the picks can show. For
        300 picks on 6,000 of the words or the glosses, that cost about half of what was missed.
        """
        passed_over = missed / 2 * max(self.ahead, 0)
        return self._replace(loss=self.loss + warmth * (2 * self.loss + passed_over))

    def lead(self) -> float:
        """It errs on the low side: where the measure is noisy, and where the loss is large."""
        if self.loss <= 0:
            return BEST
        loss = self.loss / max(self.ahead - self.doubt / 2, self.loss / 1000)
        return min(float(1 / (1 + loss + 3 * max(loss - _LINEAR, 0))), BEST)

    def lead_with(self, more: float) -> float:
        """The lead of other picks, which are truly worth so much `more` than the measured ones.

        That excess may only make up for bad luck which the measures missed. So it raises the
        estimate no further than to 98%, which is then still within 2 points of exact greedy.
        """
        raised = self.lead() * (1 + more / self.ahead) if self.ahead > 0 else 0
        return max(self.lead(), min(raised, 1 - AIM))


def is_short(picked: Selection, aim: float) -> bool:
    """`aim` is the share that may be lost. A mean over classes may round to just below `BEST`."""
    return (picked.lead or 0) < min(1 - aim, BEST) - 1e-9


def harder(settings: Settings, picked: Selection, aim: float) -> Settings:
    """Those of a second try. The loss falls about as the effort rises."""
    more = min(max(2 * (1 - (picked.lead or 0)) / aim, 2), 8)
    return replace(settings, effort=more * settings.effort)


def warn_of_lead(picked: Selection, aim: float, cause: Callable[[], str]) -> None:
    """If it is short of the aim, or too low to be known closely."""
    lead = 1 if picked.lead is None else picked.lead
    is_sure = lead >= _SURE
    if is_sure and not (lead < 1 and is_short(picked, aim)):
        return
    kept = f"about {math.floor(1000 * lead) / 1000:.1%}" + ("" if is_sure else " or more")
    told = (
        f"where {1 - aim:.1%} was the aim" if is_short(picked, aim) else "and cannot tell closely"
    )
    warn(f"select keeps {kept} of exact greedy's lead over random picks, {told}; {cause()}")
