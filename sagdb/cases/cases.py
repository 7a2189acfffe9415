"""Cases to review: the audits that were drawn, and those that someone opened."""

import itertools
import re

from sagdb.cases import people
from sagdb.cases.people import NAMES
from sagdb.db.connection import Connection, Row, column, rows, value
from sagdb.errors import SagdbError

VERDICTS = ("appropriate", "violation", "inconclusive")
_PAGE = 50
LIST_COLUMNS = (
    *("ticket", "cycle_id", "actor", "actor_name", "subject", "subject_name"),
    *("type", "probability", "verdict"),
)


def audits(
    conn: Connection,
    *,
    reviewed: bool = False,
    cycle_id: int | None = None,
    limit: int | None = None,
    offset: int = 0,
    kind: str | None = None,
    actor: str | None = None,
    subject: str | None = None,
    person: str | None = None,
    after: str | None = None,
    backwards: bool = False,
) -> list[Row]:
    """The cases without a verdict: opened ones, then the gravest, then the oldest. With `reviewed`, all, newest first.

    `kind` is a type, or `opened`. `person` is a key on either side, or part of a name that the case kept. `after` is
    a ticket: the list starts behind that case's place, even if it has been judged since. `backwards` reverses the list.
    """
    place = ["-cycle_id"] * reviewed + ["coalesce(auditor_missed, '-Infinity')", "cycle_id", "type"]
    place += ["coalesce(actor, '')", "coalesce(subject, '')", "ticket"]
    key, order = ", ".join(place), ", ".join(part + " DESC" * backwards for part in place)
    behind = f"({key}) {'<' if backwards else '>'} (SELECT {key} FROM sagdb.cases WHERE ticket = %(after)s)"
    given = {"actor": actor, "subject": subject}
    keys = {party: one and people.keys_of(conn, party, one) for party, one in given.items()}
    keys |= {f"as_{party}": person and people.keys_of(conn, party, person) for party in given}
    return rows(
        conn,
        f"""SELECT page.*, CASE WHEN names_kept THEN kept_actor_name ELSE sagdb.actor_name(actor) END AS actor_name,
                   CASE WHEN names_kept THEN kept_subject_name ELSE sagdb.subject_name(subject) END AS subject_name
            FROM (
                SELECT * FROM sagdb.cases
                WHERE (%(reviewed)s OR verdict IS NULL) AND cycle_id = coalesce(%(cycle)s::bigint, cycle_id)
                  AND type = coalesce(%(kind)s, type) AND {behind if after else "true"}
                  AND (%(actor)s::text[] IS NULL OR actor = ANY (%(actor)s))
                  AND (%(subject)s::text[] IS NULL OR subject = ANY (%(subject)s))
                  AND (%(person)s::text IS NULL OR actor = ANY (%(as_actor)s) OR subject = ANY (%(as_subject)s)
                       OR sagdb.is_named(kept_actor_name, (SELECT sagdb.search_words(%(person)s)))
                       OR sagdb.is_named(kept_subject_name, (SELECT sagdb.search_words(%(person)s))))
                ORDER BY {order} LIMIT %(limit)s OFFSET %(offset)s) page
            ORDER BY {order}""",
        {
            "reviewed": reviewed,
            "cycle": cycle_id,
            "limit": limit,
            "offset": offset,
            "kind": kind,
            "after": after,
            "person": person or None,
        }
        | {name: found or None for name, found in keys.items()},
    )


def open_count(conn: Connection) -> int:
    query = """SELECT count(*) FROM (SELECT ticket FROM sagdb.draw WHERE drawn
                                     UNION ALL SELECT ticket FROM sagdb.opened_case) c
               WHERE NOT EXISTS (SELECT FROM sagdb.verdict v WHERE v.ticket = c.ticket)"""
    return int(value(conn, query))


def alerts(conn: Connection, cycle_id: int, limit: int, offset: int) -> list[Row]:
    """A cycle's alerts, latest first."""
    return rows(
        conn,
        f"""SELECT a.*, {NAMES}
            FROM (SELECT * FROM sagdb.alerts WHERE cycle_id = %s ORDER BY raised_at DESC, ticket LIMIT %s OFFSET %s) a
            LEFT JOIN sagdb.alert_evidence e USING (ticket) ORDER BY raised_at DESC, ticket""",
        [cycle_id, limit, offset],
    )


def full_ticket(conn: Connection, start: str) -> str:
    """The one alert or opened case whose ticket starts so."""
    digits = start.strip().lower().replace("-", "")
    found: list[str] = []
    if re.fullmatch(r"[0-9a-f]{4,32}", digits):
        query = """SELECT ticket::text
                   FROM (SELECT ticket FROM sagdb.alerts UNION ALL SELECT ticket FROM sagdb.opened_case) t
                   WHERE ticket BETWEEN %s::uuid AND %s::uuid LIMIT 2"""
        found = column(conn, query, [digits.ljust(32, "0"), digits.ljust(32, "f")])
    if not found:
        raise SagdbError(f"there is no alert with the ticket {start!r}; `sagdb review` lists the open audits")
    if len(found) > 1:
        raise SagdbError(f"several tickets start with {start}; give more of it")
    return found[0]


def open_case(conn: Connection, actor: str, subject: str, reason: str) -> Row:
    """Open a case outside the draw. `problem` says if the host's tables do not know one of its keys."""
    return rows(conn, "SELECT * FROM sagdb.open_case(%s, %s, %s)", [actor, subject, reason])[0]


def record_verdict(conn: Connection, ticket: str, verdict: str, note: str | None, reviewer: str | None) -> None:
    conn.execute("SELECT sagdb.record_verdict(%s, %s, %s, %s)", [ticket, verdict, note or None, reviewer or None])


def lock(conn: Connection, key: str) -> None:
    """Until this transaction ends, keep out others who lock this key. Recording a verdict locks the case's ticket."""
    conn.execute("SELECT pg_advisory_xact_lock(hashtextextended('sagdb ' || %s, 0))", [key])


def verdicts(conn: Connection, ticket: str) -> list[Row]:
    """A case's verdicts, oldest first."""
    return rows(conn, "SELECT * FROM sagdb.verdict WHERE ticket = %s ORDER BY verdict_id", [ticket])


def own_actors(conn: Connection) -> list[str]:
    """The actors that this role is, as far as sagdb can tell."""
    return list(value(conn, "SELECT sagdb.own_actors()"))


def next_case(conn: Connection, after: str, **chosen: str | int | None) -> Row | None:
    """The first in the queue, under the same filters, that this role may judge."""
    own = own_actors(conn)
    for offset in itertools.count(0, _PAGE):
        waiting = audits(conn, limit=_PAGE, offset=offset, **chosen)  # type: ignore[arg-type]
        fitting = next(
            (found for found in waiting if str(found["ticket"]) != after and found["actor"] not in own), None
        )
        if fitting or len(waiting) < _PAGE:
            break
    return fitting
