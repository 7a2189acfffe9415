"""`sagdb review`."""

from dataclasses import asdict
from typing import TYPE_CHECKING

import click

from sagdb.commands.options import CYCLE_ID, dsn_option, format_option, local_database
from sagdb.commands.output import emit, note, pairs, paragraphs, print_rows, render, shown, table

if TYPE_CHECKING:
    from sagdb.db.cases import Case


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
    if alert["retracted"]:
        head["Retracted"] = words.retraction(alert)
    warning = [words.warning(alert)] + [f"{shown(r['logged_at'])}  {words.response(r)}" for r in case.responses]
    earlier = [
        a | {"subject": words.named(a["subject"], a["subject_name"]), "what_happened": words.happened(a)}
        for a in case.earlier
    ]
    sections = {
        "Why it was raised": paragraphs(
            [*(r["sentence"] for r in case.rules), *map(words.related, case.related)], "  "
        ),
        "The warning": paragraphs(warning, "  "),
        "Accesses by this actor to this subject": case.accesses and table(case.accesses),
        "The actor's earlier alerts": earlier
        and table(earlier, ("raised_at", "subject", "type", "what_happened", "verdict")),
        "Verdicts": case.verdicts and table(case.verdicts),
    }
    return pairs(head) + "".join(
        f"\n{title}\n{body or paragraphs(['None.'], '  ')}" for title, body in sections.items()
    )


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
            if marked := [str(audit["ticket"])[:8] for audit in audits if audit["retracted"]]:
                note(f"Raised by an import that was later retracted: {', '.join(marked)}.")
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
