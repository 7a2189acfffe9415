"""An actor at hours that are not theirs."""

from cmath import phase, rect
from collections.abc import Iterator
from math import log2, tau
from statistics import median

from sagdb.leads.activity import Activity
from sagdb.leads.days import LOOK_BACK
from sagdb.leads.scoring import MAD_TO_DEVIATION, Lead, counted

LEAST_DAYS_WORKED = 6
_LEAST_GAP = 3
_SHIFT = 6


def _hours(mask: int) -> list[int]:
    return [hour for hour in range(24) if mask >> hour & 1]


def _apart(one: float, other: float) -> float:
    return abs((one - other + 12) % 24 - 12)


def _spread(days: list[list[int]]) -> float:
    """How far the middle of the actor's day moves from day to day, in hours. Rotating shifts make it wide."""
    middles = [phase(sum(rect(1, hour * tau / 24) for hour in hours)) * 24 / tau for hours in days]
    return max(1.0, MAD_TO_DEVIATION * min(median(_apart(centre, m) for m in middles) for centre in middles))


def _stretches(hours: set[int]) -> str:
    found = []
    for first in sorted(hour for hour in hours if (hour - 1) % 24 not in hours):
        end = next(hour for hour in range(first, first + 25) if hour % 24 not in hours)
        found.append(f"{first:02}:00–{end % 24:02}:00")
    return " and ".join(found)


def leads(activity: Activity) -> Iterator[Lead]:
    for (actor, day), visits in activity.visits.items():
        past = [_hours(mask) for other, mask in activity.hours[actor].items() if other < LOOK_BACK]
        if len(past) < LEAST_DAYS_WORKED:
            continue
        usual = {hour for hours in past for hour in hours}
        gaps = {hour: min(_apart(hour, own) for own in usual) for mask in visits for hour in _hours(mask)}
        strange = {hour for hour, gap in gaps.items() if gap >= _LEAST_GAP}
        if not strange:
            continue
        mask, gap = sum(1 << hour for hour in strange), max(gaps.values())
        count = sum(n for hours, n in visits.items() if hours & mask)
        # One record counts half, four count in full, and sixteen or more count one and a half times.
        score = gap / _spread(past) * min(1.5, 0.5 + log2(count) / 4)
        # A whole shift at new hours is more often a change of rota.
        if len(gaps.keys() - usual) >= _SHIFT:
            score /= 2
        predicate = (
            f"opened {counted(count, 'record')} during {_stretches(strange)} on {activity.calendar.dates[day]}, "
            f"up to {gap:.0f} hours outside the {_stretches(usual)} that they kept to on {len(past)} earlier days."
        )
        yield Lead("hours", actor, day, score, predicate, mask)
