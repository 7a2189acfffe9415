"""Whether a period's audits were finished in time, and what followed its violations."""

from datetime import timedelta

from sagdb import words
from sagdb.cases import deadlines
from sagdb.config import Config
from sagdb.db.connection import Connection, Row, rows

FOLLOW_THROUGH = ("finished_in_time", "not_in_time", "share_in_time", "honest_budget", "violation_cases")


def _in_time(conn: Connection, within: timedelta, cycle_ids: list[int]) -> Row:
    (counts,) = rows(
        conn,
        """SELECT count(*) FILTER (WHERE s.closed_at >= v.logged_at - %(within)s) AS finished_in_time,
                  count(*) FILTER (WHERE s.closed_at < coalesce(v.logged_at, sagdb.transaction_time()) - %(within)s)
                      AS not_in_time
           FROM sagdb.draw d JOIN sagdb.seal s USING (cycle_id)
           LEFT JOIN LATERAL (SELECT logged_at FROM sagdb.verdict WHERE ticket = d.ticket
                              ORDER BY verdict_id LIMIT 1) v ON true
           WHERE d.drawn AND d.cycle_id = ANY (%(ids)s)""",
        {"within": within, "ids": cycle_ids},
    )
    counted = sum(counts.values())
    return counts | {"share_in_time": counts["finished_in_time"] / counted if counted else None}


def _violations(conn: Connection, config: Config, cycle_ids: list[int]) -> list[Row]:
    found = rows(
        conn,
        """SELECT ticket::text, cycle_id, type, v.actor,
                  CASE WHEN names_kept THEN kept_actor_name ELSE sagdb.actor_name(v.actor) END AS actor_name,
                  v.subject, judged_at, retracted
           FROM sagdb.violations v JOIN sagdb.cases c USING (ticket)
           WHERE cycle_id = ANY (%s) ORDER BY judged_at, ticket""",
        [cycle_ids],
    )
    steps: dict[str, list[Row]] = {case["ticket"]: [] for case in found}
    for step in deadlines.steps(conn, config, list(steps)):
        recorded = {"recorded_at": step["entry"] and step["entry"]["logged_at"]}
        steps[str(step["ticket"])].append({key: step[key] for key in ("step", "due", "state")} | recorded)
    return [case | {"steps": steps[case["ticket"]]} for case in found]


def follow_through(conn: Connection, config: Config, cycle_ids: list[int]) -> Row:
    """The values of FOLLOW_THROUGH. Those about time are None without `review_within`."""
    within = config.cycle.review_within
    return (
        dict.fromkeys(FOLLOW_THROUGH)
        | (_in_time(conn, within, cycle_ids) if within else {})
        | {"honest_budget": deadlines.honest_budget(conn, config)}
        | {"violation_cases": _violations(conn, config, cycle_ids)}
    )


def pace_sentences(total: Row) -> list[str]:
    """How the office keeps up, by a report's total."""
    found = []
    if total.get("share_in_time") is not None:
        in_time, counted = total["finished_in_time"], total["finished_in_time"] + total["not_in_time"]
        found.append(
            f"Audits finished in time: {in_time} of {counted} ({words.percent(total['share_in_time'])}). An audit is "
            "in time if its first verdict came within today's cycle.review_within of the draw. Those that have no "
            f"verdict and still have time ({total['audits'] - counted}) count on neither side."
        )
    elif total.get("finished_in_time") is not None and total["audits"]:
        found.append("No audit has a verdict or is overdue yet, so there is no share of those finished in time.")
    if total.get("honest_budget") is not None:
        found.append(
            "As of today, the office keeps finishing fewer audits than are drawn, so an honest budget would be "
            f"{total['honest_budget']} a cycle."
        )
    return found
