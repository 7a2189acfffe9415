"""Loading one list, all or nothing."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from pathlib import Path

import psycopg

from sagdb.compiler.host import find_oid
from sagdb.config import Config
from sagdb.db import settings
from sagdb.db.connection import Connection, column, value
from sagdb.errors import InputError
from sagdb.files import BadRow, ReadOptions, TimeReader
from sagdb.files.inputs import Input
from sagdb.files.reading import Lines
from sagdb.files.rejects import BadRows
from sagdb.lists import changes, leavers, matching, staging
from sagdb.lists.cells import WITH_NOBODY
from sagdb.lists.changes import Changes
from sagdb.lists.staging import Staged
from sagdb.lists.target import Target, find_target
from sagdb.words import counted


@dataclass(frozen=True)
class ListChoices:
    columns: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """The file's headers by the table's column, where their names do not tell."""
    timezone: str | None = None
    date_order: str | None = None
    full: bool | None = None
    """Whether the file has everyone. None leaves that to its content."""
    force: bool = False
    set_aside: Callable[[BadRow], object] | None = None
    """Is given each bad row. Without it, one bad row refuses the file."""
    actor_by: str | None = None
    subject_by: str | None = None
    """For visits, the columns of the actors and the subjects that have their values."""
    is_unattended: bool = False
    """Whether nobody has seen which columns the file lacks, so that `force` does not excuse them."""


@dataclass(frozen=True)
class Loaded:
    rows: int
    added: int
    changed: int
    unchanged: int
    missing: int
    """The stored rows that a full list lacks."""
    rejected: int = 0
    is_full: bool = False
    left: int = 0
    """The actors who have newly left."""
    doubt: str | None = None
    """What the file lacks, that someone should look into."""


def _is_full(found: Changes, present: int) -> bool:
    """A list of changes has few of the stored rows, or changes most of those that it has."""
    matched = found.listed - found.added
    return matched >= 0.9 * present or (2 * matched > present and 2 * found.changed < matched)


def _tell_columns(staged: Staged) -> list[str]:
    """Returns those that the file fills."""
    slots, note = staged.cells.slots, staged.options.note
    tests = ", ".join(f"count({slot.staged}) > 0" for slot in slots)
    flags = value(staged.conn, f"SELECT ARRAY[{tests}] FROM sagdb_listed WHERE sound")
    filled = [slot.name for slot, flag in zip(slots, flags, strict=True) if flag]
    for slot in (slot for slot in staged.target.slots if slot.name not in filled):
        if staged.cells.place(slot) is not None:
            note(f"the column for {slot.name} came empty, so the stored values stay")
        elif not slot.default:
            note(f"the file has no column for {slot.name}, so it stays as it is; --column {slot.name}=HEADER names one")
    return filled


def _lost_columns(staged: Staged, filled: list[str]) -> list[str]:
    """Those that earlier lists filled, for most rows, and this one does not. A forced load sets what is expected."""
    conn, table = staged.conn, staged.target.table
    earlier = column(
        conn,
        """SELECT DISTINCT unnest(filled) FROM sagdb.list_load WHERE list = %(label)s AND load_id >= (
               SELECT coalesce(max(load_id), 0) FROM sagdb.list_load WHERE list = %(label)s AND forced)""",
        {"label": table.label},
    )
    lacking = (slot for slot in staged.target.slots if slot.name in {*earlier} - {*filled} and slot.kind != "end")
    is_usual = "SELECT 2 * count(*) FILTER (WHERE {}::text <> '') > count(*) FROM {}"
    return [slot.name for slot in lacking if value(conn, is_usual.format(slot.column, table))]


def _lacking_rows(staged: Staged, found: Changes, unknown: int) -> str | None:
    unused = unknown + staged.reading.left_out.get(WITH_NOBODY, Lines()).count
    if 2 * unused > found.listed + unused - unknown:
        return "most of its visits name no known user or no known patient, so they explain nothing; check its columns"
    last = "SELECT is_full FROM sagdb.list_load WHERE list = %s ORDER BY load_id DESC LIMIT 1"
    was_full = not found.listed and any(column(staged.conn, last, [staged.target.table.label]))
    return "it has no row, though the list before had everyone; check the export" if was_full else None


def _store(staged: Staged, config: Config | None, origin: str, choices: ListChoices, bad: BadRows) -> Loaded:
    conn, target, note = staged.conn, staged.target, staged.options.note
    conn.execute("SELECT pg_advisory_xact_lock(hashtext('sagdb.list_load'), %s::oid::int)", [target.table.oid])
    parties = {"actor": config.actors, "subject": config.subjects} if config and target.role == "visit" else {}
    people = {role: find_target(conn, party.table, config) for role, party in parties.items()}
    unknown = matching.match(staged, people, {"actor": choices.actor_by, "subject": choices.subject_by})
    found = changes.compare(staged)
    if not choices.set_aside:
        bad.refuse("mend the file, or set such rows aside with --rejects FILE")
    if not found.listed and bad.count:
        raise InputError(f"no row is sound: {bad.summary()}; mend the file")
    actors = config.actors.table if config and find_oid(conn, config.actors.table) == target.table.oid else None
    present = found.stored - leavers.count(conn, actors)
    is_full = (target.role != "visit" and _is_full(found, present)) if choices.full is None else choices.full
    is_full &= found.listed > 0
    lacking = f"NOT EXISTS (SELECT FROM sagdb_listed l WHERE {staged.same_key})"
    missing = value(conn, f"SELECT count(*) FROM {target.table} host WHERE {lacking}") if is_full else 0
    gone = leavers.record(staged, actors, is_full) if actors else 0
    if not choices.force:
        changes.check_usual(conn, target.table.label, found, gone, grows=target.role == "visit")
    if not found.listed:
        note("the file has no row")
    elif found.stored and target.role != "visit":
        note("taken as a full list (or give --changes)" if is_full else "taken as a list of changes (or give --full)")
    if gone:
        note(f"{counted(gone, 'user')} counted as having left: they stay on record, and get no mail")
    filled, doubt = _tell_columns(staged), _lacking_rows(staged, found, unknown)
    lost = _lost_columns(staged, filled) if choices.is_unattended or not choices.force else []
    if lost and (is_full or found.added):
        doubt = (
            f"it has no values for {', '.join(lost)}, which earlier lists had, so new people lack them; mend the "
            "export, or if that is meant, load the file once with `sagdb load --force`"
        )
    if actors:
        leavers.hand_on_logins(staged)
    changes.write(staged)
    counts = [found.listed, found.added, found.changed, found.replaced, gone]
    conn.execute(
        """INSERT INTO sagdb.list_load (list, origin, is_full, forced, filled, listed, added, changed, replaced, gone)
           VALUES (%s, %s, %s, %s, %s, %s, %s, %s, %s, %s)""",
        [target.table.label, origin, is_full, choices.force, filled + lost, *counts],
    )
    conn.execute("DROP TABLE sagdb_listed, sagdb_changes")
    unchanged = found.listed - found.added - found.changed
    return Loaded(found.listed, found.added, found.changed, unchanged, missing, bad.count, is_full, gone, doubt)


def _as_its_feed(
    conn: Connection, given: ListChoices, config: Config | None, target: Target, file: Input
) -> ListChoices:
    """A file that is loaded by hand has the columns of the feed that would take it."""
    for feed in config.feeds if config and not given.is_unattended else ():
        is_its = fnmatchcase(file.origin.lower(), Path(feed.path).name.lower())
        if is_its and feed.into and find_oid(conn, feed.into) == target.table.oid:
            by = given.actor_by or feed.actor_by, given.subject_by or feed.subject_by
            return replace(given, columns={**feed.columns, **given.columns}, actor_by=by[0], subject_by=by[1])
    return given


def load_list(
    conn: Connection,
    table: str,
    file: Input,
    choices: ListChoices,
    options: ReadOptions,
    *,
    dry_run: bool = False,
    before_storing: Callable[[], object] = lambda: None,
) -> Loaded:
    """Add and change the rows of `table` that the file names. What was understood goes to `options.note`."""
    config = settings.load(conn) if settings.latest_version(conn) else None
    zone = config.cycle.timezone if config else value(conn, "SHOW TimeZone")
    bad = BadRows()

    def reject(row: BadRow) -> None:
        bad.add(row)
        if choices.set_aside:
            choices.set_aside(replace(row, origin=file.origin))

    try:
        with conn.transaction(force_rollback=dry_run):
            target, now = find_target(conn, table, config), value(conn, "SELECT sagdb.now()")
            choices = _as_its_feed(conn, choices, config, target, file)
            times = TimeReader(zone, choices.date_order, options.time_format, now, recent=target.role == "visit")
            zones = (zone, choices.timezone)
            staged = staging.read(conn, target, file, choices.columns, times, zones, replace(options, reject=reject))
            loaded = _store(staged, config, file.origin, choices, bad)
            if bad.count:
                options.note(f"{counted(bad.count, 'bad row')} set aside: {bad.summary()}")
            before_storing()
    except (psycopg.DataError, psycopg.IntegrityError) as error:
        raise InputError(f"{table} does not take this list: {error.diag.message_primary}; mend the file") from None
    return loaded
