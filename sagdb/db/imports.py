"""Loading accesses in bulk, by way of a temporary table."""

from collections.abc import Iterable
from datetime import datetime

from psycopg import RawCursor

from sagdb.db.connection import Connection, value
from sagdb.db.screening import Screen, Source

StagedRow = tuple[str | None, str | None, str | None, datetime, datetime | None]
"""Actor, subject, action, the time, and the time's other reading if it has one."""

_FRESH = Source("pg_temp.sagdb_fresh", "actor", "subject", "at", "action", "'import'::text", "context")


def stage(conn: Connection, staged: Iterable[StagedRow]) -> None:
    conn.execute(
        """DROP TABLE IF EXISTS pg_temp.sagdb_staged;
           CREATE TEMP TABLE sagdb_staged (actor text, subject text, action text, at timestamptz, other timestamptz)"""
    )
    with conn.cursor().copy("COPY pg_temp.sagdb_staged FROM STDIN (FORMAT binary)") as copy:
        copy.set_types(["text", "text", "text", "timestamptz", "timestamptz"])
        for item in staged:
            copy.write_row(item)
    conn.execute("ANALYZE pg_temp.sagdb_staged")


def staged_source(other_reading: bool) -> Source:
    at = "coalesce(other, at)" if other_reading else "at"
    return Source("pg_temp.sagdb_staged", "actor", "subject", at, "coalesce(action, 'read')", "'import'::text")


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


def keep_fresh(conn: Connection, screen: Screen, source: Source, by_action: bool) -> tuple[int, int, int]:
    """Set apart the source's rows that are not stored yet. Returns the counts: all, timeless and fresh.

    Equal rows count by number, so a file that holds one access three times adds three, once.
    """
    conn.execute("LOCK TABLE sagdb.import IN SHARE ROW EXCLUSIVE MODE")
    conn.execute("SET LOCAL jit = off; SET LOCAL work_mem = '64MB'")
    accesses = screen.accesses(source)
    counted = conn.execute(f"SELECT count(*), count(at), min(at), max(at) FROM ({accesses}) access")
    total, timed, first, last = counted.fetchall()[0]
    action = "action" if by_action else "NULL::text"
    stored = f"""SELECT actor, subject, at, {action} AS same FROM sagdb.accesses
                 WHERE source <> 'gate' AND at BETWEEN $1::timestamptz AND $2::timestamptz"""
    # Equal rows are numbered, and those past the number that is stored are new. NULL equals NULL here.
    fresh = RawCursor(conn).execute(
        f"""CREATE TEMP TABLE sagdb_fresh ON COMMIT DROP AS
            SELECT actor, subject, at, action, context FROM (
                SELECT *, sum(weight) OVER (
                    PARTITION BY at, actor, subject, same ORDER BY weight ROWS UNBOUNDED PRECEDING)
                FROM (SELECT actor, subject, at, {action} AS same, action, context, 1 AS weight
                      FROM ({accesses}) access WHERE at IS NOT NULL
                      UNION ALL SELECT *, NULL, NULL, -1 FROM ({stored}) stored) both_sides) numbered
            WHERE weight = 1 AND sum > 0""",
        [first, last],
    )
    conn.execute("ANALYZE pg_temp.sagdb_fresh")
    return total, total - timed, fresh.rowcount


def store_fresh(conn: Connection, screen: Screen, origin: str, live: bool) -> tuple[int, int]:
    """Store and screen the fresh rows. Returns the number of alerts, and of unscreened accesses."""
    import_id, moment = conn.execute(
        """INSERT INTO sagdb.import (origin, live, accesses, first_at, last_at)
           SELECT %s, %s, count(*), min(at), max(at) FROM pg_temp.sagdb_fresh RETURNING import_id, logged_at""",
        [origin, live],
    ).fetchall()[0]
    if live:
        cursor = RawCursor(conn)
        alerts = cursor.execute(screen.render("enqueue", _FRESH), [moment]).rowcount
        cursor.execute(screen.render("log", _FRESH, origin=origin), [moment])
        conn.execute("SELECT sagdb.wake_worker()")
        return alerts, value(conn, "SELECT count(*) FROM sagdb.unscreened WHERE logged_at = %s", [moment])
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
