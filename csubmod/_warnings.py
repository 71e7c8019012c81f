"""The package's warning class, and the one function that issues warnings."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_HELD: ContextVar[list[str] | None] = ContextVar("held", default=None)


class AccuracyWarning(RuntimeWarning):
    """An answer may be worse than you expect.

    csubmod issues it when a call misses its aim, when picks gain nothing, and when the metric
    or the matrix does not suit the call. The message names the cause and the way out. It is a
    `RuntimeWarning`, so a filter for those catches it too.

    Examples
    --------
    A program that would rather fail than go on with a doubtful answer makes an error of it:

    >>> import warnings
    >>> import csubmod as cs
    >>> distances = [[0, 3], [3, 0]]
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", cs.AccuracyWarning)
    ...     cs.neighbors(distances, metric="precomputed")  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    csubmod.AccuracyWarning: X has 0s on its diagonal, as distances do...
    """

    __module__ = "csubmod"


def warn(message: str, category: type[Warning] = AccuracyWarning) -> None:
    """Issue a warning that points at the user's own line, however deep in the package we are."""
    if (held := _HELD.get()) is not None and category is AccuracyWarning:
        held.append(message)
        return
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("csubmod."):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def held_warnings() -> Iterator[list[str]]:
    """Collect this thread's accuracy warnings, so that a Dask task can hand them to the user.

    That of the cosine is left out, since the rows of a region or a class are alike by design.
    """
    token = _HELD.set(texts := list[str]())
    try:
        yield texts
    finally:
        _HELD.reset(token)
        texts[:] = [text for text in texts if "by their cosine" not in text]
