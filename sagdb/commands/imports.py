"""`sagdb import`."""

import os
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from sagdb.commands.options import (
    at_option,
    database,
    date_order_option,
    dry_run_option,
    dsn_option,
    format_option,
    read_options,
    reading_options,
)
from sagdb.commands.output import note, print_rows
from sagdb.commands.retracting import manage

if TYPE_CHECKING:
    from sagdb.importing import Imported

_FOR_FILES = ("actor_by", "subject_by", "keep", "include", "exclude", "rejects", "force", "time_format", "quotes")


def _tests(_: click.Context, option: click.Parameter, given: tuple[str, ...]) -> list[tuple[str, str]]:
    if not all(test.find("=") > 0 for test in given):
        raise click.UsageError(f"--{option.name} takes COLUMN=VALUE.")
    return [(name.strip(), wanted.strip()) for name, _, wanted in (test.partition("=") for test in given)]


def _from_files(paths: tuple[str, ...], given: dict[str, Any], say: Callable[[str], object]) -> "list[Imported]":
    from tqdm import tqdm

    from sagdb.commands.rejects import rejects_file
    from sagdb.db import settings
    from sagdb.files.inputs import expand
    from sagdb.importing import Choices, import_files
    from sagdb.installation import arrivals

    files = expand(paths, say)
    columns = {key: (given[key],) for key in ("actor", "subject", "action") if given[key]} | {"at": given["at"]}
    chosen = ("timezone", "date_order", "actor_by", "subject_by", "keep", "include", "exclude", "force")
    size = sum(os.path.getsize(file.path) for file in files if os.path.isfile(file.path)) or None
    with ExitStack() as stack:
        inputs = [*paths, *(file.path for file in files)]
        rejects = stack.enter_context(rejects_file(given["rejects"], inputs)) if given["rejects"] else None
        conn = stack.enter_context(database(given["dsn"]))
        bar = stack.enter_context(
            tqdm(total=size, unit="B", unit_scale=True, desc="Importing", leave=False, disable=None)
        )
        config = settings.load(conn)
        missing_before = [] if given["live"] else arrivals.missing_days(conn, config)
        results = import_files(
            conn,
            files,
            Choices(columns, **{key: given[key] for key in chosen}, set_aside=rejects.add if rejects else None),
            read_options(given, progress=bar.update, note=say),
            live=given["live"],
            dry_run=given["dry_run"],
            before_storing=rejects.save if rejects else lambda: None,
        )
        if not given["dry_run"]:
            missing = arrivals.missing_days(conn, config)
            for sentence in arrivals.after_import(missing_before, missing, live=given["live"]):
                say(sentence)
    if any(result.rejected for result in results):
        say(f"The bad rows are in {given['rejects']}, each with its line and reason.")
    if len(files) > 1 and not given["dry_run"]:
        say(f"The {len(files)} files were imported as one, all or nothing. Each has its own import_id to retract.")
    return results


@click.command("import")
@click.argument("file", nargs=-1)
@dsn_option
@click.option("--table", metavar="TABLE", help="Import a watched table's existing rows instead of a file.")
@click.option("--live", is_flag=True, help="Screen into the running cycle, spending its budget.")
@dry_run_option
@click.option("--actor", metavar="COLUMN", help="The actor column: its header, its number from 1, or a JSON path.")
@click.option("--subject", metavar="COLUMN", help="The subject column.")
@at_option
@click.option("--action", metavar="COLUMN", help="The action column, if there is one.")
@click.option("--actor-by", metavar="COLUMN", help="Look actors up by this column of their table, such as a login.")
@click.option("--subject-by", metavar="COLUMN", help="Look subjects up by this column of their table, such as an MRN.")
@click.option("--keep", multiple=True, metavar="COLUMN", help="Store this column in the context. Repeatable.")
@click.option(
    "--include", multiple=True, metavar="COLUMN=VALUE", callback=_tests, help="Only such rows. * is any text."
)
@click.option("--exclude", multiple=True, metavar="COLUMN=VALUE", callback=_tests, help="No such rows. Repeatable.")
@click.option("--rejects", type=Path, metavar="FILE", help="Set bad rows aside in this CSV file, and import the rest.")
@click.option("--force", is_flag=True, help="Import a file even if no actor, or no subject, in it is known.")
@click.option("--timezone", metavar="ZONE", help="For times without an offset. Default: the cycle's zone.")
@date_order_option
@reading_options
@click.option("--list", "listing", is_flag=True, help="List the imports so far, with their ids.")
@click.option("--retract", type=click.IntRange(1, 2**31 - 1), metavar="ID", help="Withdraw this import instead.")
@click.option("--reason", metavar="TEXT", help="With --retract: why, for the sealed record.")
@format_option()
def import_(
    file: tuple[str, ...],
    table: str | None,
    listing: bool,
    retract: int | None,
    reason: str | None,
    form: str,
    **given: Any,
) -> None:
    """Bring in exported access logs.

    FILE is a text table, xlsx, JSON or FHIR, packed or not; or a folder of them; or - for standard input. All files
    are imported or none. By default they are history, which teaches the forecast and spends no budget. Rows that
    are stored already are not added again. Try --dry-run first.
    """
    from sagdb import importing

    dsn, live, dry_run = given["dsn"], given["live"], given["dry_run"]
    if listing or retract or reason is not None:
        if file or table or live or dry_run or listing == bool(retract) or bool(retract) != (reason is not None):
            raise click.UsageError("Give --list alone, or --retract ID with --reason TEXT and no file or --dry-run.")
        manage(dsn, retract, reason or "", form)
        return
    if bool(file) == (table is not None):
        raise click.UsageError("Give either FILE or --table.")
    # A refusal is one line, so what was understood is printed only once the import has succeeded.
    said: list[str] = []
    if table is None:
        results = _from_files(file, given, said.append)
    else:
        source = click.get_current_context().get_parameter_source
        if unfit := [name for name in _FOR_FILES if source(name) is ParameterSource.COMMANDLINE]:
            raise click.UsageError(f"--{unfit[0].replace('_', '-')} is for files; --table follows the [[watch]] entry.")
        with database(dsn) as conn:
            results = importing.import_table(conn, table, live=live, dry_run=dry_run, note=said.append)
    for sentence in said:
        note(sentence)
    print_rows([asdict(result) for result in results], form)
    if unscreened := sum(result.unscreened for result in results):
        fate = "would be stored" if dry_run else "stored"
        note(f"Rows with an empty, invalid or unknown actor or subject, {fate} but not screened: {unscreened}.")
    if dry_run:
        note("This was a dry run: nothing was stored.")
