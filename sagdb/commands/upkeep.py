"""Commands for upkeep: `doctor`, `dismiss` and `prune`."""

import click

from sagdb.commands.options import database, dry_run_option, dsn_option, format_option, local_database
from sagdb.commands.output import note, print_rows, printable
from sagdb.durations import parse_duration
from sagdb.errors import SagdbError

_KEY_PROBLEMS = ("invalid actor", "invalid subject", "unknown actor", "unknown subject", "watch failed")


@click.command()
@dsn_option
@format_option()
def doctor(dsn: str | None, form: str) -> None:
    """Check the installation, and name the mend for each fault.

    Run it as the schema's owner. It exits 1 if a check fails; a warning alone does not.
    """
    from sagdb.installation.doctor import examine
    from sagdb.installation.grouping import grouped

    with database(dsn, writes=False, check=False) as conn:
        # The same few queries run for each table, and planning them is most of their cost.
        conn.prepare_threshold = None if getattr(conn, "pooled", True) else 2
        findings = examine(conn)
    if form != "table":
        print_rows([finding._asdict() for finding in findings], form)
    kept = grouped([f"{finding.status} {finding.detail}" for finding in findings]) if form == "table" else []
    for place, more in kept:
        finding = findings[place]._replace(detail=findings[place].detail + more)
        colour = {"ok": "green", "warn": "yellow", "fail": "red"}[finding.status]
        click.echo(
            f"{click.style(f'{finding.status:<4}', fg=colour)}  {finding.check:<10}  {printable(finding.detail)}"
        )
        if finding.mend:
            click.echo(printable(f"{'':<16}  mend: {finding.mend}"))
    if any(more for _, more in kept):
        note("Findings that repeat are grouped. --format csv lists each with its own mend.")
    if any(finding.status == "fail" for finding in findings):
        raise click.exceptions.Exit(1)


@click.command()
@dsn_option
@click.option("--reason", metavar="TEXT", help="Why these keys will never resolve. Without it, they are only listed.")
@click.option("--problem", type=click.Choice(_KEY_PROBLEMS), help="Only the accesses with this problem.")
@click.option("--actor", metavar="KEY", help="Only this actor's.")
@click.option("--subject", metavar="KEY", help="Only those to this subject.")
@dry_run_option
@format_option()
def dismiss(dsn: str | None, reason: str | None, dry_run: bool, form: str, **chosen: str | None) -> None:
    """Give up on unscreened accesses whose keys will never resolve.

    The accesses stay in the log. Each gets a sealed record in sagdb.dismissal, and is not tried again.
    """
    from sagdb.db import queue
    from sagdb.installation import dismissals

    with local_database(dsn, writes=True) as conn:
        if reason is not None and not dry_run:
            # A key that resolves by now must raise its alert first.
            queue.rescreen_all(conn)
        groups = dismissals.dismiss(conn, None if dry_run else reason, **chosen)
    print_rows(groups, form, dismissals.COLUMNS)
    if not groups:
        note("No such access is unscreened for its key.")
    elif reason is None or dry_run:
        note("Nothing was changed. With --reason, and without --dry-run, these are dismissed.")
    else:
        note(f"Accesses dismissed: {sum(group['accesses'] for group in groups)}.")


@click.command()
@dsn_option
@click.option("--older-than", required=True, metavar="AGE", help='Such as "90 days" or "6 years".')
@click.option("--cases", is_flag=True, help="Also remove those months' alerts, cases and all written about them.")
@dry_run_option
@format_option()
def prune(dsn: str | None, older_than: str, dry_run: bool, form: str, cases: bool = False) -> None:
    """Remove old accesses, a whole month at a time.

    A month stays while a cycle in it is open, and an unfinished case keeps all that is known about its pair. Seals
    always stay; without --cases, so do alerts and verdicts.
    """
    from sagdb.sealing.prune import CASE_COLUMNS, consequences
    from sagdb.sealing.prune import prune as remove

    age = parse_duration(older_than)
    if age is None or age.days > 366_000:
        raise SagdbError(f'--older-than {older_than!r} is not an age; write it as "90 days" or "6 years"')
    with database(dsn) as conn:
        months = remove(conn, age, dry_run=dry_run, cases=cases)
        details = () if form == "table" else ("removed", "accesses_kept")
        print_rows(months, form, ("month", "accesses", "outcome") + CASE_COLUMNS * cases + details)
        for month in months if form == "table" else []:
            if counts := ", ".join(f"{kind}: {count}" for kind, count in month["removed"].items()):
                stay = f" Its accesses stay, as {month['accesses_kept']}." if month["accesses_kept"] else ""
                note(f"{month['month']} {'would lose' if dry_run else 'has lost'} these rows. {counts}.{stay}")
        for sentence in consequences(conn, months) if cases else []:
            note(sentence)
    if not months:
        note(f"No whole month of accesses {'or cases ' * cases}is that old.")
