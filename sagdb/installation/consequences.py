"""What a new configuration does to the cycles and windows that are under way, for `apply` to say."""

from zoneinfo import ZoneInfo

from sagdb.config import Config
from sagdb.db import settings
from sagdb.db.connection import Connection, row, value

# The first cycle of the new calendar: the running one if it has no alert, as in sagdb.adopt_config, or else the next.
_FIRST_CYCLE = """
    SELECT first.*, p.ends_at, sagdb.budget_share(first.cycle_id, first.starts_at, p.starts_at, p.ends_at) AS share
    FROM sagdb.cycle_at(sagdb.now()) running LEFT JOIN sagdb.cycle c USING (cycle_id)
    JOIN sagdb.config f ON f.version = running.config_version,
    LATERAL (SELECT EXISTS (SELECT FROM sagdb.budget WHERE cycle_id = running.cycle_id AND step > 0)
                    OR EXISTS (SELECT FROM sagdb.queue WHERE cycle_id >= running.cycle_id) AS busy) state,
    LATERAL (SELECT running.cycle_id + busy::integer AS cycle_id, CASE WHEN busy THEN running.ends_at ELSE coalesce(
                 c.starts_at, (sagdb.period_from(sagdb.now(), f.timezone, f.length, f.starts)).starts_at)
             END AS starts_at) first,
    sagdb.period_from(greatest(first.starts_at, sagdb.now()), %s, %s::interval, %s) p"""


def _remnant(conn: Connection, old: Config, new: Config) -> list[str]:
    before, calendar = ([c.cycle.timezone, settings.length_of(c), c.cycle.starts] for c in (old, new))
    first = row(conn, _FIRST_CYCLE, calendar) if calendar != before else None
    if first is None or first["share"] == 1:
        return []
    zone, budget = ZoneInfo(new.cycle.timezone), new.cycle.budget
    starts, ends = (f"{first[key].astimezone(zone):%Y-%m-%d %H:%M}" for key in ("starts_at", "ends_at"))
    return [
        f"give cycle {first['cycle_id']}, a remnant from {starts} to {ends} ({zone.key}), "
        f"its share of the budget: {round(budget * first['share'], 2):g} of {budget:g}"
    ]


def _windows(conn: Connection, old: Config, new: Config) -> list[str]:
    kinds = " and ".join(kind for kind in ("quiet", "cleared") if getattr(old.cycle, kind))
    if not kinds:
        return []
    before, after = (
        {rule.name: value(conn, "SELECT sagdb.bare_condition(%s)", [rule.when]) for rule in config.rules}
        for config in (old, new)
    )
    found = []
    for name, condition in before.items():
        heirs = [heir for heir in after if after[heir] == condition]
        if not heirs:
            why = "whose condition changes" if name in after else "which is removed"
            found.append(f"end the {kinds} windows of rules.{name}, {why}")
        elif name not in heirs:
            found.append(f"carry the {kinds} windows of rules.{name} over to rules.{heirs[0]}, which has its condition")
    return found


def consequences(conn: Connection, config: Config) -> list[str]:
    """Call it before `config` is stored."""
    old = settings.load(conn) if settings.latest_version(conn) else config
    return _remnant(conn, old, config) + _windows(conn, old, config)
