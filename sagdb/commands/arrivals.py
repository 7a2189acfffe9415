"""`sagdb arrivals`."""

import click

from sagdb.commands.options import dsn_option, format_option, local_database
from sagdb.commands.output import note, print_rows


@click.command()
@dsn_option
@click.option("--retire", "way", metavar="WAY", help="Stop expecting accesses by this way, until it brings some again.")
@click.option("--give-up", is_flag=True, help="Record that the days which the imports lack cannot be had.")
@click.option("--reason", metavar="TEXT", help="With either: why, for the sealed record.")
@format_option()
def arrivals(dsn: str | None, way: str | None, give_up: bool, reason: str | None, form: str) -> None:
    """Show when each way in last brought an access.

    A way in is an application at the gate, a watched table, an EHR's CDS Hooks, or the live imports. Each is judged by
    its own past. Only the schema's owner can retire one.
    """
    from sagdb.db import settings
    from sagdb.installation import arrivals as checking

    if (way is not None) + give_up != (reason is not None):
        raise click.UsageError("Give --retire WAY or --give-up, each with --reason TEXT, or none of them.")
    with local_database(dsn, writes=reason is not None) as conn:
        config = settings.load(conn)
        if reason is not None:
            days = checking.accept_silence(conn, config, reason, way)
            note(f"Given up: {checking.named_days(days)}." if give_up else f"Retired: {way}.")
            return
        ways, missing = checking.ways_in(conn, config), checking.missing_days(conn, config)
    print_rows(ways, form, list(checking.Way.__annotations__))
    if not ways:
        note("No access has arrived yet.")
    for silence in checking.silences(ways, missing):
        note(f"{silence.detail}; {silence.mend}.")
