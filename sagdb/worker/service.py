"""The worker as a service: wake on NOTIFY, poll regardless, and reconnect for as long as it takes."""

import contextlib
import logging
import math
import os
import random
import socket
import threading
import time
import uuid
from collections.abc import Callable
from concurrent.futures import Future, wait

import psycopg
from psycopg import errors

from sagdb.cases import people
from sagdb.db import deferred, queue, settings
from sagdb.db.connection import Dsn, Row, check_version, conninfo, installed_version, kind_of, open_session, value
from sagdb.db.session import Session
from sagdb.deciding.dispatch import BATCH_SIZE, Dispatcher
from sagdb.errors import SagdbError, SchemaError
from sagdb.game import Plan
from sagdb.worker.copier import copying
from sagdb.worker.duties import Duty
from sagdb.worker.inspector import Inspector
from sagdb.worker.monitor import Monitor
from sagdb.worker.screener import screening

log = logging.getLogger("sagdb.worker")

_LONGEST_POLL, _SHORTEST_POLL = 0.25, 0.01
_LONGEST_BACKOFF = 3.0
_RESCREEN_BATCH = 100
# Notifications do not pass a pooler, so behind one the queue is looked at this often.
_POOLED_POLL = 0.05
# The server is told to end a statement after the first limit, in seconds. One that needs longer gets twice as long
# the next time. So a server that says nothing for the limit and the margin together is gone, and not just busy.
_FIRST_LIMIT, _LONGEST_LIMIT, _MARGIN = 10.0, 640.0, 5.0
# One duty's wait for a lock holds up all the others.
_LOCK_SECONDS = 0.25
_STOPPING_PATIENCE = 3.0

# What /health says when one of these duties keeps failing. The others are upkeep, which can wait.
_VITAL = {
    "decide": "cannot decide",
    "prepare": "cannot prepare the running cycle",
    "heartbeat": "cannot record its heartbeat",
    "observe": "cannot read the queue's state",
}


def _is_lost(conn: Session, error: Exception) -> bool:
    """Whether only another connection can help: this one is broken, or leads to a server that takes no writes."""
    if conn.closed:
        return isinstance(error, psycopg.Error)
    return isinstance(error, errors.ReadOnlySqlTransaction) and value(conn, "SHOW transaction_read_only") == "on"


