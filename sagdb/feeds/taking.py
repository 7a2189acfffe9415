"""Loading and importing each new file. One file's fault holds back no other."""

import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import psycopg

from sagdb.config import Config
from sagdb.config.feeds import Feed
from sagdb.db import queue, settings
from sagdb.db.connection import Connection, Row, describe
from sagdb.errors import SagdbError
from sagdb.escaping import printable
from sagdb.feeds import records
from sagdb.feeds.folder import File, files_of, matching
from sagdb.feeds.records import Record
from sagdb.files import BadRow, ReadOptions
from sagdb.files.aside import Rejects, spooled
from sagdb.files.inputs import expand, single
from sagdb.files.rejects import BadRows
from sagdb.importing import Choices, import_files, last_time
from sagdb.installation import arrivals
from sagdb.lists import ListChoices, load_list
from sagdb.lists.target import find_target

_LOCK = "hashtext('sagdb.feed')"
# An export that runs at night has a few rows from after midnight, which are no day of their own.
_EARLY = timedelta(hours=6)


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

    @property
    def summary(self) -> str:
        names = ("rows", "added", "changed", "alerts", "rejected")
        counts = ", ".join(f"{name} {count}" for name in names if (count := getattr(self, name)))
        return f"{self.outcome} ({counts})." if counts else f"{self.outcome}."


class _StillWrittenError(Exception):
    pass


def _log_choices(feed: Feed) -> Choices:
    how = (feed.timezone, feed.date_order, feed.actor_by, feed.subject_by, feed.keep, feed.include, feed.exclude)
    return Choices(feed.columns, *how, feed.force)


def _reading(feed: Feed) -> ReadOptions:
    return ReadOptions(feed.encoding, feed.delimiter, feed.sheet, time_format=feed.time_format, quotes=feed.quotes)


