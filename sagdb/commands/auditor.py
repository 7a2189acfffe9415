"""The auditor's commands."""

from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

import click

from sagdb.commands.options import CYCLE_ID, database, dsn_option, format_option, local_database
from sagdb.commands.output import emit, note, pairs, paragraphs, print_rows, render, shown, table

if TYPE_CHECKING:
    from sagdb.db.cases import Case
    from sagdb.reporting.report import Report

_DAY = click.DateTime(["%Y-%m-%d"])


@click.command()
@dsn_option
@format_option()
def status(dsn: str | None, form: str) -> None:
    """Show the running cycle and the worker's health."""
    from sagdb.reporting import status as reading, words

    with local_database(dsn) as conn:
        state = reading.status(conn)
    if form != "table":
        print_rows([state], form)
        return
    age = "" if state["queue_age"] is None else f", the oldest for {state['queue_age']:.1f} s"
    summary = {
        "Cycle": f"{state['cycle_id']}, from {shown(state['starts_at'])} to {shown(state['ends_at'])}",
        "Budget": f"{state['remaining']:.2f} left of {state['budget']:g}, {state['reserve']:.0%} in reserve",
        "Policy": state["policy"],
        "Alerts": "{alerts} ({warnings} warned, {quits} quit, {timeouts} timed out)".format(**state),
        "Workers": state["workers"],
        "Queued": f"{state['queued']}{age}",
        "Unscreened": state["unscreened"],
        "Open audits": state["open_audits"],
        "Commitment": state["commitment"],
    }
    types = [t | {"estimated": words.quit_estimate(t)} for t in state["types"]]
    emit(pairs(summary) + "\n" + table(types, ("type", "alerts", "warnings", "quits", "quit_probability", "estimated")))
    if concerns := reading.concerns(state):
        emit("\n" + paragraphs(concerns))


@click.command("close-cycle")
@dsn_option
@click.option("--now", is_flag=True, help="End the running cycle too. The next starts at once, with a full budget.")
@click.option("--cycle", "cycle_id", type=CYCLE_ID, metavar="ID", help="Print this cycle's set, closing it if due.")
@format_option()
def close_cycle(dsn: str | None, now: bool, cycle_id: int | None, form: str) -> None:
    """Close the cycles that have ended, and print the audit set.

    Each cycle's seal goes to standard error. Keep it outside the database, for `sagdb verify --seal`.
    """
    from sagdb.closing import close_cycles
    from sagdb.db import cycles, reports

    with local_database(dsn, writes=True) as conn:
        closed = close_cycles(conn, now=now, cycle_id=cycle_id)
        audits = cycles.audits(conn, closed if cycle_id is None else [cycle_id])
        print_rows(audits, form, cycles.AUDIT_COLUMNS)
        for cycle in reports.cycle_rows(conn, closed):
            note(f"Cycle {cycle['cycle_id']} is closed (alerts: {cycle['alerts']}). Seal: {cycle['seal']}")
    if not closed:
        note("No cycle has ended yet. Add --now to end the running one.")


def _case_text(case: "Case") -> str:
    from sagdb.reporting import words

    alert = case.alert
    head = {
        "Ticket": alert["ticket"],
        "Actor": words.named(alert["actor"], alert["actor_name"]),
        "Subject": words.named(alert["subject"], alert["subject_name"]),
        "Raised": f"{shown(alert['raised_at'])}, in cycle {alert['cycle_id']}, as {alert['type']}",
        "Draw": words.draw(alert),
    }
    warning = [words.warning(alert)] + [f"{shown(r['logged_at'])}  {words.response(r)}" for r in case.responses]
    earlier = [
        a | {"subject": words.named(a["subject"], a["subject_name"]), "what_happened": words.happened(a)}
        for a in case.earlier
    ]
    sections = {
        "Why it was raised": paragraphs((rule["sentence"] for rule in case.rules), "  "),
        "The warning": paragraphs(warning, "  "),
        "Accesses by this actor to this subject": case.accesses and table(case.accesses),
        "The actor's earlier alerts": earlier
        and table(earlier, ("raised_at", "subject", "type", "what_happened", "verdict")),
        "Verdicts": case.verdicts and table(case.verdicts),
    }
    return pairs(head) + "".join(f"\n{title}\n{body or paragraphs(['None.'], '  ')}" for title, body in sections.items())


@click.command()
@click.argument("ticket", required=False)
@dsn_option
@click.option("--verdict", type=click.Choice(["appropriate", "violation", "inconclusive"]), help="Record this.")
@click.option("--note", "remark", help="Why, for the record.")
@click.option("--reviewer", metavar="NAME", help="Who decided, beside the database role that is always kept.")
@click.option("--all", "reviewed", is_flag=True, help="List the audits that have a verdict too.")
@click.option("--cycle", "cycle_id", type=CYCLE_ID, metavar="ID", help="List one cycle's audits.")
@format_option()
def review(
    ticket: str | None,
    dsn: str | None,
    verdict: str | None,
    remark: str | None,
    reviewer: str | None,
    reviewed: bool,
    cycle_id: int | None,
    form: str,
) -> None:
    """List the open audits, show a case, or record a verdict.

    TICKET may be shortened to its first characters. A second verdict corrects the first; both are kept.
    """
    from sagdb.db import cases

    if (verdict and not ticket) or ((remark or reviewer) and not verdict):
        raise click.UsageError("To record a verdict, give a TICKET and --verdict.")
    with local_database(dsn, writes=verdict is not None) as conn:
        if ticket is None:
            audits = cases.audits(conn, reviewed=reviewed, cycle_id=cycle_id)
            print_rows(audits, form, cases.LIST_COLUMNS)
            note("`sagdb review TICKET` shows a case." if audits else "No audit is waiting for a verdict.")
            return
        ticket = cases.full_ticket(conn, ticket)
        if verdict:
            cases.record_verdict(conn, ticket, verdict, remark, reviewer)
            note(f"Recorded {verdict} for {ticket}. Open audits: {cases.open_count(conn)}.")
            return
        case = cases.case(conn, ticket)
    assert case is not None
    parts = asdict(case)
    emit(_case_text(case) if form == "table" else render([parts.pop("alert") | parts], form), form)


