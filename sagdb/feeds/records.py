"""What has been taken, and what someone must deal with: the table sagdb.feed_file."""

from dataclasses import dataclass
from datetime import datetime

from sagdb.config.feeds import Feed
from sagdb.db.connection import Connection, Row, column, rows, value
from sagdb.errors import InputError
from sagdb.feeds.folder import File

TROUBLE_COLUMNS = ("id", "seen_at", "file", "outcome", "kept_in", "trouble")


@dataclass
class Record:
    outcome: str
    digest: str | None = None
    rejected: int = 0
    trouble: str | None = None
    kept_in: str | None = None
    first_at: datetime | None = None
    last_at: datetime | None = None
    is_full: bool = False
    has_rows: bool = False


def latest(conn: Connection, feed: Feed) -> dict[str, Row]:
    """By each file's name, its last record."""
    query = "SELECT DISTINCT ON (file) * FROM sagdb.feed_file WHERE feed = %s ORDER BY file, file_id DESC"
    return {found["file"]: found for found in rows(conn, query, [feed.name])}


def is_repeat(conn: Connection, feed: Feed, file: File, digest: str) -> bool:
    """A list that returns to what it was before is new, and a log that does is not, unless it was retracted."""
    if not feed.into:
        query = """SELECT 1 FROM sagdb.feed_file WHERE feed = %s AND digest = %s AND outcome = 'taken' AND NOT EXISTS (
                       SELECT FROM sagdb.import JOIN sagdb.retraction r USING (import_id)
                       WHERE r.logged_at >= seen_at AND split_part(origin, '/', 1) = regexp_replace(file, '.*/', ''))"""
        return bool(column(conn, query, [feed.name, digest]))
    query = """SELECT digest = %s AND outcome <> 'refused' FROM sagdb.feed_file
               WHERE feed = %s AND file = %s AND outcome <> 'waiting' ORDER BY file_id DESC LIMIT 1"""
    return any(column(conn, query, [digest, feed.name, file.name]))


def next_id(conn: Connection) -> int:
    return int(value(conn, "SELECT coalesce(max(file_id), 0) + 1 FROM sagdb.feed_file"))


def store(conn: Connection, file_id: int, feed: Feed, file: File, record: Record, zone: str) -> None:
    """Record a file, and clear the troubles that it makes up for."""
    given = vars(record) | {"id": file_id, "feed": feed.name, "file": file.name, "version": file.version}
    given |= {"zone": zone, "is_dated": file.is_dated}
    with conn.transaction():
        since = value(
            conn,
            """WITH tried AS (DELETE FROM sagdb.feed_file WHERE feed = %(feed)s AND file = %(file)s
                              AND (outcome = 'waiting' OR (outcome = 'refused' AND digest = %(digest)s)) RETURNING *)
               SELECT min(seen_at) FROM tried WHERE outcome = %(outcome)s""",
            given,
        )
        if record.outcome == "taken":
            # A name without a date is used again each night, so it is the mended file only on the same day. A refused
            # log is taken to be of the day before it came.
            conn.execute(
                """UPDATE sagdb.feed_file SET trouble = NULL WHERE feed = %(feed)s AND trouble IS NOT NULL AND (
                       %(is_full)s OR digest = %(digest)s OR (%(first_at)s <= first_at AND %(last_at)s >= last_at)
                       OR file = %(file)s AND %(has_rows)s AND (
                           %(is_dated)s
                           OR date_trunc('day', sagdb.now(), %(zone)s) <= seen_at
                              AND (%(first_at)s <= last_at AND %(last_at)s >= first_at) IS NOT FALSE
                           OR first_at IS NULL AND date_trunc('day', seen_at, %(zone)s) - interval '12 hours'
                                                   BETWEEN %(first_at)s AND %(last_at)s))""",
                given,
            )
        conn.execute(
            """INSERT INTO sagdb.feed_file
               SELECT %(id)s, %(feed)s, %(file)s, %(version)s, %(digest)s, coalesce(%(since)s, sagdb.now()), version,
                      %(outcome)s, %(rejected)s, %(trouble)s, %(kept_in)s, %(first_at)s, %(last_at)s
               FROM sagdb.latest_config""",
            given | {"since": since},
        )


def forget_waiting(conn: Connection, present: list[str]) -> None:
    """A file that was being written may have been renamed since."""
    conn.execute("DELETE FROM sagdb.feed_file WHERE outcome = 'waiting' AND file <> ALL (%s)", [present])


def troubles(conn: Connection) -> list[Row]:
    return rows(
        conn,
        """SELECT file_id AS id, seen_at, file, outcome, kept_in, trouble FROM sagdb.feed_file
           WHERE trouble IS NOT NULL ORDER BY file_id""",
    )


def mark_done(conn: Connection, file_id: int, reason: str) -> None:
    """Someone's word, for the sealed record, that a file's trouble has been dealt with."""
    if not reason.strip():
        raise InputError("the reason is empty; say what was done about the file")
    done = conn.execute(
        """WITH done AS (UPDATE sagdb.feed_file SET trouble = NULL WHERE file_id = %s AND trouble IS NOT NULL
                         RETURNING file, feed)
           INSERT INTO sagdb.accepted_silence (way, reason) SELECT file || ' of the feed ' || feed, %s FROM done""",
        [file_id, reason],
    )
    if not done.rowcount:
        raise InputError(f"no file with the id {file_id} waits to be dealt with; `sagdb feed --list` shows them")
