"""Days of alerts to play: synthetic, from a file, or from a database's history."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, time, timedelta
from functools import cache
from itertools import compress
from zoneinfo import ZoneInfo

import numpy as np

from sagdb.config import Config
from sagdb.db import cycles, history
from sagdb.db.connection import Connection
from sagdb.errors import SagdbError
from sagdb.files import ReadOptions
from sagdb.game.forecast import BINS, LIKE_CYCLES, Counts, Forecast, bin_of
from sagdb.simulation.alert_files import read_alerts

# The standard deviation of each of the paper's daily counts, by its mean. Other counts are Poisson.
_PAPER_DEVIATIONS = {196.57: 17.3, 29.02: 5.56, 140.46: 23.23, 10.84: 3.73, 25.43: 4.51, 15.14: 4.1, 43.27: 6.45}
_DAYTIME_SHARE, _PEAK_HOUR, _PEAK_WIDTH = 0.85, 12.5, 2.8


@dataclass(frozen=True)
class Day:
    """One cycle's alerts, in order: each a position from 0 to 1, and an index into the types."""

    alerts: list[tuple[float, int]]
    likeness: object = None

    def counts(self, types: int) -> Counts:
        counts = np.zeros((types, BINS))
        for position, index in self.alerts:
            counts[index, bin_of(position)] += 1
        return counts


def forecasts(config: Config, days: list[Day], warm_up: int) -> list[tuple[Day, Forecast]]:
    """Each day after the warm-up, with the forecast that the like days before it give."""
    counts = [day.counts(len(config.types)) for day in days]
    played = []
    for number in range(warm_up, len(days)):
        alike = [counts[past] for past in range(number) if days[past].likeness == days[number].likeness]
        played.append((days[number], Forecast(config.expected, np.array(alike[-LIKE_CYCLES:]) if alike else None)))
    return played


def _count(random: np.random.Generator, mean: float) -> int:
    if mean in _PAPER_DEVIATIONS:
        return max(0, round(random.normal(mean, _PAPER_DEVIATIONS[mean])))
    return int(random.poisson(mean))


def synthetic(config: Config, count: int, seed: int, *, vary: bool = True) -> list[Day]:
    """Working days: 85% of the alerts normal around 12:30 with σ = 2.8 h, the rest at any hour.

    Without `vary`, every day has the configured counts.
    """
    random, days = np.random.default_rng(seed), []
    for _ in range(count):
        sizes = [_count(random, mean) if vary else round(mean) for mean in config.expected]
        total = sum(sizes)
        daytime = random.normal(_PEAK_HOUR, _PEAK_WIDTH, total) / 24 % 1
        positions = np.where(random.random(total) < _DAYTIME_SHARE, daytime, random.random(total))
        positions = (positions - config.cycle.starts / timedelta(days=1)) % 1
        indices = np.repeat(np.arange(len(sizes)), sizes)
        days.append(Day(sorted(zip(positions.tolist(), indices.tolist(), strict=True))))
    return days


def from_file(
    config: Config,
    path: str,
    seed: int,
    columns: Mapping[str, tuple[str, ...]] | None = None,
    date_order: str | None = None,
    options: ReadOptions | None = None,
) -> list[Day]:
    """Every day from the file's first to its last, cut at `cycle.starts`. Missing types follow the configured mix."""
    if config.cycle.length != timedelta(days=1):
        raise SagdbError('a file of arrivals is played day by day; set cycle.length = "1 day"')
    zone, mix = ZoneInfo(config.cycle.timezone), np.array(config.expected) + 1e-12
    timed = read_alerts(config, path, columns or {}, date_order, options or ReadOptions())
    drawn = np.random.default_rng(seed).choice(len(mix), len(timed), p=mix / mix.sum()).tolist()

    @cache
    def start_of(ordinal: int) -> datetime:
        return (datetime.combine(date.fromordinal(ordinal), time(), zone) + config.cycle.starts).astimezone(UTC)

    by_day: dict[int, list[tuple[datetime, int]]] = {}
    for (moment, given), guess in zip(timed, drawn, strict=True):
        ordinal = moment.astimezone(zone).toordinal()
        while moment < start_of(ordinal):
            ordinal -= 1
        by_day.setdefault(ordinal, []).append((moment, guess if given < 0 else given))
    days = []
    for ordinal in range(min(by_day), max(by_day) + 1):
        starts, ends = start_of(ordinal), start_of(ordinal + 1)
        alerts = [((at - starts) / (ends - starts), kind) for at, kind in by_day.get(ordinal, [])]
        days.append(Day(alerts, history.likeness(config, starts)))
    return days


def thinned(config: Config, days: list[Day], share: float, seed: int) -> tuple[Config, list[Day]]:
    """A smaller site: each alert is kept with probability `share`, and `expected_alerts` shrink to match."""
    random = np.random.default_rng([seed, 3])
    types = tuple(replace(spec, expected_alerts=spec.expected_alerts * share) for spec in config.types)
    kept = [Day(list(compress(day.alerts, random.random(len(day.alerts)) < share)), day.likeness) for day in days]
    return replace(config, types=types), kept


def from_history(conn: Connection, config: Config, most: int) -> list[Day]:
    cycles.open_due(conn)
    running = cycles.find(conn)
    periods = history.observed_periods(conn, config, running["period_starts_at"], most) if running else []
    index = {spec.name: place for place, spec in enumerate(config.types)}
    days = [
        Day(
            [(at, index[name]) for name, at in history.period_alerts(conn, period) if name in index],
            history.likeness(config, period[0]),
        )
        for period in periods
    ]
    if not any(day.alerts for day in days):
        raise SagdbError("no finished cycle has an alert yet; bring in an old log with `sagdb import`")
    return days
