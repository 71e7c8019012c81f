"""Selection in one pass over a stream, in memory that does not grow with it."""

import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from . import _saved
from ._core.runtime.job import Job
from ._core.search import loops
from ._core.search.lazy import Search
from ._core.types import Doubles, Floats, Indices
from ._input import arguments, arrays, sparse
from ._input.arguments import thread_count
from ._input.sparse import Csr
from .objectives._base import Objective, running_total, total
from .objectives._factory import Factory, build, checked_factory
from .optimizers._selection import Selection

__all__ = ["SieveStreaming"]

_Rows: TypeAlias = Floats | Csr
_LEAST_BLOCK = 512


class _Sieve(NamedTuple):
    positions: Indices  # in the stream
    gains: Doubles

    @property
    def value(self) -> float:
        return running_total(0.0, self.gains)


_EMPTY = _Sieve(np.empty(0, np.intp), np.empty(0))


class _Sifted(NamedTuple):
    """All that is kept of the first `seen` rows."""

    seen: int = 0
    evaluations: int = 0
    largest: float = 0.0  # value of a single row
    sieves: tuple[tuple[int, _Sieve], ...] = ()  # by level: the threshold is (1 + epsilon)^level
    best: _Sieve = _EMPTY
    positions: Indices = _EMPTY.positions  # of the rows that any of those holds, rising
    rows: _Rows | None = None


