"""Screening the rows of watches that have screen = "later". sql/12_deferred.sql explains how."""

import time

from sagdb.db.connection import Connection, value
from sagdb.db.locks import patiently

_FIRST_BATCH, _LARGEST_BATCH = 1000, 50_000
_STEP_SECONDS = 2.0


def is_waiting(conn: Connection, through: int | None = None) -> bool:
    """Whether any access waits, of all or of the cycles up to `through`."""
    return bool(value(conn, "SELECT sagdb.has_deferred(%s::integer)", [through]))


class Batches:
    """A rule may take any time, so a batch is as large as can be screened in a few seconds."""

    def __init__(self) -> None:
        self.size = _FIRST_BATCH

    def screen_next(self, conn: Connection) -> int | None:
        """Returns how many accesses it screened, or None if there were none that nobody else is screening."""
        began = time.monotonic()
        screened: int | None = value(conn, "SELECT sagdb.screen_deferred(%s::integer)", [self.size])
        taken = time.monotonic() - began
        if taken > 4 * _STEP_SECONDS:
            self.shrink()
        elif taken < _STEP_SECONDS and screened == self.size:
            self.size = min(_LARGEST_BATCH, 4 * self.size)
        return screened

    def shrink(self) -> None:
        self.size = max(1, self.size // 4)


def screen_all(conn: Connection, through: int | None = None) -> None:
    """Screen all that waits now. With `through`, all of the cycles up to that one, and wait for others' batches too."""
    batches = Batches()
    if through is None:
        left = value(conn, "SELECT backlog FROM sagdb.health")
        while left > 0 and (screened := patiently(lambda: batches.screen_next(conn))) is not None:
            left -= screened
        return
    while is_waiting(conn, through):
        if patiently(lambda: batches.screen_next(conn)) is None:
            time.sleep(0.05)
