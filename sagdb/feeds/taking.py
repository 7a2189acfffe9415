"""Loading or importing one file of a feed, and recording what became of it."""

import os
import shutil
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path

import psycopg

from sagdb.config import Config
from sagdb.config.feeds import Feed
from sagdb.db.connection import Connection, describe
from sagdb.errors import SagdbError
from sagdb.escaping import printable
from sagdb.feeds import records
from sagdb.feeds.folder import File
from sagdb.feeds.records import Record
from sagdb.files import BadRow, ReadOptions, TimeReader
from sagdb.files.aside import Rejects, spooled
from sagdb.files.inputs import expand, single
from sagdb.files.rejects import BadRows
from sagdb.importing import Choices, import_files
from sagdb.lists import ListChoices, load_list

_MONTH = timedelta(days=31)


@dataclass(frozen=True)
class Taken:
    feed: str
    file: str
    outcome: str
    """taken, repeated, refused or waiting."""
    rows: int = 0
    added: int = 0
    changed: int = 0
    alerts: int = 0
    """Those of a live import."""
    rejected: int = 0
    said: tuple[str, ...] = ()
    """What was understood. This and `trouble` may name people."""
    trouble: str | None = None
    leavers: int = 0

    @property
    def summary(self) -> str:
        names = ("rows", "added", "changed", "alerts", "rejected", "leavers")
        counts = ", ".join(f"{name} {count}" for name in names if (count := getattr(self, name)))
        return (
            f"{self.outcome} ({counts})." if counts else f"{self.outcome}{', with no row' * (self.outcome == 'taken')}."
        )


class _StillWrittenError(Exception):
    pass


def log_choices(feed: Feed) -> Choices:
    how = (feed.timezone, feed.date_order, feed.actor_by, feed.subject_by, feed.keep, feed.include, feed.exclude)
    return Choices(feed.columns, *how, feed.force)


def reading_of(feed: Feed) -> ReadOptions:
    return ReadOptions(feed.encoding, feed.delimiter, feed.sheet, time_format=feed.time_format, quotes=feed.quotes)


@dataclass
class Taker:
    conn: Connection
    config: Config
    aside: Path
    force: bool
    is_first: bool
    history_until: datetime | None = None

    def _store(self, feed: Feed, file: File, record: Record, rejects: Rejects) -> Taken:
        bad, last_bad, said = BadRows(), 0, list[str]()
        times, bad_times = TimeReader(feed.timezone or self.config.cycle.timezone), list[datetime | None]()

        def set_aside(row: BadRow) -> None:
            nonlocal last_bad
            last_bad = max(last_bad, row.line)
            bad.add(row)
            rejects.add(row)
            if bad.count <= 1000 and not feed.into:
                bad_times.extend(times.glance(str(cell)) for cell in row.cells[:50] if ":" in str(cell))

        def check_whole() -> None:
            if file.has_changed() or (bad.count and file.breaks_off(last_bad)):
                raise _StillWrittenError

        def on_span(first: datetime, last: datetime) -> None:
            near = [at for at in bad_times if at and first - _MONTH < at < last + _MONTH]
            span = [first, last, *near, record.first_at or first, record.last_at or last]
            record.first_at, record.last_at = min(span), max(span)

        options, troubles, left = replace(reading_of(feed), note=said.append), [], 0
        if feed.into:
            force = self.force or self.is_first
            how = ListChoices(feed.columns, feed.timezone, feed.date_order, feed.full, force, set_aside)
            how = replace(how, actor_by=feed.actor_by, subject_by=feed.subject_by, is_unattended=True)
            loaded = load_list(self.conn, feed.into, single(str(file.path)), how, options, before_storing=check_whole)
            record.is_full, counts = loaded.is_full, (loaded.rows, loaded.added, loaded.changed, 0)
            troubles, left = [loaded.doubt] if loaded.doubt else [], loaded.left
        else:
            results = import_files(
                self.conn,
                expand([str(file.path)], said.append),
                replace(log_choices(feed), set_aside=set_aside),
                options,
                live=feed.live,
                before_storing=check_whole,
                history_until=self.history_until,
                on_span=on_span,
            )
            alerts = sum(each.alerts for each in results[len(results) // 2 if self.history_until else 0 :]) * feed.live
            counts = (sum(each.rows for each in results), sum(each.added for each in results), 0, alerts)
            said += [f"history: before {self.history_until:%Y-%m-%d}; live: from then on"] if self.history_until else []
            if unscreened := sum(each.unscreened for each in results):
                said.append(f"rows with an empty, invalid or unknown actor or subject, not screened: {unscreened}")
        if bad.count:
            troubles.append(f"{bad.summary()}; mend those rows in {file.name}, and save it in the same folder")
        record.has_rows = counts[0] > 0
        record.rejected, record.trouble = bad.count, "; also, ".join(troubles) or None
        return Taken(feed.name, file.name, "taken", *counts, bad.count, tuple(said), leavers=left)

    def _keep(self, record: Record, path: Path, save: Callable[[], object]) -> None:
        try:
            self.aside.mkdir(mode=0o700, parents=True, exist_ok=True)
            save()
            record.kept_in = str(path.resolve()).encode(errors="replace").decode()
        except OSError as error:
            record.trouble = f"{record.trouble}; no copy was kept in {self.aside} ({error.strerror}): --aside moves it"

    def _attempt(self, feed: Feed, file: File, record: Record, kept: Path, again: bool, objection: str | None) -> Taken:
        try:
            if file.is_being_written() or (not self.is_first and file.may_grow()):
                raise _StillWrittenError
            record.digest = file.digest()
            if not again and records.is_repeat(self.conn, feed, file, record.digest):
                return Taken(feed.name, file.name, "repeated")
            if objection:
                raise SagdbError(objection)
            # The first run is one transaction, which a refused file must not spoil.
            guard = self.conn.transaction() if self.is_first else nullcontext()
            with guard, spooled(path := kept.with_name(f"{kept.name}.bad-rows.csv")) as rejects:
                taken = self._store(feed, file, record, rejects)
                if record.rejected:
                    self._keep(record, path, rejects.save)
            return taken
        except (SagdbError, psycopg.Error, OSError) as error:
            if isinstance(error, psycopg.OperationalError):
                raise
            if file.has_changed() or file.breaks_off():
                raise _StillWrittenError from None
            record.first_at = record.last_at = None
            record.trouble = describe(error) if isinstance(error, psycopg.Error) else str(error)
            # The next list replaces a list, which may have columns that must not be kept. Nothing replaces a log.
            if not feed.into:
                self._keep(record, kept, lambda: _copy_privately(file.path, kept))
            return Taken(feed.name, file.name, "refused")

    def take(self, feed: Feed, file: File, again: bool, objection: str | None = None) -> Taken:
        """With `again`, it is read even if it has been before. An `objection` refuses it."""
        file_id, record = records.next_id(self.conn), Record("waiting")
        try:
            taken = self._attempt(
                feed, file, record, self.aside / f"{file_id}-{file.path.name[-100:]}", again, objection
            )
        except _StillWrittenError:
            taken = Taken(feed.name, file.name, "waiting")
            record = Record("waiting", trouble="it is still being written, and is left for later")
        record.outcome = taken.outcome
        record.trouble = record.trouble and printable(record.trouble.encode(errors="replace").decode())
        records.store(self.conn, file_id, feed, file, record, self.config.cycle.timezone)
        return replace(taken, trouble=record.trouble)


def _copy_privately(source: Path, copy: Path) -> None:
    with source.open("rb") as given, open(os.open(copy, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "wb") as kept:
        shutil.copyfileobj(given, kept)
