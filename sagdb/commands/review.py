"""`sagdb review` and `sagdb open-case`."""

from collections.abc import Iterator
from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from sagdb.commands.options import CYCLE_ID, dsn_option, format_option, local_database
from sagdb.commands.output import emit, note, print_rows, render, shown
from sagdb.errors import SagdbError

if TYPE_CHECKING:
    from sagdb.db.connection import Connection

output_option = click.option(
    "--output", "-o", type=click.Path(dir_okay=False, path_type=Path), help="Write to this file."
)


def write_out(text: str, form: str, output: Path | None) -> None:
    if output:
        output.write_bytes(text.encode())
        note(f"Wrote {output}.")
    else:
        emit(text, form)


def record_viewing(conn: "Connection", kind: str, key: str) -> None:
    from sagdb.cases import people

    if not people.record_viewing(conn, kind, key):
        note("This connection takes no writes, so there is no record that you looked.")


def list_audits(conn: "Connection", form: str, **chosen: Any) -> None:
    from sagdb.cases import cases
    from sagdb.db import settings

    if chosen["overdue"] and not settings.load(conn).cycle.review_within:
        raise SagdbError("no case has a deadline; set cycle.review_within, and run `sagdb apply`")
    audits = cases.audits(conn, **chosen)
    print_rows(audits, form, cases.LIST_COLUMNS)
    if marked := [str(audit["ticket"])[:8] for audit in audits if audit["retracted"]]:
        note(f"Raised by an import that was later retracted: {', '.join(marked)}.")
    note("`sagdb review TICKET` shows a case." if audits else "No audit is waiting for a verdict.")


def _judge(
    conn: "Connection", ticket: str, verdict: str, remark: str | None, reviewer: str | None, known: datetime | None
) -> Iterator[str]:
    from sagdb import words
    from sagdb.cases import cases, casework, deadlines
    from sagdb.db import settings

    cases.record_verdict(conn, ticket, verdict, remark, reviewer)
    if known:
        casework.add_entry(conn, ticket, "known since", known.date())
    yield f"Recorded {verdict} for {ticket}. Open audits: {cases.open_count(conn)}."
    if earlier := cases.verdicts(conn, ticket)[:-1]:
        yield f"This replaces a verdict, which stays on record. {words.verdict(earlier[-1])}"
    for step in deadlines.steps(conn, settings.load(conn), [ticket]):
        yield f"Follow-up: {step['step']}, by {shown(step['due'])} ({step['state']})."


def _work(conn: "Connection", ticket: str, role: str | None, whom: str | None, remark: str | None) -> Iterator[str]:
    """`remark` is the question if someone is asked, and otherwise a note."""
    from sagdb.cases import casework

    if role:
        owner = {"me": casework.officer(conn), "none": None}.get(role, role)
        casework.add_entry(conn, ticket, "assigned", owner)
        yield f"Case {ticket[:8]} is now {owner or 'nobody'}'s."
    if whom:
        yield from casework.ask(conn, ticket, whom, remark)
    elif remark is not None:
        casework.add_entry(conn, ticket, "note", text=remark)
        yield f"Added the note to case {ticket[:8]}."


def _cases_text(conn: "Connection", tickets: list[str], form: str) -> str:
    from sagdb.cases import case_file
    from sagdb.commands.case_text import case_text

    for ticket in tickets:
        record_viewing(conn, "case", ticket)
    found = [case for ticket in tickets if (case := case_file.case(conn, ticket))]
    if form == "html":
        from sagdb.reporting import html

        return html.case_page(conn, *found)
    parts = [each.pop("alert") | each for each in map(asdict, found)]
    return "\n\n".join(map(case_text, found)) if form == "table" else render(parts, form)


