"""Taking strong locks without making the host queue behind the wait."""

import time
from collections.abc import Callable
from typing import TypeVar

from psycopg import errors

from sagdb.db.connection import Connection
from sagdb.errors import SagdbError

T = TypeVar("T")

# Any constant will do, as long as every `sagdb migrate` takes the same one.
MIGRATION_LOCK = 0x5A6DB


def patiently(work: Callable[[], T], tries: int = 6) -> T:
    """Run `work` again, after ever longer pauses, for as long as it fails on a lock."""
    for attempt in range(tries):
        time.sleep(0.1 * attempt)
        try:
            return work()
        except (errors.LockNotAvailable, errors.DeadlockDetected):
            continue
    raise SagdbError(
        "gave up on a lock that another transaction holds (lock_timeout), and changed nothing; "
        "look for idle transactions in pg_stat_activity, then try again"
    )


def wait_briefly(conn: Connection) -> None:
    """For the rest of the transaction, wait at most 50 ms for any lock."""
    conn.execute("SET LOCAL lock_timeout = '50ms'")


def politely(conn: Connection, work: Callable[[], T]) -> T:
    """Run `work` in one transaction that waits only briefly for any lock, trying for about 2 s."""

    def attempt() -> T:
        with conn.transaction():
            wait_briefly(conn)
            return work()

    return patiently(attempt)
