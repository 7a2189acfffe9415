"""The commands for a site that has only exports: `load`, `feed` and `start`."""

import os
import re
import signal
import sys
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from sagdb.commands.options import (
    PORT,
    Amount,
    database,
    date_order_option,
    dry_run_option,
    dsn_option,
    format_option,
    local_database,
    read_options,
    reading_options,
)
from sagdb.commands.output import note, print_rows

if TYPE_CHECKING:
    from sagdb.feeds import Taken

_FOLDER = click.Path(exists=True, file_okay=False, path_type=Path)
_START_DSN = "A database to use. Default: SAGDB_DSN, or else one of its own in the home."
_AS_KEYS = 'Options go into the [[feed]] entry of sagdb.toml, as in date_order = "mdy" or columns.address = "Home".'
_TAKEN = ("feed", "file", "outcome", "rows", "added", "changed", "alerts", "rejected")
_COUNTS = ("rows", "added", "changed", "unchanged", "missing")


def headers(_context: click.Context, _option: click.Parameter, given: tuple[str, ...]) -> dict[str, tuple[str, ...]]:
    found: dict[str, tuple[str, ...]] = {}
    for name, _, header in (text.partition("=") for text in given):
        if not (name.strip() and header.strip()):
            raise click.BadParameter("write it as COLUMN=HEADER.")
        found[name.strip()] = (*found.get(name.strip(), ()), header.strip())
    return found


@click.command()
@click.argument("table")
@click.argument("file")
@dsn_option
@dry_run_option
@click.option("--force", is_flag=True, help="Load it even if it changes or adds far more than usual.")
@click.option(
    "--column",
    multiple=True,
    metavar="COLUMN=HEADER",
    callback=headers,
    help="The file's column for one of the table's. Repeat it to join several.",
)
@click.option("--full/--changes", default=None, help="Whether the file has everyone. Default: told by its content.")
@click.option("--actor-by", metavar="COLUMN", help="For visits: the actors' column that has the file's values.")
@click.option("--subject-by", metavar="COLUMN", help="For visits: the same of the subjects, such as an MRN.")
@click.option("--rejects", type=Path, metavar="FILE", help="Set bad rows aside in this CSV file, and load the rest.")
@click.option("--timezone", metavar="ZONE", help="For times without an offset. Default: the cycle's zone.")
@date_order_option
@reading_options
@format_option()
def load(table: str, file: str, form: str, **given: Any) -> None:
    """Load a list of staff, patients or visits into a table.

    FILE is in any format that `import` reads, or - for standard input. It is loaded whole or not at all. A blank cell
    keeps the stored value, and nobody is removed. Try --dry-run first.
    """
    from tqdm import tqdm

    from sagdb.commands.rejects import rejects_file
    from sagdb.files.inputs import single
    from sagdb.lists import ListChoices, load_list

    said: list[str] = []
    size = os.path.getsize(file) if os.path.isfile(file) else None
    with ExitStack() as stack:
        rejects = stack.enter_context(rejects_file(given["rejects"], [file])) if given["rejects"] else None
        conn = stack.enter_context(database(given["dsn"]))
        bar = stack.enter_context(
            tqdm(total=size, unit="B", unit_scale=True, desc="Loading", leave=False, disable=None)
        )
        chosen = {key: given[key] for key in ("timezone", "date_order", "full", "force", "actor_by", "subject_by")}
        loaded = load_list(
            conn,
            table,
            single(file, None),
            ListChoices(given["column"], **chosen, set_aside=rejects.add if rejects else None),
            read_options(given, progress=bar.update, note=said.append),
            dry_run=given["dry_run"],
            before_storing=rejects.save if rejects else lambda: None,
        )
    for sentence in said:
        note(sentence)
    print_rows([{name: getattr(loaded, name) for name in _COUNTS}], form)
    if loaded.doubt:
        note(f"Warning: {loaded.doubt}.")
    if loaded.rejected:
        note(f"The bad rows are in {given['rejects']}, each with its line and reason.")
    if given["dry_run"]:
        note("This was a dry run: nothing was stored.")


def _tell(taken: "Taken") -> None:
    for sentence in taken.said:
        note(f"{taken.file}: {sentence.removeprefix(f'{Path(taken.file).name}: ')}")
    if taken.trouble:
        note(f"{taken.file}{' was refused' * (taken.outcome == 'refused')}: {taken.trouble}")


