"""How the steps of a search report their progress."""

from collections.abc import Callable
from typing import TypeAlias

Share: TypeAlias = Callable[[float], object] | None  # hears how much of a step is done


def part_of(progress: Share, start: float, end: float) -> Share:
    return progress and (lambda done: progress(start + done * (end - start)))
