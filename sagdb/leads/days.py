"""The days that a cycle is judged on, and the days before it that they are compared with."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from sagdb.config import Config
from sagdb.game.forecast import is_day_off
from sagdb.leads.queries import Span

LOOK_BACK = 28
LATE = timedelta(days=28)
"""How long after the cycle an access may arrive and still count."""

_DAY, _QUARTER = timedelta(days=1), timedelta(minutes=15)


@dataclass(frozen=True)
class Calendar:
    """Days by number: LOOK_BACK days of history, and then those that the cycle touches."""

    dates: list[date]
    off: list[bool]
    span: Span
    whole: bool
    """Whether the last day is read to its end."""

    @property
    def judged(self) -> range:
        return range(LOOK_BACK, len(self.dates))

    def like(self, day: int, values: dict[int, int], least: int) -> tuple[list[int], str]:
        """History's values on days like this one, or on all days if those are too few, and a word for such a day."""
        past = {other: value for other, value in values.items() if other < LOOK_BACK}
        alike = [value for other, value in past.items() if self.off[other] == self.off[day]]
        if len(alike) < least:
            return list(past.values()), "day"
        return alike, "weekend day or holiday" if self.off[day] else "working day"


def calendar_for(config: Config, starts: datetime, ends: datetime, now: datetime) -> Calendar:
    cycle, zone = config.cycle, ZoneInfo(config.cycle.timezone)
    starts = starts.astimezone(UTC)
    # A stopped clock gives accesses the very moment that it shows.
    until = max(starts, min(ends.astimezone(UTC), now.astimezone(UTC) + timedelta(microseconds=1)))

    def start_of(day: date) -> datetime:
        # PostgreSQL, which cuts the cycles, takes the later reading of a wall time that is missing or comes twice.
        wall = datetime.combine(day, time(), zone) + cycle.starts
        return max(wall.replace(fold=fold).astimezone(UTC) for fold in (0, 1))

    first = starts.astimezone(zone).date()
    while start_of(first) > starts:
        first -= _DAY
    dates = [first + step * _DAY for step in range(-LOOK_BACK, 1)]
    while start_of(dates[-1] + _DAY) < until:
        dates.append(dates[-1] + _DAY)
    day_starts = [start_of(day) for day in dates]

    hour_starts: list[datetime] = []
    hours: list[int] = []
    moment = day_starts[0].replace(minute=0, second=0, microsecond=0)
    while moment <= until:
        if [hour := moment.astimezone(zone).hour] != hours[-1:]:
            hour_starts.append(moment)
            hours.append(hour)
        moment += _QUARTER
    # The day's margin admits a host whose clock runs ahead of the server's.
    logged = day_starts[0] - _DAY, until + LATE
    span = Span(day_starts, LOOK_BACK, hour_starts, hours, starts, until, *logged, zone=cycle.timezone)
    off = [is_day_off(day, cycle.holidays, cycle.weekend) for day in dates]
    return Calendar(dates, off, span, whole=until >= start_of(dates[-1] + _DAY))