def _report_text(found: "Report") -> str:
    counts = ("alerts", "warnings", "quits", "audits", "appropriate", "violations", "inconclusive", "unreviewed")
    rules = [line | {"rule": line["name"]} for line in [*found.by_rule, found.total]]
    cycles = [line | {"cycle": line["name"]} for line in found.by_cycle]
    by_cycle = table(cycles, ("cycle", "alerts", "warnings", "quits", "budget", "promised", "spent", "violations"), 1)
    return "\n".join([found.title + "\n", table(rules, ("rule", *counts)), by_cycle, paragraphs(found.findings)])


@click.command()
@dsn_option
@click.option("--cycle", "cycle_id", type=CYCLE_ID, metavar="ID", help="Default: the latest closed cycle.")
@click.option("--from", "first", type=_DAY, metavar="YYYY-MM-DD", help="Cycles that start on this day or later.")
@click.option("--to", "last", type=_DAY, metavar="YYYY-MM-DD", help="Cycles that start on this day or earlier.")
@click.option("--subject", metavar="KEY", help="Instead, list every access to this subject.")
@format_option("html")
@click.option("--output", "-o", type=click.Path(dir_okay=False, path_type=Path), help="Write to this file.")
def report(
    dsn: str | None,
    cycle_id: int | None,
    first: datetime | None,
    last: datetime | None,
    subject: str | None,
    form: str,
    output: Path | None,
) -> None:
    """Report on cycles, or on every access to one subject."""
    from sagdb.db import reports
    from sagdb.reporting.report import COLUMNS
    from sagdb.reporting.report import report as make_report

    if cycle_id and (first or last or subject is not None):
        raise click.UsageError("--cycle goes with none of --from, --to and --subject.")
    if first and last and first > last:
        raise click.UsageError("--from is after --to.")
    since, until = (moment.date() if moment else None for moment in (first, last))
    if form == "html":
        from sagdb.reporting import html
    with local_database(dsn) as conn:
        if subject is None:
            found = make_report(conn, cycle_id, since, until)
            if form == "html":
                text = html.report_page(found)
            else:
                text = _report_text(found) if form == "table" else render(found.rows, form, COLUMNS)
        else:
            accesses, pruned = reports.subject_accesses(conn, subject, since, until), reports.pruned_months(conn)
            if form == "html":
                text = html.subject_page(subject, accesses, pruned)
            else:
                text = render(accesses, form, reports.SUBJECT_COLUMNS)
            if pruned:
                note(f"Accesses from these months were pruned, and cannot be listed: {', '.join(pruned)}.")
    if output:
        output.write_bytes(text.encode())
        note(f"Wrote {output}.")
    else:
        emit(text, form)


@click.command()
@dsn_option
@click.option("--cycle", "cycle_id", type=CYCLE_ID, metavar="ID", help="Only this cycle.")
@click.option("--seal", "kept", multiple=True, metavar="HASH", help="A seal kept elsewhere, which must be in the chain.")
@format_option()
def verify(dsn: str | None, cycle_id: int | None, kept: tuple[str, ...], form: str) -> None:
    """Check the seals, and replay every draw and charge.

    It exits 1, and names what differs, if evidence was altered, added or removed.
    """
    from tqdm import tqdm

    from sagdb.verifying import verify as check

    with database(dsn, writes=False) as conn, tqdm(unit=" cycles", leave=False, disable=None) as bar:
        results = check(conn, cycle_id, kept, bar.update)
    rows = []
    for result in results:
        line = {"cycle_id": result.cycle_id, "seal": result.seal}
        if result.pruned:
            detail = f"accesses of {', '.join(sorted(result.pruned))} were pruned and cannot be checked"
        else:
            detail = "" if result.seal else "not closed yet: only the budget's arithmetic is checked"
        rows += [line | {"status": "FAILED", "detail": problem} for problem in result.problems] or [
            line | {"status": "ok", "detail": detail}
        ]
    if form == "table":
        rows = [row | {"detail": row["detail"] or f"seal {row['seal']}"} for row in rows]
    print_rows(rows, form, ("cycle_id", "status", "detail") + (() if form == "table" else ("seal",)))
    if failures := sum(len(result.problems) for result in results):
        raise click.ClickException(f"the evidence does not verify; differences found: {failures}")
    note(f"Sealed cycles verified: {sum(result.seal is not None for result in results)}.")