class Worker:
    def __init__(self, dsn: Dsn, monitor: Monitor | None = None, batch_size: int = BATCH_SIZE) -> None:
        self._dsn, self._monitor, self._batch_size = dsn, monitor, batch_size
        self._id, self._name = uuid.uuid4(), f"{socket.gethostname()}:{os.getpid()}"
        self._stopping = self._signed_off = False
        self._poll, self._limit = _LONGEST_POLL, _FIRST_LIMIT
        self._conn: Session | None = None
        self._cycle: Row | None = None
        self._reconnections = 0
        self._call_screener: Callable[[], None] = lambda: None
        duties = [
            Duty("decide", 0, first_retry=0.05, longest_retry=1),
            Duty("heartbeat", _LONGEST_POLL, first_retry=0.05, longest_retry=1),
            Duty("prepare", 1, first_retry=0.25, longest_retry=1),
            Duty("observe", 1, longest_retry=1),
            Duty("retry_set_aside", math.inf),
            Duty("rescreen", 1),
            Duty("backlog", 1),
            Duty("partitions", 60),
            Duty("tidy", 60),
        ]
        self._duties = {duty.name: duty for duty in duties}
        self.ready = threading.Event()
        """Set once the worker is listening and has its forecast, or has found that it cannot get one."""

    def stop(self) -> None:
        """Finish the batch in hand, then leave `run`. Safe in a signal handler."""
        self._stopping = True
        if conn := self._conn:
            conn.patience = _STOPPING_PATIENCE

    def _connect(self, limit: float) -> Session:
        self._conn = open_session(Session, conninfo(self._dsn), patience=limit + _MARGIN)
        return self._conn

    def run_once(self) -> int:
        """Screen what was left, drain the queue, and return the number of alerts decided."""
        with self._connect(_LONGEST_LIMIT) as conn:
            settings.load(conn)
            queue.retry_set_aside(conn)
            failed = []
            for name, work in (
                ("partitions", queue.make_partitions),
                ("tidy", queue.remove_expired),
                ("rescreen", queue.rescreen_all),
                ("screen_later", deferred.screen_all),
            ):
                try:
                    work(conn)
                except (psycopg.Error, SagdbError) as error:
                    if _is_lost(conn, error):
                        raise
                    failed.append(f"{name} with {kind_of(error)}")
            dispatcher = Dispatcher(conn, batch_size=self._batch_size)
            dispatcher.drain()
            people.copy_all(conn)
        if failed:
            raise SagdbError(f"the queue is drained, but upkeep failed: {', '.join(failed)}; see the server's log")
        return dispatcher.decided

    def run(self) -> None:
        """Serve until `stop`. Only a wrong address or role at the start is an error: it is likely a typo."""
        conn = self._connect(_FIRST_LIMIT)
        inspecting = Inspector(self._dsn, self._monitor).running() if self._monitor else contextlib.nullcontext()
        with inspecting, copying(self._dsn, self._monitor), screening(self._dsn, self._monitor) as self._call_screener:
            self._keep_serving(conn)

    def _keep_serving(self, conn: Session | None) -> None:
        first = True
        while not self._stopping:
            try:
                with contextlib.closing(conn or self._connect(_FIRST_LIMIT)) as conn:
                    self._serve(conn, check_role=first)
            except psycopg.Error as error:
                if first and isinstance(error, errors.InsufficientPrivilege):
                    raise
                log.warning("lost the database; reconnecting", extra={"cause": type(error).__name__})
                if self._monitor and isinstance(error, errors.ReadOnlySqlTransaction):
                    self._monitor.observe_problem("connection", "the database is read-only")
                conn, first = None, False
                self._reconnections += 1
                longest = min(_LONGEST_BACKOFF, 0.05 * 2 ** min(self._reconnections, 10))
                self._pause(random.uniform(0.5, 1) * longest)
        if conn:
            conn.close()
        log.info("stopped")

    def _pause(self, seconds: float) -> None:
        until = time.monotonic() + seconds
        while not self._stopping and time.monotonic() < until:
            time.sleep(0.02)

    def _set_limits(self, conn: Session) -> None:
        """Limit the waits for a lock and for a statement, except where the role's own limits are tighter."""
        query = "SELECT reset_val::float8 / 1000 FROM pg_settings WHERE name = %s"
        for name, seconds in (("lock_timeout", _LOCK_SECONDS), ("statement_timeout", self._limit)):
            conn.keep_setting(name, str(round(1000 * min(seconds, value(conn, query, [name]) or seconds))))
        conn.patience = _STOPPING_PATIENCE if self._stopping else self._limit + _MARGIN

    def _serve(self, conn: Session, check_role: bool) -> None:
        """Returns when stopped. A database error comes out of it only if the connection is of no more use."""
        self._limit = _FIRST_LIMIT
        self._set_limits(conn)
        if check_role:
            try:
                self._beat(conn)
            except psycopg.Error as error:
                # Any other failure is met again below, as a duty's.
                if isinstance(error, errors.InsufficientPrivilege):
                    raise
        if conn.pooled:
            # LISTEN would stay behind on a server connection that is not this worker's.
            log.info("connected through a pooler, and polling")
        else:
            queue.listen(conn)
            log.info("connected and listening")
        observe = self._monitor.observe_batch if self._monitor else None
        dispatcher = Dispatcher(conn, self._solve_aside, observe=observe, batch_size=self._batch_size)
        work: dict[str, Callable[[], object]] = {
            "heartbeat": lambda: self._beat(conn),
            "retry_set_aside": lambda: queue.retry_set_aside(conn),
            "prepare": lambda: self._prepare(dispatcher),
            "observe": lambda: self._observe(conn, dispatcher),
            "rescreen": lambda: queue.rescreen(conn, _RESCREEN_BATCH) == _RESCREEN_BATCH,
            "backlog": lambda: self._call_screener() if deferred.is_waiting(conn) else None,
            "partitions": lambda: queue.make_partitions(conn),
            "tidy": lambda: queue.remove_expired(conn),
        }
        for duty in self._duties.values():
            if duty.cause is None:
                duty.due = 0.0
        while not self._stopping:
            busy = False
            for name, task in work.items():
                busy |= self._attend(conn, self._duties[name], task)
            self.ready.set()
            busy |= self._attend(conn, self._duties["decide"], dispatcher.step, lambda: dispatcher.obstacle)
            self._reconnections = 0
            if self._monitor:
                self._monitor.observe_problem("connection", None)
            rest = min(self._duties["heartbeat"].due - time.monotonic(), _POOLED_POLL if conn.pooled else self._poll)
            for _ in conn.notifies(timeout=0 if busy else max(0, rest), stop_after=1):
                pass
        with contextlib.suppress(psycopg.Error):
            queue.sign_off(conn, self._id)

    def _attend(
        self, conn: Session, duty: Duty, task: Callable[[], object], obstacle: Callable[[], str | None] = lambda: None
    ) -> bool:
        """Run a duty if it is due. Returns whether more of it is waiting, which its task says by returning True."""
        began, more = time.monotonic(), False
        if began < duty.due:
            return False
        try:
            more = task() is True
        except SchemaError:
            raise
        except Exception as error:
            if _is_lost(conn, error):
                # Once is the connection's fault. A duty that loses one connection after another is failing.
                if duty.interrupted:
                    duty.failed(kind_of(error))
                    self._observe_duty(duty)
                duty.interrupted = True
                raise
            duty.failed(kind_of(error))
            if isinstance(error, errors.InvalidSchemaName | errors.UndefinedFunction):
                check_version(installed_version(conn))
            if isinstance(error, errors.QueryCanceled) and time.monotonic() - began >= self._limit:
                self._limit = min(_LONGEST_LIMIT, 2 * self._limit)
                self._set_limits(conn)
        else:
            if cause := obstacle():
                duty.failed(cause, back_off=False)
            else:
                duty.succeeded()
            if more:
                duty.due = 0.0
        duty.interrupted = False
        self._observe_duty(duty)
        return more

    def _observe_duty(self, duty: Duty) -> None:
        if self._monitor:
            self._monitor.observe_duty(duty.name, duty.cause)
            if words := _VITAL.get(duty.name):
                self._monitor.observe_problem(duty.name, f"{words}: {duty.cause}" if duty.keeps_failing else None)

    def _beat(self, conn: Session) -> None:
        """Say that this worker can decide. While it cannot, take that back, so that nobody counts on it."""
        if self._duties["decide"].keeps_failing or self._duties["prepare"].keeps_failing:
            check_version(installed_version(conn))
            if not self._signed_off:
                queue.sign_off(conn, self._id)
                self._signed_off = True
                log.error("cannot decide; signed off until it can")
            return
        version, timeout = queue.heartbeat(conn, self._id, self._name)
        check_version(version)
        self._signed_off = False
        # Polling alone must beat the timeout, for sites where notifications do not arrive.
        self._poll = self._duties["heartbeat"].every = min(_LONGEST_POLL, max(_SHORTEST_POLL, (timeout or 1) / 4))

    def _prepare(self, dispatcher: Dispatcher) -> None:
        self._cycle = dispatcher.prepare()

    def _observe(self, conn: Session, dispatcher: Dispatcher) -> None:
        if self._monitor or dispatcher.obstacle:
            health = queue.health(conn)
            if not health["set_aside"]:
                dispatcher.forget_set_aside()
            if self._monitor:
                self._monitor.observe_state(health, self._cycle)

    def _solve_aside(self, task: Callable[[], Plan]) -> Future[Plan]:
        """Solve on another thread, and wait for it only a small part of the timeout."""
        future: Future[Plan] = Future()

        def solve() -> None:
            try:
                future.set_result(task())
            except Exception as error:
                log.error("the solver failed; falling back to sse", extra={"cause": type(error).__name__})
                future.set_exception(error)

        threading.Thread(target=solve, name="solver", daemon=True).start()
        wait([future], timeout=self._poll / 5)
        return future