@dataclass
class _Run:
    conn: Connection
    config: Config
    aside: Path
    force: bool
    is_first: bool
    history_until: datetime | None = None

    def _store(self, feed: Feed, file: File, record: Record, rejects: Rejects) -> Taken:
        bad, last_bad, said = BadRows(), 0, list[str]()

        def set_aside(row: BadRow) -> None:
            nonlocal last_bad
            last_bad = max(last_bad, row.line)
            bad.add(row)
            rejects.add(row)

        def check_whole() -> None:
            if file.has_changed() or (bad.count and file.breaks_off(last_bad)):
                raise _StillWrittenError

        def on_span(first: datetime, last: datetime) -> None:
            record.first_at, record.last_at = min(first, record.first_at or first), max(last, record.last_at or last)

        options, troubles = replace(_reading(feed), note=said.append), []
        if feed.into:
            force = self.force or self.is_first
            how = ListChoices(feed.columns, feed.timezone, feed.date_order, feed.full, force, set_aside)
            loaded = load_list(self.conn, feed.into, single(str(file.path)), how, options, before_storing=check_whole)
            record.is_full, counts = loaded.is_full, (loaded.rows, loaded.added, loaded.changed, 0)
            if loaded.lost_columns and sum(other.into == feed.into for other in self.config.feeds) == 1:
                troubles.append(
                    f"it has no values for {', '.join(loaded.lost_columns)}, which earlier lists had, so new people "
                    "lack them; mend the export, or if that is meant, load the file once with `sagdb load --force`"
                )
        else:
            results = import_files(
                self.conn,
                expand([str(file.path)], said.append),
                replace(_log_choices(feed), force=feed.force or self.force, set_aside=set_aside),
                options,
                live=feed.live,
                before_storing=check_whole,
                history_until=self.history_until,
                on_span=on_span,
            )
            alerts = sum(each.alerts for each in results[len(results) // 2 if self.history_until else 0 :]) * feed.live
            counts = (sum(each.rows for each in results), sum(each.added for each in results), 0, alerts)
            if unscreened := sum(each.unscreened for each in results):
                said.append(f"rows with an empty, invalid or unknown actor or subject, not screened: {unscreened}")
        if bad.count:
            troubles.append(f"{bad.summary()}; mend those rows, and put the file back")
        record.rejected, record.trouble = bad.count, "; also, ".join(troubles) or None
        return Taken(feed.name, file.name, "taken", *counts, bad.count, tuple(said))

    def _keep(self, record: Record, path: Path, save: Callable[[], object]) -> None:
        try:
            self.aside.mkdir(mode=0o700, parents=True, exist_ok=True)
            save()
            record.kept_in = str(path.resolve()).encode(errors="replace").decode()
        except OSError as error:
            record.trouble = f"{record.trouble}; no copy was kept in {self.aside} ({error.strerror}): --aside moves it"

    def _attempt(self, feed: Feed, file: File, record: Record, kept: Path, again: bool) -> Taken:
        try:
            if file.is_being_written():
                raise _StillWrittenError
            record.digest = file.digest()
            if not again and records.is_repeat(self.conn, feed, file, record.digest):
                return Taken(feed.name, file.name, "repeated")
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

    def take(self, feed: Feed, file: File, again: bool) -> Taken:
        file_id, record = records.next_id(self.conn), Record("waiting")
        try:
            taken = self._attempt(feed, file, record, self.aside / f"{file_id}-{file.path.name[-100:]}", again)
        except _StillWrittenError:
            taken = Taken(feed.name, file.name, "waiting")
            record = Record("waiting", trouble="it is still being written, and is left for later")
        record.outcome = taken.outcome
        record.trouble = record.trouble and printable(record.trouble.encode(errors="replace").decode())
        records.store(self.conn, file_id, feed, file, record, self.config.cycle.timezone)
        return replace(taken, trouble=record.trouble)

    def is_due(self, file: File, last: Row | None, may_pass_now: bool) -> bool:
        if last is None or last["version"] != file.version or last["outcome"] == "waiting":
            return True
        if last["outcome"] != "refused" or not last["trouble"]:
            return False
        return may_pass_now or self.force or bool(last["config_version"] != settings.latest_version(self.conn))

    def newest_day(self, logs: list[tuple[Feed, list[File]]]) -> datetime | None:
        lasts = []
        for feed, files in logs:
            quiet = replace(_reading(feed), reject=lambda _: None)
            # Names without a date tell nothing of their order.
            for file in files[-3:] if all(file.day for file in files) else files:
                for source in expand([str(file.path)], quiet.note):
                    with suppress(SagdbError), self.conn.transaction(force_rollback=True):
                        lasts.append(last_time(self.conn, source, _log_choices(feed), quiet))
        if not (last := max(filter(None, lasts), default=None)):
            return None
        local = last.astimezone(ZoneInfo(self.config.cycle.timezone))
        midnight = local.replace(hour=0, minute=0, second=0, microsecond=0)
        return midnight - timedelta(days=timedelta(0) < local - midnight < _EARLY)


def _copy_privately(source: Path, copy: Path) -> None:
    with source.open("rb") as given, open(os.open(copy, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "wb") as kept:
        shutil.copyfileobj(given, kept)


@contextmanager
def _alone(conn: Connection) -> Iterator[None]:
    conn.execute(f"SELECT pg_advisory_lock({_LOCK})")
    try:
        yield
    finally:
        if conn.info.transaction_status.name in ("IDLE", "INTRANS"):
            conn.execute(f"SELECT pg_advisory_unlock({_LOCK})")


def _is_visits(conn: Connection, feed: Feed, config: Config) -> bool:
    with suppress(SagdbError):
        return feed.into is not None and find_target(conn, feed.into, config).role == "visit"
    return False


def unclaimed(folder: Path, config: Config) -> list[str]:
    """The files in the folder itself that no feed takes."""
    claimed = {file.path for _, files in files_of(folder, config.feeds) for file in files}
    return [file.name for file in matching(folder, "*") if file.path not in claimed and file.path.suffix != ".toml"]


def reminders(conn: Connection, folder: Path) -> Iterator[str]:
    """What someone at a terminal should hear once the feeds are taken."""
    config = settings.load(conn)
    if names := unclaimed(folder, config):
        yield f"No feed takes these files: {', '.join(names[:10])}{' and more' * (len(names) > 10)}."
    yield from arrivals.after_import([], arrivals.missing_days(conn, config), live=True)
    for detail, mend in conn.execute("SELECT detail, mend FROM sagdb.feed_faults()"):
        yield f"Warning: {detail}; {mend}."


def take_new(
    conn: Connection, folder: Path, aside: Path, *, force: bool = False, is_first: bool = False
) -> Iterator[Taken]:
    """People, then visits, then logs. With `is_first`, all but the logs' newest day is history."""
    config = settings.load(conn)
    if not config.feeds:
        raise SagdbError("no feed is configured; add a [[feed]] entry for each kind of file, and run `sagdb apply`")
    run, has_new_list = _Run(conn, config, aside, force, is_first), False
    with _alone(conn):
        found = files_of(folder, config.feeds)
        records.forget_waiting(conn, [file.name for _, files in found for file in files])
        logs = [(feed, files) for feed, files in found if not feed.into]
        for feed, files in sorted(found, key=lambda each: (not each[0].into, _is_visits(conn, each[0], config))):
            if is_first and not feed.into and not run.history_until:
                run.history_until = run.newest_day(logs)
            last, late_day = records.latest(conn, feed), None
            for file in files:
                # A list that comes late must not undo those of later days.
                again = bool(late_day and file.day and file.day > late_day)
                if again or run.is_due(file, last.get(file.name), has_new_list and not feed.into):
                    yield (taken := run.take(feed, file, again))
                    if feed.into and taken.outcome == "taken":
                        has_new_list, late_day = (
                            has_new_list or bool(taken.added or taken.changed),
                            late_day or file.day,
                        )
        if has_new_list:
            queue.find_late_keys(conn)
            queue.rescreen_all(conn)
