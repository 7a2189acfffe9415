"""The console's pages."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC
from itertools import accumulate
from typing import Any
from uuid import UUID

import psycopg
from flask import Blueprint, abort, current_app, flash, g, redirect, render_template, request, session, url_for
from werkzeug.wrappers import Response

from sagdb.db import cases, cycles, reports, settings
from sagdb.db.connection import Connection, Row, connect, describe
from sagdb.game.decider import Purse
from sagdb.reporting import briefing, html, plots, policy
from sagdb.reporting.report import cycle_lines, report
from sagdb.reporting.status import concerns, status
from sagdb.worker.context import Context, load_context

pages = Blueprint("pages", __name__)

PAGE_SIZE = 25
_CYCLE = "<int(min=1, max=2147483647):cycle_id>"


def database() -> Connection:
    if "conn" not in g:
        g.conn = connect(current_app.config["SAGDB_DSN"])
        settings.show_local_times(g.conn)
    conn: Connection = g.conn
    return conn


@dataclass(frozen=True)
class Page:
    rows: list[Any]
    number: int
    has_next: bool

    def link(self, step: int) -> str:
        arguments: dict[str, Any] = {**(request.view_args or {}), "all": request.args.get("all")}
        return url_for(request.endpoint or "", **arguments, page=self.number + step)


def _page(fetch: Callable[[int, int], list[Any]]) -> Page:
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


@pages.get("/audits")
def audits() -> str:
    conn, reviewed = database(), "all" in request.args
    page = _page(lambda limit, offset: cases.audits(conn, reviewed=reviewed, limit=limit, offset=offset))
    return render_template("audits.html", page=page, reviewed=reviewed, open_count=cases.open_count(conn))


def _case_page(ticket: UUID, problem: str | None = None) -> str:
    case = cases.case(database(), str(ticket))
    if case is None:
        abort(404, "There is no alert with this ticket.")
    upcoming = [audit for audit in cases.audits(database(), limit=2) if audit["ticket"] != ticket]
    return render_template(
        "case.html", case=case, upcoming=upcoming[:1], problem=problem, verdicts=cases.VERDICTS, most=cases.MOST_ROWS
    )


@pages.get("/alerts/<uuid:ticket>")
def case(ticket: UUID) -> str:
    return _case_page(ticket)


@pages.post("/alerts/<uuid:ticket>/verdict")
def verdict(ticket: UUID) -> Response | tuple[str, int]:
    chosen, note, reviewer = (request.form.get(name, "").strip() for name in ("verdict", "note", "reviewer"))
    try:
        cases.record_verdict(database(), str(ticket), chosen, note.replace("\r\n", "\n"), reviewer)
    except (psycopg.DataError, psycopg.errors.ProgramLimitExceeded) as error:
        return _case_page(ticket, f"Nothing was recorded: {describe(error)}."), 400
    session["reviewer"] = reviewer
    flash(f"Recorded: {chosen}.")
    return redirect(url_for(".case", ticket=ticket), 303)


@pages.get("/cycles")
def past_cycles() -> str:
    conn = database()
    page = _page(lambda limit, offset: reports.latest_cycle_ids(conn, limit, offset))
    found = reports.cycle_rows(conn, page.rows)
    lines = [
        line | cycle | {"alerts": line["alerts"]} for cycle, line in zip(found, cycle_lines(conn, found), strict=True)
    ]
    return render_template("cycles.html", page=page, cycles=lines[::-1], now=cycles.now(conn))


def _cycle(cycle_id: int) -> Row:
    return cycles.find(database(), cycle_id) or abort(404, "There is no such cycle.")


@pages.get(f"/cycles/{_CYCLE}")
def cycle(cycle_id: int) -> str:
    return render_template("cycle.html", cycle=_cycle(cycle_id), **html.report_context(report(database(), cycle_id)))


@pages.get(f"/cycles/{_CYCLE}/alerts")
def alerts(cycle_id: int) -> str:
    page = _page(lambda limit, offset: cases.alerts(database(), cycle_id, limit, offset))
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
    return render_template(
        "rules.html",
        config=config,
        version=settings.latest_version(conn),
        plan=plan,
        purse=purse,
        alerts=sum(expected),
        shortfalls=[briefing.sentence(text) for text in config.shortfalls(expected, purse.remaining)],
        sheets=briefing.briefing(config, schemes, purse.remaining, "from now on"),
        measured={t["type"]: t for t in state["types"]},
    )
