"""Storing and screening batches of accesses in one transaction, or showing what that would do."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import psycopg

from sagdb.compiler.rules import Screen, Source
from sagdb.db.connection import Connection, describe
from sagdb.errors import SagdbError
from sagdb.importing import late_keys, queries

_SHOWN_ROWS = 5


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
    rejected: int = 0
    """Bad rows that were set aside. Neither they nor the filtered ones count among `rows`."""
    filtered: int = 0
    origin: str = ""


@dataclass(frozen=True)
class Batch:
    """The rows of one file or one watch, which become one import."""

    source: Source
    origin: str
    by_action: bool
    note: Callable[[str], object]
    filtered: int = 0
    rejected: int = 0
    looked_up_in: Mapping[str, str] | None = None
    """For a file, the host's column of the actors' or subjects' values, where that is not the key."""


def show_first_rows(conn: Connection, screen: Screen, batch: Batch) -> None:
    zone = ZoneInfo(screen.config.cycle.timezone)
    with conn.transaction():
        screen.enter(conn)
        first = queries.first_rows(conn, screen, batch.source, _SHOWN_ROWS)
    if first:
        batch.note("first rows, as they would be stored (actor | subject | at | action):")
    for actor, subject, at, action, context in first:
        cells = [actor or "NULL", subject or "NULL", str(at.astimezone(zone)), action]
        batch.note("  " + " | ".join(cells + ([json.dumps(context, ensure_ascii=False)[:300]] if context else [])))


def _load_one(conn: Connection, screen: Screen, batch: Batch, live: bool, dry_run: bool) -> Imported:
    rows, timeless, fresh = queries.keep_fresh(
        conn, screen, batch.source, batch.by_action, dry_run, looked_up_in=batch.looked_up_in, note=batch.note
    )
    alerts, unscreened, import_id = 0, 0, None
    if dry_run:
        alerts, unscreened, first = queries.preview_fresh(conn, screen, live)
        shown = "; ".join(f"{actor} on {subject} ({rules})" for actor, subject, rules in first)
        batch.note(f"alerts: {alerts}" + (f", first {shown}" if shown else ""))
    elif fresh:
        alerts, unscreened = queries.store_fresh(conn, screen, batch.origin, live, batch.by_action)
        import_id = queries.latest_id(conn)
        if live and unscreened:
            late_keys.keep_looking(conn, import_id, batch.looked_up_in)
    counts = rows, fresh, rows - timeless - fresh, timeless, alerts, unscreened
    return Imported(*counts, import_id, batch.rejected, batch.filtered, batch.origin)


def load(conn: Connection, screen: Screen, batches: Sequence[Batch], live: bool, dry_run: bool) -> list[Imported]:
    try:
        for batch in batches:
            if not live and not dry_run:
                queries.make_partitions(conn, screen, batch.source)
        with conn.transaction(force_rollback=dry_run):
            screen.enter(conn)
            return [_load_one(conn, screen, batch, live, dry_run) for batch in batches]
    except (psycopg.DataError, psycopg.errors.CardinalityViolation) as error:
        raise SagdbError(
            f"a rule or an expression failed on these rows, so none was imported: {describe(error)}; mend it"
        ) from None
