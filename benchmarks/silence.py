"""How well a feed that stops is told from one that rests: `python -m benchmarks.silence FILE ZONE [HOLIDAY]...`.

FILE is a CSV with one column of times, in ISO 8601 with an offset, under a header.
"""

import sys
from bisect import bisect_left
from collections.abc import Iterable
from datetime import UTC, date, datetime, time, timedelta
from functools import partial
from pathlib import Path
from statistics import median
from zoneinfo import ZoneInfo

from sagdb.config import parse, starter
from sagdb.config.model import CycleSettings
from sagdb.installation.habits import days_missed

_HOUR, _DAY = timedelta(hours=1), timedelta(days=1)


def _hourly(times: Iterable[datetime]) -> list[datetime]:
    """The last of each hour, as sagdb.arrival keeps them."""
    return list({at.replace(minute=0, second=0, microsecond=0): at for at in times}.values())


def false_alarms(times: list[datetime], cycle: CycleSettings, *, next_morning: bool = False) -> list[datetime]:
    """When each silence ended that had raised an alarm by then."""
    kept = _hourly(times)
    firsts = [times[bisect_left(times, at.replace(minute=0, second=0, microsecond=0))] for at in kept]
    return [
        ended
        for place, (began, ended) in enumerate(zip(kept, firsts[1:], strict=False), start=1)
        if ended - began > 6 * _HOUR and days_missed(kept[:place], cycle, ended, next_morning=next_morning)
    ]


def hours_to_notice(times: list[datetime], cycle: CycleSettings, *, next_morning: bool = False) -> list[float]:
    """With the feed cut at each midnight in turn: the hours from the first access that is lost to the alarm."""
    zone, kept, delays = ZoneInfo(cycle.timezone), _hourly(times), []
    for number in range(1, (times[-1] - times[0]).days + 1):
        day = times[0].astimezone(zone).date() + number * _DAY
        cut = datetime.combine(day, time(), zone).astimezone(UTC)
        seen, lost = kept[: bisect_left(kept, cut)], times[bisect_left(times, cut)]
        moments = [cut + hours * _HOUR for hours in range(24 * 30)]
        alarm = bisect_left(moments, 1, key=partial(days_missed, seen, cycle, next_morning=next_morning))
        delays.append(max(0.0, (cut + alarm * _HOUR - lost) / _HOUR))
    return delays


def main(path: str, zone: str, *holidays: str) -> None:
    times = sorted(datetime.fromisoformat(line).astimezone(UTC) for line in Path(path).read_text().split()[1:])
    days = sorted({at.astimezone(ZoneInfo(zone)).date() for at in times})
    nightly = [datetime.combine(day + _DAY, time(4), ZoneInfo(zone)).astimezone(UTC) for day in days]
    for listed in dict.fromkeys([holidays, ()]):
        cycle = parse(starter()).with_cycle(timezone=zone, holidays=frozenset(map(date.fromisoformat, listed))).cycle
        for name, arrivals in (("as they happen", times), ("by an import at 04:00", nightly)):
            false = false_alarms(arrivals, cycle, next_morning=arrivals is nightly)
            delays = hours_to_notice(arrivals, cycle, next_morning=arrivals is nightly)
            print(
                f"{name}, {len(listed)} holidays listed: false alarms {[f'{at:%a %Y-%m-%d}' for at in false]}; "
                f"{len(delays)} cuts noticed after a median of {median(delays):.0f} hours, and at most "
                f"{max(delays):.0f}, or {max(delays[7:]):.0f} after the first week"
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