@click.command()
@click.argument("folder", metavar="DIR", type=_FOLDER, required=False)
@dsn_option
@click.option("--force", is_flag=True, help="Take lists that change far more than usual, and try faulty files again.")
@click.option("--aside", type=Path, metavar="DIR", help="Where bad rows and refused logs go. Default: DIR/.set-aside.")
@click.option("--list", "listing", is_flag=True, help="List the files that someone must deal with, and why.")
@click.option("--done", type=click.IntRange(1, 2**31 - 1), metavar="ID", help="Say that this file is dealt with.")
@click.option("--reason", metavar="TEXT", help="With --done: what was done, for the sealed record.")
@format_option()
def feed(
    folder: Path | None,
    dsn: str | None,
    force: bool,
    aside: Path | None,
    listing: bool,
    done: int | None,
    reason: str | None,
    form: str,
) -> None:
    """Take what is new in a folder of exports, once.

    The [[feed]] entries say which files are lists and which are logs. Lists are loaded first, and logs are imported
    live. Bad rows are set aside, and the rest is taken. It exits with 1 if it refused a whole file.
    """
    from sagdb import feeds
    from sagdb.feeds.records import TROUBLE_COLUMNS

    if (listing and done) or bool(done) != (reason is not None) or not (folder or listing or done):
        raise click.UsageError("Give DIR, or --list, or --done ID with --reason TEXT.")
    with local_database(dsn, writes=not listing) as conn:
        if done:
            feeds.mark_done(conn, done, reason or "")
            note(f"Recorded. Files that still wait: {len(feeds.troubles(conn))}.")
            return
        if listing or folder is None:
            print_rows(waiting := feeds.troubles(conn), form, TROUBLE_COLUMNS)
            mend = "Put a mended file back, or say what you did with --done ID --reason TEXT."
            note(f"{mend} {_AS_KEYS}" if waiting else "No file waits to be dealt with.")
            return
        results = []
        for taken in feeds.take_new(conn, folder, aside or folder / ".set-aside", force=force):
            _tell(taken)
            results.append(taken)
        print_rows([{name: getattr(taken, name) for name in _TAKEN} for taken in results], form, _TAKEN)
        for sentence in [*["Nothing is new."] * (not results), *feeds.reminders(conn, folder)]:
            note(sentence)
    if any(taken.outcome == "refused" for taken in results):
        note(_AS_KEYS)
        raise SystemExit(1)


def _tell_columns(taken: "Taken") -> None:
    """For a service's log, which must not quote a file's cells."""
    said = tuple(sentence for sentence in taken.said if re.search("(?:^|: )(?:read as|columns:|history:)", sentence))
    _tell(replace(taken, said=said, trouble=taken.trouble and "`sagdb feed --list` says what is wrong with it"))


def _file_option(name: str, what: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    return click.option(f"--{name}", multiple=True, metavar="FILE", help=f"A file of {what}, if it cannot tell.")


@click.command()
@click.argument("folder", metavar="DIR", type=_FOLDER)
@click.option("--home", type=Path, default="sagdb-site", show_default=True, help="Holds sagdb.toml and the database.")
@click.option("--budget", type=Amount(), metavar="N", help="The audits that the office does a day. Default: 12.")
@click.option("--timezone", metavar="ZONE", help="The site's time zone. Default: this machine's.")
@click.option("--once", is_flag=True, help="Catch up, print the open cases and exit.")
@_file_option("staff", "staff")
@_file_option("patients", "patients")
@_file_option("visits", "visits")
@_file_option("log", "the access log")
@click.option(
    "--column",
    multiple=True,
    metavar="KIND.COLUMN=HEADER",
    callback=headers,
    help="A column that it cannot tell, such as log.actor=Reader or staff.address=Home.",
)
@date_order_option
@click.option("--port", type=PORT, default=8765, show_default=True, help="The console's. 0 picks a free one.")
@click.option("--gateway-port", type=PORT, default=8766, show_default=True, help="The reply page's, with mail.")
@click.option("--dsn", callback=lambda ctx, _, given: given or ctx.find_root().params.get("dsn"), help=_START_DSN)
@format_option()
def start(folder: Path, home: Path, once: bool, dsn: str | None, form: str, **given: Any) -> None:
    """Run a whole site on a folder of exports.

    The first run finds the staff, the patients, the visits and the access log in DIR, writes sagdb.toml, draws the
    newest day's audits and opens the console. It then takes each night's files, and closes each day. Stop it and
    start it again at any time.
    """
    from sagdb.commands.review import list_audits
    from sagdb.commands.service import show_link
    from sagdb.starting import Wishes, opened, serve

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    files = {role: given[role] for role in ("staff", "patients", "visits", "log")}
    wishes = Wishes(files, given["column"], given["budget"], given["timezone"], given["date_order"])
    tell = _tell if once or sys.stderr.isatty() else _tell_columns
    with opened(folder, home, dsn or os.environ.get("SAGDB_DSN"), wishes, note, tell) as site:
        if once:
            site.catch_up(_tell, note)
            with local_database(site.dsn) as conn:
                list_audits(conn, form, overdue=False)
        else:
            serve(site, given["port"], given["gateway_port"], show_link)
