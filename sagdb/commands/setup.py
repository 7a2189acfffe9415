"""Commands that install, configure and remove sagdb."""

import contextlib
import os
from pathlib import Path

import click

from sagdb.commands.init import init as init
from sagdb.commands.options import database, dry_run_option, dsn_option, format_option
from sagdb.commands.output import emit, note, print_rows, printable
from sagdb.errors import Problems, SagdbError
from sagdb.game import GameError, SolverError

_ROLE = click.Choice(["app", "user", "worker", "auditor"])


def _tell_change(change: str) -> None:
    note(f"  {change}")


def _warn(warnings: list[str]) -> None:
    for warning in warnings:
        note(f"Warning: {warning}")


@click.command()
@dsn_option
@click.option("--sql", "as_sql", is_flag=True, help="Print the SQL instead of running it. Needs no database.")
@click.option("--from", "since", metavar="VERSION", help="With --sql: only the steps after this version.")
def migrate(dsn: str | None, as_sql: bool, since: str | None) -> None:
    """Install or upgrade the schema sagdb.

    An upgrade is one transaction, and includes the compiled rules, triggers and policies.
    """
    from sagdb.installation import comparison
    from sagdb.installation import migrate as migrations

    if as_sql:
        emit(migrations.migration_sql(since), "sql")
        return
    if since:
        raise click.UsageError("--from goes with --sql.")
    before, after = migrations.migrate(dsn, tell=_tell_change)
    if before == after:
        note(f"The schema is up to date, at version {after}.")
    elif before is None:
        note(f"Installed the schema, version {after}. Next: `sagdb init --discover`, then `sagdb apply sagdb.toml`.")
    else:
        note(f"Upgraded the schema from version {before} to {after}. Restart the workers.")
    with database(dsn) as conn:
        _warn([f"{fault['detail']}. Mend: {fault['mend']}" for fault in comparison.present_faults(conn)])


@click.command()
@click.argument("file", type=click.Path(path_type=Path), default="sagdb.toml")
@dsn_option
@dry_run_option
@format_option()
def apply(file: Path, dsn: str | None, dry_run: bool, form: str) -> None:
    """Check a configuration, store it and put it in force.

    With --dry-run, also count the alerts that each rule would have raised on the stored log and on the
    rows already in the watched tables, with the keys that do not resolve and the values behind most alerts.
    It also shows what each watch, protected table and exemption makes of your rows, and tries a changed
    file on past alerts. That output holds patients' names.
    """
    import psycopg

    from sagdb.config import read
    from sagdb.installation import applying
    from sagdb.reporting.briefing import no_better_than_chance

    problems = Problems()
    config = read(file, problems=problems)
    if problems:
        # The file's own errors are worth having even where the database is out of reach.
        with contextlib.suppress(SagdbError, psycopg.Error), database(dsn) as conn:
            applying.add_errors(conn, config, problems)
        problems.refuse()
    doubts = []
    # A plan that cannot be solved must not keep the rules from being applied. The worker reports it.
    with contextlib.suppress(GameError, SolverError):
        doubts = [doubt] if (doubt := no_better_than_chance(config)) else []
    with database(dsn) as conn:
        if dry_run:
            found = applying.rehearsal(conn, config)
            for change in found.changes or ["change nothing"]:
                click.echo(printable(f"would {change}"), err=form != "table")
            print_rows(found.counts, form)
            for remark in found.remarks:
                click.echo(printable(remark), err=form != "table")
            _warn(found.warnings + doubts)
            return
        applied = applying.apply(conn, config)
    for change in applied.changes:
        _tell_change(change)
    note(f"Configuration version {applied.version} is in force{'' if applied.changes else '; nothing changed'}.")
    if applied.deferred:
        note(
            "The running cycle has alerts, so new budgets, payoffs and most [cycle] settings start with the next one. "
            "max_notices, notice_every and review_within act at once, as do weekend and holidays for what is overdue."
        )
    _warn(applied.warnings + doubts)


@click.command()
@dsn_option
def detach(dsn: str | None) -> None:
    """Free your tables for a migration of your own.

    Until `sagdb apply` attaches again, protected tables show no rows, watched rows are still stored, and health
    reports a fault.
    """
    from sagdb.installation import applying

    with database(dsn) as conn:
        closed = applying.detach(conn)
    for table in closed:
        _tell_change(f"close {table}")
    note("sagdb is detached. Run your migration, then `sagdb apply` with your configuration file.")


def _set_role(dsn: str | None, role: str, holder: str, held: bool) -> None:
    from sagdb.installation.roles import set_role

    with database(dsn) as conn:
        roles = set_role(conn, role, holder, held=held, tell=_tell_change)
    note(f"{holder} now holds: {', '.join(roles) or 'no sagdb role'}.")


@click.command()
@click.argument("kind", type=_ROLE)
@click.argument("role")
@dsn_option
@click.option("--revoke", is_flag=True, help="Take it away instead, as `sagdb revoke` does.")
def grant(kind: str, role: str, dsn: str | None, revoke: bool) -> None:
    """Give an existing database role one of sagdb's roles.

    \b
    app      calls the gate for any actor
    user     calls the gate, always as itself
    worker   runs `sagdb worker`
    auditor  reads the evidence, closes cycles, records verdicts
    """
    _set_role(dsn, kind, role, not revoke)


@click.command()
@click.argument("kind", type=_ROLE)
@click.argument("role")
@dsn_option
def revoke(kind: str, role: str, dsn: str | None) -> None:
    """Take one of sagdb's roles away again."""
    _set_role(dsn, kind, role, False)


@click.command()
@dsn_option
@click.option("--drop-evidence", is_flag=True, help="Also drop the schema sagdb: every access, alert and verdict.")
@click.option("--yes", is_flag=True, help="Do not ask before dropping the evidence.")
@dry_run_option
def uninstall(dsn: str | None, drop_evidence: bool, yes: bool, dry_run: bool) -> None:
    """Remove sagdb's triggers and policies from the host.

    The evidence stays in the schema sagdb unless --drop-evidence is given.
    """
    from sagdb.installation.uninstall import uninstall as remove

    if drop_evidence and not (yes or dry_run) and os.isatty(0):
        click.confirm("Drop every stored access, alert, audit and verdict?", abort=True, err=True)
    with database(dsn, check=False) as conn:
        steps = remove(conn, drop_evidence=drop_evidence, dry_run=dry_run)
    for step in steps:
        note(f"would {step}" if dry_run else f"  {step}")
    if not steps:
        note("Nothing to remove.")
    elif not (drop_evidence or dry_run):
        note("The evidence is still in the schema sagdb; --drop-evidence removes it too.")
