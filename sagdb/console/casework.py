"""The pages and forms for sharing the work on cases, and for the steps after a violation."""

from functools import partial
from uuid import UUID

from flask import Blueprint, abort, flash, redirect, render_template, request, url_for
from werkzeug.wrappers import Response

from sagdb.cases import case_file, cases, casework, deadlines, people
from sagdb.console.forms import database, form, require_unchanged
from sagdb.console.pages import PAGE_SIZE, queue_choice, queue_filters, record_viewing
from sagdb.db import settings

work = Blueprint("work", __name__)


def _typed(name: str) -> str:
    return request.form.get(name, "").replace("\r\n", "\n").strip()


def _unchanged(*tickets: str) -> None:
    require_unchanged(partial(casework.changes, database()), *tickets)


def _back(ticket: object, *said: str) -> Response:
    flash(" ".join(said))
    return redirect(url_for("pages.case", ticket=ticket, **queue_filters()), 303)


@work.post("/audits/next")
@form("pages.audits")
def take_next() -> Response:
    if ticket := casework.take_next(database(), **queue_choice()):
        return _back(ticket, "This case is yours.")
    flash("No case here is waiting for you." + casework.passed_over(database(), **queue_choice()))
    return redirect(url_for("pages.audits", **queue_filters()), 303)


@work.post("/alerts/<uuid:ticket>/assign")
@form("pages.case")
def assign(ticket: UUID) -> Response:
    _unchanged(str(ticket))
    casework.add_entry(database(), str(ticket), "assigned", _typed("role") or None)
    return _back(ticket, f"The case is now {_typed('role') or 'nobody'}’s.")


@work.post("/alerts/<uuid:ticket>/note")
@form("pages.case")
def note(ticket: UUID) -> Response:
    casework.add_entry(database(), str(ticket), "note", text=_typed("text"))
    return _back(ticket, "The note is added.")


@work.post("/alerts/<uuid:ticket>/ask")
@form("pages.case")
def ask(ticket: UUID) -> Response:
    _unchanged(str(ticket))
    try:
        return _back(ticket, *casework.ask(database(), str(ticket), _typed("whom"), _typed("question")))
    except casework.NotAsked as error:
        abort(400, str(error))


@work.post("/alerts/<uuid:ticket>/steps/<path:step>")
@form("pages.case")
def finish_step(ticket: UUID, step: str) -> Response:
    _unchanged(str(ticket))
    kind = "not needed" if _typed("state") == "not needed" else "done"
    casework.add_entry(database(), str(ticket), kind, step, _typed("text"))
    return _back(ticket, f"Recorded {step} as {kind}.")


@work.get("/follow-up")
def steps() -> str:
    conn = database()
    config = settings.load(conn)
    found = deadlines.open_steps(conn, config)
    names = {key: people.name_of(conn, "actor", key) for key in {step["actor"] for step in found}}
    return render_template("steps.html", steps=found, names=names, config=config)


@work.get("/audits/together")
def together() -> str:
    conn, key = database(), request.args.get("actor", "").replace("\0", "")
    if not key:
        abort(404, "Give the user's key.")
    waiting, found = cases.audits(conn, actor=key, limit=PAGE_SIZE + 1), []
    for ticket in (str(each["ticket"]) for each in waiting[:PAGE_SIZE]):
        record_viewing("case", ticket)
        found.append((len(casework.changes(conn, ticket)), case_file.case(conn, ticket)))
    return render_template(
        "together.html",
        key=key,
        name=people.name_of(conn, "actor", key),
        found=found,
        more=len(waiting) > PAGE_SIZE,
        verdicts=cases.VERDICTS,
        own=people.keys_of(conn, "actor", key)[0] in cases.own_actors(conn),
    )


@work.post("/audits/together")
@form("work.together")
def judge_together() -> Response:
    chosen = {name.removeprefix("verdict "): _typed(name) for name in request.form if name.startswith("verdict ")}
    chosen = {cases.full_ticket(database(), ticket): verdict for ticket, verdict in chosen.items() if verdict}
    if not chosen:
        abort(400, "choose a verdict for at least one case")
    _unchanged(*chosen)
    for ticket, verdict in chosen.items():
        text = "\n".join(filter(None, [_typed(f"note {ticket}"), _typed("note")]))
        cases.record_verdict(database(), ticket, verdict, text, None)
    flash(f"Verdicts recorded: {len(chosen)}.")
    owed = deadlines.steps(database(), settings.load(database()), list(chosen))
    return redirect(url_for(".steps" if owed else "pages.audits"), 303)
