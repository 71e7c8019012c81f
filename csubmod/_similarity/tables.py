"""A look at raw rows, for a plain table that the cosine would misread."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from .._core.similarity import probes
from .._warnings import warn
from .metrics import subsample

_SAMPLE = 32  # rows that are looked at; fewer rows than that tell too little
_DISTINCT = 8  # of those, which must be neither zeros nor copies
_ALIGNED = 0.98  # median cosine with the mean direction; uniform positive rows have about 0.9
# Two rows that are so aligned have a cosine of at least 0.92. A glance at a few pairs, none of
# which comes near that, clears most embeddings in a few microseconds.
GLANCE, CLOSE = 8, 0.8
_ROUNDING = 1e-6  # of a length in float32
ON_ONE_SCALE = "with a table's columns on one scale, or places on Earth as points in 3-D"
_OUTER_CALL = ContextVar("outer_call", default="")


@contextmanager
def on_behalf_of(call: str) -> Iterator[None]:
    """Within it, a warning names this call, which the user made, and not the inner one."""
    token = _OUTER_CALL.set(call)
    try:
        yield
    finally:
        _OUTER_CALL.reset(token)


def warn_of_table(X: object, call: str, harm: str, advice: str) -> None:
    """Warn if the cosine does not suit these checked rows. `harm` and `advice` fit the `call`."""
    if isinstance(X, np.ndarray) and len(X) >= _SAMPLE and (fault := _fault(X)):
        call = _OUTER_CALL.get() or call
        warn(
            f"{call} compares the rows of an array by their cosine, but {fault}, so {harm}. "
            f"{advice}"
        )


def warn_of_cosine(X: object, call: str, harm: str) -> None:
    """The same for a call whose `metric` may be a distance."""
    advice = (
        f"Pass metric='euclidean', {ON_ONE_SCALE}; to keep the cosine, subtract the mean row, "
        "or scale the rows to unit length if only their directions matter"
    )
    warn_of_table(X, call, harm, advice)


def _fault(X: np.ndarray) -> str | None:
    if X.shape[1] > 2 and not probes.has_close_pair(X, subsample(len(X), GLANCE), CLOSE):
        return None
    count, cosine, ratio = probes.alignment(X, subsample(len(X), _SAMPLE))
    if X.shape[1] > 2 and (count < _DISTINCT or cosine <= _ALIGNED):
        return None
    # Among rows of one length, such as points on a sphere, the cosine is as good as a distance.
    angle = math.sqrt(2 * max(1 - cosine, 0))
    if 1 - ratio < angle / 20 + _ROUNDING:
        return None
    if X.shape[1] <= 2:
        return f"that leaves only {('a sign', 'an angle')[X.shape[1] - 1]} of each of these"
    return "these all point nearly the same way"
