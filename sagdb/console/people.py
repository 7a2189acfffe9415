"""The pages about people: search, a person's timeline, and opening a case."""

from datetime import date, timedelta

from flask import Blueprint, abort, flash, g, redirect, render_template, request, url_for
from werkzeug.wrappers import Response

from sagdb.cases import cases
from sagdb.cases import people as queries
from sagdb.console.forms import form
from sagdb.console.pages import PAGE_SIZE, database, paged, record_viewing
from sagdb.db import settings
from sagdb.reporting import html
from sagdb.reporting import queries as reports
from sagdb.reporting.for_patient import patient_list

people = Blueprint("people", __name__)

_MOST_FOUND, _MOST_ALERTS = 25, 10


def _text(name: str) -> str:
    """Every text is safe to send as a parameter, except one with a NUL in it."""
    return request.values.get(name, "").replace("\0", "").strip()


@people.get("/people")
def search() -> str:
    conn, text, found = database(), _text("q")[:200], {}
    if text:
        record_viewing("search", text)
        found = {party: queries.find(conn, party, text, _MOST_FOUND + 1) for party in queries.PARTIES}
    config = settings.load(conn)
    nameless = [name for name, party in (("users", config.actors), ("patients", config.subjects)) if not party.display]
    return render_template("people.html", text=text, found=found, most=_MOST_FOUND, nameless=nameless)


def _viewed_keys(party: str) -> list[str]:
    key = request.args.get("key", "").replace("\0", "")
    if not key:
        abort(404, "Give the person's key, or search by name.")
    keys = queries.keys_of(database(), party, key)
    record_viewing(party, keys[0])
    return keys


@people.get("/people/subject/for-patient")
def for_patient() -> str:
    return html.patient_page(patient_list(database(), _viewed_keys("subject")[0]))


@people.get("/people/<any(actor, subject):party>")
def person(party: str) -> str:
    conn, keys = database(), _viewed_keys(party)
    try:
        last = date.fromisoformat(_text("to")) if _text("to") else None
        until = last and last + timedelta(days=1)
    except (ValueError, OverflowError):
        abort(400, "Write the day as 2027-01-31.")
    page = paged(
        lambda most, skip: queries.accesses(conn, party, keys, until=until, most=most, skip=skip, newest_first=True)
    )
    alerts = queries.alerts(conn, party, keys, _MOST_ALERTS)
    # Most people have no case, and the query for cases is a fifth of this page's time.
    may_be_audited = len(alerts) == _MOST_ALERTS or any(alert["verdict"] for alert in alerts)
    has_cases = may_be_audited or queries.has_opened_case(conn, party, keys)
    return render_template(
        "person.html",
        party_name=party,
        keys=keys,
        name=queries.name_of(conn, party, keys[0]),
        last=last,
        page=page,
        alerts=alerts,
        cases=cases.audits(conn, reviewed=True, limit=PAGE_SIZE, **{party: keys[0]}) if has_cases else [],  # type: ignore[arg-type]
        viewers=queries.viewings(conn, party, keys),
        pruned=reports.pruned_months(conn),
    )


@people.get("/cases/new")
def new_case() -> str:
    source = g.draft.fields if "draft" in g else request.args
    given = {name: source.get(name, "").replace("\0", "").strip() for name in ("actor", "subject", "reason")}
    names = {party: given[party] and queries.name_of(database(), party, given[party]) for party in queries.PARTIES}
    return render_template("open_case.html", given=given, names=names)


@people.post("/cases/new")
@form("people.new_case")
def open_case() -> Response:
    opened = cases.open_case(database(), _text("actor"), _text("subject"), _text("reason").replace("\r\n", "\n"))
    flash("The case is open." + (f" Check its keys: {opened['problem']}." if opened["problem"] else ""))
    return redirect(url_for("pages.case", ticket=opened["ticket"]), 303)
