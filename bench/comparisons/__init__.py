"""Every comparison of speed in the docs, by its name. Each module holds those of one subject."""

from ..comparison import Comparison
from . import bits, calls, exact, neighbors, rows, select, semhash, small, sparse

RELEASE = "release"  # with --release: the first contender once more, on that release
COMPARISONS = {
    comparison.name: comparison
    for module in (rows, select, neighbors, sparse, bits, exact, calls, small, semhash)
    for comparison in module.COMPARISONS
}


def find(name: str) -> Comparison:
    """The contenders and the judge of a group, which are the same for any rows of a user's."""
    return rows.USERS if name.startswith("rows/") else COMPARISONS[name]
