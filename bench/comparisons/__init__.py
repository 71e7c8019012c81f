"""Every comparison of speed in the docs, by its name. Each module holds those of one subject."""

from ..comparison import Comparison
from . import bits, calls, exact, neighbors, rows, select, semhash, small

RELEASE = "release"  # with --release: the first contender once more, on that release
COMPARISONS = {
    comparison.name: comparison
    for module in (rows, select, neighbors, bits, exact, calls, small, semhash)
    for comparison in module.COMPARISONS
}


def find(name: str) -> Comparison:
    """The user's rows have the contenders of the front page, and only other data."""
    return COMPARISONS["front" if name.startswith("rows/") else name]
