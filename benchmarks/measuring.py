"""Timing, and the shape of a result."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

from benchmarks.released import Release


class Result(NamedTuple):
    work: str
    ours: float
    beside: str
    theirs: float
    unit: str
    at_least: float | None = None
    at_most: float | None = None

    def row(self) -> dict[str, object]:
        ratio, target, met = self.ours / self.theirs, "", None
        if self.at_least is not None:
            target, met = f">= {self.at_least:g}", ratio >= self.at_least
        elif self.at_most is not None:
            target, met = f"<= {self.at_most:g}", ratio <= self.at_most
        return dict(list(self._asdict().items())[:5]) | {"ratio": ratio, "target": target, "met": met}


def milliseconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return 1000 * (time.perf_counter() - started)


def in_turns(rounds: int, *measures: Callable[[], float]) -> list[float]:
    """Each measure's median. They take turns, so that a slow spell of the machine touches all alike."""
    taken = [[measure() for measure in measures] for _ in range(rounds)]
    return [statistics.median(column) for column in zip(*taken, strict=True)]


def median_round(rounds: int, ours: Callable[[], float], theirs: Callable[[], float]) -> tuple[float, float]:
    """Both figures of the round whose ratio is the median, for two measures that differ by little.

    A ratio within one round cancels the machine's slow spells, and the two take turns at going first.
    """
    taken = []
    for number in range(rounds):
        figures = {measure: measure() for measure in ((theirs, ours) if number % 2 else (ours, theirs))}
        taken.append((figures[ours], figures[theirs]))
    return sorted(taken, key=lambda pair: pair[0] / pair[1])[rounds // 2]


def percentile(values: Sequence[float], which: int) -> float:
    return statistics.quantiles(values, n=100)[which - 1]


def sagdb(*arguments: str, release: Release | None = None) -> subprocess.Popen[bytes]:
    if release:
        return release.start("-m", "sagdb", *arguments, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    command = [sys.executable, "-m", "sagdb", *arguments]
    return subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)


def peak_megabytes(process: subprocess.Popen[bytes]) -> float:
    """Wait for a process to succeed, and return the most memory that it held."""
    peak = 0.0
    # Not getrusage: a child's figure there starts from its parent's.
    while process.poll() is None:
        with open(f"/proc/{process.pid}/status") as status:
            peak = max([peak, *(int(line.split()[1]) / 1024 for line in status if line.startswith("VmHWM"))])
        time.sleep(0.01)
    if process.returncode != os.EX_OK:
        raise RuntimeError(f"{process.args!r} failed")
    return peak
