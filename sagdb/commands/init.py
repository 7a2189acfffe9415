"""The command that writes a first configuration."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING

import click

from sagdb.commands.options import database, dsn_option
from sagdb.commands.output import emit, note
from sagdb.errors import SagdbError

if TYPE_CHECKING:
    from sagdb.discovery import Draft


@click.command()
@click.argument("file", type=click.Path(dir_okay=False, allow_dash=True, path_type=Path), default="sagdb.toml")
@click.option("--discover", is_flag=True, help="Write it from the database's own tables. This only reads.")
@click.option("--actors", metavar="TABLE", help="With --discover: the table or view of those who access.")
@click.option("--subjects", metavar="TABLE", help="With --discover: that of those whose records are accessed.")
@click.option("--all", "everything", is_flag=True, help="With --discover: write every block, not just the best few.")
@dsn_option
@click.option("--force", is_flag=True, help="Overwrite the file if it exists.")
def init(
    file: Path,
    discover: bool,
    actors: str | None,
    subjects: str | None,
    dsn: str | None,
    force: bool,
    everything: bool = False,
) -> None:
    """Write a first configuration, with comments.

    With --discover it fits your database and applies unedited. Without, it is a starter to fill in. A FILE of - is
    standard output.
    """
    from sagdb.config import starter

    if not discover and (actors or subjects or everything):
        raise click.UsageError("--actors, --subjects and --all go with --discover.")
    piped = str(file) == "-"
    if not piped and file.exists() and not force:
        raise SagdbError(f"{file} exists already; name another file, or add --force to overwrite it")
    draft = _discover(dsn, actors, subjects, everything) if discover else None
    text = draft.text if draft else starter(targeted=True)
    if piped:
        emit(text, "toml")
    else:
        file.write_text(text, encoding="utf-8")
    if draft:
        note(draft.summary if piped else f"Wrote {file}. {draft.summary}")
        _tell_next_steps(draft, "FILE" if piped else shlex.quote(str(file)))
    elif not piped:
        note(f"Wrote {file}. Put in your own tables and columns, then run `sagdb apply {file}`.")


def _discover(dsn: str | None, actors: str | None, subjects: str | None, everything: bool) -> "Draft":
    from sagdb.discovery import discover

    with database(dsn, writes=False, check=False) as conn:
        return discover(conn, actors, subjects, everything=everything)


def _tell_next_steps(draft: "Draft", file: str) -> None:
    from sagdb.discovery.joins import quoted

    for warning in draft.warnings:
        note(f"Warning: {warning}")
    note("Next, read the file's reasons, and run:")
    steps = [*([] if draft.installed else ["migrate"]), f"apply {file} --dry-run", f"apply {file}", "worker &"]
    for step in steps:
        note(f"  sagdb {step}")
    if not (pair := draft.pair):
        note("No sampled pair matches a rule. `sagdb explain ACTOR SUBJECT` tells what a pair of your choice does.")
        return
    keys = [pair.actor, pair.subject]
    note(f"This pair {'is' if pair.certain else 'seems to be'} of the type {pair.type.name}, which is always warned:")
    note(f"  sagdb explain {'-- ' * any(key.startswith('-') for key in keys)}{shlex.join(keys)}")
    note(f"  CALL sagdb.ask({', '.join(map(quoted, keys))});")
    note("The second is SQL. It is logged as a real access by that actor, and may be audited.")
