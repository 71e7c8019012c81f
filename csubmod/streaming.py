"""Selection in one pass over a stream, in memory that does not grow with it."""

import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from . import _saved
from ._core.gains.state import State
from ._core.runtime import timings
from ._core.runtime.job import Job
from ._core.search import loops
from ._core.search.lazy import Search
from ._core.types import Doubles, Floats, Indices
from ._docs import documented
from ._input import arguments, arrays, containers, sparse
from ._input.arguments import thread_count
from ._input.sparse import Csr
from ._similarity import bits
from .objectives._base import Objective, running_total, total
from .objectives._factory import Factory, build, check_columns, checked_factory, packed_metric
from .optimizers._selection import Selection

__all__ = ["SieveStreaming"]

_Matrix: TypeAlias = Floats | Csr
_LEAST_BLOCK = 512


class _Sieve(NamedTuple):
    positions: Indices  # in the stream
    gains: Doubles

    @property
    def value(self) -> float:
        return running_total(0.0, self.gains)

    def extended(self, search: Search, positions: Indices) -> "_Sieve":
        picks, gains, _ = search.result()
        return _Sieve(np.append(self.positions, positions[picks]), np.append(self.gains, gains))


_EMPTY = _Sieve(np.empty(0, np.intp), np.empty(0))


class _Sifted(NamedTuple):
    """All that is kept of the first `seen` rows."""

    seen: int = 0
    evaluations: int = 0
    largest: float = 0.0  # value of a single row
    sieves: tuple[tuple[int, _Sieve], ...] = ()  # by level: the threshold is (1 + epsilon)^level
    best: _Sieve = _EMPTY
    positions: Indices = _EMPTY.positions  # of the rows that any of those holds, rising
    rows: _Matrix | None = None
    leader: _Sieve = _EMPTY  # greedy's picks from each block and the picks before it
    greedy_evaluations: int = 0
    start: float = 0.0  # the value of `initial`


