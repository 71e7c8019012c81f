"""How a comparison of speed is declared, and the judges that check the contenders' answers.

Comparison(
    "exact/sentences",
    "sentences 10,003 × 384, cosine, k=500",
    datasets.sentences,
    {"csubmod": lambda X: ..., "careful NumPy": lambda X: ..., "apricot": lambda X: ...},
    values(cs.FacilityLocation),
)
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

import csubmod as cs

from .lead import Judge, greedy_order, timed
from .memory import forget_peak

Facts = dict[str, Any]  # what goes into pytest-benchmark's `extra_info`
Contender = Callable[[Any], Any]  # from the data to an answer
Build = Callable[..., cs.Objective]
Check = Callable[[Any], Facts]  # of one answer; it raises if the times cannot be compared
Judging = Callable[[Any, Any], Check]  # from the data and the first contender's answer


@dataclass(frozen=True)
class Comparison:
    name: str
    """The pytest-benchmark group. Its part before the first slash names a table of the docs.
    Saved runs are matched by this and by the contenders' names, so keep both as they are."""

    title: str
    """What a table calls it."""

    load: Callable[[], Any]
    """Returns the data, which is pickled for each contender. Its time does not count."""

    contenders: dict[str, Contender]
    """The others are measured against the first. One whose name starts with a library of
    `peers.LIBRARIES` is skipped without that library, and is stopped at the time limit."""

    judge: Judging

    limit: float | None = None
    """Seconds, in the place of `--limit`, where a peer is known to need far longer than that."""

    is_brief: bool = False
    """Whether to repeat it for only a tenth of the usual time, because there are many like it."""

    objection: Callable[[str, Any, float], str | None] | None = None
    """From a contender's name, the data and the time limit: a reason not to start it."""


@dataclass
class Outcome:
    """What a contender returns if it has more to say than its answer."""

    answer: Any
    seconds: float | None = None  # in the place of the whole call's
    facts: Facts = field(default_factory=dict)


def only(call: Callable[[], Any], scale: float = 1) -> Outcome:
    """Count only this call of a contender's work, and multiply its time by `scale`."""
    forget_peak()
    answer, seconds = timed(call)
    return Outcome(answer, seconds * scale, {"scaled_by": scale} if scale != 1 else {})


def lazy(build: Build, k: int, **options: Any) -> Contender:
    return lambda data: cs.lazy_greedy(build(data), k, **options)


def stochastic(build: Build, k: int, epsilon: float = 0.1, **options: Any) -> Contender:
    return lambda data: cs.stochastic_greedy(build(data), k, epsilon=epsilon, rng=0, **options)


def scores(score: Callable[[Any, Any], float], tolerance: float) -> Judging:
    """Each answer's score on the data must be within a share of the first's."""

    def judge(data: Any, first: Any) -> Check:
        expected = float(score(data, first))

        def check(answer: Any) -> Facts:
            value = expected if answer is first else float(score(data, answer))
            assert abs(value / expected - 1) <= tolerance, f"{value:.6g}, and not {expected:.6g}"
            return {"value": value, "share": value / expected}

        return check

    return judge


def values(build: Build, tolerance: float = 0.006) -> Judging:
    """The objective's value of the picks. apricot's is up to 0.55% off on duplicate rows."""
    return scores(lambda data, picks: build(data).value(np.asarray(picks)), tolerance)


def leads(order: str = "", build: Build = cs.FacilityLocation, clients: int = 60_000) -> Judging:
    """The lead, where 100% is exact greedy's order of that name, or else the first answer."""

    def judge(X: Any, first: Any) -> Check:
        k = len(first)
        best = greedy_order(order, X, build, k) if order else np.asarray(first)
        measure = Judge(X, best, build, clients)
        return lambda picks: {"lead": measure.lead(np.asarray(picks), k)}

    return judge


def same_rows(data: Any, first: Any) -> Check:
    """The answers are sets of rows. Rounding may turn a few near-ties the other way."""

    def check(answer: Any) -> Facts:
        ours, theirs = (set(np.asarray(rows).tolist()) for rows in (first, answer))
        differing = max(len(ours - theirs), len(theirs - ours))
        assert differing <= 0.05 * len(ours), f"{differing} of {len(ours)} rows differ"
        return {"rows": len(theirs), "differing": differing}

    return check


def own_estimate(data: Any, first: Any) -> Check:
    """What a `Selection` says of itself, where exact greedy would take too long to check it."""
    return lambda picked: (
        {} if picked is None else {"value": picked.value, "estimated_lead": picked.lead}
    )
