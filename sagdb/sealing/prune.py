"""Removing old accesses, a whole UTC month at a time, and with them the cases of the cycles that end in it."""

from datetime import timedelta

from sagdb.compiler.host import identifier
from sagdb.db.connection import Connection, Row, column, rows, value
from sagdb.db.locks import politely
from sagdb.sealing import old_cases

CASE_COLUMNS = ("cycles", "alerts", "cycles_kept")

_MONTHS = """
    WITH month AS (
        SELECT to_date(substr(c.relname, 8), 'YYYY_MM')::timestamp AS first_day, c.relname AS partition, true AS logged
        FROM pg_inherits i JOIN pg_class c ON c.oid = i.inhrelid
        WHERE i.inhparent = 'sagdb.access'::regclass AND c.relname ~ '^access_[0-9]{4}_[0-9]{2}$'
        UNION
        SELECT date_trunc('month', logged_at AT TIME ZONE 'UTC'), NULL, true FROM sagdb.access_default
        UNION
        SELECT date_trunc('month', moment AT TIME ZONE 'UTC'), NULL, false
        FROM (SELECT raised_at FROM sagdb.past_alert
              UNION ALL SELECT ends_at - interval '1 microsecond' FROM sagdb.cycle) other (moment) WHERE %(cases)s
    )
    SELECT to_char(first_day, 'YYYY-MM') AS month, max(partition::text) AS partition, bool_or(logged) AS logged,
           starts_at, ends_at
    FROM month, LATERAL (SELECT first_day AT TIME ZONE 'UTC' AS starts_at,
                                (first_day + '1 month') AT TIME ZONE 'UTC' AS ends_at) bounds
    WHERE ends_at <= sagdb.transaction_time() - %(age)s GROUP BY first_day, starts_at, ends_at ORDER BY first_day"""

# An unfinished audit keeps its cycle's month. It keeps the day before too, since its access may have begun then.
_OBSTACLE = """
    SELECT format('cycle %%s %%s', cycle_id, why) FROM sagdb.cycle c, LATERAL (SELECT CASE
        WHEN closed_at IS NULL THEN CASE WHEN starts_at < %(ends_at)s THEN 'is not closed' END
        WHEN EXISTS (SELECT FROM sagdb.audits a WHERE a.cycle_id = c.cycle_id AND a.verdict IS NULL)
            THEN 'has an unreviewed audit'
        WHEN c.cycle_id IN (SELECT cycle_id FROM sagdb.draw WHERE ticket = ANY (%(owed)s::uuid[]))
            THEN 'has a violation whose follow-up is open' END AS why) found
    WHERE ends_at > %(starts_at)s AND starts_at - interval '1 day' < %(ends_at)s AND why IS NOT NULL
    ORDER BY cycle_id LIMIT 1"""

_HELD = f"""
    SELECT format('the %%s %%s has %%s', CASE type WHEN 'opened' THEN 'opened case' ELSE 'audit' END,
                  left(ticket::text, 8), CASE WHEN judged THEN 'an open follow-up' ELSE 'no verdict' END)
    FROM ({old_cases.UNFINISHED}) c
    WHERE EXISTS (SELECT FROM sagdb.accesses_of('subject', subjects, others => ARRAY[c.actor]) a
                  WHERE a.logged_at >= %(starts_at)s AND a.logged_at < %(ends_at)s)
    LIMIT 1"""

_IN_MONTH = "logged_at >= %(starts_at)s AND logged_at < %(ends_at)s"
_DAY_IN_MONTH = "to_char(day::timestamp, 'YYYY-MM') = %(month)s"
_WAITING = f"SELECT 'some of its accesses wait to be screened' FROM sagdb.deferred WHERE {_IN_MONTH} LIMIT 1"
_LOGGED = f"""
    SELECT (SELECT count(*) FROM sagdb.access WHERE {_IN_MONTH}) AS access,
           (SELECT count(*) FROM sagdb.unscreened WHERE {_IN_MONTH}) AS "access that was never screened",
           (SELECT count(*) FROM sagdb.waiting_lead WHERE {_DAY_IN_MONTH}) AS "lead that still waited" """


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


def _prune_accesses(conn: Connection, month: Row, dry_run: bool) -> str | None:
    """Returns why they stay, if they do."""
    given = month | {"owed": old_cases.owed(conn)}
    obstacle: str | None = value(conn, _OBSTACLE, given) or value(conn, _HELD, given) or value(conn, _WAITING, given)
    if not (obstacle or dry_run):
        politely(conn, lambda: _remove(conn, month))
        conn.execute(f"DELETE FROM sagdb.unscreened WHERE {_IN_MONTH}", month)
        conn.execute(f"DELETE FROM sagdb.person_log WHERE {_IN_MONTH}", month)
        # The leads' daily summary names people too. That of the next few days rests on this month's last.
        conn.execute("DELETE FROM sagdb.day_tally WHERE starts_at < %(ends_at)s + interval '3 days'", month)
        conn.execute(f"DELETE FROM sagdb.found_lead WHERE {_DAY_IN_MONTH}", month)
    return obstacle


def prune(conn: Connection, older_than: timedelta, *, dry_run: bool = False, cases: bool = False) -> list[Row]:
    """A row for each month that ended more than `older_than` ago, saying what became of it.

    `removed` counts the rows that went, by their kind, and `accesses_kept` says why the accesses stay, if they do. With
    `cases` it has CASE_COLUMNS too: how many cycles and alerts went, and why each other cycle stays.
    """
    results, kept_months = [], []
    conn.execute("SELECT sagdb.open_cycles()")
    for month in rows(conn, _MONTHS, {"age": older_than, "cases": cases}):
        (logged,) = rows(conn, _LOGGED, month)
        month["accesses"] = logged["access"]
        obstacle = _prune_accesses(conn, month, dry_run) if month["logged"] else None
        kept_months += [month["month"]] if obstacle else []
        added = old_cases.prune_month(conn, month, kept_months, dry_run=dry_run) if cases else {}
        if not (month["logged"] or any(added.values())):
            continue
        removed = {kind: n for kind, n in logged.items() if n and not obstacle} | added.pop("removed", {})
        outcome = "would be removed" if dry_run else "removed"
        if why := obstacle or next(iter(added.get("cycles_kept", [])), None):
            outcome = f"{outcome} in part; " * bool(removed or added.get("cycles")) + f"kept: {why}"
        results.append(
            {"month": month["month"], "accesses": month["accesses"], "outcome": outcome}
            | added
            | {"removed": removed, "accesses_kept": obstacle}
        )
    return results


def consequences(conn: Connection, months: list[Row]) -> list[str]:
    """What changes in daily work once the cases of these months are gone."""
    if not any(month["cycles"] or month["alerts"] for month in months):
        return []
    query = """SELECT name FROM sagdb.rule
               WHERE version = (SELECT version FROM sagdb.latest_config) AND condition ~* 'violations' ORDER BY 1"""
    return [
        "Once these cycles are pruned, reports, the forecast, the learnt reach and sagdb.violations leave them out.",
        *(f"The rule {name} reads sagdb.violations, and forgets theirs." for name in column(conn, query)),
    ]
