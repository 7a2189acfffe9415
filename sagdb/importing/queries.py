"""Loading accesses in bulk, by way of a temporary table."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from datetime import datetime
from typing import Any, Literal

from psycopg import RawCursor

from sagdb.compiler.host import literal
from sagdb.compiler.rules import Screen, Source
from sagdb.db.connection import Connection, value
from sagdb.importing import late_keys
from sagdb.importing.overlaps import Overlap

NumberedRow = tuple[str | None, str | None, str | None, datetime, datetime | None, int | None, str | None]
"""Actor, subject, action, the time, the time's other reading if it has one, the line, and the context as JSON."""

_FRESH = Source("pg_temp.sagdb_fresh", "actor", "subject", "at", "action", "'import'::text", "context")
_STAGED = "actor text, subject text, action text, at timestamptz, other timestamptz, line bigint, context text"
_KEPT = "actor text, subject text, at timestamptz, action text, context jsonb"


def stage_numbered(conn: Connection, staged: Iterable[NumberedRow]) -> None:
    conn.execute(f"DROP TABLE IF EXISTS pg_temp.sagdb_staged; CREATE TEMP TABLE sagdb_staged ({_STAGED})")
    with conn.cursor().copy("COPY pg_temp.sagdb_staged FROM STDIN (FORMAT binary)") as copy:
        copy.set_types([column.split()[1] for column in _STAGED.split(", ")])
        for item in staged:
            copy.write_row(item)
    conn.execute("ANALYZE pg_temp.sagdb_staged")


def staged_source(other_reading: bool) -> Source:
    at, action = "coalesce(other, at)" if other_reading else "at", "coalesce(action, 'read')"
    return Source("pg_temp.sagdb_staged", "actor", "subject", at, action, "'import'::text", "context::jsonb")


def hold(conn: Connection, source: Source, part: int) -> Source:
    """Keep the staged rows of one of several files, counted from 0, while the next is staged."""
    if part == 0:
        conn.execute(
            f"""DROP TABLE IF EXISTS pg_temp.sagdb_held; CREATE TEMP TABLE sagdb_held (part integer, {_STAGED});
                CREATE INDEX ON pg_temp.sagdb_held (part)"""
        )
    conn.execute("INSERT INTO pg_temp.sagdb_held SELECT %s, * FROM pg_temp.sagdb_staged", [part])
    return replace(source, origin=f"(SELECT * FROM pg_temp.sagdb_held WHERE part = {part:d}) held")


def part(source: Source, test: Literal["<", ">="], moment: datetime) -> Source:
    """The staged rows before a moment, or from it on."""
    return replace(source, origin=f"(SELECT * FROM {source.origin} WHERE {source.at} {test} {literal(moment)}) part")


def days(conn: Connection, source: Source) -> list[tuple[datetime, datetime, int, int]]:
    """The days that staged rows fall on, in order: each one's first and last time, first line and number of rows."""
    return conn.execute(
        f"""SELECT min({source.at}), max({source.at}), min(line), count(*) FROM {source.origin}
            GROUP BY floor(date_part('epoch', {source.at}) / 86400) ORDER BY 1"""
    ).fetchall()


def first_rows(conn: Connection, screen: Screen, source: Source, most: int) -> list[tuple[Any, ...]]:
    """Staged rows as they would be stored: the actor, subject, time, action and context."""
    first = replace(source, origin=f"(SELECT * FROM {source.origin} ORDER BY line LIMIT {most:d}) first")
    return conn.execute(f"SELECT actor, subject, at, action, context FROM ({screen.accesses(first)}) access").fetchall()


def unlikely_times(conn: Connection, screen: Screen, source: Source) -> int:
    """How many of the source's rows are in the future, or at a placeholder date such as 1900 or 1970."""
    query = f"""SELECT count(*) FROM ({screen.accesses(source)}) access
                WHERE at < '1905-01-01Z' OR at BETWEEN '1969-12-31Z' AND '1970-01-02Z'
                   OR at > sagdb.transaction_time() + interval '1 day'"""
    return int(value(conn, query))


def make_partitions(conn: Connection, screen: Screen, source: Source) -> None:
    """Partitions for the history's months of the last ten years, each in a short transaction of its own."""
    with conn.transaction():
        screen.enter(conn)
        months = conn.execute(
            f"""SELECT DISTINCT date_trunc('month', at, 'UTC') FROM ({screen.accesses(source)}) access
                WHERE at >= sagdb.transaction_time() - interval '10 years'
                  AND at < date_trunc('month', sagdb.transaction_time(), 'UTC')"""
        ).fetchall()
    for (month,) in months:
        conn.execute("SELECT sagdb.make_partition(%s)", [month])


