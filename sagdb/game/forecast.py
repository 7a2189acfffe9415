"""How many alerts are still to come, and how many to plan for.

A position is the share of the cycle that has passed, from 0 to 1.
"""

import math
from collections.abc import Collection, Sequence
from datetime import date

import numpy as np
from numpy.typing import NDArray

BINS = 96
LIKE_CYCLES = 41
WEEKEND = (5, 6)

# The configured counts weigh as much as two cycles at first, and nothing after fourteen.
_PRIOR_CYCLES, _PRIOR_FADES = 2.0, 14
# Until history says otherwise, a cycle's level is taken to vary by 30%.
_PRIOR_VARIANCE = 0.3**2

Counts = NDArray[np.float64]
"""Alerts by past cycle, type and bin."""


def is_day_off(day: date, holidays: Collection[date], weekend: Collection[int] = WEEKEND) -> bool:
    return day.weekday() in weekend or day in holidays


def bin_of(position: float) -> int:
    return min(BINS - 1, max(0, int(position * BINS)))


class Forecast:
    """The mean of like cycles, corrected by regressing what is to come on the count so far."""

    def __init__(self, configured: Sequence[float], history: Counts | None = None) -> None:
        past = np.zeros((0, len(configured), BINS)) if history is None else history[-LIKE_CYCLES:]
        cycles = len(past)
        prior = _PRIOR_CYCLES * max(0.0, 1 - cycles / _PRIOR_FADES)
        weight = cycles + prior

        # Index b of the last axis is the start of bin b, and index BINS the end of the cycle.
        after = np.pad(past[:, :, ::-1].cumsum(axis=2)[:, :, ::-1], ((0, 0), (0, 0), (0, 1)))
        evenly = np.outer(configured, np.linspace(1, 0, BINS + 1))
        mean = (after.sum(axis=0) + prior * evenly) / weight
        rest = mean.sum(axis=0)
        so_far = rest[0] - rest

        rests = after.sum(axis=1)
        rests = rests - (rests.mean(axis=0) if cycles else 0)
        so_fars = rests[:, :1] - rests
        # The assumed variance always weighs at least as much as one cycle, because the past cycles may all be alike.
        assumed = max(1.0, prior)
        degrees = max(0, cycles - 1) + assumed

        def moment(a: Counts, b: Counts, assumption: Counts) -> Counts:
            return np.asarray(((a * b).sum(axis=0) + assumed * assumption) / degrees)

        covariance = moment(so_fars, rests, _PRIOR_VARIANCE * so_far * rest)
        # The + 1 keeps the slope small where few alerts are usual, so that one stray alert at night cannot move the
        # whole day's forecast.
        variance = moment(so_fars, so_fars, so_far + _PRIOR_VARIANCE * so_far**2) + 1
        slope = np.maximum(0, covariance / variance)
        unexplained = moment(rests, rests, rest + _PRIOR_VARIANCE * rest**2) - slope * covariance
        # Trust the slope only as far as it rests on history. Without any, the hours at which alerts come are a guess,
        # and a quiet night says nothing about the day.
        slope *= cycles / weight

        self.whole_cycle: list[float] = mean[:, 0].tolist()
        total = math.fsum(self.whole_cycle)
        self._mix = [count / total if total else 1 / len(configured) for count in self.whole_cycle]
        self._least_cushion = math.sqrt(total) / 2
        table = np.vstack([mean, so_far, slope, np.maximum(unexplained, 0)]).T
        self._starts: list[list[float]] = table.tolist()
        self._steps: list[list[float]] = np.diff(table, axis=0).tolist()

    def _at(self, position: float, seen: float | None) -> tuple[list[float], float]:
        index = bin_of(position)
        part = min(1.0, max(0.0, position * BINS - index))
        row = [max(0.0, a + part * b) for a, b in zip(self._starts[index], self._steps[index], strict=True)]
        *counts, so_far, slope, variance = row
        rest = math.fsum(counts)
        if seen is None or rest == 0:
            return counts, variance
        # However slowly a cycle starts, still expect a quarter of the alerts that usually remain.
        factor = max(0.25, 1 + slope * (seen - so_far) / rest)
        return [count * factor for count in counts], max(variance * max(1.0, factor), rest * factor)

    def expected(self, position: float, seen: float | None = None) -> list[float]:
        """Alerts of each type after `position`; given `seen`, corrected by that count so far."""
        return self._at(position, seen)[0]

    def rollback(self, position: float, seen: float | None, threshold: float) -> list[float]:
        """The paper's pacing: a type's count stops falling once it reaches the threshold."""
        pairs = zip(self.expected(position, seen), self.whole_cycle, strict=True)
        return [max(count, min(threshold, whole)) for count, whole in pairs]

    def spread(self, position: float, seen: float | None) -> list[float]:
        """Plan for one standard deviation more than the mean, so that budget is left for latecomers.

        The deviation vanishes as the cycle ends, just when an attacker would wait for it to. So the
        cushion never falls under half the Poisson deviation of a whole cycle.
        """
        counts, variance = self._at(position, seen)
        cushion = max(math.sqrt(variance), self._least_cushion)
        return [count + cushion * share for count, share in zip(counts, self._mix, strict=True)]
