"""The demo's own pages: what an application does around the gate, and what a user finds in the mail."""

from collections.abc import Mapping, Sequence
from uuid import UUID

from flask import Blueprint, Flask, abort, redirect, render_template, request, url_for
from werkzeug.wrappers import Response

from sagdb.console.forms import database, form
from sagdb.db.connection import Row, connect, row, rows, value
from sagdb.demo.mailbox import Letter
from sagdb.gate import Decision, Gate
from sagdb.reporting.status import status
from sagdb.sealing.closing import close_cycles

_LINKS = [("records.patients", "Try it: patient records")]


def add_records(app: Flask, gate: Gate, app_dsn: str, nurse: int, samples: Mapping[str, int]) -> None:
    """Add the pages to a console. `samples` maps a description to a patient's key."""
    records = Blueprint("records", __name__, url_prefix="/records", template_folder="templates")

    def show(patient_id: int, decision: Decision) -> str:
        with connect(app_dsn) as conn, conn.transaction():
            patient = row(conn, "SELECT * FROM patient WHERE patient_id = %s", [patient_id]) or abort(404)
            conn.execute("SELECT sagdb.act_as(%s)", [str(nurse)])
            # Row-level security hides the chart unless the request was allowed and committed.
            chart = value(conn, "SELECT summary FROM chart WHERE patient_id = %s", [patient_id])
        return render_template("chart.html", patient=patient, decision=decision, chart=chart)

    @records.get("/")
    def patients() -> str:
        with connect(app_dsn) as conn:
            me = row(conn, "SELECT * FROM staff WHERE staff_id = %s", [nurse])
            listed = rows(conn, "SELECT * FROM patient WHERE patient_id = ANY (%s)", [list(samples.values())])
        by_key: dict[int, Row] = {patient["patient_id"]: patient for patient in listed}
        shown = {note: by_key[key] for note, key in samples.items()}
        return render_template("patients.html", me=me, patients=shown, cycle_id=status(database())["cycle_id"])

    @records.post("/<int:patient_id>")
    @form("records.patients", once=False)
    def open_chart(patient_id: int) -> str:
        return show(patient_id, gate.request(nurse, patient_id, context={"page": "chart"}))

    @records.post("/<int:patient_id>/<uuid:ticket>")
    @form(None, once=False)
    def respond(patient_id: int, ticket: UUID) -> str:
        proceeds = request.form.get("answer") == "proceed"
        return show(patient_id, gate.respond(ticket, proceeds, request.form.get("reason") or None))

    @records.post("/close")
    @form("records.patients", once=False)
    def close() -> Response:
        # The form names its cycle, so sending it twice does not close the next one too.
        closed = close_cycles(database(), now=True, cycle_id=request.args.get("cycle", type=int))
        return redirect(url_for("pages.cycle", cycle_id=closed[-1]), 303)

    app.register_blueprint(records)
    app.jinja_env.globals["more_links"] = _LINKS


def add_mailbox(app: Flask, letters: Sequence[Letter], answered: UUID) -> None:
    """Add the nurse's mailbox, after `add_records`. `answered` is the case on the first letter."""
    app.add_url_rule("/mailbox", "mailbox", lambda: render_template("mailbox.html", letters=letters, answered=answered))
    app.jinja_env.globals["more_links"] = [*_LINKS, ("mailbox", "Try it: notices")]
