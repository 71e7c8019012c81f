"""Greedy on a few rows, where checking and planning in Python would take most of the time."""

from .._core.bare import small
from ..objectives._base import Objective
from ._selection import Selection


def among_few(
    f: object, k: object, threads: int | None, progress: object, assigning: bool
) -> Selection | None:
    """The result of `lazy_greedy`, or if `assigning` of `select`, from one compiled call.

    None unless all is as usual, so that every error and warning comes from the general way.
    Only `select` takes rows for f.
    """
    is_usual = progress is False and (threads is None or (type(threads) is int and threads > 0))
    if not (is_usual and type(k) is int):
        return None
    if isinstance(f, Objective):
        attributes = f._among_few(k, threads, assigning)
    else:
        attributes = small.pick(f, k, True) if assigning else None
    return None if attributes is None else Selection._of(attributes)
