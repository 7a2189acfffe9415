"""`import`: bring in exported logs, or a watched table's existing rows, all or nothing."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date, datetime
from functools import partial

import psycopg

from sagdb.compiler.host import find_oid, literal
from sagdb.compiler.rules import Screen, bind_checked
from sagdb.compiler.watches import bind_watches
from sagdb.db import settings
from sagdb.db.connection import Connection
from sagdb.errors import InputError, SagdbError
from sagdb.files import BadRow, ReadOptions
from sagdb.files.inputs import Input, single
from sagdb.files.rejects import BadRows
from sagdb.importing import late_keys, queries
from sagdb.importing.choices import Choices
from sagdb.importing.loading import Batch, Imported, load, show_first_rows
from sagdb.importing.staging import stage_file

__all__ = ["Choices", "Imported", "import_file", "import_files", "import_table"]


def _bind(conn: Connection) -> Screen:
    config = settings.load(conn)
    with conn.transaction():
        return bind_checked(conn, config)


def import_files(
    conn: Connection,
    files: Sequence[Input],
    choices: Choices,
    options: ReadOptions,
    *,
    live: bool = False,
    dry_run: bool = False,
    before_storing: Callable[[], object] = lambda: None,
    history_until: datetime | None = None,
    on_span: Callable[[datetime, datetime], object] | None = None,
) -> list[Imported]:
    """Each file becomes an import of its own, and all are stored or none. `options.note` hears what was understood.

    With `history_until`, the rows before that time become an import of history first, and the others a live one.
    `on_span` hears each file's first and last time.
    """
    screen, bad, batches, several = _bind(conn), BadRows(), [], len(files) > 1

    def reject(origin: str, row: BadRow) -> None:
        bad.add(row := replace(row, origin=origin))
        if choices.set_aside:
            choices.set_aside(row)

    def note(origin: str, sentence: str) -> None:
        options.note(f"{origin}: {sentence}")

    with late_keys.paused(conn):
        for part, file in enumerate(files):
            own = replace(options, reject=partial(reject, file.origin), note=partial(note, file.origin))
            before = bad.count
            try:
                batch = stage_file(conn, screen, file, choices, own, live=live)
            except InputError as error:
                also = f"; besides, {bad.summary(several)}" if bad.count and not choices.set_aside else ""
                raise InputError(
                    f"{file.origin}: {error}{also}; no file was imported" if several else f"{error}{also}"
                ) from None
            if on_span and (days := queries.days(conn, batch.source)):
                on_span(days[0][0], days[-1][1])
            if dry_run:
                show_first_rows(conn, screen, batch)
            source = queries.hold(conn, batch.source, part) if several else batch.source
            batches.append(replace(batch, source=source, rejected=bad.count - before))
        if not choices.set_aside:
            bad.refuse("nothing was imported: mend the file, or give --rejects FILE to set bad rows aside", several)
        elif bad.count:
            options.note(f"Bad rows set aside: {bad.count}. {bad.summary(several)}")
        before_storing()
        if history_until is None:
            return load(conn, screen, batches, live, dry_run)
        older = [replace(b, source=queries.part(b.source, "<", history_until), rejected=0, filtered=0) for b in batches]
        newer = [replace(b, source=queries.part(b.source, ">=", history_until)) for b in batches]
        with conn.transaction():
            return load(conn, screen, older, False, dry_run) + load(conn, screen, newer, live, dry_run)


def local_days(conn: Connection, file: Input, choices: Choices, options: ReadOptions) -> list[tuple[date, int, int]]:
    """Each day of a file, with its number of accesses and the hour of its last. It stores nothing."""
    screen = _bind(conn)
    source = stage_file(conn, screen, file, choices, options, live=True).source
    local = f"SELECT {source.at} AT TIME ZONE {literal(screen.config.cycle.timezone)} AS at FROM {source.origin}"
    query = f"SELECT at::date, count(*), extract(hour FROM max(at))::int FROM ({local}) every GROUP BY 1"
    return conn.execute(query).fetchall()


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
    choices, options = Choices(columns or {}, timezone, date_order), options or ReadOptions()
    (result,) = import_files(conn, [single(path, options.member)], choices, options, live=live)
    return result


def import_table(
    conn: Connection,
    name: str,
    *,
    live: bool = False,
    dry_run: bool = False,
    note: Callable[[str], object] = lambda _: None,
) -> list[Imported]:
    """The rows that a watched table held before it was watched: one result for each of its entries."""
    screen = _bind(conn)
    with conn.transaction():
        screen.enter(conn)
        oid = find_oid(conn, name)
        watches = [watch for watch in bind_watches(conn, screen) if watch.table.oid == oid]
    if not watches:
        raise SagdbError(f"{name} is not watched; add a [[watch]] entry for it and run `sagdb apply`")
    batches = []
    for watch in watches:
        if watch.at is None:
            raise SagdbError(f"{watch.path}.at is not set, so its old rows have no time; set it and apply")
        label, source = watch.table.label, watch.existing_rows()
        note(f"{label}: columns as in {watch.path}, with at = {watch.at.name}")
        # An expression that fails here fails in the load as well, which says so.
        with suppress(psycopg.DataError, psycopg.errors.CardinalityViolation), conn.transaction():
            screen.enter(conn)
            if unlikely := queries.unlikely_times(conn, screen, source):
                note(f"{label}: rows in the future or at a placeholder date, taken as they are: {unlikely}")
        batches.append(Batch(source, label, watch.action is not None, note))
    return load(conn, screen, batches, live, dry_run)
