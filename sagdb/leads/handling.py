"""What officers have done about leads: dismissed them, or opened a case."""

from datetime import date

from sagdb.db.connection import Connection, Row, rows
from sagdb.errors import SagdbError
from sagdb.leads.days import LOOK_BACK, Calendar

_GROWN = 1.5
"""A dismissed lead stands again once its score has grown by this factor, as it can while its day runs. The view
sagdb.waiting_lead has the same factor."""
_UNHANDLED: Row = dict.fromkeys(("ticket", "verdict", "dismissed_by", "dismissed_at", "dismissed_for"))


def person_of(lead: Row) -> str:
    """The key of the actor or subject that a lead is about."""
    return str(lead["subject" if lead["kind"] == "readers" else "actor"])


def _dismissals(conn: Connection, first: date, last: date) -> dict[tuple[str, str, date], Row]:
    query = "SELECT * FROM sagdb.dismissed_lead WHERE day BETWEEN %s AND %s ORDER BY dismissal_id"
    return {(each["kind"], each["key"], each["day"]): each for each in rows(conn, query, [first, last])}


def sort_out(conn: Connection, calendar: Calendar, found: list[tuple[Row, set[str]]]) -> tuple[list[Row], list[Row]]:
    """The leads that stand, with each person's strongest day for each kind, and those that were dismissed.

    A lead's case is the latest that was opened, on its day or later, on a pair of that day's accesses.
    """
    if not found:
        return [], []
    dismissals = _dismissals(conn, calendar.dates[LOOK_BACK], calendar.dates[-1])
    cases = rows(
        conn,
        """SELECT ticket::text, verdict, opened_at, ARRAY[actor] AS actors, sagdb.same_subjects(subject) AS subjects
           FROM sagdb.cases WHERE reason IS NOT NULL AND opened_at >= %s AND actor = ANY (%s) ORDER BY opened_at""",
        [
            calendar.span.day_starts[LOOK_BACK],
            [actor for lead, others in found for actor in (others if lead["kind"] == "readers" else [lead["actor"]])],
        ],
    )
    standing: dict[tuple[str, str], Row] = {}
    dismissed = []
    for plain, others in found:
        lead, key = plain | _UNHANDLED, person_of(plain)
        own, other = ("subjects", "actors") if lead["kind"] == "readers" else ("actors", "subjects")
        since = calendar.span.day_starts[calendar.dates.index(lead["day"])]
        for case in cases:
            if key in case[own] and not others.isdisjoint(case[other]) and case["opened_at"] >= since:
                lead |= {"ticket": case["ticket"], "verdict": case["verdict"]}
        if dismissal := dismissals.get((lead["kind"], key, lead["day"])):
            if lead["score"] < _GROWN * dismissal["score"]:
                by, at, reason = (dismissal[name] for name in ("db_user", "logged_at", "reason"))
                dismissed.append(lead | {"dismissed_by": by, "dismissed_at": at, "dismissed_for": reason})
                continue
            lead["sentence"] += f" It was dismissed at a score of {dismissal['score']:g}, and has grown since."
        standing.setdefault((lead["kind"], key), lead)
    return list(standing.values()), dismissed


def dismiss(
    conn: Connection, cycle_id: int, leads: list[Row], name: str, reason: str, seen: float | None = None
) -> Row:
    """Dismiss the one of a cycle's leads that has this name. `seen` is the score that the officer was shown."""
    lead = next((lead for lead in leads if lead["lead"] == name.strip().lower()), None)
    if lead is None:
        raise SagdbError(f"cycle {cycle_id} has no lead {name!r}; late accesses may have changed its leads")
    if lead["dismissed_by"]:
        raise SagdbError(f"{lead['dismissed_by']} has dismissed this lead already: {lead['dismissed_for']}")
    score = seen if seen is not None and 0 < seen < lead["score"] else lead["score"]
    given = [cycle_id, lead["kind"], person_of(lead), lead["day"], score, reason]
    conn.execute("SELECT sagdb.dismiss_lead(%s, %s, %s, %s, %s, %s)", given)
    return lead
