"""The console's pages."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import UTC, date
from functools import partial
from itertools import accumulate
from typing import Any
from uuid import UUID

from flask import Blueprint, abort, flash, redirect, render_template, request, session, url_for
from werkzeug.wrappers import Response

from sagdb.cases import case_file, cases, casework, people
from sagdb.cases.records import CaseRow
from sagdb.console.forms import database as database
from sagdb.console.forms import form, require_unchanged
from sagdb.db import cycles, settings
from sagdb.db.connection import Connection, Row
from sagdb.deciding.context import Context, load_context
from sagdb.game.decider import Purse
from sagdb.reporting import briefing, html, plots, policy
from sagdb.reporting import queries as reports
from sagdb.reporting.report import cycle_lines, report
from sagdb.reporting.status import concerns, status

pages = Blueprint("pages", __name__)

PAGE_SIZE = 25
_FILTERS = ("type", "cycle", "person", "mine", "overdue")
_CYCLE = "<int(min=1, max=2147483647):cycle_id>"


@dataclass(frozen=True)
class Page:
    rows: list[Any]
    number: int
    has_next: bool
    by_ticket: bool = False
    """Whether the links name the case at which this page ends, which holds while the list shrinks."""

    def link(self, step: int) -> str:
        arguments: dict[str, Any] = {name: request.args.get(name) for name in ("all", "key", "to", *_FILTERS)}
        if self.by_ticket:
            arguments["after" if step > 0 else "before"] = self.rows[-1 if step > 0 else 0]["ticket"]
        return url_for(request.endpoint or "", **(request.view_args or {}), **arguments, page=self.number + step)


def paged(fetch: Callable[[int, int], list[Any]]) -> Page:
    number = min(10**6, max(1, request.args.get("page", 1, type=int)))
    found = fetch(PAGE_SIZE + 1, (number - 1) * PAGE_SIZE)
    return Page(found[:PAGE_SIZE], number, len(found) > PAGE_SIZE)


def _burn_down(conn: Connection, context: Context) -> str:
    cycle = context.cycle
    spendable, zone = cycle["budget"] * (1 - cycle["reserve"]), cycle["starts_at"].tzinfo
    starts, ends = cycle["starts_at"].astimezone(UTC), cycle["ends_at"].astimezone(UTC)
    moments = [(starts + (ends - starts) * step / 96).astimezone(zone) for step in range(97)]
    ahead = [sum(context.decider.forecast.expected(cycles.position(cycle, at.timestamp()))) for at in moments]
    # The pace that spends evenly over the alerts expected, and over the cushion that pacing adds to them.
    cushion = sum(context.decider.planned_for(Purse(0), 1.0))
    whole = ahead[0] + cushion
    planned = [
        (at, spendable * (n + cushion) / whole if whole else spendable) for at, n in zip(moments, ahead, strict=True)
    ]
    spending = reports.spending(conn, cycle["cycle_id"])
    left = accumulate((-item["charge"] for item in spending), initial=spendable)
    actual = list(zip([cycle["starts_at"], *(item["at"] for item in spending)], left, strict=True))
    return plots.data_uri(plots.burn_down([*actual, (cycles.now(conn), cycle["remaining"])], planned))


@pages.get("/")
def today() -> str:
    conn = database()
    state = status(conn)
    return render_template(
        "today.html",
        state=state,
        concerns=concerns(state),
        burn_down=_burn_down(conn, load_context(conn, state["cycle_id"], None)),
        signals=plots.data_uri(plots.signals([t | {"name": t["type"]} for t in state["types"]])),
        alerts=cases.alerts(conn, state["cycle_id"], 6, 0),
    )


def record_viewing(kind: str, key: str) -> None:
    """The console shows no case or person without a record of it."""
    if not people.record_viewing(database(), kind, key):
        abort(503, "Opening this has to be recorded, and the database takes no writes. Connect to the primary.")


def queue_filters() -> dict[str, Any]:
    """The queue's filters. They travel with each case, so that the next one is from the same list."""
    return {name: text for name in _FILTERS if (text := request.args.get(name, "").replace("\0", "").strip())}


def _refuse_pruned(cycle_id: int) -> None:
    if gone := cycles.pruned(database(), [cycle_id]):
        abort(410, f"{cycles.pruned_sentence(gone).capitalize()}.")


def queue_choice() -> dict[str, Any]:
    filters = queue_filters()
    if not re.fullmatch(r"[0-9]{1,9}", filters.get("cycle", "1")):
        abort(400, "A cycle is a whole number.")
    if "cycle" in filters:
        _refuse_pruned(int(filters["cycle"]))
    chosen = {"kind": filters.get("type"), "cycle_id": filters.get("cycle"), "person": filters.get("person")}
    return chosen | {name: name in filters for name in ("mine", "overdue")}


def _queue_page(fetch: Callable[..., list[CaseRow]]) -> Page:
    """If the cases of the page that was asked for have all been judged, this is the first page."""
    after, before = (request.args.get(name, type=UUID) for name in ("after", "before"))
    if before:
        page = paged(lambda limit, _: fetch(limit=limit, after=str(before), backwards=True))
        if page.has_next:
            return Page(page.rows[::-1], max(2, page.number), True, True)
    else:
        page = paged(
            lambda limit, offset: fetch(limit=limit, after=after and str(after), offset=0 if after else offset)
        )
        if page.rows or (page.number == 1 and not after):
            return replace(page, by_ticket=True)
    first = fetch(limit=PAGE_SIZE + 1)
    if first and not before:
        flash("No case is left further on, so this is the start of the list.")
    return Page(first[:PAGE_SIZE], 1, len(first) > PAGE_SIZE, True)


