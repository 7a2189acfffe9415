"""What all kinds of lead share. Each kind scales its score so that a lead starts at THRESHOLD."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import log, sqrt
from statistics import median

THRESHOLD = 4.0
LEAST_DAYS = 4
"""The fewest days that make a habit."""
MAD_TO_DEVIATION = 1.4826
LEAST_SPREAD = 0.15
ALL_HOURS = 2**24 - 1
# Counts are compared by their ratio. The offset keeps a step from 1 to 3 from looking like one from 20 to 60.
_OFFSET = 2


@dataclass(frozen=True)
class Lead:
    kind: str
    key: str
    """The subject's for the kind `readers`, and otherwise the actor's."""
    day: int
    score: float
    predicate: str
    """The sentence, after the person's name."""
    hours: int = ALL_HOURS
    """The hours at which the accesses in question were made."""


@dataclass(frozen=True)
class Habit:
    """A median count, and the spread of its logarithm."""

    usual: float
    spread: float

    def score(self, count: float) -> float:
        return log((count + _OFFSET) / (self.usual + _OFFSET)) / self.spread


def habit_of(counts: Sequence[int], *, chance: bool = True) -> Habit:
    """With `chance`, the spread is at least what chance alone gives a count of this size."""
    usual = median(counts)
    spread = MAD_TO_DEVIATION * median(abs(log((count + _OFFSET) / (usual + _OFFSET))) for count in counts)
    return Habit(usual, max(spread, sqrt(LEAST_SPREAD**2 + chance / (usual + _OFFSET))))


def quantile(values: Sequence[float], share: float) -> float:
    return sorted(values)[int(share * len(values))]
