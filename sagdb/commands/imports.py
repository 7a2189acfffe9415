"""`sagdb import`."""

import os
from dataclasses import asdict

import click

from sagdb.commands.options import at_option, database, date_order_option, dsn_option, format_option
from sagdb.commands.output import note, print_rows
from sagdb.commands.retracting import manage


@click.command("import")
@click.argument("file", required=False)
@dsn_option
@click.option("--table", metavar="TABLE", help="Import a watched table's existing rows instead of a file.")
@click.option("--live", is_flag=True, help="Screen into the running cycle, spending its budget.")
@click.option("--actor", metavar="COLUMN", help="The actor column, if its header is not obvious.")
@click.option("--subject", metavar="COLUMN", help="The subject column.")
@at_option
@click.option("--action", metavar="COLUMN", help="The action column, if there is one.")
@click.option("--timezone", metavar="ZONE", help="For times without an offset. Default: the cycle's zone.")
@date_order_option
@click.option("--encoding", help="For a file that is not UTF-8, UTF-16 or Windows-1252.")
@click.option("--delimiter", help="For a file not separated by commas, semicolons, tabs or bars.")
@click.option("--sheet", help="The sheet of an xlsx workbook.")
@click.option("--list", "listing", is_flag=True, help="List the imports so far, with their ids.")
@click.option("--retract", type=click.IntRange(1, 2**31 - 1), metavar="ID", help="Withdraw this import instead.")
@click.option("--reason", metavar="TEXT", help="With --retract: why, for the sealed record.")
@format_option()
def import_(
    file: str | None,
    dsn: str | None,
    table: str | None,
    live: bool,
    at: tuple[str, ...],
    listing: bool,
    retract: int | None,
    reason: str | None,
    form: str,
    **given: str | None,
) -> None:
    """Bring in an exported access log.

    FILE is CSV, TSV, xlsx or JSON Lines, gzipped or not; - is standard input. By default it is history:
    it teaches the forecast and spends no budget. Rows that are stored already are not added again.
    """
    from tqdm import tqdm

    from sagdb import importing
    from sagdb.files import ReadOptions

    if listing or retract or reason is not None:
        if file or table or live or listing == bool(retract) or bool(retract) != (reason is not None):
            raise click.UsageError("Give --list alone, or --retract ID with --reason TEXT and no file.")
        manage(dsn, retract, reason or "", form)
        return
    if (file is None) == (table is None):
        raise click.UsageError("Give either FILE or --table.")
    delimiter = "\t" if given["delimiter"] in ("\\t", "tab") else given["delimiter"]
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise click.UsageError("--delimiter takes one character, other than a quote.")
    columns = {key: (name,) for key in ("actor", "subject", "action") if (name := given[key])} | {"at": at}
    size = os.path.getsize(file) if file and os.path.isfile(file) else None
    with database(dsn) as conn:
        if file is None:
            results = importing.import_table(conn, table or "", live=live)
        else:
            with tqdm(total=size, unit="B", unit_scale=True, desc="Importing", leave=False, disable=None) as bar:
                options = ReadOptions(given["encoding"], delimiter, given["sheet"], bar.update, note)
                zone, order = given["timezone"], given["date_order"]
                result = importing.import_file(
                    conn, file, columns=columns, timezone=zone, date_order=order, live=live, options=options
                )
            results = [result]
    print_rows([asdict(result) for result in results], form)
    if unscreened := sum(result.unscreened for result in results):
        note(f"Rows with an empty, invalid or unknown actor or subject, stored but not screened: {unscreened}.")
