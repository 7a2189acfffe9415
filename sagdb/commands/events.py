"""`sagdb events`."""

import signal
import sys
from pathlib import Path
from threading import Event

import click

from sagdb.commands.options import dsn_option
from sagdb.commands.output import note


@click.command()
@dsn_option
@click.option(
    "--state",
    type=click.Path(dir_okay=False, resolve_path=True, path_type=Path),
    help="Write only what is new since the last run with this file.",
)
@click.option("--follow", is_flag=True, help="Keep running, and write events as they come.")
@click.option(
    "--ocsf",
    "version",
    type=click.Choice(["1.4", "1.3"]),
    default="1.4",
    show_default=True,
    help="The version of OCSF. Amazon Security Lake needs 1.3.",
)
def events(dsn: str | None, state: Path | None, follow: bool, version: str = "1.4") -> None:
    """Write OCSF events for the security team.

    Alerts, drawn audits, verdicts, retractions, seals and faults go to standard output, one JSON object a line. Run it
    as an auditor.
    """
    from sagdb.events.writing import write

    stop = Event()
    if follow:
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: stop.set())
    write(dsn, sys.stdout, state, follow=follow, stop=stop, tell=note, version=version)