@pages.get("/audits")
def audits() -> str:
    conn, reviewed = database(), "all" in request.args
    config = settings.load(conn)
    return render_template(
        "audits.html",
        page=_queue_page(partial(cases.audits, conn, reviewed=reviewed, **queue_choice())),
        reviewed=reviewed,
        open_count=cases.open_count(conn),
        filters=queue_filters(),
        types=["opened", *(spec.name for spec in config.types)],
        config=config,
    )


def _viewed_case(ticket: UUID) -> case_file.Case:
    found = case_file.case(database(), str(ticket))
    if found is None:
        gone = cases.pruned_ticket(database(), str(ticket))
        abort(410 if gone else 404, f"{gone.capitalize()}." if gone else "There is no alert with this ticket.")
    record_viewing("case", str(ticket))
    return found


@pages.get("/alerts/<uuid:ticket>/print")
def printed_case(ticket: UUID) -> str:
    return html.case_page(database(), _viewed_case(ticket))


@pages.get("/alerts/<uuid:ticket>")
def case(ticket: UUID) -> str:
    conn = database()
    # Counted first, so that a change which comes while the page is made counts as unseen.
    changes = len(casework.changes(conn, str(ticket)))
    case = _viewed_case(ticket)
    return render_template(
        "case.html",
        case=case,
        verdicts=cases.VERDICTS,
        most=case_file.MOST_ROWS,
        filters=queue_filters(),
        own_actors=cases.own_actors(conn),
        viewers=people.viewings(conn, "case", [str(ticket)]),
        changes=changes,
        officer=casework.officer(conn),
        officers=casework.officers(conn),
        config=settings.load(conn),
        siblings=[c for c in cases.audits(conn, actor=case.alert["actor"], limit=2) if c["ticket"] != ticket],
    )


def _day(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        abort(400, "write the day as 2027-01-31")


@pages.post("/alerts/<uuid:ticket>/verdict")
@form("pages.case")
def verdict(ticket: UUID) -> Response:
    conn = database()
    chosen, note, reviewer = (request.form.get(name, "").strip() for name in ("verdict", "note", "reviewer"))
    require_unchanged(partial(casework.changes, conn), str(ticket))
    cases.record_verdict(conn, str(ticket), chosen, note.replace("\r\n", "\n"), reviewer)
    if chosen == "violation" and (known := request.form.get("known_since", "").strip()):
        casework.add_entry(conn, str(ticket), "known since", _day(known))
    session["reviewer"] = reviewer
    recorded = f"Recorded: {chosen}, for case {str(ticket)[:8]}."
    if chosen == "violation" and settings.load(conn).follow_ups:
        flash(f"{recorded} Its follow-up steps are below.")
        return redirect(url_for(".case", ticket=ticket, **queue_filters()), 303)
    if (following := casework.take_next(conn, str(ticket), **queue_choice())) is None:
        flash(f"{recorded} No other case here is waiting for you.")
        return redirect(url_for(".audits", **queue_filters()), 303)
    flash(f"{recorded} This is the next one, and it is yours now.")
    return redirect(url_for(".case", ticket=following, **queue_filters()), 303)


@pages.get("/cycles")
def past_cycles() -> str:
    conn = database()
    page = paged(lambda limit, offset: cycles.latest_cycle_ids(conn, limit, offset))
    found = cycles.cycle_rows(conn, page.rows)
    lines = [
        line | cycle | {"alerts": line["alerts"]} for cycle, line in zip(found, cycle_lines(conn, found), strict=True)
    ]
    return render_template("cycles.html", page=page, cycles=lines[::-1], now=cycles.now(conn))


def _cycle(cycle_id: int) -> Row:
    _refuse_pruned(cycle_id)
    return cycles.find(database(), cycle_id) or abort(404, "There is no such cycle.")


@pages.get(f"/cycles/{_CYCLE}")
def cycle(cycle_id: int) -> str:
    return render_template("cycle.html", cycle=_cycle(cycle_id), **html.report_context(report(database(), cycle_id)))


@pages.get(f"/cycles/{_CYCLE}/alerts")
def alerts(cycle_id: int) -> str:
    page = paged(lambda limit, offset: cases.alerts(database(), cycle_id, limit, offset))
    return render_template("alerts.html", cycle=_cycle(cycle_id), page=page)


@pages.get("/rules")
def rules() -> str:
    conn = database()
    state = status(conn)
    context = load_context(conn, state["cycle_id"], None)
    config, cycle = context.config, context.cycle
    purse = Purse(cycle["remaining"], cycle["alerts"], cycle.get("warnings", 0))
    position = cycles.position(cycle, cycles.now(conn).timestamp())
    expected = context.decider.planned_for(purse, position)
    plan = context.decider.plan(purse, position)
    schemes = policy.policy_rows(config, plan, expected, purse.remaining)
    last = request.args.get("to", cycles.now(conn).date(), type=date.fromisoformat)
    first = request.args.get("from", date.fromordinal(max(1, last.toordinal() - 90)), type=date.fromisoformat)
    within = cycles.cycle_ids_between(conn, first, last)
    gone = cycles.pruned(conn, within)
    return render_template(
        "rules.html",
        period=(first, last),
        pruned=gone and cycles.pruned_sentence(gone),
        tuning=report(conn, None, first, last).sheets if within != gone else [],
        config=config,
        version=settings.latest_version(conn),
        plan=plan,
        purse=purse,
        alerts=sum(expected),
        shortfalls=[briefing.sentence(text) for text in config.shortfalls(expected, purse.remaining)],
        sheets=briefing.briefing(config, schemes, purse.remaining, "from now on"),
        measured={t["type"]: t for t in state["types"]},
    )
