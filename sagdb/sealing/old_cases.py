"""`prune --cases`: removing a cycle's alerts, its cases and all that was written about them.

Each cycle goes in one transaction, together with the record of it. That takes no lock on a table, only on the rows
that go, so the host and the gate never wait. A close may seal a row just before it goes, or not: the record has its
key either way.
"""

from collections import Counter
from functools import partial

from sagdb.cases import deadlines
from sagdb.db import settings
from sagdb.db.connection import Connection, Row, column, rows, value
from sagdb.db.locks import politely
from sagdb.errors import SagdbError
from sagdb.sealing import belongings

_CYCLES = """
    SELECT cycle_id, starts_at, ends_at, closed_at, pruned_at FROM sagdb.cycles
    WHERE ends_at > %(starts_at)s AND ends_at <= %(ends_at)s ORDER BY cycle_id"""
_PAST_ALERTS = "sagdb.past_alert WHERE raised_at >= %(starts_at)s AND raised_at < %(ends_at)s"
_RECORD = """INSERT INTO sagdb.case_pruning (cycle_id, starts_at, ends_at)
             VALUES (%(cycle_id)s, %(starts_at)s, %(ends_at)s) RETURNING pruning_id"""

# Whoever adds a verdict, an entry, a question, a response, a reply or a delivery holds one of these rows.
_LOCKS = (
    "draw WHERE cycle_id = %(cycle_id)s AND drawn",
    "opened_case WHERE ticket = ANY (%(tickets)s::uuid[])",
    "request WHERE ticket = ANY (%(tickets)s::uuid[])",
    "outbox WHERE notice_id = ANY (%(notices)s::bigint[])",
    "link WHERE notices && %(notices)s::bigint[]",
)

# The cycle's retracted imports that have no access or alert left.
_VOID_IMPORTS = f"""
    SELECT import_id::text FROM (SELECT import_id, i AS batch FROM sagdb.import i WHERE {belongings.LOGGED_IN_CYCLE}) i
    JOIN sagdb.retraction r USING (import_id)
    WHERE NOT EXISTS (SELECT FROM sagdb.rows_of(batch))
      AND NOT EXISTS (SELECT FROM sagdb.past_alert p WHERE p.import_id = i.import_id)
      AND NOT EXISTS (SELECT FROM sagdb.alert WHERE ticket = ANY (r.tickets) AND cycle_id <> %(cycle_id)s)"""

# The cases that have no verdict or an open follow-up. Each keeps all that is known about its pair, under any of the
# subject's merged records.
UNFINISHED = """
    SELECT ticket, type, actor COLLATE "default", sagdb.with_merged(ARRAY[subject COLLATE "default"]) AS subjects,
           judged
    FROM (SELECT ticket, type, actor, subject, false AS judged FROM sagdb.waiting_case
          UNION ALL SELECT ticket, type, actor, subject, true FROM sagdb.case_place
          WHERE ticket = ANY (%(owed)s::uuid[])) unfinished"""

# A window counts if the latest configuration has it, or that of a cycle which is still open.
_OBSTACLE = f"""
    WITH own AS (SELECT unnest(%(tickets)s::uuid[]) AS ticket), terms AS (
        SELECT sagdb.transaction_time() AS now, max(quiet) AS quiet, max(cleared) AS cleared,
               greatest(max(notice_every), '24 hours') AS notice_every
        FROM sagdb.config WHERE version >= (SELECT min(config_version) FROM sagdb.cycle WHERE closed_at IS NULL)
    ), known AS MATERIALIZED (
        SELECT 'an alert' AS what, actor COLLATE "default", subject COLLATE "default"
        FROM sagdb.alert JOIN own USING (ticket)
        UNION ALL SELECT 'an opened case', actor, subject FROM sagdb.opened_case JOIN own USING (ticket)
        UNION ALL SELECT 'a request', actor, subject FROM sagdb.request JOIN own USING (ticket)
        UNION ALL SELECT 'a notice', actor, subject FROM sagdb.notice JOIN own USING (ticket)
        UNION ALL SELECT 'a dismissed access', actor, subject FROM sagdb.dismissal WHERE {belongings.LOGGED_IN_CYCLE}
    ), holder AS (
        SELECT min(format('has %%s on the pair of %%s that is not finished (%%s)', what,
                          CASE type WHEN 'opened' THEN 'an opened case' ELSE 'an audit' END, left(ticket::text, 8)))
                   AS held
        FROM known JOIN ({UNFINISHED}) c USING (actor) WHERE subject = ANY (subjects))
    SELECT CASE
        WHEN EXISTS (SELECT FROM sagdb.audits WHERE cycle_id = %(cycle_id)s AND verdict IS NULL)
            THEN 'has an unreviewed audit'
        WHEN EXISTS (SELECT FROM sagdb.opened_case c JOIN own USING (ticket)
                     WHERE NOT EXISTS (SELECT FROM sagdb.verdict v WHERE v.ticket = c.ticket))
            THEN 'has an opened case with no verdict'
        WHEN %(tickets)s::uuid[] && %(owed)s::uuid[] THEN 'has a violation whose follow-up is open'
        WHEN held IS NOT NULL THEN held
        WHEN EXISTS (SELECT FROM sagdb.queue WHERE cycle_id = %(cycle_id)s OR ticket IN (TABLE own))
            THEN 'has an alert or a response that waits for the worker'
        WHEN EXISTS (SELECT FROM sagdb.waiting_mail w JOIN sagdb.notice n USING (notice_id) JOIN own USING (ticket)
                     WHERE w.taken OR sagdb.withheld_for(n) IS NULL)
            THEN 'has mail that waits to be sent'
        WHEN EXISTS (SELECT FROM sagdb.response JOIN own USING (ticket)
                     WHERE NOT proceed AND logged_at > now - interval '720 hours')
            THEN 'has a quit of the last 30 days, after which the user is warned again'
        WHEN EXISTS (SELECT FROM sagdb.alert a WHERE cycle_id = %(cycle_id)s AND quiet IS NOT NULL
                     AND sagdb.got_through(a) > now - quiet)
            THEN 'has an alert within cycle.quiet'
        WHEN EXISTS (SELECT FROM sagdb.verdict JOIN own USING (ticket) WHERE logged_at > now - CASE verdict
                     WHEN 'appropriate' THEN cleared WHEN 'violation' THEN greatest(quiet, cleared) END)
            THEN 'has a verdict within cycle.cleared or cycle.quiet'
        WHEN EXISTS (SELECT FROM sagdb.notice JOIN own USING (ticket)
                     WHERE kind IN ('notice', 'card') AND logged_at > now - notice_every)
            THEN 'has a notice within cycle.notice_every'
        WHEN EXISTS (SELECT FROM sagdb.request r JOIN own USING (ticket)
                     WHERE to_char(logged_at AT TIME ZONE 'UTC', 'YYYY-MM') = ANY (%(kept_months)s::text[])
                       AND sagdb.outcome_of_access(logged_at, writer, actor, subject) <> 'allow')
            THEN 'has an access that is kept, and that would read as allowed without its request'
    END FROM terms, holder"""


