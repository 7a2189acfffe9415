"""Keeping the leads that closes find, so that none is passed over because its accesses came late."""

import json

from sagdb.db.connection import Connection, column, value
from sagdb.leads.finding import find_leads
from sagdb.leads.handling import person_of


def search_closed_cycles(conn: Connection) -> list[str]:
    """Search each closed cycle whose accesses have changed since the last search. Returns the kinds looked for."""
    searched = column(conn, "SELECT sagdb.cycles_to_search()")
    findings = [find_leads(conn, cycle_id) for cycle_id in searched]
    leads = [
        {"cycle_id": found.cycle["cycle_id"], "key": person_of(lead), "day": str(lead["day"])}
        | {key: lead[key] for key in ("lead", "kind", "score")}
        for found in findings
        for lead in found.leads
    ]
    conn.execute("SELECT sagdb.keep_leads(%s::integer[], %s)", [searched, json.dumps(leads)])
    return list(dict.fromkeys(kind for found in findings for kind in found.judged))


def other_cycles(conn: Connection, cycle_id: int) -> list[int]:
    """The cycles beside this one whose leads wait for an officer."""
    return column(conn, "SELECT DISTINCT cycle_id FROM sagdb.waiting_lead WHERE cycle_id <> %s ORDER BY 1", [cycle_id])


def cycle_of(conn: Connection, name: str) -> int | None:
    """The cycle of a lead that waits."""
    cycle_id: int | None = value(conn, "SELECT cycle_id FROM sagdb.waiting_lead WHERE lead = lower(btrim(%s))", [name])
    return cycle_id
