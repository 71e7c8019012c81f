"""Turns the `progress` argument into a function of the count done so far."""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeAlias, TypeVar

import numpy as np

ProgressArgument: TypeAlias = bool | Callable[[int, Any], object] | None
Report: TypeAlias = Callable[[int], object] | None
_Item = TypeVar("_Item")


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


class Phases:
    """The progress of work in phases, which may have phases of their own.

    Calling it tells which share of the current phase is done. It is false if nobody listens.
    """

    def __init__(self, report: Report = None, total: int = 100) -> None:
        self._report, self._total = report, total
        self._start, self._end, self._reached = 0.0, 1.0, 0.0

    def __bool__(self) -> bool:
        return self._report is not None

    def __call__(self, done: float) -> None:
        self._reached = max(self._reached, self._start + (self._end - self._start) * done)
        if self._report:
            self._report(min(int(self._reached * self._total), self._total - 1))

    @contextmanager
    def phase(self, share: float) -> Iterator[None]:
        """A phase that takes this share of what is left of the current one."""
        outer = self._start, self._end
        self._start, self._end = self._reached, self._reached + share * (self._end - self._reached)
        yield
        self(1)
        self._start, self._end = outer

    def each(self, items: Sequence[_Item], sizes: Sequence[float] = ()) -> Iterator[_Item]:
        """The items, which share the rest of the current phase, equally or by their sizes."""
        left = sum(sizes := sizes or [1] * len(items))
        for item, size in zip(items, sizes, strict=True):
            with self.phase(size / left if left > size else 1):
                yield item
            left -= size


@contextmanager
def in_phases(progress: ProgressArgument, picks: int | None = None) -> Iterator[Phases]:
    """The user's `progress` counts to `picks`, or else to 100, and gets there only at the end."""
    total = picks or 100
    with Progress(progress, total, "picks" if picks else "%") as report:
        yield Phases(report, total)
        if report:
            report(total)
