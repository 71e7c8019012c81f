"""Objectives as `select` sees them: cheap to maximize, and able to score the picks afterwards."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._core.gains.composite import Partitioned, Staged
from .._core.gains.facility import Facility
from .._core.gains.stand_in import StandIn
from .._core.gains.state import State
from .._core.runtime import timings
from .._core.runtime.job import Job
from .._core.runtime.machine import working_memory
from .._core.types import Doubles, Indices
from .._similarity import layered, sources
from .._similarity.layered import Settings, Terms
from .._similarity.metrics import Similarity
from .._similarity.paging import Paging
from .._similarity.progress import Share, part_of
from .._similarity.serving import EXACT_ROWS, Serving
from .._similarity.sources import DenseFeatures
from ._base import Objective, WeightedSum, active_terms, total
from ._classes import Classes
from ._facility_family import FacilityFamily
from ._information import MutualInformation
from ._logdet import LogDet

SHORTLIST_A_PICK = 6
_CLIENTS = 1200  # that judge a shortlist, for each root of its picks
_SHORTLIST_BYTES = 256 << 20
_EXACT_GAINS = 256  # of a long selection, the first so many
_EXACT_INITIAL = 8192
_ADVANTAGE = 3  # that the lists must have over exact greedy


class Score(NamedTuple):
    start: float  # f(initial)
    gains: Doubles
    assignment: Indices | None  # positions in the picks and then in `initial`


class Request(NamedTuple):
    members: Indices  # that may be picked, or are in `initial`; rising
    k: int
    effort: float
    seed: int
    threads: int
    memory_share: float = 1.0


class Estimate(Objective):
    """The objective itself: nothing is estimated."""

    work = 0.0  # of `build`, in no unit; 0 if all is exact
    head = 0  # picks that are made from a shortlist

    def __init__(self, f: Objective, request: Request) -> None:
        self.f, self.n, self.submodular, self.request = f, f.n, f.submodular, request

    def build(self, progress: Share) -> None:
        """Get ready for `_open`."""

    def shortlist(self, rows: Indices, initial: Indices) -> None:
        """From now on make the first picks among `rows`, on a better estimate."""

    def light(self) -> Objective:
        """Itself, less any term whose memory grows with every pick."""
        return self

    def _open(self, job: Job) -> State:
        return self.f._open(job)

    def score(self, initial: Indices, picks: Indices, progress: Share) -> Score:
        threads = self.request.threads
        state = self.f._open(Job(threads, len(initial) + len(picks)))
        start = total(state, initial)
        return Score(
            start, state.evaluate(picks, adding=True), assignment(self.f, initial, picks, threads)
        )


def assignment(f: Objective, initial: Indices, picks: Indices, threads: int) -> Indices | None:
    """That of f, or of the one part of a sum that has any."""
    parts = [
        p for _, p in active_terms(f) if isinstance(p, FacilityFamily) and hasattr(p, "assign")
    ]
    items = np.concatenate([picks, initial])
    return parts[0]._closest(items, None, threads)[0] if len(parts) == 1 and len(items) else None


def estimate(f: Objective, request: Request) -> Estimate:
    """Layered lists wherever they cost far less than exact greedy would."""
    if request.k == 0 or request.effort == math.inf:
        return Estimate(f, request)
    if isinstance(f, WeightedSum):
        return _Sum(f, request)
    if isinstance(f, FacilityFamily) and f._classes is not None:
        return _ByClass(f, f._classes, request)
    if isinstance(f, FacilityFamily) and isinstance(f._source, DenseFeatures):
        n, (m, d) = len(request.members), f._source.similarity.columns.matrix.shape
        if n >= 1000:
            settings = Settings.choose(n, m, d, request.k, min(request.effort, n))
            entries, pair = settings.entries(n), d + timings.PAIR_FEATURES
            compared = settings.probes * n / settings.cells + settings.breadth * entries
            work = (m + n) * settings.cells * pair + m * (
                (compared + min(request.k, EXACT_ROWS)) * pair + entries * timings.ENTRY_FEATURES
            )
            passes = 1 + timings.LAZY_PASSES * math.log(request.k)
            if _ADVANTAGE * work < passes * n * m * pair:
                return _Layered(f, f._source.similarity, request, settings, work)
    return Estimate(f, request)


class _Layered(Estimate):
    f: FacilityFamily

    def __init__(
        self,
        f: FacilityFamily,
        similarity: Similarity,
        request: Request,
        settings: Settings,
        work: float,
    ) -> None:
        super().__init__(f, request)
        n, m = len(request.members), f._source.shape[1]
        self._similarity, self._clients = similarity, Terms(f._floor, f._cap, f._weights)
        self._memory = int(working_memory(f._memory, 2**62) * request.memory_share)
        self._settings, self.work = settings.within(self._memory, n, m), work
        head = min(max(n / 750, 128), 1000) * math.sqrt(request.effort)
        self.head = math.ceil(min(head, max(request.k, 128), n / 4 / SHORTLIST_A_PICK))
        self._few: tuple[Indices, DenseFeatures, Terms, int] | None = None

    def build(self, progress: Share) -> None:
        members, _, _, seed, threads, _ = self.request
        self._lists, self._scale, self._hood = layered.stand_in(
            Job(threads),
            self._similarity.for_search(),
            self._clients,
            members,
            self._settings,
            self._memory,
            seed,
            progress,
        )

    def shortlist(self, rows: Indices, initial: Indices) -> None:
        length = min(self.head, len(rows) // SHORTLIST_A_PICK)
        if len(initial) > 2 * self.head or length == 0:  # the lists are good by then
            return
        rows = np.union1d(rows, initial)
        old, hood = self._similarity, self._hood
        X, clients = old.rows.matrix, old.columns.matrix
        size = (
            _CLIENTS * math.sqrt(max(length + len(initial), 128)) * math.sqrt(self.request.effort)
        )
        size = max(min(size, self._spare() / (3 * clients.shape[1] * old.size)), 500)
        # A row's own similarity is a large part of its gain, so it is not left to chance.
        own = None if hood.places is None else hood.places[rows].astype(np.intp)
        places, weights = layered.sample(
            self._clients, hood.rows, int(size), self.request.seed // 3, own
        )
        chosen = hood.rows[places]
        similarity = old.between(X[rows], Paging(X, clients).clients.gather(chosen))
        terms = self._clients.of(chosen)._replace(weights=weights)
        self._few = rows, DenseFeatures(similarity), terms, length + len(initial)

    def _spare(self) -> int:
        held = (self._lists.indptr, self._lists.indices, self._lists.data, *self._hood)
        return max(self._memory - sum(array.nbytes for array in held if array is not None), 0)

    def _open_lists(self, job: Job) -> State:
        return StandIn(job, self._lists, self._scale * self.f._factor)

    def _open(self, job: Job) -> State:
        if self._few is None:
            return self._open_lists(job)
        rows, source, terms, length = self._few
        few = Job(
            job.threads,
            length,
            len(rows),
            len(rows) * (1 + timings.LAZY_REPEATS * math.log(length)),
        )
        tiles, memory = sources.open_rows(source, few, min(self._spare() // 3, _SHORTLIST_BYTES))
        first = Facility(few, tiles, *terms, self.f._factor, memory)
        labels, places = np.full(self.n, -1), np.zeros(self.n, np.intp)
        labels[rows], places[rows] = 0, np.arange(len(rows))
        return Staged(
            job, Partitioned(job, (first,), [1.0], labels, places), self._open_lists(job), length
        )

    def score(self, initial: Indices, picks: Indices, progress: Share) -> Score:
        job, k, effort = Job(self.request.threads), len(picks), max(self.request.effort, 1)
        items = np.concatenate([picks, initial])
        serving = Serving(
            job, self._similarity, self._clients, self._hood, items, self.request.seed // 7
        )
        start = 0.0
        if len(initial):
            serving.add(k, len(items), _EXACT_INITIAL * effort, part_of(progress, 0, 0.2))
            start = serving.value()
        exact = k if k <= EXACT_ROWS * effort else _EXACT_GAINS
        gains = serving.add_in_order(0, exact, part_of(progress, 0.2, 1 if exact == k else 0.4))
        if exact < k:
            before = serving.value()
            serving.add(exact, k, 0, part_of(progress, 0.4, 1))
            state = self._open_lists(job)
            total(state, np.concatenate([initial, picks[:exact]]))
            guesses = state.evaluate(picks[exact:], adding=True) / self.f._factor
            gains = np.concatenate([gains, adding_up_to(max(serving.value() - before, 0), guesses)])
        found = np.empty(len(serving.found), np.intp)
        found[self._hood.rows] = serving.found
        return Score(start * self.f._factor, gains * self.f._factor, found if len(items) else None)


def adding_up_to(value: float, guesses: Doubles) -> Doubles:
    """Greedy favours gains that the lists overrate, and the more so the larger they are."""
    least = min(guesses.min(), value / len(guesses))
    excess = guesses - least
    if not excess.any():
        return np.full(len(guesses), value / len(guesses))
    gains: Doubles = least + excess * ((value - least * len(guesses)) / excess.sum())
    return gains


class _Composite(Estimate):
    def __init__(self, f: Objective, request: Request, parts: Sequence[Estimate]) -> None:
        super().__init__(f, request)
        self._parts = parts
        self.work, self.head = sum(p.work for p in parts), sum(p.head for p in parts)

    def _steps(self, progress: Share) -> list[Share]:
        edges = np.cumsum([0, *(part.work for part in self._parts)]) / (self.work or 1)
        return [part_of(progress, a, b) for a, b in itertools.pairwise(edges)]

    def build(self, progress: Share) -> None:
        for part, step in zip(self._parts, self._steps(progress), strict=True):
            part.build(step)


class _Sum(_Composite):
    def __init__(self, f: Objective, request: Request) -> None:
        self._weights, parts = zip(*active_terms(f), strict=True)
        super().__init__(f, request, [estimate(part, request) for part in parts])

    def shortlist(self, rows: Indices, initial: Indices) -> None:
        for part in self._parts:
            part.shortlist(rows, initial)

    def light(self) -> Objective:
        terms = zip(self._weights, self._parts, strict=True)
        kept: list[tuple[float, Objective]] = [
            (weight, part)
            for weight, part in terms
            if not isinstance(part.f, (LogDet, MutualInformation))
        ]
        return self if len(kept) == len(self._parts) else WeightedSum(kept)

    def _open(self, job: Job) -> State:
        return WeightedSum(list(zip(self._weights, self._parts, strict=True)))._open(job)

    def score(self, initial: Indices, picks: Indices, progress: Share) -> Score:
        steps = zip(self._parts, self._steps(progress), strict=True)
        starts, gains, found = zip(
            *(part.score(initial, picks, step) for part, step in steps), strict=True
        )
        assigned = [each for each in found if each is not None]
        return Score(
            sum(w * start for w, start in zip(self._weights, starts, strict=True)),
            np.sum([w * each for w, each in zip(self._weights, gains, strict=True)], axis=0),
            assigned[0] if len(assigned) == 1 else None,
        )


class _ByClass(_Composite):
    def __init__(self, f: Objective, classes: Classes, request: Request) -> None:
        self._classes, parts = classes, []
        for part, (_, members) in zip(classes.parts, classes.split(request.members), strict=True):
            k = math.ceil(request.k * len(members) / len(request.members))
            parts.append(
                estimate(part, request._replace(members=members, k=k, memory_share=part.n / f.n))
            )
        super().__init__(f, request, parts)
        # Exact classes take their share of a shortlist too.
        if self.work:
            self.head = max(part.head * self.n // part.n for part in parts)

    def shortlist(self, rows: Indices, initial: Indices) -> None:
        split = self._classes.split
        for part, (_, own), (_, given) in zip(
            self._parts, split(rows), split(initial), strict=True
        ):
            part.shortlist(own, given)

    def _open(self, job: Job) -> State:
        return self._classes.open(job, [part if part.work else None for part in self._parts])

    def score(self, initial: Indices, picks: Indices, progress: Share) -> Score:
        classes, start, gains = self._classes, 0.0, np.empty(len(picks))
        found = np.full(self.n, -1)
        for part, weight, rows, (at, own), (given_at, given), step in zip(
            self._parts, classes.weights, classes.members, classes.split(picks),
            classes.split(initial), self._steps(progress), strict=True,
        ):  # fmt: skip
            score = part.score(given, own, step)
            start, gains[at] = start + weight * score.start, weight * score.gains
            if score.assignment is not None:
                found[rows] = np.concatenate([at, len(picks) + given_at, [-1]])[score.assignment]
        return Score(start, gains, found)
