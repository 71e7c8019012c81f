"""One contender in a process of its own, so that its memory and its threads are its alone."""

import importlib
import multiprocessing
import warnings
from multiprocessing.connection import Connection
from typing import Any

from .memory import forget_peak, peak_bytes
from .workloads import WORKLOADS


def library(contender: str) -> str:
    return contender.replace(",", " ").split()[0]


def _serve(pipe: Connection, name: str, contender: str) -> None:
    warnings.simplefilter("ignore")
    importlib.import_module(library(contender))
    workload = WORKLOADS[name]
    solve: Any = workload.contenders[contender]
    data = workload.load()
    forget_peak()
    pipe.send(None)
    while pipe.recv():
        for _ in range(workload.repeats):
            result = solve(data)
        pipe.send(result)
    pipe.send(peak_bytes())


class Child:
    def __init__(self, name: str, contender: str) -> None:
        context = multiprocessing.get_context("spawn")
        self._pipe, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(theirs, name, contender), daemon=True)
        self._process.start()
        theirs.close()
        self._pipe.recv()

    def solve(self, seconds: float | None = None) -> Any:
        self._pipe.send(True)
        if not self._pipe.poll(seconds):
            self._process.kill()
            raise TimeoutError(f"it did not finish in {seconds} s")
        return self._pipe.recv()

    def finish(self) -> int:
        """End the process, and return its peak resident memory, the data included."""
        self._pipe.send(False)
        peak = self._pipe.recv()
        self._process.join()
        return peak