@documented
class SieveStreaming:
    """Pick k rows from a stream, in one pass and in memory that does not grow with it.

    Give it batches with `update`, and ask for the `result` at any time. How the stream is
    cut into batches changes nothing, and it can be pickled at any point.

    Parameters
    ----------
    k : int
        The most rows to pick.
    objective : callable
        Builds a monotone, submodular objective from rows: a class, or a
        `functools.partial` of one. A set's value must not depend on the other rows, so
        `LogDet` needs its `bandwidth`, `FacilityLocation` its `clients`, and
        `ExemplarClustering` its `clients` and `phantom`.
    epsilon : float, default 0.1
        The ratio between the sieves' thresholds, less 1: at least 0.0001 and below 1.
        Smaller is better and slower.
    initial : array_like of shape (m, d), optional
        Rows, not positions, that are chosen already. New picks add to them. They count
        towards the result's `value`, and not towards k.

    Raises
    ------
    $bad_input

    Notes
    -----
    This is Sieve-Streaming++ (Kazemi et al. 2019), which reaches 1/2 - epsilon of the
    optimum and keeps O(k / epsilon) rows. Beside the sieves it runs greedy on each block of
    max(512, k) rows together with the best k so far, which is mostly far better.

    Examples
    --------
    >>> import csubmod as cs
    >>> from csubmod.streaming import SieveStreaming
    >>> stream = SieveStreaming(2, cs.Coverage)
    >>> for batch in ([[1, 0, 0, 0], [1, 1, 1, 0]], [[0, 1, 0, 0], [0, 0, 0, 1]]):
    ...     stream = stream.update(batch)
    >>> stream.result().indices.tolist()
    [1, 3]
    """

    @arrays.naming_columns
    def __init__(
        self, k: int, objective: Factory, *, epsilon: float = 0.1, initial: object = None
    ) -> None:
        self._k = min(arguments.integer(k, "k"), 2**62)
        self._objective = checked_factory(objective)
        self._epsilon = arguments.real(epsilon, "epsilon", "[0.0001, 1)")
        self._block = max(_LEAST_BLOCK, self._k)
        # One attribute, so that an update that fails or is interrupted changes nothing.
        self._state: tuple[_Sifted, list[_Matrix]] = _Sifted(), []
        self._columns: list[str] | None = None  # of the first batch that was a frame
        self._flushed: tuple[object, _Sifted] | None = None
        self._initial: list[_Matrix] = []
        initial = containers.loaded(initial)
        if initial is not None and containers.height(initial) != 0:
            rows = self._read(initial, "initial")
            f = self._checked(rows, "initial")
            self._initial, self._columns = [rows[np.arange(f.n)]], arrays.column_names(initial)
            self._state = _Sifted(start=f.value(np.arange(f.n))), []

    @arrays.naming_columns
    def update(self, batch: object) -> "SieveStreaming":
        """Read the next rows. A batch that is refused leaves no trace.

        Parameters
        ----------
        batch : array_like or sparse matrix of shape (m, d)
            Any number of rows, even none. All batches have the same columns, and are all
            dense or all sparse.

        Returns
        -------
        SieveStreaming
            This stream.

        Raises
        ------
        TypeError, ValueError
            If the batch is unlike the earlier ones or the objective refuses it, or if the
            objective is not monotone, not submodular, or depends on the other rows.

        Examples
        --------
        >>> import csubmod as cs
        >>> from csubmod.streaming import SieveStreaming
        >>> SieveStreaming(2, cs.Coverage).update([[1, 0], [0, 1], [1, 1]])
        SieveStreaming(k=2, epsilon=0.1, 3 rows seen)
        """
        batch = containers.loaded(batch)
        if containers.height(batch) == 0:
            return self
        rows = self._read(batch, "batch")
        sifted, waiting = self._state
        for earlier in (*self._initial, *waiting[:1], sifted.rows):
            if earlier is not None:
                _check_like(rows, earlier)
        columns = arrays.column_names(batch)
        arrays.check_order(columns, self._columns, "batch")
        check_columns(self._checked(rows, "batch"), columns)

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

    def result(self, *, fill: bool = True) -> Selection:
        """Return the best picks so far. The stream may go on afterwards.

        Parameters
        ----------
        fill : bool, default True
            Choose up to k among all the rows that were kept. False gives the best sieve
            alone, which may be shorter.

        Returns
        -------
        Selection
            The picks, as positions in the whole stream.

        Examples
        --------
        >>> import csubmod as cs
        >>> from csubmod.streaming import SieveStreaming
        >>> stream = SieveStreaming(1, cs.Coverage).update([[1, 0]]).update([[1, 1]])
        >>> picked = stream.result()
        >>> picked.indices.tolist(), picked.value
        ([1], 2.0)
        """
        sifted = self._everything()
        best = sifted.leader if arguments.flag(fill, "fill") else sifted.best
        evaluations = sifted.evaluations + fill * sifted.greedy_evaluations
        return Selection(*best, running_total(sifted.start, best.gains), evaluations)

    @property
    def rows(self) -> Any:
        """The rows of `result()`, in its order; sparse if the stream is.

        Examples
        --------
        >>> import csubmod as cs
        >>> from csubmod.streaming import SieveStreaming
        >>> SieveStreaming(1, cs.Coverage).update([[1.0, 0.0], [1.0, 1.0]]).rows.tolist()
        [[1.0, 1.0]]
        """
        sifted = self._everything()
        if sifted.rows is None:
            return np.empty((0, 0))
        return _public(sifted.rows[np.searchsorted(sifted.positions, sifted.leader.positions)])

    def _everything(self) -> _Sifted:
        """With the rows that wait for a block sifted too, and the best filled set as its leader."""
        state = self._state
        if self._flushed is None or self._flushed[0] is not state:
            self._flushed = state, self._filled(self._sift(*state) if state[1] else state[0])
        return self._flushed[1]

    def _filled(self, sifted: _Sifted) -> _Sifted:
        if sifted.rows is None or len(sifted.positions) == 0:
            return sifted
        f, positions = self._over([sifted.rows], sifted.positions)
        rivals, evaluations = [], sifted.greedy_evaluations
        for sieve in (sifted.leader, sifted.best, _EMPTY):
            rival, count = self._greedy(f, positions, sifted.positions, sieve)
            rivals.append(rival)
            evaluations += count
        leader = max(rivals, key=lambda rival: rival.value)
        return sifted._replace(leader=leader, greedy_evaluations=evaluations)

    def _over(self, parts: list[_Matrix], positions: Indices) -> tuple[Objective, Indices]:
        """The objective on `initial` and these rows, and their positions, negative for those."""
        f = self._build(_stacked([*self._initial, *parts]))
        return f, np.concatenate([np.arange(len(positions) - f.n, 0), positions])

    def _opened(
        self,
        f: Objective,
        positions: Indices,
        sieve: _Sieve,
        picks: int,
        pool: int,
        repeats: float = 1,
    ) -> State:
        """A state that holds `initial` and a sieve's picks."""
        given = np.flatnonzero(positions < 0)
        state = f._open(
            Job(thread_count(), len(given) + len(sieve.gains) + picks, pool, repeats * pool)
        )
        start = total(state, given)
        value = total(state, np.searchsorted(positions, sieve.positions))
        _check_unchanged(f, value, sieve.value, start)
        return state

    def _greedy(
        self, f: Objective, positions: Indices, among: Indices, sieve: _Sieve
    ) -> tuple[_Sieve, int]:
        """The sieve's picks and then greedy's, and the evaluations that those took."""
        pool = np.searchsorted(positions, np.setdiff1d(among, sieve.positions))
        room = min(self._k - len(sieve.gains), len(pool))
        if room == 0:
            return sieve, 0
        repeats = 1 + timings.LAZY_REPEATS * math.log(room)
        search = Search(self._opened(f, positions, sieve, room, len(pool), repeats), pool, room)
        loops.greedy(search, True, False)
        return sieve.extended(search, positions), search.evaluations

    def _read(self, rows: object, name: str) -> _Matrix:
        metric = packed_metric(self._objective)
        return bits.checked(rows, name, metric) if metric else arrays.matrix(rows, name)

    def _checked(self, rows: _Matrix, name: str) -> Objective:
        try:
            return self._build(rows)
        except arrays.BadEntry as error:
            theirs, *rest = error.args
            error.args = name if theirs in ("X", "P") else theirs, *rest
            raise

    def _build(self, rows: _Matrix) -> Objective:
        f = build(self._objective, _public(rows), "SieveStreaming")
        if not f.submodular:
            raise ValueError(f"SieveStreaming needs a submodular objective, and {f!r} is not one")
        if not f.monotone:
            raise ValueError(
                f"SieveStreaming needs a monotone objective, and {f!r} is not marked as one; "
                "remove negative scores, or set monotone=True on an objective of your own"
            )
        return f

    def _sift(self, old: _Sifted, block: list[_Matrix]) -> _Sifted:
        """Offer a block of rows to each sieve in turn. No sieve affects another's picks."""
        rows = _stacked(block if old.rows is None else [old.rows, *block])
        arrived = old.seen + np.arange(rows.shape[0] - len(old.positions))
        f, positions = self._over([rows], np.concatenate([old.positions, arrived]))
        new, singles = np.arange(f.n - len(arrived), f.n), np.zeros(f.n)
        singles[new] = self._opened(f, positions, _EMPTY, 0, len(new)).evaluate(new)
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
            state = self._opened(f, positions, sieve, min(room, 16), len(pool))
            search = Search(state, pool, room, bounds=singles)
            loops.sweep(search, ratio**level)
            evaluations += search.evaluations
            sieve = sieves[level] = sieve.extended(search, positions)
            if sieve.value > best.value:
                best, reached = sieve, max(reached, sieve.value)

        live = tuple((level, sieve) for level, sieve in sieves.items() if is_live(level))
        leader, count = old.leader, 0
        if largest > 0:
            among = np.concatenate([leader.positions, best.positions, arrived])
            leader, count = self._greedy(f, positions, among, _EMPTY)
            if len(leader.gains) == len(old.leader.gains) and leader.value < old.leader.value:
                leader = old.leader
        held = np.unique(
            np.concatenate([s.positions for s in (best, leader, *dict(live).values())])
        )
        kept = rows[np.searchsorted(positions[positions >= 0], held)]
        return _Sifted(
            old.seen + len(new), evaluations, largest, live, best, held, kept, leader,
            old.greedy_evaluations + count, old.start,
        )  # fmt: skip

    def __repr__(self) -> str:
        seen = self._state[0].seen + sum(part.shape[0] for part in self._state[1])
        return f"SieveStreaming(k={self._k}, epsilon={self._epsilon}, {seen:,} rows seen)"

    def __reduce__(self) -> tuple[Any, ...]:
        sifted, waiting = self._state
        fields = {
            **sifted._asdict(),
            "sieves": [(level, *sieve) for level, sieve in sifted.sieves],
            "best": tuple(sifted.best),
            "leader": tuple(sifted.leader),
            "initial": self._initial[0] if self._initial else None,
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
        stream._initial = [] if fields.get("initial") is None else [fields["initial"]]
        stream._block, stream._columns = fields["block"], fields["columns"]
        sifted = _Sifted(
            **{name: fields[name] for name in _Sifted._fields if name in fields}
        )._replace(
            sieves=tuple((level, _Sieve(*arrays)) for level, *arrays in fields["sieves"]),
            best=_Sieve(*fields["best"]),
            leader=_Sieve(*fields.get("leader", _EMPTY)),
        )
        stream._state = sifted, [] if fields["waiting"] is None else [fields["waiting"]]
        return stream


def _stacked(parts: list[Any]) -> _Matrix:
    return sparse.stacked(parts) if isinstance(parts[0], Csr) else np.concatenate(parts)


def _public(rows: _Matrix) -> Any:
    if not isinstance(rows, Csr):
        return rows
    from scipy.sparse import csr_array  # the stream was SciPy's to begin with

    return csr_array((rows.data, rows.indices, rows.indptr), shape=rows.shape)


def _check_like(rows: _Matrix, earlier: _Matrix) -> None:
    if rows.shape[1] != earlier.shape[1]:
        raise ValueError(
            f"batch has {rows.shape[1]} columns, but the stream has {earlier.shape[1]}; "
            "give every batch the same features"
        )
    if isinstance(rows, Csr) != isinstance(earlier, Csr):
        kind = "sparse" if isinstance(earlier, Csr) else "dense"
        raise TypeError(f"batch must be {kind}, as the earlier ones were; convert it")


def _check_unchanged(f: Objective, value: float, recorded: float, start: float) -> None:
    error = f._rounding.precision
    if not math.isclose(value, recorded, rel_tol=max(1e-3, 10 * error), abs_tol=error * start):
        raise ValueError(
            f"the same rows were worth {recorded:g} and now {value:g}, so objective(rows) depends "
            "on the other rows; fix whatever it takes from them, such as a mean or a scale"
        )
