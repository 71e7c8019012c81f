"""An objective as its parts: the terms of a sum, and the classes of each."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._core.gains.state import State
from .._core.runtime.job import Job
from .._core.types import Indices
from ..objectives._base import Objective, WeightedSum, active_terms
from ..objectives._classes import Classes


class Part(NamedTuple):
    f: Objective
    weight: float
    term: int
    rows: Indices | slice  # that are its own, in the whole
    share: float  # of all rows


def parts_of(f: Objective) -> list[Part]:
    parts = []
    for term, (weight, g) in enumerate(active_terms(f)):
        if (classes := g._offers.classes) is None:
            parts.append(Part(g, weight, term, slice(None), 1))
        else:
            each = zip(classes.parts, classes.weights, classes.members, strict=True)
            parts += [Part(h, weight * w, term, rows, h.n / f.n) for h, w, rows in each]
    return parts


def split(f: Objective, items: Indices) -> list[tuple[Indices, Indices]]:
    """For each part: where its rows are among `items`, and what it calls them."""
    found: list[tuple[Indices, Indices]] = []
    for _, g in active_terms(f):
        classes = g._offers.classes
        found += classes.split(items) if classes else [(np.arange(len(items)), items)]
    return found


def with_parts(f: Objective, surrogates: Sequence[Objective | None]) -> Objective:
    """f, with a surrogate in the place of each part that has one."""
    terms, each = [], iter(surrogates)
    for weight, g in active_terms(f):
        if (classes := g._offers.classes) is None:
            terms.append((weight, next(each) or g))
        else:
            terms.append((weight, _ByClass(f.n, classes, [next(each) for _ in classes.parts])))
    return WeightedSum(terms) if isinstance(f, WeightedSum) else terms[0][1]


@dataclass(frozen=True, eq=False)
class _ByClass(Objective):
    n: int
    classes: Classes
    surrogates: Sequence[Objective | None]

    def _open(self, job: Job) -> State:
        return self.classes.open(job, self.surrogates)
