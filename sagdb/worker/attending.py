"""The one way in which duties are run, on the deciding thread or apart from it."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import psycopg
from psycopg import errors

from sagdb.db.connection import (
    Dsn,
    check_version,
    conninfo,
    installed_version,
    is_read_only,
    kind_of,
    open_primary,
    value,
)
from sagdb.db.session import Session
from sagdb.errors import SchemaError
from sagdb.worker.duties import Duty
from sagdb.worker.monitor import Monitor

# A server that says nothing for a statement's limit and this margin together is gone, and not just busy.
_MARGIN = 5.0
_STOPPING_PATIENCE = 3.0
# On the deciding thread, one duty's wait holds up all the others.
_SHARED_LOCK_SECONDS, _LONGEST_SHARED_SECONDS = 0.25, 640.0
_LONGEST_SECONDS = 2_000_000.0
# A duty that runs apart gives its connection up when it has had nothing to do for this long.
_IDLE_SECONDS = 30.0


def is_lost(conn: Session, error: Exception) -> bool:
    """Whether only another connection can help: this one is broken, or leads to a server that takes no writes."""
    if conn.closed:
        return isinstance(error, psycopg.Error)
    return isinstance(error, errors.ReadOnlySqlTransaction) and is_read_only(conn)


class Attendant:
    """Runs duties on one connection. The server ends a statement after `limit` seconds; the next gets twice as long."""

    def __init__(self, dsn: Dsn, monitor: Monitor | None, limit: float, *, shared: bool) -> None:
        self._dsn, self._monitor, self._shared = dsn, monitor, shared
        self._first_limit = self._limit = limit
        self.conn: Session | None = None
        self.stopping = False

    def connect(self, limit: float | None = None) -> Session:
        self._limit = limit or (self._first_limit if self._shared else self._limit)
        self.conn = open_primary(Session, conninfo(self._dsn), check=self._shared, patience=self._limit + _MARGIN)
        return self.conn

    def close(self) -> None:
        if self.conn:
            self.conn.close()

    def stop(self) -> None:
        """Wait only a little longer for the server. Safe in a signal handler."""
        self.stopping = True
        if conn := self.conn:
            conn.patience = _STOPPING_PATIENCE

    def set_limits(self, conn: Session) -> None:
        """Limit a statement's time. A shared connection limits lock waits too, and keeps its role's tighter limits."""
        limits = {"statement_timeout": self._limit}
        if self._shared:
            query = "SELECT reset_val::float8 / 1000 FROM pg_settings WHERE name = %s"
            limits["lock_timeout"] = _SHARED_LOCK_SECONDS
            limits = {name: min(seconds, value(conn, query, [name]) or seconds) for name, seconds in limits.items()}
        for name, seconds in limits.items():
            conn.keep_setting(name, str(round(1000 * seconds)))
        conn.patience = _STOPPING_PATIENCE if self.stopping else self._limit + _MARGIN

    def attend(self, conn: Session, duty: Duty) -> bool:
        """Run a duty if it is due, and return whether more of it waits. It raises only if `conn` is of no more use."""
        began, more = time.monotonic(), False
        if began < duty.due:
            return False
        try:
            more = duty.task(conn) is True
        except SchemaError:
            raise
        except Exception as error:
            if is_lost(conn, error):
                # Once is the connection's fault. A duty that loses one connection after another is failing.
                if duty.interrupted:
                    duty.failed(kind_of(error))
                    self._report(duty)
                duty.interrupted = True
                raise
            duty.failed(kind_of(error))
            if isinstance(error, errors.InvalidSchemaName | errors.UndefinedFunction):
                check_version(installed_version(conn))
            if isinstance(error, errors.QueryCanceled) and time.monotonic() - began >= self._limit:
                self._limit = min(_LONGEST_SHARED_SECONDS if self._shared else _LONGEST_SECONDS, 2 * self._limit)
                self.set_limits(conn)
        else:
            if cause := duty.obstacle():
                duty.failed(cause, back_off=False)
            else:
                duty.succeeded()
            if more:
                duty.due = 0.0
        duty.interrupted = False
        self._report(duty)
        return more

    def attend_alone(self, duty: Duty) -> None:
        """`attend`, connecting as needed. It never raises: the deciding thread is the one that ends the worker."""
        try:
            if (conn := self.conn) is None or conn.closed:
                self.set_limits(conn := self.connect())
            self.attend(conn, duty)
        except Exception as error:
            self.close()
            duty.interrupted = False
            duty.failed(kind_of(error))
            self._report(duty)

    def _report(self, duty: Duty) -> None:
        if self._monitor:
            self._monitor.observe_duty(duty.name, duty.cause)
            if duty.vital:
                # Only a shared connection gives up on a lock that is held for a moment, so only it is given grace.
                failing = duty.keeps_failing if self._shared else duty.cause
                self._monitor.observe_problem(duty.name, f"{duty.vital}: {duty.cause}" if failing else None)


@contextmanager
def running_apart(dsn: Dsn, monitor: Monitor | None, duty: Duty) -> Iterator[None]:
    """Give a duty a thread and a connection of its own. A vital one is run first, so that /health knows of it."""
    attendant = Attendant(dsn, monitor, duty.apart or _IDLE_SECONDS, shared=False)

    def keep_attending() -> None:
        while not attendant.stopping:
            rest = duty.due - time.monotonic()
            if rest <= 0:
                attendant.attend_alone(duty)
            elif duty.called.wait(min(rest, _IDLE_SECONDS)):
                duty.called.clear()
            elif rest > _IDLE_SECONDS:
                attendant.close()
        attendant.close()

    if duty.vital:
        attendant.attend_alone(duty)
    threading.Thread(target=keep_attending, name=duty.name, daemon=True).start()
    try:
        yield
    finally:
        attendant.stop()
        duty.called.set()
