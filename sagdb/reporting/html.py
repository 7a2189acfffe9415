"""HTML, for self-contained reports and for the console. Every value is escaped."""

from datetime import datetime
from typing import Any

from jinja2 import Environment, PackageLoader

from sagdb import words
from sagdb.db.connection import Row
from sagdb.db.cycles import zone_note
from sagdb.reporting import plots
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


def subject_page(subject: str, accesses: list[Row], pruned: list[str], *, by_actor: bool = False) -> str:
    """With `by_actor`, `subject` is the key of an actor, and the accesses are that actor's."""
    return _templates.get_template("subject.html").render(
        subject=subject, accesses=accesses, pruned=pruned, by_actor=by_actor
    )
