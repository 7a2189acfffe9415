"""An actor at hours that are not theirs."""

from collections import Counter
from collections.abc import Iterator
from functools import reduce
from math import log2
from operator import or_

from sagdb.leads.activity import Activity
from sagdb.leads.days import LOOK_BACK
from sagdb.leads.scoring import Lead
from sagdb.words import counted

LEAST_DAYS_WORKED = 6
_LEAST_GAP = 3
_SHIFT = 6


def _hours(mask: int) -> list[int]:
    return [hour for hour in range(24) if mask >> hour & 1]


def _apart(one: float, other: float) -> float:
    return abs((one - other + 12) % 24 - 12)


def _stretches(hours: set[int]) -> str:
    found = []
    for first in sorted(hour for hour in hours if (hour - 1) % 24 not in hours):
        end = next(hour for hour in range(first, first + 25) if hour % 24 not in hours)
        found.append(f"{first:02}:00–{end % 24:02}:00")
    return " and ".join(found)


def _staffing(activity: Activity) -> list[float]:
    """For each hour, how many actors were at work before the cycle, as a share of the busiest hour's."""
    masks = Counter(mask for days in activity.hours.values() for day, mask in days.items() if day < LOOK_BACK)
    at_work = [sum(n for mask, n in masks.items() if mask >> hour & 1) for hour in range(24)]
    return [n / (max(at_work) or 1) for n in at_work]


def leads(activity: Activity) -> Iterator[Lead]:
    staffing = _staffing(activity)
    for (actor, day), visits in activity.visits.items():
        if (days := activity.days_worked(actor)) < LEAST_DAYS_WORKED:
            continue
        kept_to = reduce(or_, [mask for other, mask in activity.hours[actor].items() if other < LOOK_BACK])
        if not (new := reduce(or_, visits) & ~kept_to):
            continue
        usual = set(_hours(kept_to))
        gaps = {hour: min(_apart(hour, own) for own in usual) for hour in _hours(new)}
        # An hour at which many colleagues work is more often a shift that was swapped, and counts down to half.
        strange = {hour: far for hour, gap in gaps.items() if (far := gap / (1 + staffing[hour])) >= _LEAST_GAP}
        if not strange:
            continue
        mask = sum(1 << hour for hour in strange)
        count = sum(n for hours, n in visits.items() if hours & mask)
        # One record counts half, four count in full, and sixteen or more count one and a half times.
        score = max(strange.values()) * min(1.5, 0.5 + log2(count) / 4)
        # A whole shift at new hours is more often a change of rota.
        if len(gaps) >= _SHIFT:
            score /= 2
        predicate = (
            f"opened {counted(count, 'record')} during {_stretches(set(strange))} on {activity.calendar.dates[day]}, "
            f"up to {max(gaps[hour] for hour in strange):.0f} hours outside the {_stretches(usual)} that they kept to "
            f"on {days} earlier days."
        )
        yield Lead("hours", actor, day, score, predicate, mask)
