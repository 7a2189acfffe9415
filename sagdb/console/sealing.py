"""The pages that close a cycle, show its seal, and verify the evidence."""

import threading
from datetime import date

from flask import Blueprint, abort, current_app, flash, g, redirect, render_template, request, url_for
from werkzeug.wrappers import Response

from sagdb.console.forms import database, form
from sagdb.console.verification import Verification
from sagdb.db import cycles
from sagdb.mail.digest import write_digests
from sagdb.sealing.closing import close_cycles
from sagdb.sealing.verifying import NOT_COVERED

sealing = Blueprint("sealing", __name__)

_CYCLE = "<int(min=1, max=2147483647):cycle_id>"
_starting = threading.Lock()


@sealing.post(f"/cycles/{_CYCLE}/close")
@form("pages.past_cycles", once=False)
def close(cycle_id: int) -> Response:
    cycle = cycles.find(database(), cycle_id) or abort(404, "There is no such cycle.")
    if not cycle["closed_at"]:
        if not cycle["ended"]:
            abort(409, "This cycle is still running. It can be closed here once it has ended.")
        closed = close_cycles(database(), cycle_id=cycle_id)
        write_digests(database(), closed)
        flash(f"Closed: {'cycle' if len(closed) == 1 else 'cycles'} {', '.join(map(str, closed))}.")
    return redirect(url_for(".seal", cycle_id=cycle_id), 303)


@sealing.get(f"/cycles/{_CYCLE}/seal")
def seal(cycle_id: int) -> str:
    found = cycles.cycle_rows(database(), [cycle_id])
    if not found or not found[0]["seal"]:
        abort(404, "There is no such seal. A cycle is sealed when it is closed.")
    return render_template("seal.html", cycle=found[0], audits=len(cycles.audits(database(), [cycle_id])))


def _latest() -> dict[str, Verification]:
    """Each role's latest verification. An officer sees no other role's."""
    found: dict[str, Verification] = current_app.extensions.setdefault("verifications", {})
    return found


@sealing.get("/verify")
def verification() -> tuple[str, int, dict[str, str]]:
    job = _latest().get(database().info.user)
    running = job is not None and not job.finished.is_set()
    page = render_template("verify.html", job=job, running=running, not_covered=NOT_COVERED)
    return page, 200, {"Refresh": "2"} if running and "draft" not in g else {}


@sealing.post("/verify")
@form("sealing.verification", once=False)
def verify() -> Response:
    try:
        first, last = (date.fromisoformat(day) if (day := request.form.get(end)) else None for end in ("from", "to"))
    except ValueError:
        abort(400, "write each day as YYYY-MM-DD")
    if first and last and first > last:
        abort(400, "the first day is after the last.")
    conn = database()
    job = Verification(cycles.now(conn), first, last, tuple(request.form.get("seals", "").split()))
    with _starting:
        before = _latest().get(conn.info.user)
        if before is not None and not before.finished.is_set():
            abort(400, "your last verification is still running, so no other was started.")
        job.start(current_app.extensions["connect"]())
        _latest()[conn.info.user] = job
    return redirect(url_for(".verification"), 303)
