"""The console's page of leads."""

from flask import Blueprint, abort, render_template, request

from sagdb.console.pages import database
from sagdb.db import cycles
from sagdb.leads import find_leads
from sagdb.leads.scoring import THRESHOLD

leads = Blueprint("leads", __name__)

KINDS = {"volume": "Many records", "hours": "Unusual hours", "readers": "Many readers"}
MOST_SHOWN = 100


@leads.get("/leads")
def ranked() -> str:
    conn, cycle_id = database(), request.args.get("cycle", type=int)
    if "cycle" in request.args and not (cycle_id and 0 < cycle_id < 2**31 and cycles.find(conn, cycle_id)):
        abort(404, "There is no such cycle.")
    found = find_leads(conn, cycle_id)
    has_later = cycles.find(conn, found.cycle["cycle_id"] + 1) is not None
    return render_template(
        "leads.html", found=found, has_later=has_later, kinds=KINDS, most=MOST_SHOWN, threshold=THRESHOLD
    )
