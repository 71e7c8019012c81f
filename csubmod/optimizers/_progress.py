"""Turns the `progress` argument into a function of the count done so far."""

import sys
import time
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

ProgressArgument: TypeAlias = bool | Callable[[int, Any], object] | None
Report: TypeAlias = Callable[[int], object] | None


class Progress:
    """A context that gives `report(done)`, or None when nobody is listening."""

    def __init__(self, progress: ProgressArgument, total: int | None, unit: str = "picks") -> None:
        if not (progress is None or isinstance(progress, (bool, np.bool_)) or callable(progress)):
            raise TypeError(f"progress must be True, False or a function, not {progress!r}")
        self._progress, self._total, self._unit = progress, total, unit
        self._bar: Any = None

    def __enter__(self) -> Report:
        progress = self._progress
        if callable(progress):
            return lambda done: progress(done, self._total)
        if not progress:
            return None
        try:
            from tqdm.auto import tqdm
        except ImportError:
            self._bar = _PlainLine(self._total, self._unit)
        else:
            self._bar = tqdm(total=self._total, desc="csubmod", unit=" " + self._unit)
        return lambda done: self._bar.update(done - self._bar.n)

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            self._bar.close()


class _PlainLine:
    """The part of tqdm that is used, as one line that rewrites itself."""

    def __init__(self, total: int | None, unit: str) -> None:
        self.n = 0
        self._suffix = f" {unit}" if total is None else f"/{total} {unit}"
        self._drawn = -1.0

    def update(self, more: int) -> None:
        self.n += more
        if time.monotonic() > self._drawn + 0.1:
            self._draw("")

    def close(self) -> None:
        self._draw("\n")

    def _draw(self, end: str) -> None:
        print(f"\rcsubmod: {self.n}{self._suffix}", end=end, file=sys.stderr, flush=True)
        self._drawn = time.monotonic()


def as_share(report: Report, total: int) -> Callable[[float], object] | None:
    """For work in phases: reports a share as so many of `total`, never fewer than before."""
    if report is None:
        return None
    reached = 0

    def share(done: float) -> None:
        nonlocal reached
        reached = max(reached, total if done == 1 else min(int(done * total), total - 1))
        report(reached)

    return share
