"""The console's page of leads."""

from flask import Blueprint, abort, current_app, flash, redirect, render_template, request, url_for
from werkzeug.wrappers import Response

from sagdb.console.forms import form
from sagdb.console.pages import database
from sagdb.db import cycles
from sagdb.errors import SagdbError
from sagdb.leads import Findings, find_leads, handling, keeping
from sagdb.leads.scoring import THRESHOLD

leads = Blueprint("leads", __name__)

KINDS = {"volume": "Many records", "hours": "Unusual hours", "readers": "Many readers"}
MOST_SHOWN = 100


def _found() -> Findings:
    conn, cycle_id = database(), request.args.get("cycle", type=int)
    if "cycle" in request.args and not (cycle_id and 0 < cycle_id < 2**31 and cycles.find(conn, cycle_id)):
        abort(404, "There is no such cycle.")
    return find_leads(conn, cycle_id, current_app.extensions.setdefault("leads", {}))


@leads.get("/leads")
def ranked() -> str:
    found = _found()
    has_later = cycles.find(database(), found.cycle["cycle_id"] + 1) is not None
    return render_template(
        "leads.html",
        found=found,
        has_later=has_later,
        kinds=KINDS,
        most=MOST_SHOWN,
        threshold=THRESHOLD,
        other_cycles=keeping.other_cycles(database(), found.cycle["cycle_id"]),
    )


@leads.post("/leads/<name>/dismiss")
@form("leads.ranked")
def dismiss(name: str) -> Response:
    found, reason = _found(), request.form.get("reason", "").replace("\0", "").strip()
    cycle_id, seen = found.cycle["cycle_id"], request.form.get("score", type=float)
    try:
        handling.dismiss(database(), cycle_id, found.leads + found.dismissed, name, reason, seen)
    except SagdbError as error:
        abort(409, str(error))
    flash("The lead is dismissed.")
    return redirect(url_for(".ranked", cycle=cycle_id), 303)
