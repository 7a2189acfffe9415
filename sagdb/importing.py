"""`import`: bring in an exported log, or a watched table's existing rows, all or nothing."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import psycopg

from sagdb.db import imports, screening, settings
from sagdb.db.connection import Connection, describe
from sagdb.db.host import find_oid
from sagdb.db.imports import StagedRow
from sagdb.db.screening import Screen, Source
from sagdb.db.watch import bind_watches
from sagdb.errors import InputError, SagdbError
from sagdb.files import Field, ReadOptions, TimeReader, read_fields
from sagdb.files.columns import TIME_NAMES

_ACTOR_NAMES = ("actor_id", "user", "user_id", "username", "staff", "staff_id", "employee", "employee_id", "provider")
_SUBJECT_NAMES = ("subject_id", "patient", "patient_id", "mrn", "customer", "customer_id")
_LONGEST_FIELD = 512
# What a spreadsheet or a data frame makes of a whole number: 1234.0, 1,234 or 1 234.
_DRESSED_INTEGER = re.compile(r"(\d+)[.,]0{1,2}|(\d{1,3}(?:[,.' \u00a0\u202f]\d{3})+)")


@dataclass(frozen=True)
class Imported:
    rows: int
    added: int
    already_stored: int
    without_time: int
    alerts: int
    unscreened: int
    import_id: int | None = None
    """What `import --retract` takes. None if no row was added."""


def _bind(conn: Connection) -> Screen:
    config = settings.load(conn)
    with conn.transaction():
        return screening.bind_checked(conn, config)


def _load(conn: Connection, screen: Screen, source: Source, origin: str, live: bool, by_action: bool) -> Imported:
    if not live:
        imports.make_partitions(conn, screen, source)
    try:
        with conn.transaction():
            screen.enter(conn)
            rows, timeless, fresh = imports.keep_fresh(conn, screen, source, by_action)
            alerts, unscreened = imports.store_fresh(conn, screen, origin, live) if fresh else (0, 0)
            import_id = imports.latest_id(conn) if fresh else None
    except (psycopg.DataError, psycopg.errors.CardinalityViolation) as error:
        raise SagdbError(
            f"a rule or an expression failed on these rows, so none was imported: {describe(error)}; mend it"
        ) from None
    return Imported(rows, fresh, rows - timeless - fresh, timeless, alerts, unscreened, import_id)


def _fields(screen: Screen, named: Mapping[str, tuple[str, ...]]) -> list[Field]:
    config = screen.config
    watches = config.watches
    actor, subject = [w.actor for w in watches], [w.subject for w in watches]
    # Both tables may call their key `id`, which tells nothing in a log.
    if config.actors.key != config.subjects.key:
        actor += [config.actors.key] if config.actors.key.lower() != "id" else []
        subject += [config.subjects.key] if config.subjects.key.lower() != "id" else []
    return [
        Field("at", named.get("at", ()), tuple(w.at for w in watches if w.at), TIME_NAMES),
        Field("actor", named.get("actor", ()), tuple(actor), _ACTOR_NAMES),
        Field("subject", named.get("subject", ()), tuple(subject), _SUBJECT_NAMES),
        Field("action", named.get("action", ()), required=False),
    ]


def _key(text: str | None, integer: bool) -> str | None:
    if integer and text and not text.isdigit() and (dressed := _DRESSED_INTEGER.fullmatch(text)):
        return re.sub(r"\D", "", dressed[1] or dressed[2])
    return text or None


def import_file(
    conn: Connection,
    path: str,
    *,
    columns: Mapping[str, tuple[str, ...]] | None = None,
    timezone: str | None = None,
    date_order: str | None = None,
    live: bool = False,
    options: ReadOptions | None = None,
) -> Imported:
    """`columns` maps actor, subject, at and action to the file's own headers."""
    screen = _bind(conn)
    times = TimeReader(timezone or screen.config.cycle.timezone, date_order)
    integers = [party.key.family == "integer" for party in (screen.actors, screen.subjects)]
    has_actions = False

    def staged() -> Iterator[StagedRow]:
        nonlocal has_actions
        for line, cells in read_fields(path, _fields(screen, columns or {}), options or ReadOptions()):
            at, actor, subject, action = cells
            text = f"{actor}{subject}{action}"
            if len(text) > _LONGEST_FIELD // 4 or not text.isprintable():
                _check_fields(line, cells[1:])
            has_actions |= action is not None
            yield (_key(actor, integers[0]), _key(subject, integers[1]), action or None, *times.read(at or "", line))

    imports.stage(conn, staged())
    source = imports.staged_source(times.month_first())
    origin = "standard input" if path == "-" else Path(path).name.encode(errors="replace").decode()
    return _load(conn, screen, source, origin, live, has_actions)


def _check_fields(line: int, cells: list[str | None]) -> None:
    for cell in filter(None, cells):
        if "\0" in cell or re.search("[\ud800-\udfff]", cell):
            raise InputError(f"line {line} holds a character that cannot be stored; mend the row")
        if len(cell.encode()) > _LONGEST_FIELD:
            raise InputError(f"line {line} has a key or action over {_LONGEST_FIELD} bytes; check the columns")


def import_table(conn: Connection, name: str, *, live: bool = False) -> list[Imported]:
    """The rows that a watched table held before it was watched: one result for each of its entries."""
    screen = _bind(conn)
    with conn.transaction():
        screen.enter(conn)
        oid = find_oid(conn, name)
        watches = [watch for watch in bind_watches(conn, screen) if watch.table.oid == oid]
    if not watches:
        raise SagdbError(f"{name} is not watched; add a [[watch]] entry for it and run `sagdb apply`")
    for watch in watches:
        if watch.at is None:
            raise SagdbError(f"{watch.path}.at is not set, so its old rows have no time; set it and apply")
    return [_load(conn, screen, w.existing_rows(), w.table.label, live, w.action is not None) for w in watches]
