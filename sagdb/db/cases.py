"""Audits as cases to review."""

import re
from dataclasses import dataclass, field

from sagdb.db.connection import Connection, Row, column, row, rows, value
from sagdb.errors import SagdbError

VERDICTS = ("appropriate", "violation", "inconclusive")
LIST_COLUMNS = (
    *("ticket", "cycle_id", "actor", "actor_name", "subject", "subject_name"),
    *("type", "probability", "verdict"),
)
MOST_ROWS = 200

_NAMED = "*, sagdb.actor_name(actor) AS actor_name, sagdb.subject_name(subject) AS subject_name"


@dataclass(frozen=True)
class Case:
    alert: Row
    """With the names, the warning's text, and `probability` and `drawn` once its cycle is closed."""
    rules: list[Row]
    responses: list[Row]
    accesses: list[Row]
    """The pair's, within a week of the cycle."""
    earlier: list[Row]
    """The actor's earlier alerts, latest first."""
    verdicts: list[Row]
    related: list[Row] = field(default_factory=list)
    """The pair's other alerts in the same cycle."""


def audits(
    conn: Connection, *, reviewed: bool = False, cycle_id: int | None = None, limit: int | None = None, offset: int = 0
) -> list[Row]:
    """The audits without a verdict, oldest first; with `reviewed`, all of them, newest first."""
    order = f"cycle_id {'DESC' if reviewed else ''}, type, actor, subject"
    return rows(
        conn,
        f"""SELECT {_NAMED} FROM (
                SELECT * FROM sagdb.audits
                WHERE (%(reviewed)s OR verdict IS NULL) AND cycle_id = coalesce(%(cycle)s::bigint, cycle_id)
                ORDER BY {order} LIMIT %(limit)s OFFSET %(offset)s) page
            ORDER BY {order}""",
        {"reviewed": reviewed, "cycle": cycle_id, "limit": limit, "offset": offset},
    )


def open_count(conn: Connection) -> int:
    query = """SELECT count(*) FROM sagdb.draw d
               WHERE drawn AND NOT EXISTS (SELECT FROM sagdb.verdict v WHERE v.ticket = d.ticket)"""
    return int(value(conn, query))


def alerts(conn: Connection, cycle_id: int, limit: int, offset: int) -> list[Row]:
    """A cycle's alerts, latest first."""
    return rows(
        conn,
        f"""SELECT {_NAMED} FROM (SELECT * FROM sagdb.alerts WHERE cycle_id = %s
                                  ORDER BY raised_at DESC, ticket LIMIT %s OFFSET %s) page
            ORDER BY raised_at DESC, ticket""",
        [cycle_id, limit, offset],
    )


def full_ticket(conn: Connection, start: str) -> str:
    """The one alert whose ticket starts so."""
    digits = start.strip().lower().replace("-", "")
    found: list[str] = []
    if re.fullmatch(r"[0-9a-f]{4,32}", digits):
        query = "SELECT ticket::text FROM sagdb.alerts WHERE ticket BETWEEN %s::uuid AND %s::uuid LIMIT 2"
        found = column(conn, query, [digits.ljust(32, "0"), digits.ljust(32, "f")])
    if not found:
        raise SagdbError(f"there is no alert with the ticket {start!r}; `sagdb review` lists the open audits")
    if len(found) > 1:
        raise SagdbError(f"several tickets start with {start}; give more of it")
    return found[0]


def case(conn: Connection, ticket: str) -> Case | None:
    alert = row(
        conn,
        f"""SELECT {_NAMED} FROM (
                SELECT a.*, d.probability, d.drawn, d.repeater, c.starts_at, c.ends_at, c.closed_at, c.seal,
                       CASE WHEN a.outcome = 'warn' THEN t.message END AS warning,
                       (SELECT min(r.reason) FROM sagdb.retraction r WHERE a.ticket = ANY (r.tickets)) AS retracted_for,
                       (SELECT d.ticket FROM sagdb.alert o JOIN sagdb.draw d USING (ticket)
                        WHERE (o.cycle_id, o.actor, o.subject) = (a.cycle_id, a.actor, a.subject)
                          AND o.ticket <> a.ticket) AS drawn_as
                FROM sagdb.alerts a LEFT JOIN sagdb.draw d USING (ticket)
                LEFT JOIN sagdb.cycles c ON c.cycle_id = a.cycle_id
                LEFT JOIN sagdb.alert_type t ON t.version = a.config_version AND t.name = a.type
                WHERE a.ticket = %s) found""",
        [ticket],
    )
    if alert is None:
        return None
    accesses = f"""SELECT at, action, source, origin, context FROM sagdb.accesses
                   WHERE actor = %(actor)s AND subject = ANY ((SELECT sagdb.same_subjects(%(subject)s))::text[])
                   {{}} ORDER BY at DESC LIMIT {MOST_ROWS}"""
    near = """AND logged_at >= %(starts_at)s::timestamptz - interval '7 days'
              AND logged_at < %(ends_at)s::timestamptz + interval '7 days'"""
    return Case(
        alert,
        rows(
            conn,
            """SELECT name, coalesce(explanation, format('The rule %%s matched: %%s', name, condition)) AS sentence
               FROM sagdb.rule WHERE version = %(config_version)s AND NOT exempts AND name = ANY (%(rules)s)
               ORDER BY name""",
            alert,
        ),
        rows(
            conn,
            "SELECT logged_at, proceed, reason FROM sagdb.response WHERE ticket = %s ORDER BY response_id",
            [ticket],
        ),
        # An access that was screened late can be much older than its alert.
        rows(conn, accesses.format(near), alert) or rows(conn, accesses.format(""), alert),
        rows(
            conn,
            f"""SELECT a.ticket, a.raised_at, a.subject, sagdb.subject_name(a.subject) AS subject_name, a.type,
                       a.outcome, a.signal, a.response,
                       EXISTS (SELECT FROM sagdb.response r WHERE r.ticket = a.ticket AND NOT r.proceed) AS quit,
                       (SELECT coalesce(verdict, 'open') FROM sagdb.audits v WHERE v.ticket = a.ticket) AS verdict
                FROM sagdb.alerts a
                WHERE a.actor = %(actor)s AND a.raised_at <= %(raised_at)s AND a.ticket <> %(ticket)s
                ORDER BY a.raised_at DESC LIMIT {MOST_ROWS}""",
            alert,
        ),
        rows(
            conn,
            """SELECT logged_at, verdict, note, reviewer, db_user FROM sagdb.verdict
               WHERE ticket = %s ORDER BY verdict_id""",
            [ticket],
        ),
        rows(
            conn,
            """SELECT ticket, raised_at, type, rules, outcome, signal, response FROM sagdb.alerts
               WHERE (cycle_id, actor, subject) = (%(cycle_id)s, %(actor)s, %(subject)s) AND ticket <> %(ticket)s
               ORDER BY raised_at, decided_at""",
            alert,
        ),
    )


def record_verdict(conn: Connection, ticket: str, verdict: str, note: str | None, reviewer: str | None) -> None:
    conn.execute("SELECT sagdb.record_verdict(%s, %s, %s, %s)", [ticket, verdict, note or None, reviewer or None])
