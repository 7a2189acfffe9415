"""The text of the office's digest. It has counts and links, and no person's name or key."""

from collections import Counter

import psycopg

from sagdb.db import settings
from sagdb.db.connection import Connection, Row, column, kind_of, rows, value
from sagdb.errors import SagdbError
from sagdb.installation.arrivals import last_access
from sagdb.leads.keeping import search_closed_cycles
from sagdb.reporting.report import report
from sagdb.reporting.status import concerns, status
from sagdb.words import of_cycles

_NOTICES = """SELECT state, count(*) FROM sagdb.notice_state WHERE cycle_id = %s AND kind = 'notice'
              GROUP BY 1 ORDER BY 1"""


def _search_leads(conn: Connection) -> str:
    """Returns a sentence on how that went. After a failure, the next close searches these cycles too."""
    try:
        judged = search_closed_cycles(conn)
    except (psycopg.DatabaseError, SagdbError) as error:
        return f"Leads could not be looked for ({kind_of(error)}); try `sagdb leads`."
    if not judged:
        return "Leads were not looked for, as when no accesses came or history is short; `sagdb leads` says why."
    return f"Looked for: {', '.join(judged)}."


def _leads(new: list[Row], searched: str, state: Row) -> str:
    kinds = ", ".join(f"{count} of {kind}" for kind, count in Counter(lead["kind"] for lead in new).items())
    found = f"Leads: {kinds or 'none'}{of_cycles(sorted({lead['cycle_id'] for lead in new}))}. "
    waiting = f" Leads that wait in all: {state['waiting_leads']}{of_cycles(state['lead_cycles'])}."
    return found * bool(new or searched.startswith("Looked")) + searched + waiting * bool(state["waiting_leads"])


def write_digests(conn: Connection, closed: list[int]) -> None:
    """Search for leads, and fill in the digests that these closes have queued. The latest gets the new leads."""
    searched, terms = _search_leads(conn) if closed else "", settings.load(conn).mail
    unwritten = column(conn, "SELECT * FROM sagdb.unwritten_digest WHERE cycle_id = ANY (%s) ORDER BY 1", [closed])
    if terms is None or not unwritten:
        return
    state = status(conn)
    query = "SELECT count(*) FROM sagdb.waiting_mail WHERE kind = 'digest' AND cycle_id = ANY (%s)"
    health = concerns(state | {"mail_waiting": max(0, state["mail_waiting"] - value(conn, query, [unwritten]))})
    for cycle_id in unwritten:
        found, is_latest = report(conn, cycle_id), cycle_id == unwritten[-1]
        notices = ", ".join("{count} {state}".format(**line) for line in rows(conn, _NOTICES, [cycle_id]))
        with conn.transaction():
            new = rows(conn, "SELECT * FROM sagdb.leads_for_digest(%s)", [cycle_id]) if is_latest else []
            paragraphs = [
                f"{found.title}.",
                "Alerts: {alerts}. Warnings: {warnings}, of which {quits} were quit. Audits drawn: {audits}.".format(
                    **found.total
                )
                + (f" Notices: {notices}." if notices else ""),
                f"Cases that wait for a verdict: {state['open_audits']}.",
                _leads(new, searched, state) if is_latest else f"Any leads are in the digest of cycle {unwritten[-1]}.",
                f"Ways in: {'; '.join(map(last_access, state['ways_in'])) or 'no access has arrived yet'}.",
                *(["These need attention:", *health] if health else ["sagdb finds nothing wrong with its health."]),
            ]
            if url := terms.console_url:
                leads = f"{url}/leads" + (f"?cycle={max(lead['cycle_id'] for lead in new)}" if new else "")
                paragraphs.append(f"  Review: {url}/audits\n  Leads:  {leads}\n  Report: {url}/cycles/{cycle_id}")
            conn.execute("SELECT sagdb.write_digest(%s, %s)", [cycle_id, "\n\n".join(paragraphs)])
