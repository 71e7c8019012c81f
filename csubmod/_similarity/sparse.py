"""Sparse feature rows by cosine or dot, which stay sparse."""

import copy
import functools
from typing import Any

import numpy as np

from .._core.runtime import timings
from .._core.runtime.machine import claim_copy
from .._core.sparse.pairs import SparsePairs
from .._core.sparse.postings import Postings
from .._core.types import Doubles, Side
from .._input import arrays
from .._input.sparse import Csr
from . import precision
from .metrics import SPARSE_METRICS, Similarity, checked_scale, dwarfed_error, subsample, unit_for


def unit_of(X: Csr, name: str, metric: str, size: int) -> float:
    """Check the values. For "dot", find a power of two that suits floats of `size` bytes."""
    least, most = arrays.extent(X, name)
    return unit_for(max(-least, most), size) if metric == "dot" else 1.0


def scaled(X: Csr, metric: str, unit: float) -> Csr:
    """The rows times `unit` for "dot", and of unit length for the cosine."""
    if metric == "dot":
        return X.with_data(X.data * X.dtype.type(unit))
    claim_copy((3, len(X.data)), np.float64)
    counts = np.diff(X.indptr)
    largest = X.reduce_rows(np.maximum, np.abs(X.data))
    data = X.data / np.repeat(np.where(largest > 0, largest, 1), counts)
    data /= np.repeat(np.sqrt(np.maximum(X.reduce_rows(np.add, data * data), 1)), counts)
    return X.with_data(data.astype(X.dtype, copy=False))


def index_bytes(metric: str, rows: Any, clients: Any, threads: int) -> int:
    """What a search takes beside its lists because a side is sparse: the scaled values, the
    postings, and for each thread a sum and a key for every row and a value for every column in use.
    """
    sides = [X for X in ([rows] if clients is rows else [rows, clients]) if isinstance(X, Csr)]
    if not sides or metric not in SPARSE_METRICS:
        return 0
    entries, (n, d) = sum(len(X.data) for X in sides), rows.shape
    return int(20 * entries + 8 * threads * (2 * n + min(d, entries)))


class SparseSimilarity(Similarity):
    """The part of `Similarity` that the search and `select` use, always in float64.

    Each side is a scaled copy of the values, without stored zeros. It is made when it is first
    needed, since every objective on sparse rows offers this, and only `select` takes it.
    """

    def __init__(self, X: Csr, clients: Csr, metric: str) -> None:
        self.metric, self.bandwidth, self.size, self._finish = metric, None, 8, "plain"
        self._given = [X] if clients is X else [X, clients]

    @functools.cached_property
    def _sides(self) -> list[Side]:
        given = self._given
        if given[0].shape[1] > sum(len(M.data) for M in given):
            # Hashed features may be far more than those in use, and each takes room in a search.
            used = np.unique(np.concatenate([np.zeros(1, np.int32), *(M.indices for M in given)]))
            given = [M.on_columns(used) for M in given]
        return list(map(self._side, given))

    def _side(self, X: Csr) -> Side:
        unit = unit_of(X, "X", self.metric, self.size)
        X = scaled(X.astype(np.float64), self.metric, unit)
        X = X if X.data.all() else X.where(X.data != 0)
        scales = np.sign(np.diff(X.indptr), dtype=float) if self.metric == "cosine" else None
        return Side(X, unit, None, scales)  # type: ignore[arg-type]

    @functools.cached_property
    def rows(self) -> Side:  # type: ignore[override]
        return self._sides[0]

    @functools.cached_property
    def columns(self) -> Side:  # type: ignore[override]
        return self._sides[-1]

    @property
    def _scale(self) -> float:  # type: ignore[override]
        return checked_scale(1 / self.rows.unit / self.columns.unit)

    @property
    def matrices(self) -> tuple[Csr, Csr]:
        """The candidates and the clients, scaled."""
        return self.rows.matrix, self.columns.matrix  # type: ignore[return-value]

    def pairs(self, transposed: bool = False) -> SparsePairs:
        sides = (self.columns, self.rows) if transposed else (self.rows, self.columns)
        return SparsePairs(*sides, self._scale, Postings)

    def with_clients(self, clients: Csr) -> "SparseSimilarity":
        """The candidates against other rows, which have the columns of `matrices`."""
        other = copy.copy(self)
        other.columns = self._side(clients)
        return other

    def widened(self) -> Similarity:
        return self

    def for_search(self) -> Similarity:
        return self

    def check_keys(self) -> None:
        values = np.abs(self.matrices[0].data[:: 1 + len(self.matrices[0].data) // 4001])
        if self.metric == "dot" and len(values) and np.median(values) < 2.0**-50:
            raise dwarfed_error(1 / self.rows.unit)

    def errors(self, distance: Doubles | float) -> Doubles | float:
        X, clients = self.matrices
        gamma = precision.sum_error(X.longest, self.size)
        if self.metric == "cosine":
            return gamma
        bound: Doubles = gamma * np.sqrt(clients.squares() * X.squares().max()) * self._scale
        return bound

    def client_bytes(self) -> int:
        return (1 + len(self.columns.matrix.data) // len(self.columns.matrix)) * self.size

    def pair_features(self) -> float:
        terms = self.terms()
        sorting = min(timings.PAIR_FEATURES, terms * timings.SORTED_TERM_FEATURES)
        return terms * timings.TERM_FEATURES + sorting

    def terms(self) -> float:
        """How many terms a candidate shares with a client, on average."""
        X, clients = self.matrices
        clients = clients[subsample(len(clients), 1000)]
        shared = np.bincount(X.indices, minlength=X.shape[1])[clients.indices].sum(dtype=float)
        return float(shared) / len(X) / len(clients)
