"""Past cycles' alerts, for the forecast and the simulator."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from sagdb.config import Config
from sagdb.db.connection import Connection, value
from sagdb.db.settings import length_of
from sagdb.game.forecast import BINS, LIKE_CYCLES, Forecast, is_day_off

Period = tuple[datetime, datetime]

_DAY = timedelta(days=1)


def version(conn: Connection) -> int:
    return int(value(conn, "SELECT sagdb.history_version()"))


def observed_periods(conn: Connection, config: Config, before: datetime, most: int) -> list[Period]:
    """Oldest first, in the configured zone."""
    zone = ZoneInfo(config.cycle.timezone)
    query = "SELECT * FROM sagdb.observed_periods(%s, %s, %s, %s)"
    found = conn.execute(query, [before, zone.key, length_of(config), most]).fetchall()
    return [(starts.astimezone(zone), ends.astimezone(zone)) for starts, ends in reversed(found)]


def period_alerts(conn: Connection, period: Period) -> list[tuple[str, float]]:
    """Each alert's type and position, in order."""
    return conn.execute("SELECT * FROM sagdb.period_alerts(%s, %s) ORDER BY at, type", period).fetchall()


def likeness(config: Config, starts: datetime) -> object:
    """Equal for cycles that forecast one another: the same hours of the same kind of day."""
    cycle = config.cycle
    if cycle.length is None or cycle.length > _DAY:
        return None
    local = starts.astimezone(ZoneInfo(cycle.timezone))
    return is_day_off(local.date(), cycle.holidays, cycle.weekend), cycle.length < _DAY and local.time()


def forecast(conn: Connection, config: Config, period_starts: datetime) -> Forecast:
    """The forecast for the period that starts then."""
    per_day = max(1, round(_DAY / (config.cycle.length or _DAY)))
    # Enough days to hold LIKE_CYCLES days off, at two a week.
    periods = observed_periods(conn, config, period_starts, 4 * LIKE_CYCLES * per_day)
    wanted = likeness(config, period_starts)
    alike = [period for period in periods if likeness(config, period[0]) == wanted][-LIKE_CYCLES:]
    index = {spec.name: place for place, spec in enumerate(config.types)}
    counts = np.zeros((len(alike), len(index), BINS))
    found = conn.execute(
        """SELECT p.number - 1, a.type, least(floor(a.at * %(bins)s), %(bins)s - 1)::integer, count(*)
           FROM unnest(%(starts)s::timestamptz[], %(ends)s::timestamptz[]) WITH ORDINALITY p (starts, ends, number),
                sagdb.period_alerts(p.starts, p.ends) a
           GROUP BY 1, 2, 3""",
        {"bins": BINS, "starts": [p[0] for p in alike], "ends": [p[1] for p in alike]},
    )
    for number, name, place, count in found:
        if name in index:
            counts[number, index[name], place] = count
    # A type that was added lately has no alerts in the history because it did not exist. It keeps its configured count.
    for place, spec in enumerate(config.types):
        if not counts[:, place].any() and not _configured_since(conn, spec.name, alike):
            counts[:, place] = spec.expected_alerts / BINS
    # If `expected_alerts` was only assumed, any history at all replaces it.
    expected = [
        float(counts[:, place].sum()) / len(alike) if spec.guessed and alike else spec.expected_alerts
        for place, spec in enumerate(config.types)
    ]
    return Forecast(expected, counts)


def _configured_since(conn: Connection, name: str, periods: list[Period]) -> bool:
    """Whether the type was there for the last of these periods, or from the very start."""
    return not periods or bool(
        value(
            conn,
            """SELECT true FROM sagdb.config WHERE (version = 1 OR logged_at <= %s)
               AND document -> 'types' -> %s::text IS NOT NULL LIMIT 1""",
            [periods[-1][0], name],
        )
    )
