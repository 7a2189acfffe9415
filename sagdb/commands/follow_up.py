"""`sagdb follow-up`."""

import click

from sagdb.commands.options import dsn_option, format_option, local_database
from sagdb.commands.output import note, print_rows


@click.command("follow-up")
@click.argument("ticket", required=False)
@click.argument("step", required=False)
@dsn_option
@click.option("--note", "remark", metavar="TEXT", help="What was done, or why it is not needed.")
@click.option("--not-needed", is_flag=True, help="Mark the step as not needed. It takes a reason in --note.")
@format_option()
def follow_up(
    ticket: str | None, step: str | None, dsn: str | None, remark: str | None, not_needed: bool, form: str
) -> None:
    """List the steps that are owed after violations, or record one as done.

    With a TICKET alone, it lists all of that case's steps.
    """
    from sagdb.cases import cases, casework, deadlines
    from sagdb.db import settings

    if (remark is not None or not_needed) and not step:
        raise click.UsageError("To record a step, give a TICKET and a STEP.")
    with local_database(dsn, writes=step is not None) as conn:
        config, ticket = settings.load(conn), ticket and cases.full_ticket(conn, ticket)
        if ticket and step:
            kind = "not needed" if not_needed else "done"
            casework.add_entry(conn, ticket, kind, step, remark)
            left = [each["step"] for each in deadlines.steps(conn, config, [ticket]) if not each["entry"]]
            note(f"Recorded {step} as {kind}. Still open on this case: {', '.join(left) or 'nothing'}.")
            return
        found = deadlines.steps(conn, config, [ticket]) if ticket else deadlines.open_steps(conn, config)
    print_rows(found, form, deadlines.STEP_COLUMNS)
    if not found:
        note("No step is open." if config.follow_ups else "The configuration has no [follow_up.NAME] steps.")
