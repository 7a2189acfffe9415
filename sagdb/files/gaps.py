"""Finding the rows whose dates lie far from the rest."""

import itertools
from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple


class Gap(NamedTuple):
    days: int
    sentence: str


def widest_gap(days: Sequence[tuple[datetime, datetime, int, int]]) -> Gap:
    """The longest time without a row, told from the side that has fewer rows.

    `days` are in order, each with its first and last time, its first line and its number of rows.
    """
    gaps = [(after[0] - before[1]).days for before, after in itertools.pairwise(days)]
    if not gaps:
        return Gap(0, "")
    cut = gaps.index(length := max(gaps)) + 1
    early, late = (sum(day[3] for day in side) for side in (days[:cut], days[cut:]))
    line, count, side = (days[cut - 1][2], early, "before") if early < late else (days[cut][2], late, "after")
    span = f"{length // 365} years" if length >= 730 else f"{length} days"
    who = f"line {line} is" if count == 1 else f"line {line} and {count - 1} more are"
    return Gap(length, f"{who} {span} {side} the rest")
