"""Whether a silence is unusual, by the past of the one that is silent. docs/health.md has the method."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from datetime import date, datetime, time, timedelta
from itertools import pairwise
from statistics import mean, median
from zoneinfo import ZoneInfo

from sagdb.config.model import CycleSettings

_DAY, _WEEK, _PAST = timedelta(days=1), timedelta(days=7), timedelta(weeks=12)
# How much later than ever before a day's first access may come.
_MARGIN = timedelta(hours=6)
# A weekday's habit is known from this many of it.
_LEAST_WEEKS = 4
# A day with under a fifth of its usual accesses is missing in part, if it usually has this many.
_LEAST_ACCESSES = 50


def _between(first: date, last: date) -> Iterator[date]:
    """The days after one and before the other."""
    return (first + step * _DAY for step in range(1, (last - first).days))


def _observed(active: Collection[date]) -> list[date]:
    """The days from the first to the last. A gap of over a week is left out, so that an outage teaches no habit."""
    gaps = (_between(one, next_one) for one, next_one in pairwise(sorted(active)) if next_one - one <= _WEEK)
    return sorted({*active, *(day for gap in gaps for day in gap)})


def days_missed(times: Sequence[datetime], cycle: CycleSettings, now: datetime, *, next_morning: bool = False) -> int:
    """On how many days since the last of these sorted times an access was due. With `next_morning`, a day's accesses
    may arrive on the day after it."""
    zone = ZoneInfo(cycle.timezone)
    now = now.astimezone(zone)
    first_of: dict[date, timedelta] = {}
    for at in (each.astimezone(zone) for each in times if each > times[-1] - _PAST):
        first_of.setdefault(at.date(), at - datetime.combine(at.date(), time(), zone))
    first, last = min(first_of), max(first_of)

    def is_holiday(day: date) -> bool:
        return day in cycle.holidays or (next_morning and day - _DAY in cycle.holidays)

    def is_weekend(day: date) -> bool:
        return day.weekday() in cycle.weekend or (next_morning and (day - _DAY).weekday() in cycle.weekend)

    past = [day for day in _observed(first_of) if not is_holiday(day)]

    def due_after(day: date) -> timedelta | None:
        """How far into days like this one an access is overdue. None if they often have none."""
        like = [each in first_of for each in past if each.weekday() == day.weekday()]
        # Until a weekday has a past of its own, that of all days, or of all working days, stands for it.
        others = [each in first_of for each in past if is_weekend(day) or not is_weekend(each)]
        is_regular = like and all(others) and len(others) >= (7 if is_weekend(day) else 4)
        allowed = 0 if is_weekend(day) else len(like) // 6
        if not (is_regular or (len(like) >= _LEAST_WEEKS and like.count(False) <= allowed)):
            return None
        # The very first day began whenever sagdb was set up.
        starts = [start for each, start in first_of.items() if is_weekend(each) == is_weekend(day) and each != first]
        return max(starts, default=_DAY) + _MARGIN

    due = {day.weekday(): due_after(day) for day in _between(last, last + _WEEK + _DAY)}
    silent = [day for day in _between(last, now.date() + _DAY) if not is_holiday(day)]
    if any(due.values()):
        late = ((day, due[day.weekday()]) for day in silent)
        return sum(now > datetime.combine(day, time(), zone) + after for day, after in late if after)
    usual_gap = median([(later - day).days for day, later in pairwise(sorted(first_of))] or [1])
    return int(len(silent) > max(_WEEK.days, 3 * usual_gap))


def days_missing(accesses: Mapping[date, int], live: Collection[date], until: date, cycle: CycleSettings) -> list[date]:
    """The days that have no accesses, or far too few, although such days usually have some. They lie after the first
    `live` one, and before the last or before `until`."""
    if len(accesses) < 3 or not live:
        return []
    # A few rows with stray dates, or someone who drops in on a Sunday, do not make a day that counts.
    least = median(accesses.values()) / 5
    solid = [day for day in live if accesses[day] >= least]
    past = [day for day in _observed(accesses) if day not in cycle.holidays]
    missing = []
    for day in _between(max(min(solid or live), max(live) - _PAST), max(*live, until)):
        is_weekend = day.weekday() in cycle.weekend
        like = [accesses.get(each, 0) for each in past if each.weekday() == day.weekday() and each != day]
        like = like or [n for each, n in accesses.items() if (each.weekday() in cycle.weekend) == is_weekend]
        if day in cycle.holidays or not like or mean(n >= least for n in like) <= (0.75 if is_weekend else 0.5):
            continue
        if day not in accesses or median(like) >= max(_LEAST_ACCESSES, 5 * accesses[day]):
            missing.append(day)
    return missing
