"""Whether accesses still arrive, by each way in, and whether the imports have left days out."""

from collections.abc import Iterable, Sequence
from datetime import UTC, date, datetime, timedelta
from itertools import groupby
from typing import Literal, NamedTuple, TypedDict
from zoneinfo import ZoneInfo

from sagdb.config import Config
from sagdb.db import cycles, settings
from sagdb.db.connection import Connection, column, rows
from sagdb.errors import SagdbError
from sagdb.installation import habits

IMPORT = "import"
# From this many days without its accesses, a way is taken to have stopped.
_STOPPED_DAYS = 3
# A site to which nothing has ever come is pointed out after this long.
_FIRST_WAIT = timedelta(days=7)


class Way(TypedDict):
    way: str
    """`import`, or `gate`, `watch` or `cds` with the role, the table or the EHR."""
    state: Literal["arriving", "quiet", "retired", "tried once", "none yet"]
    last_at: datetime | None
    days_missed: int


class Silence(NamedTuple):
    status: Literal["warn", "fail"]
    detail: str
    """It stays the same while the silence lasts."""
    mend: str


def ways_in(conn: Connection, config: Config) -> list[Way]:
    now, zone = cycles.now(conn), ZoneInfo(config.cycle.timezone)
    ways, short_lived = [], []
    for name, every_time, retired_at in conn.execute("SELECT * FROM sagdb.arrivals()").fetchall():
        way = Way(way=name, state="retired" if retired_at else "none yet", last_at=None, days_missed=0)
        every_time = sorted(at.astimezone(UTC) for at in every_time)
        if every_time:
            way["last_at"] = every_time[-1].astimezone(zone)
        if times := [at for at in every_time if not retired_at or at > retired_at]:
            way["days_missed"] = habits.days_missed(times, config.cycle, now, next_morning=name == IMPORT)
            way["state"] = "quiet" if way["days_missed"] else "arriving"
            if way["days_missed"] and len({at.astimezone(zone).date() for at in times}) == 1:
                short_lived.append(way)
        ways.append(way)
    # What was used on one day only, at a site that goes on by other ways, was a trial.
    if any(way["state"] == "arriving" for way in ways):
        for way in short_lived:
            way["state"], way["days_missed"] = "tried once", 0
    if all(way["state"] == "none yet" for way in ways) and now - settings.first_applied(conn) > _FIRST_WAIT:
        for way in ways:
            way["state"], way["days_missed"] = "quiet", 1
    return ways


def missing_days(conn: Connection, config: Config) -> list[date]:
    """The days that live imports have passed over, less those that the owner has given up."""
    if not (days := rows(conn, "SELECT * FROM sagdb.imported_day")):
        return []
    accesses, live = {each["day"]: each["accesses"] for each in days}, [each["day"] for each in days if each["live"]]
    given_up = column(conn, "SELECT day FROM sagdb.accepted_silence WHERE day IS NOT NULL")
    query = "SELECT max(logged_at) FROM sagdb.accepted_silence WHERE way = %s AND day IS NULL"
    if retired_at := column(conn, query, [IMPORT])[0]:
        live = [day for day in live if day >= retired_at.astimezone(ZoneInfo(config.cycle.timezone)).date()]
    missing = habits.days_missing(accesses, live, days[0]["due_until"], config.cycle)
    return [day for day in missing if day not in given_up]


def last_access(way: Way) -> str:
    if way["last_at"] is None:
        return f"{way['way']} has brought no access yet"
    aside = f" ({way['state']})" if way["state"] in ("retired", "tried once") else ""
    return f"{way['way']} last brought an access on {way['last_at']:%Y-%m-%d at %H:%M}{aside}"


def named_days(days: Sequence[date]) -> str:
    """Each day by itself, but a run of over a week by its ends."""
    runs = [[day for _, day in run] for _, run in groupby(enumerate(days), lambda item: item[1].toordinal() - item[0])]
    return ", ".join(f"{run[0]} to {run[-1]}" if run[7:] else ", ".join(map(str, run)) for run in runs)


def silences(ways: Iterable[Way], missing: Sequence[date]) -> list[Silence]:
    found = [
        Silence(
            "fail" if way["days_missed"] >= _STOPPED_DAYS else "warn",
            f"Accesses {'have stopped' if way['last_at'] else 'are not'} arriving: {last_access(way)}",
            "check what sends them; `sagdb arrivals --retire` ends a way that is no longer used",
        )
        for way in ways
        if way["state"] == "quiet"
    ]
    if missing:
        mend = "import those days with --live; if they cannot be had, see `sagdb arrivals --give-up`"
        found.append(Silence("warn", f"The imports lack all or most accesses of {named_days(missing)}", mend))
    return found


def after_import(before: Sequence[date], after: Sequence[date], *, live: bool) -> list[str]:
    """What to tell someone whose import found the days `before` missing, and has left those `after`."""
    if live:
        return [f"{silence.detail}; {silence.mend}." for silence in silences([], after)]
    filled = named_days([day for day in before if day not in after])
    mend = "to audit them, retract this import and repeat it with --live"
    return [f"The live imports lacked {filled}. As history, their alerts cannot be audited; {mend}."] * bool(filled)


def accept_silence(conn: Connection, config: Config, reason: str, way: str | None = None) -> list[date]:
    """Retire a way in or, without one, give up the missing days and return them. Only the owner may."""
    if not reason.strip() or len(reason.encode()) > 32768:
        raise SagdbError("the reason is empty or over 32 kB; say in a sentence why these accesses will not come")
    days = [] if way is not None else missing_days(conn, config)
    names = [each["way"] for each in ways_in(conn, config)]
    if way is not None and way not in names:
        raise SagdbError(f"there is no way in {way!r}; it is one of: {', '.join(map(repr, names)) or 'none yet'}")
    if way is None and not days:
        raise SagdbError("no day is missing from the imports; `sagdb arrivals` shows what is")
    query = "INSERT INTO sagdb.accepted_silence (way, day, reason) SELECT %s, unnest(%s::date[]), %s"
    conn.execute(query, [way or IMPORT, [*days] if way is None else "{NULL}", reason])
    return days
