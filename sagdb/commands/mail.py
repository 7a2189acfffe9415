"""`sagdb mail`."""

import click

from sagdb.commands.options import dsn_option, format_option, local_database
from sagdb.commands.output import note, print_rows
from sagdb.errors import SagdbError


@click.command()
@dsn_option
@click.option("--test", "to", metavar="ADDRESS", help="Instead, send a test through SAGDB_SMTP.")
@click.option("--retry", is_flag=True, help="Instead, make all failed mail wait again, for the worker to send.")
@format_option()
def mail(dsn: str | None, to: str | None, form: str, retry: bool = False) -> None:
    """List the mail that waits, was sent or failed.

    It covers the last 30 days. `sent` means that the mail server took it.
    """
    from sagdb.mail import sending
    from sagdb.mail.smtp import configured_server

    if retry and to is not None:
        raise click.UsageError("Give --retry or --test, not both.")
    with local_database(dsn, writes=retry) as conn:
        if retry:
            retried, left_out = sending.retry(conn)
            said = f"Notices, questions and digests that wait again: {retried}."
            note(said if retried or left_out else "No mail has failed.")
            if left_out:
                note(f"These stay failed, as the access is a week old or the case has moved on: {left_out}.")
            return
        if to is None:
            found = sending.messages(conn)
            print_rows(found, form, sending.COLUMNS[: -1 if form == "table" else None])
            if not found:
                note("No mail waits, and there was none in the last 30 days.")
            return
        if (server := configured_server()) is None:
            raise SagdbError("SAGDB_SMTP is not set; set it as the worker has it: smtp://user:password@host:587")
        sending.send_test(conn, server, to)
    note("The mail server took the test.")
