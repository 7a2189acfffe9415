"""`sagdb report`."""

from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from sagdb import words
from sagdb.commands.options import CYCLE_ID, days, dsn_option, format_option, from_option, local_database, to_option
from sagdb.commands.output import note, paragraphs, render, sheet_text, shown, table
from sagdb.commands.review import output_option, record_viewing, write_out

if TYPE_CHECKING:
    from sagdb.reporting.for_patient import PatientList
    from sagdb.reporting.report import Report


def _violation_text(case: dict[str, Any]) -> str:
    user = words.named(case["actor"], case["actor_name"])
    head = (
        f"{case['ticket'][:8]}  {case['type']}{' (import retracted)' * case['retracted']}: user "
        f"{user}, patient {case['subject']}, judged {case['judged_at'].date()}"
    )
    steps = (
        f"{step['step']}, by {shown(step['due'])}: {step['state']}"
        + (f" on {step['recorded_at'].date()}" if step["recorded_at"] else "")
        for step in case["steps"]
    )
    return paragraphs([head], "  ") + paragraphs(steps, "    ")


def _report_text(found: "Report") -> str:
    counts = ("alerts", "warnings", "quits", "audits", "appropriate", "violations", "inconclusive", "unreviewed")
    rules = [line | {"rule": line["name"]} for line in [*found.by_rule, found.total]]
    cycles = [line | {"cycle": line["name"]} for line in found.by_cycle]
    by_cycle = table(cycles, ("cycle", "alerts", "warnings", "quits", "budget", "promised", "spent", "violations"), 1)
    parts = [found.title + "\n", table(rules, ("rule", *counts)), by_cycle, paragraphs(found.findings)]
    if found.pace:
        parts.append(paragraphs(found.pace))
    if violations := found.total["violation_cases"]:
        title = "Violations and their follow-up (audits and opened cases, as of today):\n"
        parts.append(title + "".join(map(_violation_text, violations)))
    return "\n".join([*parts, *map(sheet_text, found.sheets)])


def _patient_text(found: "PatientList", form: str) -> str:
    from sagdb.reporting.for_patient import PATIENT_COLUMNS

    if form == "html":
        from sagdb.reporting import html

        return html.patient_page(found)
    listed = render(found.accesses, form, PATIENT_COLUMNS)
    if form == "table":
        return "\n".join([paragraphs([found.title]), listed, paragraphs(found.limits)])
    for limit in found.limits:
        note(limit)
    return listed


@click.command()
@dsn_option
@click.option("--cycle", "cycle_id", type=CYCLE_ID, metavar="ID", help="Default: the latest closed cycle.")
@from_option
@to_option
@click.option("--subject", metavar="KEY", help="Instead, list every access to this subject.")
@click.option("--actor", metavar="KEY", help="Instead, list every access by this actor.")
@click.option("--for-patient", is_flag=True, help="With --subject: only dates and kinds of access, and no staff.")
@format_option("html")
@output_option
def report(
    dsn: str | None,
    cycle_id: int | None,
    first: datetime | None,
    last: datetime | None,
    subject: str | None,
    actor: str | None,
    form: str,
    output: Path | None,
    for_patient: bool = False,
) -> None:
    """Report on cycles, or on every access by or to one person."""
    from sagdb.cases import people
    from sagdb.reporting import queries as reports
    from sagdb.reporting.for_patient import patient_list
    from sagdb.reporting.report import COLUMNS
    from sagdb.reporting.report import report as make_report

    party, key = ("subject", subject) if actor is None else ("actor", actor)
    if actor is not None and subject is not None:
        raise click.UsageError("Give --actor or --subject, not both.")
    if for_patient and not subject:
        raise click.UsageError("--for-patient needs --subject, with the patient's key.")
    if cycle_id and (first or last or key is not None):
        raise click.UsageError("--cycle goes with none of --from, --to, --actor and --subject.")
    since, until = days(first, last)
    if form == "html":
        from sagdb.reporting import html
    with local_database(dsn) as conn:
        if key is None:
            found = make_report(conn, cycle_id, since, until)
            if form == "html":
                text = html.report_page(found)
            else:
                text = _report_text(found) if form == "table" else render(found.rows, form, COLUMNS)
        elif for_patient:
            record_viewing(conn, party, people.keys_of(conn, party, key)[0])
            text = _patient_text(patient_list(conn, key, since, until), form)
        else:
            record_viewing(conn, party, people.keys_of(conn, party, key)[0])
            accesses, pruned = reports.person_accesses(conn, party, key, since, until), reports.pruned_months(conn)
            if form == "html":
                text = html.subject_page(key, accesses, pruned, by_actor=party == "actor")
            else:
                text = render(accesses, form, reports.SUBJECT_COLUMNS)
            if pruned:
                note(f"Accesses from these months were pruned, and cannot be listed: {', '.join(pruned)}.")
    write_out(text, form, output)
