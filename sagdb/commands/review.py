"""`sagdb review` and `sagdb open-case`."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import click

from sagdb.commands.options import CYCLE_ID, dsn_option, format_option, local_database
from sagdb.commands.output import emit, note, pairs, paragraphs, print_rows, render, shown, table

if TYPE_CHECKING:
    from sagdb.cases.case_file import Case
    from sagdb.db.connection import Connection


def record_viewing(conn: "Connection", kind: str, key: str) -> None:
    from sagdb.cases import people

    if not people.record_viewing(conn, kind, key):
        note("This connection takes no writes, so there is no record that you looked.")


def _nearby(accesses: list[dict[str, Any]], party: str) -> str:
    from sagdb.words import named

    lines = [a | {party: named(a[party], a[f"{party}_name"])} for a in accesses]
    return table(lines, ("at", party, "action", "outcome")) if lines else ""


def _case_text(case: "Case") -> str:
    from sagdb import words
    from sagdb.cases.case_file import MOST_ROWS

    alert, opened = case.alert, case.alert["opened_by"]
    when = f"{shown(alert['raised_at'])}, in cycle {alert['cycle_id']}"
    head = {
        "Ticket": alert["ticket"],
        "Actor": words.named(alert["actor"], alert["actor_name"]),
        "Subject": words.named(alert["subject"], alert["subject_name"]),
        **({"Opened": when, "Reason": alert["reason"]} if opened else {"Raised": f"{when}, as {alert['type']}"}),
        "Draw": words.draw(alert),
        **({"Retracted": words.retraction(alert)} if alert["retracted"] else {}),
    }
    why = "".join(
        paragraphs([rule["sentence"]], "  ")
        + paragraphs(
            (f"{words.label(label)}: {'(none)' if text is None else text}" for label, text in rule["values"]), "    "
        )
        for rule in case.rules
    )
    earlier = [
        a | {"subject": words.named(a["subject"], a["subject_name"]), "what_happened": words.happened(a)}
        for a in case.earlier
    ]
    history = [
        a | {"ticket": str(a["ticket"])[:8], "what_happened": a.get("reason") or words.happened(a)}
        for a in case.history
    ]
    left_out = paragraphs(filter(None, [words.accesses_left_out(case)]), "  ")
    cut = paragraphs([f"These are the latest {len(earlier)}."], "  ") if len(earlier) == MOST_ROWS else ""
    sections = {
        "Rules that match" if opened else "Why it was raised": why
        + paragraphs([*map(words.related, case.related), words.kept(alert)], "  ")
    }
    if not opened:
        responses = [f"{shown(r['logged_at'])}  {words.response(r)}" for r in case.responses]
        sections["The warning"] = paragraphs([words.warning(alert), *responses], "  ")
    if case.notices:
        sections["Notices and replies"] = "".join(
            paragraphs([words.about_another(each, alert) + words.notice(each)], "  ")
            + paragraphs(map(words.reply, each["replies"]), "    ")
            for each in case.notices
        )
    sections |= {
        "Accesses by this actor to this subject": (table(case.accesses) if case.accesses else "") + left_out,
        "What the actor opened just before and after": _nearby(case.around, "subject"),
        "Who else opened this record, nearest in time and within 12 hours": _nearby(case.others, "actor"),
        "This pair's other alerts and cases": table(
            history, ("ticket", "raised_at", "type", "what_happened", "verdict")
        )
        if history
        else "",
        "The actor's earlier alerts": table(earlier, ("raised_at", "subject", "type", "what_happened", "verdict")) + cut
        if earlier
        else "",
        "Verdicts": table(case.verdicts) if case.verdicts else "",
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
@click.option("--type", "kind", metavar="TYPE", help="List those of one type; `opened` for those of open-case.")
@click.option("--actor", metavar="KEY", help="List one actor's.")
@click.option("--subject", metavar="KEY", help="List those about one subject.")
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
    **chosen: Any,
) -> None:
    """List the open audits, show a case, or record a verdict.

    The list has opened cases first, then the gravest. TICKET may be shortened to its first characters. A
    second verdict corrects the first; both are kept.
    """
    from sagdb import words
    from sagdb.cases import case_file, cases

    if (verdict and not ticket) or ((remark or reviewer) and not verdict):
        raise click.UsageError("To record a verdict, give a TICKET and --verdict.")
    with local_database(dsn, writes=verdict is not None) as conn:
        if ticket is None:
            audits = cases.audits(conn, reviewed=reviewed, cycle_id=cycle_id, **chosen)
            print_rows(audits, form, cases.LIST_COLUMNS)
            if marked := [str(audit["ticket"])[:8] for audit in audits if audit["retracted"]]:
                note(f"Raised by an import that was later retracted: {', '.join(marked)}.")
            note("`sagdb review TICKET` shows a case." if audits else "No audit is waiting for a verdict.")
            return
        ticket = cases.full_ticket(conn, ticket)
        if verdict:
            with conn.transaction():
                cases.record_verdict(conn, ticket, verdict, remark, reviewer)
                earlier = cases.verdicts(conn, ticket)[:-1]
            note(f"Recorded {verdict} for {ticket}. Open audits: {cases.open_count(conn)}.")
            if earlier:
                note(f"This replaces a verdict, which stays on record. {words.verdict(earlier[-1])}")
            if following := cases.next_case(conn, ticket, cycle_id=cycle_id, **chosen):
                note(f"Next: sagdb review {str(following['ticket'])[:8]}")
            if not cases.own_actors(conn):
                note(words.UNKNOWN_REVIEWER)
            return
        record_viewing(conn, "case", ticket)
        case = case_file.case(conn, ticket)
    assert case is not None
    parts = asdict(case)
    emit(_case_text(case) if form == "table" else render([parts.pop("alert") | parts], form), form)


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