@click.command()
@click.argument("tickets", metavar="[TICKET]...", nargs=-1)
@dsn_option
@click.option("--verdict", type=click.Choice(["appropriate", "violation", "inconclusive"]), help="Record this.")
@click.option("--note", "remark", help="A note. With --verdict it says why, and with --ask it is the question.")
@click.option("--reviewer", metavar="NAME", help="Who decided, beside the database role that is always kept.")
@click.option(
    "--known-since",
    "known",
    type=click.DateTime(["%Y-%m-%d"]),
    metavar="DATE",
    help="With a violation: the day from which its deadlines count. Default: when it was drawn or opened.",
)
@click.option("--assign", "role", metavar="ROLE", help="Give the case to an auditor, to `me`, or to `none`.")
@click.option("--ask", "whom", type=click.Choice(["user", "manager"]), help="Mail them a question.")
@click.option("--next", "take", is_flag=True, help="Take the next case that nobody else has, and show it.")
@click.option("--all", "reviewed", is_flag=True, help="List the audits that have a verdict too.")
@click.option("--cycle", "cycle_id", type=CYCLE_ID, metavar="ID", help="List one cycle's audits.")
@click.option("--type", "kind", metavar="TYPE", help="List those of one type; `opened` for those of open-case.")
@click.option("--actor", metavar="KEY", help="List one actor's.")
@click.option("--subject", metavar="KEY", help="List those about one subject.")
@click.option("--mine", is_flag=True, help="List those that are assigned to you.")
@click.option("--overdue", is_flag=True, help="List those that have waited longer than cycle.review_within.")
@format_option("html")
@output_option
def review(
    tickets: tuple[str, ...],
    dsn: str | None,
    verdict: str | None,
    remark: str | None,
    reviewer: str | None,
    known: datetime | None,
    role: str | None,
    whom: str | None,
    take: bool,
    reviewed: bool,
    form: str,
    output: Path | None,
    **chosen: Any,
) -> None:
    """List the open audits, show a case, or work on one.

    The list has opened cases first, then the gravest. TICKET may be shortened to its first characters; with several,
    each gets its own record, and all or none do. A second verdict corrects the first; both are kept.
    With --format html, a case is one self-contained page, to print or to hand on.
    """
    from sagdb import words
    from sagdb.cases import cases, casework

    works = bool(verdict or role or whom) or remark is not None
    if (works and not tickets) or (reviewer and not verdict):
        raise click.UsageError("To record a verdict, give a TICKET and --verdict. A note or a question needs a TICKET.")
    if (known and verdict != "violation") or (verdict and whom) or (take and tickets):
        raise click.UsageError("--known-since needs --verdict violation, --ask no --verdict, and --next no TICKET.")
    if (form == "html" or output) and (works or len(tickets) + take != 1):
        raise click.UsageError("--format html and --output show one case: give one TICKET, and nothing to record.")
    with local_database(dsn, writes=works or take) as conn:
        if take and not (tickets := tuple(filter(None, [casework.take_next(conn, **chosen)]))):
            note("No case is waiting for you." + casework.passed_over(conn, **chosen))
            return
        full = list(dict.fromkeys(cases.full_ticket(conn, ticket) for ticket in tickets))
        if not full:
            list_audits(conn, form, reviewed=reviewed, **chosen)
            return
        if not works:
            write_out(_cases_text(conn, full, form), form, output)
            return
        said: list[str] = []
        with conn.transaction():
            for ticket in sorted(full):
                said += _work(conn, ticket, role, whom, None if verdict else remark)
                said += _judge(conn, ticket, verdict, remark, reviewer, known) if verdict else ()
        if verdict and (following := cases.next_case(conn, full[-1], **chosen)):
            said.append(f"Next: sagdb review {str(following['ticket'])[:8]}")
        for line in said + [words.UNKNOWN_REVIEWER] * bool(verdict and not cases.own_actors(conn)):
            note(line)


@click.command("open-case")
@click.argument("actor")
@click.argument("subject")
@dsn_option
@click.option("--reason", required=True, metavar="TEXT", help="The complaint or the hunch, for the record.")
@format_option()
def open_case(actor: str, subject: str, dsn: str | None, reason: str, form: str) -> None:
    """Open a case on any pair, for a complaint or a hunch.

    It takes verdicts and is sealed, spends no budget, and stays out of the draw and the estimate.
    """
    from sagdb.cases import cases
    from sagdb.db import settings

    with local_database(dsn, writes=True) as conn:
        settings.load(conn)
        opened = cases.open_case(conn, actor, subject, reason)
    print_rows([opened], form, ("ticket", "actor", "actor_name", "subject", "subject_name"))
    if opened["problem"]:
        note(f"Check the keys: your tables say {opened['problem']}. The case is open all the same.")
    note(f"`sagdb review {str(opened['ticket'])[:8]}` shows the case.")
