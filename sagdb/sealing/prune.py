"""Removing old accesses, a whole UTC month at a time."""

from datetime import timedelta

from sagdb.compiler.host import identifier
from sagdb.db.connection import Connection, Row, rows, value
from sagdb.db.locks import politely

_MONTHS = """
    WITH month AS (
        SELECT to_date(substr(c.relname, 8), 'YYYY_MM')::timestamp AS first_day, c.relname AS partition
        FROM pg_inherits i JOIN pg_class c ON c.oid = i.inhrelid
        WHERE i.inhparent = 'sagdb.access'::regclass AND c.relname ~ '^access_[0-9]{4}_[0-9]{2}$'
        UNION
        SELECT date_trunc('month', logged_at AT TIME ZONE 'UTC'), NULL FROM sagdb.access_default
    )
    SELECT to_char(first_day, 'YYYY-MM') AS month, partition, starts_at, ends_at
    FROM month, LATERAL (SELECT first_day AT TIME ZONE 'UTC' AS starts_at,
                                (first_day + '1 month') AT TIME ZONE 'UTC' AS ends_at) bounds
    WHERE ends_at <= sagdb.transaction_time() - %s ORDER BY first_day"""

# An unreviewed audit keeps its cycle's month. It keeps the day before too, since its access may have begun then.
_OBSTACLE = """
    SELECT CASE WHEN closed_at IS NULL THEN format('cycle %%s is not closed', cycle_id)
                ELSE format('cycle %%s has an unreviewed audit', cycle_id) END
    FROM sagdb.cycle c
    WHERE ends_at > %(starts_at)s AND CASE
        WHEN closed_at IS NULL THEN starts_at < %(ends_at)s
        ELSE starts_at - interval '1 day' < %(ends_at)s
             AND EXISTS (SELECT FROM sagdb.audits a WHERE a.cycle_id = c.cycle_id AND a.verdict IS NULL) END
    ORDER BY cycle_id LIMIT 1"""

_OPENED = """
    SELECT format('the opened case %%s has no verdict', left(c.ticket::text, 8)) FROM sagdb.cases c
    WHERE reason IS NOT NULL AND verdict IS NULL AND EXISTS (
        SELECT FROM sagdb.accesses_of('subject', sagdb.same_subjects(c.subject), others => ARRAY[c.actor]) a
        WHERE a.logged_at >= %(starts_at)s AND a.logged_at < %(ends_at)s)
    LIMIT 1"""

_IN_MONTH = "logged_at >= %(starts_at)s AND logged_at < %(ends_at)s"
_WAITING = f"SELECT 'some of its accesses wait to be screened' FROM sagdb.deferred WHERE {_IN_MONTH} LIMIT 1"


def _remove(conn: Connection, month: Row) -> None:
    if month["partition"]:
        conn.execute(f"DROP TABLE {identifier('sagdb', month['partition'])}")
    else:
        # Also waits out a close that is reading these rows, as dropping a partition does.
        conn.execute("LOCK TABLE sagdb.access_default")
        conn.execute("ALTER TABLE sagdb.access_default DISABLE TRIGGER append_only")
        conn.execute(f"DELETE FROM sagdb.access_default WHERE {_IN_MONTH}", month)
        conn.execute("ALTER TABLE sagdb.access_default ENABLE TRIGGER append_only")
    conn.execute(
        "INSERT INTO sagdb.pruning (starts_at, ends_at, accesses) VALUES (%(starts_at)s, %(ends_at)s, %(accesses)s)",
        month,
    )


def prune(conn: Connection, older_than: timedelta, *, dry_run: bool = False) -> list[Row]:
    """A row for each month that ended more than `older_than` ago, saying what became of it."""
    results = []
    conn.execute("SELECT sagdb.open_cycles()")
    for month in rows(conn, _MONTHS, [older_than]):
        month["accesses"] = value(conn, f"SELECT count(*) FROM sagdb.access WHERE {_IN_MONTH}", month)
        if obstacle := value(conn, _OBSTACLE, month) or value(conn, _OPENED, month) or value(conn, _WAITING, month):
            outcome = f"kept: {obstacle}"
        elif dry_run:
            outcome = "would be removed"
        else:
            politely(conn, lambda: _remove(conn, month))  # noqa: B023
            conn.execute(f"DELETE FROM sagdb.unscreened WHERE {_IN_MONTH}", month)
            conn.execute(f"DELETE FROM sagdb.person_log WHERE {_IN_MONTH}", month)
            outcome = "removed"
        results.append({"month": month["month"], "accesses": month["accesses"], "outcome": outcome})
    return results
