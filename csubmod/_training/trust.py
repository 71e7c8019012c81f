"""Which labels to trust, decided from a few counts for each class."""

from typing import NamedTuple

import numpy as np

from .._core.types import Doubles, Indices
from .._warnings import warn

# The support that a label needs by default. A lower one lets more wrong labels through, and more
# rows from the borders between classes, of which facility location picks too many: at 0.2, a linear
# model on 30% of the letters, unweighted, lost 2.8 points to random rows, and at 0.6 it lost 2.0.
# Accuracy changes little from here to 0.9, but more good rows are set aside.
_THRESHOLD = 0.6
# Labels get a warning if nearest neighbours agree on them by less than this share of the way from
# chance to always, which is Cohen's kappa. It changes no pick.
_LEAST_KAPPA = 0.2


class Tally(NamedTuple):
    """Counts for each class. Those of several stretches of rows add up, field by field."""

    rows: Indices
    supported: Indices  # rows whose support reaches the default threshold
    agreeing: Indices  # rows whose nearest neighbour is of the same class


def tally(lists: Indices, codes: Indices, support: Doubles, classes: int) -> Tally:
    """Count the rows that `vote` gave this support, from the same lists and codes."""
    own, nearest = codes[: len(lists)], lists[:, 0]
    counted = own, own[support >= _THRESHOLD], own[(nearest >= 0) & (codes[nearest] == own)]
    return Tally(*(np.bincount(some, minlength=classes) for some in counted))


def thresholds(counts: Tally) -> Doubles:
    """The support that each class asks of its rows by default.

    A class of which no row would be left is too rare or too scattered for the vote to judge, so
    it keeps them all.
    """
    return np.where(counts.supported > 0, _THRESHOLD, 0.0)


def warn_if_uninformative(counts: Tally) -> None:
    """Warn if a row's nearest neighbour has its label hardly more often than any row does.

    The vote is still used then. With 80 or 90% of the labels wrong, it kept the picks far ahead
    of random rows, where trusting every label left them behind.
    """
    n = float(counts.rows.sum())
    if n < 2:
        return
    agreement = counts.agreeing.sum() / n
    chance = (counts.rows * (counts.rows - 1.0)).sum() / (n * (n - 1))
    if agreement - chance < _LEAST_KAPPA * (1 - chance):
        warn(
            f"the features say little about the labels: {agreement:.1%} of the rows have the label "
            f"of their nearest neighbour, where chance gives {chance:.1%}. So a low support need "
            "not mean a wrong label, and picks may be no better than random rows. Check that y is "
            "in the order of X and holds classes, and that the metric suits the rows"
        )
