"""Every contender of every comparison, as a test of pytest-benchmark."""

import functools
import importlib.util
import pickle
from pathlib import Path
from typing import Any

import pytest

from . import peers
from .child import Failed, Job, Measurement, Skipped, measure
from .comparison import Check, Comparison
from .comparisons import RELEASE


class Contest:
    """A comparison under way: its data, and the measurements so far."""

    def __init__(self, comparison: Comparison, options: Any, folder: Path) -> None:
        self.comparison, self._options, self._file = comparison, options, folder / "data.pickle"
        self._results: dict[str, Measurement | Skipped] = {}

    @functools.cached_property
    def data(self) -> Any:
        try:
            data = self.comparison.load()
        except FileNotFoundError as error:
            raise Skipped(str(error)) from None
        with self._file.open("wb") as file:
            pickle.dump(data, file, pickle.HIGHEST_PROTOCOL)
        return data

    def result(self, contender: str) -> Measurement:
        if contender not in self._results:
            try:
                self._results[contender] = self._measure(contender)
            except Skipped as reason:
                self._results[contender] = reason
        if isinstance(result := self._results[contender], Skipped):
            raise result
        return result

    def _measure(self, contender: str) -> Measurement:
        comparison, options, library = self.comparison, self._options, peers.library(contender)
        if library and importlib.util.find_spec(library) is None:
            raise Skipped("not installed")
        _ = self.data
        # An old release may need hours for what it has no shortcut for, such as sparse rows.
        is_limited = library or options.rows or contender == RELEASE
        job = Job(
            comparison.name,
            next(iter(comparison.contenders)) if contender == RELEASE else contender,
            self._file,
            float(options.benchmark_max_time) / (10 if comparison.is_brief else 1),
            max(options.benchmark_min_rounds, 2 if comparison.is_brief else 1),
            (comparison.limit or options.limit) if is_limited else None,
            options.release if contender == RELEASE else None,
        )
        try:
            return measure(job)
        except Failed as error:
            if not library and contender != RELEASE:
                raise
            # A peer may refuse these rows, and an old release may lack the call.
            raise Skipped(f"failed: {str(error).strip().splitlines()[-1]}") from None

    @functools.cached_property
    def yardstick(self) -> tuple[str, Check]:
        """The first contender that finishes, even if it is not selected, and the check by it."""
        for contender in [*self.comparison.contenders, RELEASE]:
            try:
                return contender, self.comparison.judge(self.data, self.result(contender).answer)
            except Skipped:
                continue
        raise AssertionError("this is asked for only once a contender has finished")


_current: dict[str, Contest] = {}  # at most one, since the data can be large
_elapsed = 0.0


def childs_clock() -> float:
    """The timer of pytest-benchmark. It moves by the times that the child has measured."""
    return _elapsed


@pytest.mark.benchmark(timer=childs_clock)
def test_speed(group, contender, benchmark, pytestconfig, chosen, skipped, folder):
    if group not in _current:
        _current.clear()
        _current[group] = Contest(chosen[group], pytestconfig.option, folder)
    contest = _current[group]
    try:
        answer, times, facts = contest.result(contender)
    except Skipped as reason:
        skipped.setdefault(group, {})[contender] = str(reason)
        pytest.skip(f"{group}, {contender}: {reason}")

    beside, check = contest.yardstick
    facts = facts | check(answer)  # before the times are recorded, since a wrong answer has none
    rounds = iter(times)

    def one_round() -> None:
        global _elapsed
        _elapsed += next(rounds)

    benchmark.group = group
    benchmark.extra_info.update(facts, title=contest.comparison.title, beside=beside)
    benchmark.pedantic(one_round, rounds=len(times))
