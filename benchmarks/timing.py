"""Measuring the time and the memory of a job."""

import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

_GO_BETWEEN = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


class Run(NamedTuple):
    """The least seconds that a job took, and the most bytes that it held."""

    seconds: float
    memory: float

    def times(self, factor: float) -> "Run":
        return Run(self.seconds * factor, self.memory)


Job = Callable[[], object]
Rows = Iterator[tuple[str, str, Run, Run]]


def seconds_of(job: Job) -> float:
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


def peak_of(job: Job) -> float:
    """The most bytes in a job's arrays. Tracing slows it, so this is a run of its own."""
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def timed(job: Job, repeats: int = 3, memory: bool = True) -> Run:
    return Run(min(seconds_of(job) for _ in range(repeats)), peak_of(job) if memory else np.nan)


def in_turns(ours: Job, peer: Job, repeats: int) -> tuple[Run, Run]:
    """Time two jobs by turns, so that a busy spell of the machine falls on both."""
    least = np.min([(seconds_of(ours), seconds_of(peer)) for _ in range(repeats)], axis=0)
    return Run(least[0], peak_of(ours)), Run(least[1], peak_of(peer))


def process(*arguments: object) -> Run:
    """Time a Python process from start to end, with its peak resident memory."""
    # A child's peak memory starts at its parent's, so a small go-between starts it.
    command = [sys.executable, "-c", _GO_BETWEEN, sys.executable, *map(str, arguments)]
    seconds, peak = map(float, subprocess.check_output(command, stderr=subprocess.DEVNULL).split())
    return Run(seconds, peak * (1 if sys.platform == "darwin" else 1024))
