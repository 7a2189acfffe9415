"""Cases to review: the audits that were drawn, and those that someone opened."""

import itertools
import re

from sagdb.cases import people
from sagdb.cases.people import NAMES
from sagdb.cases.records import CaseRow, Verdict
from sagdb.db import cycles, settings
from sagdb.db.connection import Connection, Row, column, rows, typed_rows, value
from sagdb.errors import SagdbError

VERDICTS = ("appropriate", "violation", "inconclusive")
_PAGE = 50
LIST_COLUMNS = (
    *("ticket", "cycle_id", "actor", "actor_name", "subject", "subject_name"),
    *("type", "probability", "verdict", "age_days", "owner", "reply", "overdue"),
)
# The state of a question that is awaited, or else of the latest. Without one, a reply to the pair's notice counts.
_REPLY = """coalesce(
    (SELECT state FROM sagdb.question_state WHERE ticket = q.ticket
     ORDER BY state = 'awaited' DESC, notice_id DESC LIMIT 1),
    (SELECT 'received' FROM sagdb.notice n JOIN sagdb.reply USING (notice_id)
     WHERE (n.actor, n.subject) = (q.actor, q.subject) AND n.kind IN ('notice', 'card')
       AND (n.ticket = q.ticket OR n.cycle_id = q.cycle_id) LIMIT 1))"""
_OWNER = "(SELECT name FROM sagdb.case_owner WHERE name = q.owner)"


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
    mine: bool = False,
    overdue: bool = False,
    free: bool = False,
) -> list[CaseRow]:
    """The cases without a verdict: opened ones, then the gravest, then the oldest. With `reviewed`, all, newest first.

    `kind` is a type, or `opened`. `person` is a key on either side, or part of a name that the case kept. `after` is
    a ticket: the list starts behind that case's place, even if it has been judged since. `backwards` reverses the list.
    `free` leaves out the cases that others own.
    """
    if cycle_id is not None:
        cycles.unpruned(conn, [cycle_id])
    place = ["-q.cycle_id"] * reviewed + [f"q.{name}" for name in ("gravity", "cycle_id", "type", "actor", "subject")]
    key, order = ", ".join([*place, "q.ticket"]), ", ".join(p + " DESC" * backwards for p in [*place, "q.ticket"])
    given = {"actor": actor, "subject": subject}
    keys = {party: one and people.keys_of(conn, party, one) for party, one in given.items()}
    keys |= {f"as_{party}": person and people.keys_of(conn, party, person) for party in given}
    behind = f"({key}) {'<' if backwards else '>'} (SELECT {key} FROM sagdb.case_place q WHERE ticket = %(after)s)"
    filters = {
        behind: after,
        "q.cycle_id = %(cycle)s::bigint": cycle_id is not None,
        "q.type = %(kind)s": kind,
        "q.actor = ANY (%(actor)s)": actor,
        "q.subject = ANY (%(subject)s)": subject,
        """(q.actor = ANY (%(as_actor)s) OR q.subject = ANY (%(as_subject)s)
            OR sagdb.is_named(kept_actor_name, (SELECT sagdb.search_words(%(person)s)))
            OR sagdb.is_named(kept_subject_name, (SELECT sagdb.search_words(%(person)s))))""": person,
        "q.owner = (SELECT sagdb.officer())": mine,
        f"({_OWNER} IS NULL OR q.owner = (SELECT sagdb.officer()))": free,
        "c.verdict IS NULL AND q.since < sagdb.transaction_time() - %(within)s::interval": overdue,
    }
    # The LIMIT in the join has the planner walk the queue's index, and fetch only the cases of this page.
    return typed_rows(
        CaseRow,
        conn,
        f"""SELECT q.*, CASE WHEN names_kept THEN kept_actor_name ELSE sagdb.actor_name(actor) END AS actor_name,
                   CASE WHEN names_kept THEN kept_subject_name ELSE sagdb.subject_name(subject) END AS subject_name,
                   {_REPLY} AS reply, date_part('day', sagdb.transaction_time() - since)::integer AS age_days,
                   (verdict IS NULL AND since < sagdb.transaction_time() - %(within)s::interval) IS TRUE AS overdue
            FROM (
                SELECT c.*, q.gravity, q.since, {_OWNER} AS owner
                FROM sagdb.{"case_place" if reviewed else "waiting_case"} q,
                LATERAL (SELECT * FROM sagdb.cases WHERE ticket = q.ticket LIMIT 1) c
                WHERE {" AND ".join(sql for sql, wanted in filters.items() if wanted) or "true"}
                ORDER BY {order} LIMIT %(limit)s OFFSET %(offset)s) q
            ORDER BY {order}""",
        {"cycle": cycle_id, "limit": limit, "offset": offset, "kind": kind, "after": after, "person": person, **keys}
        | {"within": settings.load(conn).cycle.review_within},
    )


def open_count(conn: Connection) -> int:
    return int(value(conn, "SELECT count(*) FROM sagdb.waiting_case"))


def alerts(conn: Connection, cycle_id: int, limit: int, offset: int) -> list[Row]:
    """A cycle's alerts, latest first."""
    return rows(
        conn,
        f"""SELECT a.*, {NAMES}
            FROM (SELECT * FROM sagdb.alerts WHERE cycle_id = %s ORDER BY raised_at DESC, ticket LIMIT %s OFFSET %s) a
            LEFT JOIN sagdb.alert_evidence e USING (ticket) ORDER BY raised_at DESC, ticket""",
        [cycle_id, limit, offset],
    )


def pruned_ticket(conn: Connection, start: str) -> str | None:
    """What to say of a ticket that starts so, if `prune --cases` has removed one."""
    digits = start.strip().lower().replace("-", "")
    if not re.fullmatch(r"[0-9a-f]{4,32}", digits):
        return None
    query = """SELECT cycle_id FROM sagdb.pruned_row JOIN sagdb.case_pruning USING (pruning_id)
               WHERE key BETWEEN %s::uuid::text AND %s::uuid::text AND part IN ('alert', 'opened case') LIMIT 1"""
    found = column(conn, query, [digits.ljust(32, "0"), digits.ljust(32, "f")])
    return f"the ticket {start} is gone: {cycles.pruned_sentence(found)}" if found else None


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
        raise SagdbError(
            pruned_ticket(conn, start)
            or f"there is no alert with the ticket {start!r}; `sagdb review` lists the open audits"
        )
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


def verdicts(conn: Connection, ticket: str) -> list[Verdict]:
    """A case's verdicts, oldest first."""
    return typed_rows(Verdict, conn, "SELECT * FROM sagdb.verdict WHERE ticket = %s ORDER BY verdict_id", [ticket])


def own_actors(conn: Connection) -> list[str]:
    """The actors that this role is, as far as sagdb can tell."""
    return list(value(conn, "SELECT sagdb.own_actors()"))


def next_case(conn: Connection, after: str, **chosen: str | int | None) -> CaseRow | None:
    """The first in the queue, under the same filters, that this role may judge and that nobody else owns."""
    own = own_actors(conn)
    for offset in itertools.count(0, _PAGE):
        waiting = audits(conn, limit=_PAGE, offset=offset, free=True, **chosen)  # type: ignore[arg-type]
        fitting = next(
            (
                found
                for found in waiting
                if str(found["ticket"]) != after and found["actor"] not in own and found["reply"] != "awaited"
            ),
            None,
        )
        if fitting or len(waiting) < _PAGE:
            break
    return fitting
