"""Taking strong locks without making the host queue behind the wait."""

import time
from collections.abc import Callable
from typing import TypeVar

from psycopg import errors

from sagdb.db.connection import Connection
from sagdb.errors import SagdbError

T = TypeVar("T")

_TRIES = 6


def politely(conn: Connection, work: Callable[[], T]) -> T:
    """Run `work` in one transaction that waits at most 50 ms for any lock, trying for about 2 s."""
    for attempt in range(_TRIES):
        time.sleep(0.1 * attempt)
        try:
            with conn.transaction():
                conn.execute("SET LOCAL lock_timeout = '50ms'")
                return work()
        except (errors.LockNotAvailable, errors.DeadlockDetected):
            continue
    raise SagdbError(
        "gave up on a lock that another transaction holds (lock_timeout), and changed nothing; "
        "look for idle transactions in pg_stat_activity, then try again"
    )
