"""Screening deferred accesses. A rule may be slow and a warning must not wait, so this has a thread of its own."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import psycopg
from psycopg import errors

from sagdb.db.connection import Dsn, conninfo, kind_of, open_session
from sagdb.db.deferred import Batches
from sagdb.db.session import Session
from sagdb.worker.duties import Duty
from sagdb.worker.monitor import Monitor

# It keeps its connection for this long after it was last needed.
_IDLE_SECONDS = 30.0
_RETRY_SECONDS = 1.0
# The server ends a batch after the first limit, and a smaller one is tried. A batch of one gets ever more time.
_FIRST_LIMIT, _MARGIN = 30.0, 5.0


class _Screener:
    def __init__(self, dsn: Dsn, monitor: Monitor | None) -> None:
        self._dsn, self._monitor = dsn, monitor
        self._duty, self._batches, self._limit = Duty("screen_later", 0), Batches(), _FIRST_LIMIT
        self.wanted, self.stopped = threading.Event(), threading.Event()

    def _is_wanted(self, within: float | None) -> bool:
        return not self.stopped.is_set() and self.wanted.wait(within) and not self.stopped.is_set()

    def run(self) -> None:
        while self._is_wanted(None):
            try:
                self._serve()
            except psycopg.Error as error:
                if isinstance(error, errors.QueryCanceled | errors.ProgramLimitExceeded):
                    self._limit *= 2 if self._batches.size == 1 else 1
                    self._batches.shrink()
                self._duty.failed(kind_of(error))
                self._report()
                self.wanted.set()
                self.stopped.wait(_RETRY_SECONDS)

    def _serve(self) -> None:
        with open_session(Session, conninfo(self._dsn), check=False, patience=self._limit + _MARGIN) as conn:
            conn.keep_setting("statement_timeout", str(min(2**31 - 1, round(1000 * self._limit))))
            while self._is_wanted(_IDLE_SECONDS):
                self.wanted.clear()
                # What arrives meanwhile waits for the next call, so that a trickle of rows is screened in batches.
                if self._batches.size <= (self._batches.screen_next(conn) or 0):
                    self.wanted.set()
                self._duty.succeeded()
                self._report()

    def _report(self) -> None:
        if self._monitor:
            self._monitor.observe_duty(self._duty.name, self._duty.cause)


@contextmanager
def screening(dsn: Dsn, monitor: Monitor | None) -> Iterator[Callable[[], None]]:
    """Gives a function to call whenever accesses wait."""
    screener = _Screener(dsn, monitor)
    threading.Thread(target=screener.run, name="screener", daemon=True).start()
    try:
        yield screener.wanted.set
    finally:
        screener.stopped.set()
        screener.wanted.set()
