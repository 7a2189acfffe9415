"""One round through the feeds: which files are due, and in what order. One file's fault holds back no other."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import date, datetime, time, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

from sagdb.config import Config
from sagdb.config.feeds import Feed
from sagdb.db import queue, settings
from sagdb.db.connection import Connection
from sagdb.errors import SagdbError
from sagdb.feeds import records
from sagdb.feeds.folder import File, day_in, files_of, matching
from sagdb.feeds.taking import Taken, Taker, log_choices, reading_of
from sagdb.files.inputs import expand
from sagdb.importing import local_days
from sagdb.installation import arrivals
from sagdb.lists.target import find_target

_LOCK = "hashtext('sagdb.feed')"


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
    """The files in the folder, or one folder down, that no feed takes. A site's home may be such a folder."""
    claimed = {file.path for _, files in files_of(folder, config.feeds) for file in files}
    below = (file for file in matching(folder, "*/*") if file.path.parent.name != "set-aside")
    near = [*matching(folder, "*"), *below]
    return [file.name for file in near if file.path not in claimed and file.path.suffix != ".toml"]


def reminders(conn: Connection, folder: Path) -> Iterator[str]:
    """What someone at a terminal should hear once the feeds are taken."""
    config = settings.load(conn)
    if names := unclaimed(folder, config):
        yield f"No feed takes these files: {', '.join(names[:10])}{' and more' * (len(names) > 10)}."
    yield from arrivals.after_import([], arrivals.missing_days(conn, config), live=True)
    for detail, mend in conn.execute("SELECT detail, mend FROM sagdb.feed_faults()"):
        yield f"Warning: {detail}; {mend}."


def _newest_day(conn: Connection, config: Config, logs: list[tuple[Feed, list[File]]]) -> datetime | None:
    """When it begins. An export that runs at night has a few rows from after midnight, which make no new day."""
    days: dict[date, tuple[int, int]] = {}
    for feed, files in logs:
        quiet = replace(reading_of(feed), reject=lambda _: None)
        # Names without a date tell nothing of their order.
        for file in files[-3:] if all(file.day for file in files) else files:
            for source in expand([str(file.path)], quiet.note):
                with suppress(SagdbError), conn.transaction(force_rollback=True):
                    for day, count, hour in local_days(conn, source, log_choices(feed), quiet):
                        days[day] = max(days.get(day, (0, 0)), (count, hour))
    if not days:
        return None
    newest, before = max(days), max(days) - timedelta(days=1)
    count, hour = days[newest]
    is_stub = hour < 9 and 4 * count < days.get(before, (0, 0))[0]
    return datetime.combine(before if is_stub else newest, time(), ZoneInfo(config.cycle.timezone))


def _take_feed(taker: Taker, feed: Feed, files: list[File], may_pass_now: bool) -> Iterator[Taken]:
    """A list that comes late must not undo those of later days. They are loaded again, or else it is refused."""
    known, version = records.latest(taker.conn, feed), settings.latest_version(taker.conn)
    loaded = {name: row["file_id"] for name, row in known.items() if feed.into and row["outcome"] == "taken"}
    gone = max((day_in(name) or "" for name in loaded.keys() - {file.name for file in files}), default="")
    last_load, last_day = 0, ""
    for file in files:
        last = known.get(file.name)
        is_new = last is None or last["version"] != file.version or last["outcome"] == "waiting"
        again = False
        if last and last["outcome"] != "waiting":
            is_mended = taker.force or last["config_version"] != version
            again = bool(last["trouble"]) and (is_mended or (may_pass_now and last["outcome"] == "refused"))
            again |= last["outcome"] != "refused" and last["file_id"] < last_load and (file.day or "") > last_day
        if is_new or again:
            is_stale = file.day and file.day < gone and not taker.force
            objection = f"the list of {gone} is loaded, and this older one would undo it; give --force if it should"
            yield (taken := taker.take(feed, file, again, objection if is_stale else None))
            if feed.into and taken.outcome == "taken":
                loaded[file.name] = records.next_id(taker.conn)
        if file.day and loaded.get(file.name, 0) > last_load:
            last_load, last_day = loaded[file.name], file.day


def take_new(
    conn: Connection,
    folder: Path,
    aside: Path,
    *,
    force: bool = False,
    is_first: bool = False,
    is_patient: bool = False,
) -> Iterator[Taken]:
    """People, then visits, then logs. With `is_first`, all but the logs' newest day is history.

    A caller that `is_patient` will call again in a moment, so the logs wait for a list that is being written.
    """
    config = settings.load(conn)
    if not config.feeds:
        raise SagdbError("no feed is configured; add a [[feed]] entry for each kind of file, and run `sagdb apply`")
    taker, has_new_list, is_coming = Taker(conn, config, aside, force, is_first), False, False
    with _alone(conn):
        found = files_of(folder, config.feeds)
        records.forget_waiting(conn, [file.name for _, files in found for file in files])
        lists, logs = ([each for each in found if bool(each[0].into) == is_list] for is_list in (True, False))
        for feed, files in sorted(lists, key=lambda each: _is_visits(conn, each[0], config)):
            for taken in _take_feed(taker, feed, files, False):
                yield taken
                has_new_list |= bool(taken.added or taken.changed)
                is_coming |= taken.outcome == "waiting" and any(f.name == taken.file and f.is_fresh for f in files)
        taker.history_until = _newest_day(conn, config, logs) if is_first else None
        for feed, files in [] if is_patient and is_coming else logs:
            yield from _take_feed(taker, feed, files, has_new_list)
        if has_new_list:
            queue.find_late_keys(conn)
            queue.rescreen_all(conn)
