"""HTML, for self-contained reports and for the console. Every value is escaped."""

from datetime import datetime
from typing import Any

from jinja2 import Environment, PackageLoader

from sagdb import words
from sagdb.cases import casework
from sagdb.cases.case_file import Case
from sagdb.db.connection import Connection, Row, value
from sagdb.db.cycles import now, zone_note
from sagdb.reporting import plots, queries
from sagdb.reporting.for_patient import PatientList
from sagdb.reporting.report import Report

LOADER = PackageLoader("sagdb.reporting")


def _when(moment: datetime | None, *pattern: str) -> str:
    return words.when(moment, *pattern) + zone_note(moment) if moment else ""


def equip(environment: Environment) -> Environment:
    """Give an environment what the shared templates use."""
    environment.filters.update(percent=words.percent, when=_when)
    environment.globals.update(words=words)
    environment.trim_blocks = environment.lstrip_blocks = True
    return environment


_templates = equip(Environment(loader=LOADER, autoescape=True))


def report_context(report: Report) -> dict[str, Any]:
    figures = {}
    if report.by_rule:
        figures = {"signals": plots.signals(report.by_rule), "verdicts": plots.verdicts(report.by_rule)}
    if len(report.by_cycle) > 1:
        figures["cycles"] = plots.over_cycles(report.by_cycle)
    return {"report": report, "plots": {name: plots.data_uri(figure) for name, figure in figures.items()}}


def report_page(report: Report) -> str:
    return _templates.get_template("report.html").render(report_context(report))


def case_page(conn: Connection, case: Case) -> str:
    """A case for readers outside the office. It leaves out the parts that name other patients."""
    records = queries.case_seals(conn, case)
    return _templates.get_template("printed_case.html").render(
        case=case,
        made_at=now(conn),
        made_by=casework.officer(conn),
        zone=value(conn, "SHOW TimeZone"),
        seal=max((each for each in records if each["seal"]), key=lambda each: each["cycle_id"], default=None),
        unsealed=[each["logged_at"] for each in records if not each["seal"]],
    )


def patient_page(found: PatientList) -> str:
    return _templates.get_template("for_patient.html").render(found=found)


def subject_page(subject: str, accesses: list[Row], pruned: list[str], *, by_actor: bool = False) -> str:
    """With `by_actor`, `subject` is the key of an actor, and the accesses are that actor's."""
    return _templates.get_template("subject.html").render(
        subject=subject, accesses=accesses, pruned=pruned, by_actor=by_actor
    )
