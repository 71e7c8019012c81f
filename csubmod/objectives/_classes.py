"""An objective that is a sum over classes, each with its own candidates and clients."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core.gains.composite import Partitioned
from .._core.runtime.job import Job
from .._core.types import Indices
from .._input.labels import encode
from .._input.sparse import Csr, starts_of


def checked_classes(within: object, shape: tuple[int, int], clients: object) -> Indices:
    if clients is not None:
        raise ValueError("within cannot be given with clients: it labels the rows of X as both")
    if shape[0] != shape[1]:
        raise ValueError(f"within needs a square matrix, whose rows are its clients, not {shape}")
    codes = encode(within, "within")[1]
    if len(codes) != shape[0]:
        raise ValueError(f"within needs one label for each item ({shape[0]}), not {len(codes)}")
    return codes.astype(np.intp)


class Classes:
    """Row j is row places[j] of parts[codes[j]], whose values count weights[codes[j]] times.

    `rows` are given if every part is plain facility location on its share of them, which
    `make_part` builds. Small classes then need no part, so the parts wait until they are wanted.
    """

    def __init__(
        self, codes: Indices, rows: Any = None, make_part: Callable[[Any], Any] | None = None
    ) -> None:
        self.codes, self.rows = codes, rows
        self.make_part: Any = make_part
        # Class c is the rows order[starts[c]:starts[c + 1]]. NumPy sorts 16 bits in linear time.
        self.starts = starts_of(np.bincount(codes))
        keys = codes.astype(np.uint16) if len(self.starts) <= 2**16 else codes
        self.order = np.argsort(keys, kind="stable")
        self.weights = [] if rows is None else [1.0] * (len(self.starts) - 1)

    @cached_property
    def members(self) -> list[Indices]:
        return np.split(self.order, self.starts[1:-1])

    @cached_property
    def places(self) -> Indices:
        places = np.empty(len(self.codes), np.intp)
        places[self.order] = np.arange(len(self.codes)) - self.starts[self.codes[self.order]]
        return places

    @cached_property
    def parts(self) -> list[Any]:
        return [] if self.rows is None else [self.make_part(self.rows[own]) for own in self.members]

    def block(self, matrix: NDArray[Any] | Csr, rows: Indices) -> NDArray[Any] | Csr:
        """A class's own part of a square matrix."""
        if not isinstance(matrix, Csr):
            return matrix[np.ix_(rows, rows)]
        part = matrix[rows]
        own = part.where(self.codes[part.indices] == self.codes[rows[0]])
        columns = self.places[own.indices].astype(np.int32)
        return Csr((len(rows), len(rows)), own.indptr, columns, own.data)

    def split(self, items: Indices) -> Iterator[tuple[Indices, Indices]]:
        """For each class in turn: where its rows are among `items`, and their rows in its part."""
        codes = self.codes[items]
        starts = starts_of(np.bincount(codes, minlength=len(self.members)))
        for positions in np.split(np.argsort(codes, kind="stable"), starts[1:-1]):
            yield positions, self.places[items[positions]]

    def open(self, job: Job, estimates: Sequence[Any] = ()) -> Partitioned:
        """All the classes at once. Each of `estimates` is None, or stands in for its part."""
        states = []
        for part, estimate in itertools.zip_longest(self.parts, estimates):
            share = part.n / len(self.codes)
            picks = min(job.picks, max(2, round(job.picks * share)))
            own = Job(job.threads, picks, round(job.pool * share), job.evaluations * share)
            states.append(part._open_whole(own, share) if estimate is None else estimate._open(own))
        return Partitioned(job, tuple(states), self.weights, self.codes, self.places)
