"""Options and openings that several commands share."""

import math
from collections.abc import Callable, Mapping
from datetime import date, datetime
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

import click

if TYPE_CHECKING:
    from sagdb.db.connection import Connection
    from sagdb.files import ReadOptions

F = TypeVar("F", bound=Callable[..., Any])
FORMATS = ("table", "csv", "json")

dsn_option = click.option(
    "--dsn",
    callback=lambda ctx, _, given: given or ctx.find_root().params.get("dsn"),
    help="A URL or key=value string. Default: SAGDB_DSN, then libpq's own variables.",
)
dry_run_option = click.option("--dry-run", is_flag=True, help="Show what would be done, and change nothing.")
at_option = click.option("--at", multiple=True, metavar="COLUMN", help="The time column; twice for date and time.")
date_order_option = click.option(
    "--date-order", type=click.Choice(["dmy", "mdy", "ymd"]), help="How to read a date such as 01/02/03."
)
CYCLE_ID = click.IntRange(1, 2**31 - 1)
PORT = click.IntRange(0, 65535)


class Amount(click.FloatRange):
    """A finite number that is not negative."""

    def __init__(self, *, zero: bool = True, below: float | None = None) -> None:
        super().__init__(0, below, min_open=not zero, max_open=True)

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        if not math.isfinite(number):
            self.fail(f"{value} is not a finite number.", param, ctx)
        return number


_SHARE = click.FloatRange(0, 1)
SETTINGS = {
    "budget": Amount(),
    "reserve": Amount(below=1),
    "margin": Amount(),
    "attacks": Amount(zero=False),
    "doubt": Amount(),
    "unaware": _SHARE,
    "min_audit": _SHARE,
    "even_share": _SHARE,
    "max_warnings": Amount(),
}


def setting_options(command: F) -> F:
    for name, kind in reversed(SETTINGS.items()):
        command = click.option(f"--{name.replace('_', '-')}", type=kind, help=f"Instead of the file's cycle.{name}.")(
            command
        )
    return command


def _delimiter(_: click.Context, __: click.Parameter, given: str | None) -> str | None:
    mark = "\t" if given in ("\\t", "tab") else given
    if mark is not None and (len(mark) != 1 or mark in '"\r\n'):
        raise click.UsageError("--delimiter takes one character, other than a quote.")
    return mark


_READING = {
    "time_format": click.option("--time-format", metavar="F", help="For unusual times, as in '%d.%m.%Y %Hh%M'."),
    "encoding": click.option("--encoding", help="For a file that is not UTF-8, UTF-16 or Windows-1252."),
    "delimiter": click.option(
        "--delimiter", callback=_delimiter, help="For a file not separated by commas, semicolons, tabs or bars."
    ),
    "quotes": click.option("--quotes/--no-quotes", default=None, help="Whether double quotes enclose fields."),
    "sheet": click.option("--sheet", help="The sheet of an xlsx workbook."),
}


def reading_options(command: F) -> F:
    for option in reversed(_READING.values()):
        command = option(command)
    return command


def read_options(given: Mapping[str, Any], **more: Any) -> "ReadOptions":
    """What was given for `reading_options`."""
    from sagdb.files import ReadOptions

    return ReadOptions(**{name: given[name] for name in _READING}, **more)


def format_option(*more: str) -> Callable[[F], F]:
    return click.option("--format", "form", type=click.Choice([*FORMATS, *more]), default="table", show_default=True)


def database(dsn: str | None, *, writes: bool = True, check: bool = True) -> "Connection":
    from sagdb.db.connection import connect

    return connect(dsn, writes=writes, check=check)


def local_database(dsn: str | None, *, writes: bool = False) -> "Connection":
    """A connection that gives times in the configured zone."""
    from sagdb.db.settings import show_local_times

    conn = database(dsn, writes=writes)
    show_local_times(conn)
    return conn


_day_option = partial(click.option, type=click.DateTime(["%Y-%m-%d"]), metavar="YYYY-MM-DD")
from_option = _day_option("--from", "first", help="Cycles that start on this day or later.")
to_option = _day_option("--to", "last", help="Cycles that start on this day or earlier.")


def days(first: datetime | None, last: datetime | None) -> tuple[date | None, date | None]:
    """The days that --from and --to gave, which must be in order."""
    if first and last and first > last:
        raise click.UsageError("--from is after --to.")
    return first.date() if first else None, last.date() if last else None
