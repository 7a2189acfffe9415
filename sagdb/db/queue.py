"""The calls that decide queued entries. sql/19_worker.sql explains the protocol."""

import json
from collections.abc import Collection
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple
from uuid import UUID

from sagdb.db.connection import Connection, Row, row, value

# A queue whose oldest entry has waited this long is not moving, for `doctor` and the health check alike.
SLOW_QUEUE_SECONDS = 60
MAIL_HEALTH = ("mail_waiting", "mail_age", "mail_failed", "notices_dropped")


class Entry(NamedTuple):
    """A row of the type sagdb.claimed."""

    entry_id: int
    kind: str
    ticket: str
    actor: str
    subject: str
    type: str
    config_version: int
    at: float
    cycle_id: int
    cycle_version: int
    step: int
    remaining: float
    alerts: int
    answered: str | None
    seen_first: bool
    alert_ticket: str | None
    outcome: str
    owed: float
    held: float
    state: str
    earlier: str | None
    quit_at: float | None
    warnings: int = 0
    alert_type: str | None = None
    quiet: bool = False


@dataclass
class Changes:
    """What a batch of one cycle's entries comes to."""

    cycle_id: int
    cycle_version: int
    from_step: int
    to_step: int
    remaining: float
    entries: list[int] = field(default_factory=list)
    decided: list[Row] = field(default_factory=list)
    settled: list[Row] = field(default_factory=list)
    answered: list[Row] = field(default_factory=list)
    permitted: list[int] = field(default_factory=list)


def _array(numbers: Collection[int]) -> str:
    return "{" + ",".join(map(str, numbers)) + "}"


def claim(conn: Connection, most: int, skip: Collection[int], through: int | None) -> list[Entry]:
    query = "SELECT * FROM sagdb.claim(%s::integer, %s::bigint[], %s::integer)"
    return list(map(Entry._make, conn.execute(query, [most, _array(skip), through], binary=True).fetchall()))


def record(conn: Connection, changes: Changes) -> bool:
    """Apply the changes and commit, in one round trip. False if another worker was quicker."""
    lists = (changes.decided, changes.settled, changes.answered)
    return bool(
        value(
            conn,
            "SELECT sagdb.record(%s, %s, %s, %s, %s, %s, %s, %s, %s, %s)",
            [
                changes.cycle_id,
                changes.cycle_version,
                changes.from_step,
                changes.to_step,
                changes.remaining,
                _array(changes.entries),
                *(json.dumps(items, separators=(",", ":")) if items else None for items in lists),
                _array(changes.permitted),
            ],
        )
    )


def queued_by_type(conn: Connection, cycle_id: int) -> tuple[dict[str, int], int]:
    """The queued pairs that nobody waits for, by type, and the last entry that this counts."""
    found = conn.execute("SELECT * FROM sagdb.queued_by_type(%s)", [cycle_id]).fetchall()
    return {name: pairs for name, pairs, _ in found}, max((last for *_, last in found), default=0)


def set_aside(conn: Connection, entry_id: int, cause: str) -> None:
    conn.execute("SELECT sagdb.set_aside(%s, %s)", [entry_id, cause])


def retry_set_aside(conn: Connection) -> None:
    conn.execute("SELECT sagdb.retry_set_aside()")


def rescreen(conn: Connection, most: int) -> int:
    """Try the unscreened accesses that are due. Returns how many."""
    return int(value(conn, "SELECT sagdb.rescreen(%s)", [most]))


def find_late_keys(conn: Connection) -> None:
    conn.execute("SELECT sagdb.find_late_keys(NULL)")


def rescreen_all(conn: Connection) -> None:
    """Try every unscreened access once, due or not."""
    started: datetime = value(conn, "SELECT clock_timestamp()")
    while value(conn, "SELECT sagdb.rescreen(2000, %s)", [started]):
        pass


def listen(conn: Connection) -> None:
    conn.execute("LISTEN sagdb")


def heartbeat(conn: Connection, worker: UUID, name: str) -> tuple[str, float | None]:
    """Returns the schema version, and the configured timeout in seconds."""
    found = conn.execute("SELECT * FROM sagdb.heartbeat(%s, %s)", [worker, name]).fetchall()[0]
    return found[0], found[1]


def sign_off(conn: Connection, worker: UUID) -> None:
    conn.execute("SELECT sagdb.sign_off(%s)", [worker])


def make_partitions(conn: Connection) -> None:
    conn.execute("SELECT sagdb.make_partitions_ahead()")


def remove_expired(conn: Connection) -> None:
    conn.execute("SELECT sagdb.tidy()")


def health(conn: Connection, *, compare: bool = False) -> Row:
    """The row of sagdb.health. Its `faults` and `cautions` take a comparison with the catalog, so ask for them."""
    plain = "workers, heartbeat_age, queued, queue_age, set_aside, unscreened, failing_rules, backlog, backlog_age"
    columns = "*" if compare else f"{plain}, {', '.join(MAIL_HEALTH)}"
    return row(conn, f"SELECT {columns} FROM sagdb.health") or {}
