"""The command line. Commands parse, call and print, and import what they need only when they run."""

import os
import sys
from typing import Any

import click

from sagdb.commands import (
    arrivals,
    cycle,
    demo,
    events,
    explain,
    exports,
    follow_up,
    imports,
    leads,
    mail,
    report,
    review,
    service,
    setup,
    simulate,
    solve,
    upkeep,
)
from sagdb.commands.output import printable
from sagdb.errors import ConfigErrors, SagdbError
from sagdb.game import GameError, SolverError

_AUDIENCES = {
    "To begin": [exports.start, demo.demo],
    "To set up": [
        setup.migrate,
        setup.init,
        setup.apply,
        setup.grant,
        setup.revoke,
        imports.import_,
        exports.load,
        setup.uninstall,
    ],
    "To keep it running": [
        service.worker,
        exports.feed,
        service.gateway,
        upkeep.doctor,
        arrivals.arrivals,
        mail.mail,
        events.events,
        upkeep.dismiss,
        setup.detach,
        upkeep.prune,
    ],
    "To audit": [
        cycle.status,
        explain.explain,
        cycle.close_cycle,
        review.review,
        review.open_case,
        follow_up.follow_up,
        leads.leads,
        report.report,
        cycle.verify,
        service.serve,
    ],
    "To plan, without a database": [solve.solve, simulate.simulate],
}


def _one_line(error: Exception) -> str | None:
    """The message for a mistake that the user can mend; None for a fault of sagdb's own."""
    if isinstance(error, SagdbError | GameError | SolverError):
        return str(error)
    if isinstance(error, OSError):
        return f"{error.filename}: {error.strerror}" if error.filename else str(error)
    if isinstance(error, UnicodeEncodeError):
        return "an argument is not valid text; check your terminal's encoding"
    if (driver := sys.modules.get("psycopg")) and isinstance(error, driver.Error):
        from sagdb.db.connection import describe

        return describe(error)
    return None


def _version(ctx: click.Context, _: click.Parameter, asked: bool) -> None:
    if asked and not ctx.resilient_parsing:
        from importlib.metadata import version

        from sagdb.db.connection import SCHEMA_VERSION

        click.echo(f"sagdb, version {version('sagdb')}, schema {SCHEMA_VERSION}")
        ctx.exit()


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            ctx.exit(1)
        except click.UsageError as error:
            where = error.ctx.command_path if error.ctx else "sagdb"
            message = " ".join(f"{error.format_message()} See `{where} --help`.".split())
            raise click.UsageError(printable(message)) from None
        except ConfigErrors as error:
            lines = [f"the configuration has {len(error.errors)} errors:", *map(str, error.errors)]
            raise click.ClickException("\n  ".join(map(printable, lines))) from None
        except Exception as error:
            if (line := _one_line(error)) is None:
                raise
            raise click.ClickException(printable(line)) from None

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for audience, commands in _AUDIENCES.items():
            with formatter.section(audience):
                formatter.write_dl([(f"{c.name:<11}", c.get_short_help_str(64)) for c in commands])


@click.group(
    cls=_Commands,
    commands=[command for commands in _AUDIENCES.values() for command in commands],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.option(
    "--version", is_flag=True, is_eager=True, expose_value=False, callback=_version, help="Show the version and exit."
)
@click.option("--dsn", help="The database. Each command takes this option too.")
def cli(dsn: str | None) -> None:
    """Decide whom to warn and which accesses to audit, inside PostgreSQL."""


def main() -> None:
    # HiGHS now and then prints to descriptor 1 whatever it is told. Keep that out of the data.
    data = os.dup(1)
    os.dup2(2, 1)
    sys.stdout = os.fdopen(data, "w", encoding=sys.stdout.encoding, errors="backslashreplace")
    cli(prog_name="sagdb")
