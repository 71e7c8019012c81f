"""One contender in a process of its own.

There its memory and its threads are its alone, it can be stopped, and `csubmod` can be another
release. The process times itself, so that a call of microseconds is not lost in the messages.
"""

import importlib
import multiprocessing
import pickle
import sys
import time
import traceback
import warnings
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import csubmod

from . import peers
from .comparison import Facts, Outcome
from .comparisons import find
from .lead import timed
from .memory import added_bytes, forget_peak

MOST_ROUNDS = 2000

# Forking from a server that has the slow imports done saves half a second for each contender.
# csubmod is not among them, since the child decides which release it takes.
_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["numpy.random", "scipy.sparse.csgraph", "unittest.mock", "pytest"])


class Job(NamedTuple):
    comparison: str
    contender: str
    data: Path  # a pickle
    seconds: float  # for how long to repeat it,
    rounds: int  # and how often at least
    limit: float | None  # the most seconds for one round
    release: Path | None  # the folder of another csubmod


class Measurement(NamedTuple):
    answer: Any
    times: list[float]
    facts: Facts


class Skipped(Exception):
    """The contender has no time. The message says why, in few enough words for a table's cell."""


class Failed(Exception):
    """The contender raised an error, or its process died."""


def _repeat(job: Job, pipe: Connection) -> Measurement:
    if job.release and not Path(csubmod.__file__).is_relative_to(job.release):
        raise ImportError(f"csubmod came from {csubmod.__file__}, and not from {job.release}")
    if library := peers.library(job.contender):
        importlib.import_module(library)
    comparison = find(job.comparison)
    with job.data.open("rb") as file:
        data = pickle.load(file)
    if comparison.objection and (reason := comparison.objection(job.contender, data, job.limit)):
        raise Skipped(reason)

    run, times, start = comparison.contenders[job.contender], [], time.perf_counter()

    def wants_more() -> bool:
        """The first round runs cold, so it is repeated even if it took somewhat too long."""
        seconds = job.seconds * (3 if len(times) == 1 else 1)
        return time.perf_counter() < start + seconds and len(times) < MOST_ROUNDS

    forget_peak()
    while len(times) < job.rounds or wants_more():
        if not times or times[-1] > 0.01:  # waking the parent would disturb a shorter round
            pipe.send(None)  # which starts the time limit anew
        answer, seconds = timed(run, data)
        outcome = answer if isinstance(answer, Outcome) else Outcome(answer)
        if not times:
            facts = {"peak_bytes": added_bytes(), "version": csubmod.__version__, **outcome.facts}
        times.append(outcome.seconds or seconds)
    return Measurement(outcome.answer, times, facts)


def _serve(job: Job, pipe: Connection) -> None:
    warnings.simplefilter("ignore")
    try:
        pipe.send(_repeat(job, pipe))
    except Skipped as reason:
        pipe.send(reason)
    except Exception:
        pipe.send(Failed(traceback.format_exc()))


def measure(job: Job) -> Measurement:
    pipe, theirs = _CONTEXT.Pipe(duplex=False)
    process = _CONTEXT.Process(target=_serve, args=(job, theirs))
    with mock.patch.object(sys, "path", [str(job.release)] * bool(job.release) + sys.path):
        process.start()  # which hands the path on
    theirs.close()
    try:
        message = pipe.recv()
        while message is None:
            if not pipe.poll(job.limit):
                raise Skipped(f"over {job.limit:g} s")
            message = pipe.recv()
    except EOFError:
        raise Failed("its process died, perhaps for want of memory") from None
    finally:
        process.kill()
        process.join()
    if isinstance(message, Exception):
        raise message
    return message
