"""What is due: verdicts under `review_within`, and the follow-up steps after a violation."""

from datetime import UTC, date, datetime, time, timedelta
from itertools import count, islice
from zoneinfo import ZoneInfo

from sagdb.config import Config
from sagdb.config.follow_up import Step
from sagdb.db import cycles
from sagdb.db.connection import Connection, Row, rows, value
from sagdb.words import of_cycles

STEP_COLUMNS = ("ticket", "step", "due", "state", "actor", "subject", "owner", "explain")
# The office's pace is judged over this many days, and only from so many cycles with audits.
_PACE_DAYS, _LEAST_CYCLES = 90, 5
# Without `review_within`, a case or a lead is pointed out once it has waited this long.
_LONGEST_WAIT = timedelta(days=30)


def due(config: Config, step: Step, known: date) -> date:
    """The step's last day or, for one in hours, its last moment. Hours count from the start of the day `known`."""
    cycle = config.cycle
    if step.unit == "hour":
        zone = ZoneInfo(cycle.timezone)
        return (datetime.combine(known, time(), zone).astimezone(UTC) + timedelta(hours=step.count)).astimezone(zone)
    if step.unit == "day" or not step.count:
        return known + timedelta(days=step.count)
    later = (known + timedelta(days=days) for days in count(1))
    working = (day for day in later if day.weekday() not in cycle.weekend and day not in cycle.holidays)
    return next(islice(working, step.count - 1, None))


def steps(conn: Connection, config: Config, tickets: list[str] | None = None) -> list[Row]:
    """Each step of each violation, or of these, the earliest first. A corrected verdict has none.

    `state` is `due`, `overdue`, `done` or `not needed`, and `entry` is the row that recorded either of the last two.
    """
    if not config.follow_ups:
        return []
    zone = ZoneInfo(config.cycle.timezone)
    now, found = cycles.now(conn).astimezone(zone), []
    violations = rows(
        conn,
        """SELECT p.*, (SELECT coalesce(json_agg(e ORDER BY entry_id), '[]') FROM sagdb.case_entry e
                        WHERE e.ticket = v.ticket AND e.kind IN ('known since', 'done', 'not needed')) AS entries
           FROM sagdb.violations v, LATERAL (SELECT * FROM sagdb.case_place WHERE ticket = v.ticket LIMIT 1) p
           WHERE %(tickets)s::uuid[] IS NULL OR v.ticket = ANY (%(tickets)s::uuid[])""",
        {"tickets": tickets},
    )
    for case in violations:
        days = [date.fromisoformat(entry["name"]) for entry in case["entries"] if entry["kind"] == "known since"]
        known = days[-1] if days else case["since"].astimezone(zone).date()
        recorded = {entry["name"]: entry for entry in case["entries"] if entry["kind"] != "known since"}
        for step in config.follow_ups:
            last, entry = due(config, step, known), recorded.get(step.name)
            late = now.timestamp() > last.timestamp() if isinstance(last, datetime) else now.date() > last
            found.append(
                {key: case[key] for key in ("ticket", "actor", "subject", "owner")}
                | {"step": step.name, "due": last, "explain": step.explain, "known_since": known}
                | {"state": entry["kind"] if entry else "overdue" if late else "due"}
                | {"entry": entry and entry | {"logged_at": datetime.fromisoformat(entry["logged_at"])}}
            )
    return sorted(found, key=lambda step: (step["due"].isoformat(), str(step["ticket"])))


def open_steps(conn: Connection, config: Config) -> list[Row]:
    return [step for step in steps(conn, config) if not step["entry"]]


def honest_budget(conn: Connection, config: Config) -> int | None:
    """What the office has finished a cycle, if that is well under what was drawn in most of its recent cycles.

    Only cycles whose time for review has passed count. Without `review_within`, that is a week.
    """
    found = rows(
        conn,
        """SELECT sum(a.audit_cost) AS drawn, coalesce(sum(a.audit_cost) FILTER (WHERE w.ticket IS NULL), 0) AS finished
           FROM sagdb.cycle c JOIN sagdb.draw d USING (cycle_id) JOIN sagdb.alert a USING (ticket)
           LEFT JOIN sagdb.waiting_case w USING (ticket),
           LATERAL (SELECT sagdb.transaction_time() - %s::interval AS until) past
           WHERE d.drawn AND c.closed_at < until AND c.closed_at > until - %s * interval '1 day'
           GROUP BY c.cycle_id ORDER BY c.cycle_id DESC LIMIT 30""",
        [config.cycle.review_within or timedelta(days=7), _PACE_DAYS],
    )
    short = sum(cycle["finished"] < 0.9 * cycle["drawn"] for cycle in found)
    if len(found) < _LEAST_CYCLES or 2 * short <= len(found):
        return None
    pace = int(sum(cycle["finished"] for cycle in found) / len(found))
    return pace if pace < 0.9 * config.cycle.budget else None


def summary(conn: Connection, config: Config) -> Row:
    """The counts that `status`, `doctor`, the console and the digest show."""
    query = "SELECT count(*) FROM sagdb.waiting_case WHERE since < sagdb.transaction_time() - %s::interval"
    waiting, within = open_steps(conn, config), config.cycle.review_within
    (leads,) = rows(
        conn,
        """SELECT count(*) AS waiting_leads, coalesce(array_agg(DISTINCT cycle_id), '{}') AS lead_cycles,
                  count(*) FILTER (WHERE found_at < sagdb.transaction_time() - %s::interval) AS overdue_leads
           FROM sagdb.waiting_lead""",
        [within or _LONGEST_WAIT],
    )
    return {
        "overdue_cases": value(conn, query, [within]),
        "steps_due": sum(step["state"] == "due" for step in waiting),
        "steps_overdue": sum(step["state"] == "overdue" for step in waiting),
        "next_step_due": next((step["due"] for step in waiting if step["state"] == "due"), None),
        "honest_budget": honest_budget(conn, config),
        "old_cases": 0 if within else value(conn, query, [_LONGEST_WAIT]),
        **leads,
    }


def troubles(counts: Row) -> list[tuple[str, str]]:
    """What in a `summary` needs someone to act, each with its mend."""
    found = []
    if counts.get("overdue_cases"):
        detail = f"Cases that are overdue for a verdict: {counts['overdue_cases']}"
        found.append((detail, "`sagdb review --overdue` lists them"))
    if counts.get("old_cases"):
        detail = f"Cases that have waited over {_LONGEST_WAIT.days} days for a verdict: {counts['old_cases']}"
        found.append((detail, "`sagdb review` lists them, and cycle.review_within sets a deadline of your own"))
    if counts.get("overdue_leads"):
        detail = (
            f"Leads that have waited too long: {counts['overdue_leads']} of the {counts['waiting_leads']} that wait"
        )
        mend = "dismiss each or open a case; `sagdb leads --cycle ID` lists them"
        found.append((detail + of_cycles(counts["lead_cycles"]), mend))
    if counts.get("steps_overdue"):
        found.append((f"Follow-up steps that are overdue: {counts['steps_overdue']}", "`sagdb follow-up` lists them"))
    if counts.get("steps_due"):
        detail = f"Follow-up steps that are due: {counts['steps_due']}, the next by {counts['next_step_due']:%Y-%m-%d}"
        found.append((detail, "`sagdb follow-up` lists them"))
    if (pace := counts.get("honest_budget")) is not None:
        detail = f"The office keeps finishing fewer audits than are drawn, so an honest budget would be {pace}"
        found.append((detail, "lower cycle.budget or add reviewers, since a promise that nobody keeps is a bluff"))
    return found
