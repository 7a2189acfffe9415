"""Commands for upkeep: `doctor` and `prune`."""

import click

from sagdb.commands.options import database, dry_run_option, dsn_option, format_option
from sagdb.commands.output import note, print_rows, printable
from sagdb.durations import parse_duration
from sagdb.errors import SagdbError


@click.command()
@dsn_option
@format_option()
def doctor(dsn: str | None, form: str) -> None:
    """Check the installation, and name the mend for each fault.

    Run it as the schema's owner. It exits 1 if a check fails; a warning alone does not.
    """
    from sagdb.doctor import examine

    with database(dsn, writes=False, check=False) as conn:
        findings = examine(conn)
    if form != "table":
        print_rows([finding._asdict() for finding in findings], form)
    for finding in findings if form == "table" else []:
        colour = {"ok": "green", "warn": "yellow", "fail": "red"}[finding.status]
        click.echo(
            f"{click.style(f'{finding.status:<4}', fg=colour)}  {finding.check:<10}  {printable(finding.detail)}"
        )
        if finding.mend:
            click.echo(printable(f"{'':<16}  mend: {finding.mend}"))
    if any(finding.status == "fail" for finding in findings):
        raise click.exceptions.Exit(1)


@click.command()
@dsn_option
@click.option("--older-than", required=True, metavar="AGE", help='Such as "90 days" or "6 years".')
@dry_run_option
@format_option()
def prune(dsn: str | None, older_than: str, dry_run: bool, form: str) -> None:
    """Remove old accesses, a whole month at a time.

    A month stays while a cycle in it is open or has an unreviewed audit. Alerts, verdicts and seals stay.
    """
    from sagdb.db.prune import prune as remove

    age = parse_duration(older_than)
    if age is None or age.days > 366_000:
        raise SagdbError(f'--older-than {older_than!r} is not an age; write it as "90 days" or "6 years"')
    with database(dsn) as conn:
        months = remove(conn, age, dry_run=dry_run)
    print_rows(months, form, ("month", "accesses", "outcome"))
    if not months:
        note("No whole month of accesses is that old.")
