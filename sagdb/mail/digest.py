"""The text of the office's digest. It has counts and links, and no person's name or key."""

from collections import Counter

import psycopg

from sagdb.db import settings
from sagdb.db.connection import Connection, kind_of, rows
from sagdb.errors import SagdbError
from sagdb.leads import find_leads
from sagdb.reporting.report import report
from sagdb.reporting.status import concerns, status


def _leads(conn: Connection, cycle_id: int) -> str:
    try:
        found = find_leads(conn, cycle_id)
    except (psycopg.DatabaseError, SagdbError) as error:
        return f"Leads could not be looked for ({kind_of(error)}); try `sagdb leads`."
    kinds = ", ".join(f"{count} of {kind}" for kind, count in Counter(lead["kind"] for lead in found.leads).items())
    if not found.judged:
        return "Leads were not looked for, as when history is short; `sagdb leads` says why."
    return f"Leads: {kinds or 'none'}. Looked for: {', '.join(found.judged)}."


def write_digests(conn: Connection, closed: list[int]) -> None:
    """Fill in the digests that these closes have queued. Only the latest gets its leads, which take a while."""
    terms = settings.load(conn).mail
    query = "SELECT cycle_id FROM sagdb.waiting_mail WHERE kind = 'digest' AND cycle_id = ANY (%s) ORDER BY 1"
    waiting = [found["cycle_id"] for found in rows(conn, query, [closed])]
    if terms is None or not waiting:
        return
    state = status(conn)
    health = concerns(state | {"mail_waiting": max(0, state["mail_waiting"] - len(waiting))})
    for cycle_id in waiting:
        found = report(conn, cycle_id)
        query = """SELECT coalesce(d.outcome, 'waiting') AS state, count(*) FROM sagdb.notice n
                   LEFT JOIN sagdb.delivery d USING (notice_id) WHERE n.cycle_id = %s AND n.kind = 'notice'
                   GROUP BY 1 ORDER BY 1"""
        notices = ", ".join("{count} {state}".format(**line) for line in rows(conn, query, [cycle_id]))
        paragraphs = [
            f"{found.title}.",
            "Alerts: {alerts}. Warnings: {warnings}, of which {quits} were quit. Audits drawn: {audits}.".format(
                **found.total
            )
            + (f" Notices: {notices}." if notices else ""),
            f"Cases that wait for a verdict: {state['open_audits']}.",
            _leads(conn, cycle_id) if cycle_id == waiting[-1] else f"For leads, run `sagdb leads --cycle {cycle_id}`.",
            *(["These need attention:", *health] if health else ["sagdb finds nothing wrong with its health."]),
        ]
        if url := terms.console_url:
            paragraphs.append(f"  Review: {url}/audits\n  Leads:  {url}/leads\n  Report: {url}/cycles/{cycle_id}")
        conn.execute("SELECT sagdb.write_digest(%s, %s)", [cycle_id, "\n\n".join(paragraphs)])
