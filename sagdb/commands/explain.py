"""`sagdb explain`."""

import click

from sagdb.commands.options import dsn_option, format_option, local_database
from sagdb.commands.output import emit, pairs, paragraphs, print_rows


@click.command()
@click.argument("actor")
@click.argument("subject")
@dsn_option
@click.option("--action", default="read", show_default=True, help="The action that the rules are to see.")
@format_option()
def explain(actor: str, subject: str, dsn: str | None, action: str, form: str) -> None:
    """Say what would come of an access, and why.

    It shows the rules and exemptions that match, the type, and the present odds of a warning and of an audit. It is
    for the owner and for auditors, and stores nothing.
    """
    from sagdb.cases.explaining import explain as find
    from sagdb.words import named, percent

    with local_database(dsn) as conn:
        found = find(conn, actor, subject, action)
    if form != "table":
        print_rows([found], form)
        return
    summary = {
        "Actor": named(found["actor"], found["actor_name"]),
        "Subject": named(found["subject"], found["subject_name"]),
        "Rules": found["rules"] or "none",
        "Exemptions": found["exemptions"] or "none",
        "Type": found["type"] or "none",
    }
    if found["warn_probability"] is not None:
        summary |= {"Warning": percent(found["warn_probability"]), "Audit": percent(found["audit_probability"])}
        if 0 < found["warn_probability"] < 1:
            branches = percent(found["audit_if_warned"]), percent(found["audit_if_silent"])
            summary["Audit"] += " ({} if warned, {} if not)".format(*branches)
    emit(pairs(summary) + "\n" + paragraphs(found["explanation"]))