class SieveStreaming:
    """Sieve-Streaming++ (Kazemi et al. 2019): 1/2 - epsilon of the best k rows, in one pass.

    It keeps O(k / epsilon) rows, and may pick fewer than k. Rows are sifted in blocks of a fixed
    size, so the result does not depend on how the stream is cut. It pickles at any point.

    Args:
        k: The most rows to pick.
        objective: Builds a monotone objective from rows: a class, or a `functools.partial` of
            one. A set's value must not depend on the other rows, so `LogDet` needs its
            `bandwidth`, and `FacilityLocation` its `clients`.
        epsilon: The ratio between thresholds, less 1; smaller is better and slower.
    """

    def __init__(self, k: int, objective: Factory, *, epsilon: float = 0.1) -> None:
        self._k = min(arguments.integer(k, "k"), 2**62)
        self._objective = checked_factory(objective)
        self._epsilon = arguments.real(epsilon, "epsilon", "[0.0001, 1)")
        self._block = max(_LEAST_BLOCK, self._k)
        # One attribute, so that an update that fails or is interrupted changes nothing.
        self._state: tuple[_Sifted, list[_Rows]] = _Sifted(), []
        self._columns: list[str] | None = None  # of the first batch that was a frame
        self._flushed: tuple[object, _Sifted] | None = None

    def update(self, batch: object) -> "SieveStreaming":
        """Read the next rows, dense or sparse. A batch that is refused leaves no trace."""
        if (getattr(batch, "shape", None) or [None])[0] == 0 or (
            isinstance(batch, (list, tuple)) and not batch
        ):
            return self
        rows = arrays.matrix(batch, "batch")
        sifted, waiting = self._state
        if (earlier := waiting[0] if waiting else sifted.rows) is not None:
            _check_like(rows, earlier)
        columns = arrays.column_names(batch)
        arrays.check_order(columns, self._columns, "batch")
        try:
            self._build(rows)
        except arrays.BadEntry as error:
            name, *rest = error.args
            raise arrays.BadEntry("batch" if name in ("X", "P") else name, *rest) from None

        start, count = 0, rows.shape[0]
        room = self._block - sum(part.shape[0] for part in waiting)
        while start < count:
            waiting = [*waiting, rows[np.arange(start, min(start + room, count))]]
            if start + room <= count:
                sifted, waiting = self._sift(sifted, waiting), []
            start, room = start + room, self._block
        self._state = sifted, waiting if len(waiting) < 16 else [_stacked(waiting)]
        self._columns, self._flushed = self._columns or columns, None
        return self

    def result(self) -> Selection:
        """The best set so far, as positions in the stream. The stream may go on afterwards."""
        sifted = self._everything()
        return Selection(*sifted.best, sifted.best.value, sifted.evaluations)

    @property
    def rows(self) -> Any:
        """The rows of `result()`, in its order; sparse if the stream is."""
        sifted = self._everything()
        if sifted.rows is None:
            return np.empty((0, 0))
        return _public(sifted.rows[np.searchsorted(sifted.positions, sifted.best.positions)])

    def _everything(self) -> _Sifted:
        state = self._state
        if self._flushed is None or self._flushed[0] is not state:
            self._flushed = state, self._sift(*state) if state[1] else state[0]
        return self._flushed[1]

    def _build(self, rows: _Rows) -> Objective:
        f = build(self._objective, _public(rows), "SieveStreaming")
        if not f.monotone:
            raise ValueError(
                f"SieveStreaming needs a monotone objective, and {f!r} is not marked as one; "
                "remove negative scores, or set monotone=True on an objective of your own"
            )
        return f

    def _sift(self, old: _Sifted, block: list[_Rows]) -> _Sifted:
        """Offer a block of rows to each sieve in turn. No sieve affects another's picks."""
        rows = _stacked(block if old.rows is None else [old.rows, *block])
        new = np.arange(len(old.positions), rows.shape[0])
        positions = np.concatenate([old.positions, old.seen + np.arange(len(new))])
        f, threads = self._build(rows), thread_count()
        singles = np.zeros(f.n)
        singles[new] = f._open(Job(threads, 0, len(new), len(new))).evaluate(new)
        largest = max(old.largest, arguments.finite_total(float(singles.max())))
        evaluations, best = old.evaluations + len(new), old.best
        reached, ratio = max(best.value, largest), 1 + self._epsilon

        def is_live(level: int) -> bool:
            return bool(2 * self._k * ratio ** (level + 1) >= reached > 0)

        earlier, sieves = dict(old.sieves), {}
        level = math.floor(math.log(largest or 1, ratio)) + 1
        while is_live(level := level - 1):
            sieve = sieves[level] = earlier.get(level, _EMPTY)
            pool = new[singles[new] >= ratio**level]
            room = min(self._k - len(sieve.gains), len(pool))
            if room == 0:
                continue
            state = f._open(Job(threads, len(sieve.gains) + min(room, 16), len(pool), len(pool)))
            value = total(state, np.searchsorted(positions, sieve.positions))
            _check_unchanged(f, value, sieve.value)
            search = Search(state, pool, room, value, bounds=singles)
            loops.sweep(search, ratio**level)
            picks, gains, _ = search.result()
            evaluations += search.evaluations
            sieve = sieves[level] = _Sieve(
                np.append(sieve.positions, positions[picks]), np.append(sieve.gains, gains)
            )
            if sieve.value > best.value:
                best, reached = sieve, max(reached, sieve.value)

        live = tuple((level, sieve) for level, sieve in sieves.items() if is_live(level))
        held = np.unique(np.concatenate([best.positions, *(s.positions for _, s in live)]))
        kept = rows[np.searchsorted(positions, held)]
        return _Sifted(old.seen + len(new), evaluations, largest, live, best, held, kept)

    def __repr__(self) -> str:
        seen = self._state[0].seen + sum(part.shape[0] for part in self._state[1])
        return f"SieveStreaming(k={self._k}, epsilon={self._epsilon}, {seen:,} rows seen)"

    def __reduce__(self) -> tuple[Any, ...]:
        sifted, waiting = self._state
        fields = {
            **sifted._asdict(),
            "sieves": [(level, *sieve) for level, sieve in sifted.sieves],
            "best": tuple(sifted.best),
            "waiting": _stacked(waiting) if waiting else None,
            "k": self._k,
            "objective": self._objective,
            "epsilon": self._epsilon,
            "block": self._block,
            "columns": self._columns,
        }
        return _saved.reduce(self, fields)

    @classmethod
    def _from_fields(cls, fields: dict[str, Any]) -> "SieveStreaming":
        stream = cls.__new__(cls)
        SieveStreaming.__init__(stream, fields["k"], fields["objective"], epsilon=fields["epsilon"])
        stream._block, stream._columns = fields["block"], fields["columns"]
        sifted = _Sifted(*(fields[name] for name in _Sifted._fields))._replace(
            sieves=tuple((level, _Sieve(*arrays)) for level, *arrays in fields["sieves"]),
            best=_Sieve(*fields["best"]),
        )
        stream._state = sifted, [] if fields["waiting"] is None else [fields["waiting"]]
        return stream


def _stacked(parts: list[Any]) -> _Rows:
    return sparse.stacked(parts) if isinstance(parts[0], Csr) else np.concatenate(parts)


def _public(rows: _Rows) -> Any:
    if not isinstance(rows, Csr):
        return rows
    from scipy.sparse import csr_array  # the stream was SciPy's to begin with

    return csr_array((rows.data, rows.indices, rows.indptr), shape=rows.shape)


def _check_like(rows: _Rows, earlier: _Rows) -> None:
    if rows.shape[1] != earlier.shape[1]:
        raise ValueError(
            f"batch has {rows.shape[1]} columns, but the stream has {earlier.shape[1]}; "
            "give every batch the same features"
        )
    if isinstance(rows, Csr) != isinstance(earlier, Csr):
        kind = "sparse" if isinstance(earlier, Csr) else "dense"
        raise TypeError(f"batch must be {kind}, as the earlier ones were; convert it")


def _check_unchanged(f: Objective, value: float, recorded: float) -> None:
    if not math.isclose(value, recorded, rel_tol=max(1e-3, 10 * f._precision)):
        raise ValueError(
            f"the same rows were worth {recorded:g} and now {value:g}, so objective(rows) depends "
            "on the other rows; fix whatever it takes from them, such as a mean or a scale"
        )