def owed(conn: Connection) -> list[str]:
    """The tickets of the violations that have an open follow-up."""
    if settings.latest_version(conn) is None:
        return []
    return [str(step["ticket"]) for step in deadlines.open_steps(conn, settings.load(conn))]


def _remove(conn: Connection, given: Row) -> None:
    given = given | {"pruning_id": value(conn, _RECORD, given)}
    for each in belongings.BELONGINGS:
        statement = f"DELETE FROM sagdb.{each.table} WHERE {each.where}"
        if each.part:
            statement = f"""WITH gone AS ({statement} RETURNING {each.part.key}::text AS key)
                            INSERT INTO sagdb.pruned_row SELECT %(pruning_id)s, '{each.part.name}', key FROM gone"""
        conn.execute(statement, given)


def _begin(conn: Connection) -> None:
    """Two prunes take turns, because the guards go by the latest record."""
    conn.execute("SET LOCAL jit = off; SELECT pg_advisory_xact_lock('sagdb.case_pruning'::regclass::oid::bigint)")


def _prune_cycle(conn: Connection, cycle: Row, kept_months: list[str], dry_run: bool) -> str | Counter[str] | None:
    """Why it stays, or how many rows of each kind go. None if nothing of it was left."""
    if not cycle["closed_at"]:
        return "is not closed"
    _begin(conn)
    scope = partial(belongings.scope, conn, cycle, belongings.recorded(conn, cycle["cycle_id"]))
    given = scope()
    imports = given["imports"] + column(conn, _VOID_IMPORTS, given)
    if cycle["pruned_at"] and not belongings.present(conn, given | {"imports": imports}):
        return None
    for locked in () if dry_run else _LOCKS:
        conn.execute(f"SELECT FROM sagdb.{locked} FOR UPDATE", given)
    # Read again: a question may have been asked before the locks were taken.
    given = scope() | {"imports": imports}
    if obstacle := value(conn, _OBSTACLE, given | {"owed": owed(conn), "kept_months": kept_months}):
        return str(obstacle)
    # A retracted import goes only once its accesses have, which a dry run cannot foresee. So it is not counted.
    going = Counter(part for part, _ in belongings.present(conn, given | {"imports": []}))
    query = "SELECT count(*) FROM sagdb.violations WHERE ticket = ANY (%(tickets)s::uuid[])"
    going["violation"] = value(conn, query, given)
    if not dry_run:
        _remove(conn, given)
    return going


def _remove_past_alerts(conn: Connection, month: Row) -> None:
    _begin(conn)
    conn.execute(_RECORD, month | {"cycle_id": None})
    conn.execute(f"DELETE FROM {_PAST_ALERTS}", month)


def prune_month(conn: Connection, month: Row, kept_months: list[str], *, dry_run: bool) -> Row:
    """Prune the cycles that end in a month, and its imported history's alerts. `kept_months` keep their accesses.

    `removed` counts the rows that go, by their kind.
    """
    cycles, kept, removed = 0, [], Counter[str]()
    alerts = 0 if month["month"] in kept_months else value(conn, f"SELECT count(*) FROM {_PAST_ALERTS}", month)
    if alerts and not dry_run:
        politely(conn, partial(_remove_past_alerts, conn, month))
    for cycle in rows(conn, _CYCLES, month):
        try:
            outcome = politely(conn, partial(_prune_cycle, conn, cycle, kept_months, dry_run))
        except SagdbError:
            outcome = "is locked by another transaction, so try again"
        if isinstance(outcome, str):
            kept.append(f"cycle {cycle['cycle_id']} {outcome}")
        elif outcome is not None:
            cycles += 1
            removed += outcome
    removed += Counter({"alert of imported history": alerts})
    return {"cycles": cycles, "alerts": alerts + removed["alert"], "cycles_kept": kept, "removed": dict(removed)}
