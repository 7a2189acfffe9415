"""One case, with all that its reviewer is shown."""

from dataclasses import dataclass, field
from datetime import timedelta
from functools import partial

from sagdb.cases import deadlines, people
from sagdb.cases.people import NAMES
from sagdb.cases.records import Entry, Notice, NoticeRow, Reply
from sagdb.db import settings
from sagdb.db.connection import Connection, Row, row, rows, typed_rows, value

MOST_ROWS = 200
# The accesses that a case shows around its own: so many on either side, within this time.
MOST_AROUND, AROUND = 6, timedelta(hours=12)


@dataclass(frozen=True)
class Case:
    alert: Row
    """With the names, the warning's text, and `probability` and `drawn` once its cycle is closed. A case that someone
    opened has the same keys, most of them None, and `opened_by` and `reason`."""
    rules: list[Row]
    """Each with its `sentence`, and the `values` that matched, as pairs of a label and a text."""
    responses: list[Row]
    accesses: list[Row]
    """The pair's latest, up to a week after an alert's cycle. `alert["accesses_in_all"]` counts all that there are."""
    earlier: list[Row]
    """The actor's earlier alerts, latest first."""
    verdicts: list[Row]
    related: list[Row] = field(default_factory=list)
    """The pair's other alerts in the same cycle."""
    history: list[Row] = field(default_factory=list)
    """The pair's other alerts and opened cases, of any time, latest first."""
    around: list[Row] = field(default_factory=list)
    """What the actor opened just before and after, in order, with the case's own access."""
    others: list[Row] = field(default_factory=list)
    """Who else opened the subject's record then."""
    notices: list[Notice] = field(default_factory=list)
    """This alert's notice, and the latest that the pair was sent for others, each with its `replies`. Questions too."""
    entries: list[Entry] = field(default_factory=list)
    """Who took it, the notes, and the steps that were recorded, in order."""
    steps: list[Row] = field(default_factory=list)
    """The follow-up steps, if its verdict is a violation."""


def _head(conn: Connection, ticket: str) -> Row | None:
    alert = row(
        conn,
        f"""SELECT a.*, {NAMES}, e.ticket IS NOT NULL AS names_kept, e.shown, d.probability, d.drawn, d.repeater,
                   c.starts_at, c.ends_at, c.closed_at, c.seal,
                   CASE WHEN a.outcome = 'warn' THEN t.message END AS warning,
                   (SELECT min(r.reason) FROM sagdb.retraction r WHERE a.ticket = ANY (r.tickets)) AS retracted_for,
                   (SELECT d.ticket FROM sagdb.alert o JOIN sagdb.draw d USING (ticket)
                    WHERE (o.cycle_id, o.actor, o.subject) = (a.cycle_id, a.actor, a.subject)
                      AND o.ticket <> a.ticket) AS drawn_as,
                   NULL AS opened_by, NULL AS reason
            FROM sagdb.alerts a LEFT JOIN sagdb.draw d USING (ticket) LEFT JOIN sagdb.alert_evidence e USING (ticket)
            LEFT JOIN sagdb.cycles c ON c.cycle_id = a.cycle_id
            LEFT JOIN sagdb.alert_type t ON t.version = a.config_version AND t.name = a.type
            WHERE a.ticket = %s""",
        [ticket],
    )
    opened = alert is None and row(
        conn,
        """SELECT ticket, cycle_id, actor, subject, actor_name, subject_name, true AS names_kept, 'opened' AS type,
                  rules, shown, config_version, logged_at AS raised_at, db_user AS opened_by, reason,
                  false AS retracted
           FROM sagdb.opened_case WHERE ticket = %s""",
        [ticket],
    )
    absent = ("signal", "response", "outcome", "audit_probability", "probability", "drawn", "closed_at", "ends_at")
    return alert or (dict.fromkeys(absent) | opened if opened else None)


def _pairs_accesses(conn: Connection, alert: Row, subjects: list[str]) -> list[Row]:
    """Sets `accesses_in_all` too."""
    until = alert["ends_at"] and alert["ends_at"] + timedelta(days=7)
    of_pair = partial(people.accesses, conn, "subject", subjects, others=[alert["actor"]])
    found = of_pair(until=until, most=MOST_ROWS, newest_first=True)
    # A look-up may open a partition for each month, so what `found` holds in full is not looked up again.
    counted, since = (len(found), until) if len(found) < MOST_ROWS else (0, "-infinity")
    query = "SELECT count(*) FROM sagdb.accesses_of('subject', %s, %s::timestamptz, others => %s)"
    alert["accesses_in_all"] = counted + (value(conn, query, [subjects, since, [alert["actor"]]]) if since else 0)
    contexts: dict[tuple[object, ...], list[object]] = {}
    if moments := [access["logged_at"] for access in found if access["has_context"]]:
        query = """SELECT logged_at, at, action, context FROM sagdb.accesses
                   WHERE logged_at = ANY (%s) AND actor = %s AND subject = ANY (%s) AND context IS NOT NULL"""
        for *key, context in conn.execute(query, [moments, alert["actor"], subjects]):
            contexts.setdefault(tuple(key), []).append(context)

    def shown(access: Row) -> Row:
        kept = contexts.get((access["logged_at"], access["at"], access["action"])) if access["has_context"] else None
        own = {key: access[key] for key in ("at", "action", "source", "origin")}
        return own | {"context": kept.pop() if kept else None, "outcome": access["outcome"]}

    # The access that raised an alert is the one that came nearest to it, which need not be among the latest.
    raised, near = alert["raised_at"], found
    if alert["accesses_in_all"] > len(found):
        near = found + of_pair(until=raised, most=1, newest_first=True) + of_pair(since=raised, most=1)
    nearest = min(near, key=lambda access: abs(access["logged_at"].timestamp() - raised.timestamp()), default=None)
    alert["accessed_at"] = nearest and nearest["at"]
    return [shown(access) for access in found]


