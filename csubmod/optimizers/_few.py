"""Greedy on a few rows, where checking and planning in Python would take most of the time."""

from .._core.bare import small
from ..objectives._base import Objective
from ._selection import Selection


def among_few(
    f: object, k: object, threads: object, progress: object, assigning: bool
) -> Selection | None:
    """The result of `lazy_greedy`, or if `assigning` of `select`, from one compiled call.

    None unless all is as usual, so that every error and warning comes from the general way.
    Only `select` takes rows for f.
    """
    if not (progress is False and (threads is None or (type(threads) is int and threads > 0))):
        return None
    rows = f._few_rows if isinstance(f, Objective) else f if assigning else None
    attributes = small.pick(rows, k, assigning)
    return None if attributes is None else Selection._of(attributes)
