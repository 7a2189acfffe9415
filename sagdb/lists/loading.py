"""Loading one list, all or nothing."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import psycopg

from sagdb.compiler.host import find_oid, literal
from sagdb.config import Config
from sagdb.db import settings
from sagdb.db.connection import Connection, column, value
from sagdb.errors import InputError
from sagdb.files import BadRow, ReadOptions, TimeReader
from sagdb.files.inputs import Input
from sagdb.files.rejects import BadRows
from sagdb.lists import changes, matching, staging
from sagdb.lists.changes import Changes
from sagdb.lists.staging import Staged
from sagdb.lists.target import find_target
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
    lost_columns: tuple[str, ...] = ()
    """Those that earlier full lists filled, and this one does not."""


def _is_full(found: Changes, present: int) -> bool:
    """A list of changes has few of the stored rows, or changes most of those that it has."""
    matched = found.listed - found.added
    return matched >= 0.9 * present or (2 * matched > present and 2 * found.changed < matched)


def _note_leavers(staged: Staged, name: str, is_full: bool) -> int:
    """Returns how many have newly left."""
    conn, target, own, among = staged.conn, staged.target, staged.target.keys[0].staged, f"list = {literal(name)}"
    listed = f'{target.key.canonical(f"{own}::text")} COLLATE "C"'
    conn.execute(
        f"DELETE FROM sagdb.leaver USING sagdb_listed WHERE {among} AND actor = {listed} AND sound AND NOT gone"
    )
    lacking = f"""SELECT {target.key.canonical_of("host")} COLLATE "C" FROM {target.table} host
                  WHERE {is_full} AND host.{target.key} IS NOT NULL
                    AND NOT EXISTS (SELECT FROM sagdb_listed l WHERE {staged.same_key("host", "l")})"""
    return conn.execute(
        f"""INSERT INTO sagdb.leaver SELECT {literal(name)}, actor
            FROM (SELECT {listed} FROM sagdb_listed WHERE sound AND gone UNION {lacking}) gone (actor)
            ON CONFLICT DO NOTHING"""
    ).rowcount


def _hand_on_logins(staged: Staged, name: str) -> None:
    """A login that a leaver had and someone else has now must find that person alone."""
    target, login = staged.target, staged.target.slot("login")
    if login and login in staged.cells.slots and not login.not_null:
        in_use = f"(SELECT lower({login.staged}::text) FROM sagdb_listed WHERE sound AND NOT gone)"
        staged.conn.execute(
            f"""UPDATE {target.table} host SET {login.column} = NULL FROM sagdb.leaver
                WHERE list = {literal(name)} AND actor = {target.key.canonical_of("host")} COLLATE "C"
                  AND lower(host.{login.column}::text) IN {in_use};
                UPDATE sagdb_changes SET {login.staged} = NULL WHERE gone AND lower({login.staged}::text) IN {in_use}"""
        )


def _tell_columns(staged: Staged, is_full: bool, force: bool) -> tuple[list[str], tuple[str, ...]]:
    """The columns that the file fills, and those that earlier full lists filled and this one does not."""
    conn, target, slots, note = staged.conn, staged.target, staged.cells.slots, staged.options.note
    tests = ", ".join(f"count({slot.staged}) > 0" for slot in slots)
    flags = value(conn, f"SELECT ARRAY[{tests}] FROM sagdb_listed WHERE sound")
    filled = [slot.name for slot, flag in zip(slots, flags, strict=True) if flag]
    for slot in (slot for slot in target.slots if slot.name not in filled):
        if staged.cells.place(slot) is not None:
            note(f"the column for {slot.name} came empty, so the stored values stay")
        elif not slot.default:
            note(f"the file has no column for {slot.name}, so it stays as it is; --column {slot.name}=HEADER names one")
    earlier = column(
        conn,
        """SELECT DISTINCT unnest(filled) FROM sagdb.list_load WHERE list = %(label)s AND is_full AND load_id >= (
               SELECT coalesce(max(load_id), 0) FROM sagdb.list_load WHERE list = %(label)s AND is_full AND forced)""",
        {"label": target.table.label},
    )
    lost = (slot.name for slot in target.slots if slot.name in earlier and slot.name not in filled)
    return filled, tuple(lost) if is_full and not force else ()


def _store(staged: Staged, config: Config | None, origin: str, choices: ListChoices, bad: BadRows) -> Loaded:
    conn, target, note = staged.conn, staged.target, staged.options.note
    conn.execute("SELECT pg_advisory_xact_lock(hashtext('sagdb.list_load'), %s::oid::int)", [target.table.oid])
    parties = {"actor": config.actors, "subject": config.subjects} if config and target.role == "visit" else {}
    matching.match(staged, {role: find_target(conn, party.table, config) for role, party in parties.items()})
    found = changes.compare(staged)
    if not choices.set_aside:
        bad.refuse("mend the file, or set such rows aside with --rejects FILE")
    if not found.listed and bad.count:
        raise InputError(f"no row is sound: {bad.summary()}; mend the file")
    actors = config.actors.table if config and find_oid(conn, config.actors.table) == target.table.oid else None
    present = found.stored - value(conn, "SELECT count(*) FROM sagdb.leaver WHERE list = %s", [actors])
    is_full = (target.role != "visit" and _is_full(found, present)) if choices.full is None else choices.full
    is_full &= found.listed > 0
    lacking = f"NOT EXISTS (SELECT FROM sagdb_listed l WHERE {staged.same_key('host', 'l')})"
    missing = value(conn, f"SELECT count(*) FROM {target.table} host WHERE {lacking}") if is_full else 0
    gone = _note_leavers(staged, actors, is_full) if actors else 0
    if not choices.force:
        changes.check_usual(conn, target.table.label, found, gone, grows=target.role == "visit")
    if not found.listed:
        note("the file has no row")
    elif found.stored and target.role != "visit":
        note("taken as a full list (or give --changes)" if is_full else "taken as a list of changes (or give --full)")
    if gone:
        note(f"{counted(gone, 'user')} counted as having left: they stay on record, and get no mail")
    filled, lost = _tell_columns(staged, is_full, choices.force)
    if actors:
        _hand_on_logins(staged, actors)
    changes.write(staged)
    counts = [found.listed, found.added, found.changed, found.replaced, gone]
    conn.execute(
        """INSERT INTO sagdb.list_load (list, origin, is_full, forced, filled, listed, added, changed, replaced, gone)
           VALUES (%s, %s, %s, %s, %s, %s, %s, %s, %s, %s)""",
        [target.table.label, origin, is_full, choices.force, filled, *counts],
    )
    conn.execute("DROP TABLE sagdb_listed, sagdb_changes")
    unchanged = found.listed - found.added - found.changed
    return Loaded(found.listed, found.added, found.changed, unchanged, missing, bad.count, is_full, lost)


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