def _near(conn: Connection, alert: Row, party: str, keys: list[str], most: int) -> list[Row]:
    moment = alert["accessed_at"]
    if moment is None:
        return []
    before = people.accesses(conn, party, keys, since=moment - AROUND, until=moment, most=most, newest_first=True)
    found = before[::-1] + people.accesses(conn, party, keys, since=moment, until=moment + AROUND, most=most + 1)
    return [{key: access[key] for key in people.ACCESS_COLUMNS} for access in found]


def _notices(conn: Connection, given: Row) -> list[Notice]:
    found = typed_rows(
        NoticeRow,
        conn,
        f"""SELECT n.notice_id, n.ticket, n.logged_at, n.accessed_at, nullif(n.state, 'waiting') AS outcome, n.address,
                  CASE WHEN n.state <> 'waiting' THEN n.state_at END AS finished_at,
                  n.cause, n.kind, n.recipient, n.question, n.db_user, q.state, q.awaited_until
           FROM sagdb.notice_state n
           LEFT JOIN LATERAL (SELECT * FROM sagdb.question_state WHERE notice_id = n.notice_id LIMIT 1) q ON true
           WHERE n.actor = %(actor)s AND n.subject = ANY (%(subjects)s)
             AND (n.ticket = %(ticket)s OR n.kind = 'card' OR n.state IN ('waiting', 'sent'))
             AND (n.kind <> 'reminder' OR n.state IN ('sent', 'failed'))
           ORDER BY n.ticket = %(ticket)s DESC, n.notice_id DESC LIMIT {MOST_ROWS}""",
        given,
    )
    query = """SELECT logged_at, text, %(kind)s::text AS kind FROM sagdb.reply
               WHERE notice_id = %(notice_id)s ORDER BY reply_id"""
    found.sort(key=lambda each: each["notice_id"])
    return [{**each, "replies": typed_rows(Reply, conn, query, each)} for each in found]


def entries(conn: Connection, ticket: str) -> list[Entry]:
    query = "SELECT entry_id, logged_at, db_user, kind, name, text FROM sagdb.case_entry WHERE ticket = %s ORDER BY 1"
    return typed_rows(Entry, conn, query, [ticket])


def case(conn: Connection, ticket: str) -> Case | None:
    alert = _head(conn, ticket)
    if alert is None:
        return None
    subjects = people.keys_of(conn, "subject", alert["subject"])
    accesses = _pairs_accesses(conn, alert, subjects)
    rules = rows(
        conn,
        """SELECT name, coalesce(explanation, format('The rule %%s matched: %%s', name, condition)) AS sentence
           FROM sagdb.rule WHERE version = %s AND NOT exempts AND name = ANY (%s) ORDER BY name""",
        [alert["config_version"], alert["rules"]],
    )
    shown = alert.pop("shown") or {}
    place = row(conn, "SELECT since, owner FROM sagdb.case_place WHERE ticket = %s", [ticket])
    alert |= place or {"since": None, "owner": None}
    by_actor = f"""SELECT a.ticket, a.cycle_id, a.raised_at, a.subject, {NAMES}, a.type, a.rules, a.outcome,
                          a.signal, a.response,
                          EXISTS (SELECT FROM sagdb.response r WHERE r.ticket = a.ticket AND NOT r.proceed) AS quit,
                          (SELECT coalesce(verdict, 'open') FROM sagdb.audits v WHERE v.ticket = a.ticket) AS verdict
                   FROM (SELECT * FROM sagdb.alerts WHERE actor = %(actor)s AND ticket <> %(ticket)s AND {{}}
                         ORDER BY raised_at DESC LIMIT {MOST_ROWS}) a
                   LEFT JOIN sagdb.alert_evidence e USING (ticket) ORDER BY a.raised_at DESC"""
    given = alert | {"subjects": subjects}
    of_pair = rows(conn, by_actor.format("subject = ANY (%(subjects)s)"), given)
    opened = rows(
        conn,
        """SELECT ticket, cycle_id, opened_at AS raised_at, type, reason, coalesce(verdict, 'open') AS verdict
           FROM sagdb.cases
           WHERE reason IS NOT NULL AND actor = %(actor)s AND subject = ANY (%(subjects)s) AND ticket <> %(ticket)s""",
        given,
    )
    return Case(
        alert,
        [rule | {"values": shown.get(rule["name"]) or []} for rule in rules],
        rows(
            conn,
            "SELECT logged_at, proceed, reason FROM sagdb.response WHERE ticket = %s ORDER BY response_id",
            [ticket],
        ),
        accesses,
        rows(conn, by_actor.format("raised_at <= %(raised_at)s"), given),
        rows(
            conn,
            """SELECT logged_at, verdict, note, reviewer, db_user FROM sagdb.verdict
               WHERE ticket = %s ORDER BY verdict_id""",
            [ticket],
        ),
        related=[other for other in of_pair[::-1] if other["cycle_id"] == alert["cycle_id"] and not alert["opened_by"]],
        history=sorted(of_pair + opened, key=lambda other: other["raised_at"].timestamp(), reverse=True),
        around=_near(conn, alert, "actor", [alert["actor"]], MOST_AROUND),
        others=[a for a in _near(conn, alert, "subject", subjects, 2 * MOST_AROUND) if a["actor"] != alert["actor"]],
        notices=_notices(conn, given),
        entries=entries(conn, ticket),
        steps=deadlines.steps(conn, settings.load(conn), [ticket]),
    )