def keep_fresh(
    conn: Connection,
    screen: Screen,
    source: Source,
    by_action: bool,
    dry_run: bool = False,
    *,
    looked_up_in: Mapping[str, str] | None = None,
    note: Callable[[str], object] = lambda _: None,
) -> tuple[int, int, int]:
    """Set apart the source's rows that are not stored yet. Returns the counts: all, timeless and fresh.

    Equal rows count by number, so a file that holds one access three times adds three, once.
    In a dry run, what the transaction has set apart before counts as stored.
    """
    if not dry_run:
        conn.execute("LOCK TABLE sagdb.import IN SHARE ROW EXCLUSIVE MODE")
    conn.execute("SET LOCAL jit = off; SET LOCAL work_mem = '64MB'")
    # One table serves every file of a transaction, as each new one would take a lock.
    conn.execute(f"CREATE TEMP TABLE IF NOT EXISTS sagdb_fresh ({_KEPT}) ON COMMIT DROP")
    accesses = screen.accesses(source)
    counted = conn.execute(f"SELECT count(*), count(at), min(at)::text, max(at)::text FROM ({accesses}) access")
    total, timed, first, last = counted.fetchall()[0]
    fill = f"""TRUNCATE pg_temp.sagdb_fresh; INSERT INTO pg_temp.sagdb_fresh
               SELECT actor, subject, at, action, context FROM ({accesses}) access WHERE at IS NOT NULL;
               ANALYZE pg_temp.sagdb_fresh"""
    conn.execute(fill)
    overlap = Overlap(conn, first, last, dry_run)
    if overlap.leave_out_equal():
        if looked_up_in is not None and late_keys.resolve_stored(conn, screen, looked_up_in, note):
            conn.execute(fill)
            overlap.leave_out_equal()
        overlap.leave_out_alike(by_action, note)
    overlap.refuse_bare_dates(screen.config.cycle.timezone)
    if dry_run:
        overlap.count_as_stored(by_action)
    return total, total - timed, value(conn, "SELECT count(*) FROM pg_temp.sagdb_fresh")


def preview_fresh(conn: Connection, screen: Screen, live: bool) -> tuple[int, int, list[list[str]]]:
    """What `store_fresh` would return, and the actor, subject and rules of the first alerts."""
    cycle = "" if live else f", ({screen.period_of('at')}).starts_at"
    alerts, unscreened, first = conn.execute(
        f"""WITH sagdb_flagged AS MATERIALIZED ({screen.render("flagged", _FRESH)}),
            sagdb_alerts AS (SELECT DISTINCT ON (actor, subject{cycle}) * FROM sagdb_flagged WHERE problem IS NULL
                             ORDER BY actor, subject{cycle}, at)
            SELECT (SELECT count(*) FROM sagdb_alerts), (SELECT count(problem) FROM sagdb_flagged),
                   ARRAY(SELECT ARRAY[actor, subject, array_to_string(rules, ', ')] FROM sagdb_alerts
                         ORDER BY at LIMIT 5)"""
    ).fetchall()[0]
    return alerts, unscreened, first


def store_fresh(
    conn: Connection, screen: Screen, origin: str, live: bool, has_actions: bool | None = None
) -> tuple[int, int]:
    """Store and screen the fresh rows. Returns the number of alerts, and of unscreened accesses."""
    import_id, moment = conn.execute(
        """INSERT INTO sagdb.import (origin, live, accesses, first_at, last_at)
           SELECT %s, %s, count(*), min(at), max(at) FROM pg_temp.sagdb_fresh RETURNING import_id, logged_at""",
        [origin, live],
    ).fetchall()[0]
    if has_actions is not None:
        conn.execute("INSERT INTO sagdb.import_shape VALUES (%s, %s)", [import_id, has_actions])
    if live:
        cursor = RawCursor(conn)
        parked = "SELECT count(*) FROM sagdb.unscreened WHERE logged_at = %s"
        before = value(conn, parked, [moment])
        alerts = cursor.execute(screen.render("enqueue", _FRESH), [moment]).rowcount
        cursor.execute(screen.render("log", _FRESH, origin=origin), [moment])
        conn.execute("SELECT sagdb.wake_worker(), sagdb.count_import_days()")
        return alerts, value(conn, parked, [moment]) - before
    conn.execute(
        """INSERT INTO sagdb.access (logged_at, at, import_id, actor, subject, action, source, origin, context)
           SELECT least(at, %s), at, %s, actor, subject, action, 'import', %s, context
           FROM pg_temp.sagdb_fresh ORDER BY at""",
        [moment, import_id, origin],
    )
    alerts, unscreened = conn.execute(screen.render("history", _FRESH, import_id=import_id)).fetchall()[0]
    conn.execute("SELECT sagdb.count_import_days()")
    return alerts, unscreened


def latest_id(conn: Connection) -> int:
    """The import that this transaction has just stored: `keep_fresh` has locked out any other."""
    return int(value(conn, "SELECT max(import_id) FROM sagdb.import"))
