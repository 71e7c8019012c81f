"""A look at finished picks, for those that rounding decided or that mean nothing."""

import numpy as np

from .._warnings import warn
from ..objectives._base import Objective, active_terms
from ._constraints import Constraints
from ._selection import Selection

_TIE = 2.0**-50  # a few steps of float64


def reviewed(f: Objective, selection: Selection, allowed: Constraints) -> Selection:
    refuse_if_rounded(f, selection, allowed)
    count = len(selection) - np.count_nonzero(selection.gains)
    if count == 0 or len(selection) == len(allowed.pool):
        return selection
    for _, part in active_terms(f):
        if cause := (part._why_no_value if selection.value == 0 else None) or part._why_no_gain:
            warn(
                f"{count:,} of the {len(selection):,} picks gain nothing, and are no better than "
                f"random rows. The cause is in {part!r}: {cause}. "
                "min_gain=0 ends a run there"
            )
            break
    return selection


def refuse_if_rounded(f: Objective, selection: Selection, allowed: Constraints) -> None:
    """A huge constant in a gain drowns the rest, which matters once two gains then tie."""
    coarse = f._coarse_gain
    if not coarse < np.inf or max(selection.gains.tolist(), default=0) <= coarse:
        return
    for position in np.flatnonzero(selection.gains > coarse).tolist():
        pick, gain = selection.indices[position], selection.gains[position]
        before = np.concatenate([allowed.initial, selection.indices[:position]])
        others = allowed.pool[allowed.pool != pick]
        tied = others[np.abs(f.gains(others, given=before) - gain) <= _TIE * gain]
        if len(tied):
            raise ValueError(
                f"rows {pick} and {tied[0]} both gain {gain:.3g}, which is so large that float64 "
                "loses their difference, and rounding would decide the pick; bring undetected, "
                "floor or phantom nearer to the data"
            )
