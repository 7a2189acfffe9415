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
from functools import partial

import psycopg
from psycopg import errors

from sagdb.db import deferred, queue, settings
from sagdb.db.connection import Dsn, Row, check_version, installed_version, kind_of
from sagdb.db.session import Session
from sagdb.deciding.dispatch import BATCH_SIZE, Dispatcher
from sagdb.errors import SagdbError
from sagdb.game import Plan
from sagdb.leads.queries import keep_all, keep_some
from sagdb.mail import sending
from sagdb.mail.smtp import Server, configured_server
from sagdb.worker.attending import Attendant, is_lost, running_apart
from sagdb.worker.duties import Duty
from sagdb.worker.inspector import checking_arrivals, comparing
from sagdb.worker.monitor import Monitor
from sagdb.worker.screener import screening_later

log = logging.getLogger("sagdb.worker")

_LONGEST_POLL, _SHORTEST_POLL = 0.25, 0.01
_LONGEST_BACKOFF = 3.0
_RESCREEN_BATCH = 100
# Notifications do not pass a pooler, so behind one the queue is looked at this often.
_POOLED_POLL = 0.05
# The seconds that a statement gets at first, and those that `run_once` waits for any answer.
_FIRST_LIMIT, _ONCE_LIMIT = 10.0, 640.0


def _mailing(server: Server) -> Duty:
    """It runs apart, so that a slow mail server delays no warning."""
    task, once = partial(sending.send_next, server=server), partial(sending.send_all, server=server)
    return Duty("mail", 2, 1, 30, task=task, once=once, apart=30)


class Worker:
    def __init__(self, dsn: Dsn, monitor: Monitor | None = None, batch_size: int = BATCH_SIZE) -> None:
        self._dsn, self._monitor, self._batch_size = dsn, monitor, batch_size
        self._id, self._name = uuid.uuid4(), f"{socket.gethostname()}:{os.getpid()}"
        self._attendant = Attendant(dsn, monitor, _FIRST_LIMIT, shared=True)
        self._dispatcher: Dispatcher
        self._signed_off = False
        self._poll = _LONGEST_POLL
        self._cycle: Row | None = None
        self._reconnections = 0
        self._duties = {duty.name: duty for duty in self._all_duties()}
        self.ready = threading.Event()
        """Set once the worker is listening and has its forecast, or has found that it cannot get one."""

    def _all_duties(self) -> list[Duty]:
        """The one list, in the order of running. The numbers are seconds: between runs, and before a retry."""
        return [
            Duty("heartbeat", _LONGEST_POLL, 0.05, 1, task=self._beat, vital="cannot record its heartbeat"),
            Duty("retry_set_aside", math.inf, task=queue.retry_set_aside, once=queue.retry_set_aside),
            Duty("prepare", 1, 0.25, 1, task=self._prepare, vital="cannot prepare the running cycle"),
            Duty("observe", 1, 1, 1, task=self._observe, vital="cannot read the queue's state"),
            Duty("partitions", 60, task=queue.make_partitions, once=queue.make_partitions),
            Duty("tidy", 60, task=queue.remove_expired, once=queue.remove_expired),
            Duty("rescreen", 1, task=self._rescreen, once=queue.rescreen_all),
            Duty("late_keys", 600, due=time.monotonic() + 60, task=queue.find_late_keys, apart=60),
            Duty("backlog", 1, task=self._call_screener),
            screening_later(),
            Duty(
                "decide",
                0,
                0.05,
                1,
                task=self._decide,
                once=lambda _: self._dispatcher.drain(),
                vital="cannot decide",
                obstacle=lambda: self._dispatcher.obstacle,
            ),
            Duty("person_log", 60, 60, due=time.monotonic() + 5, task=keep_some, once=keep_all, apart=60),
            *([_mailing(server)] if (server := configured_server()) else []),
            *([comparing(self._monitor), checking_arrivals(self._monitor)] if self._monitor else []),
        ]

    def stop(self) -> None:
        """Finish the batch in hand, then leave `run`. Safe in a signal handler."""
        self._attendant.stop()

    def run_once(self) -> int:
        """Screen what was left, drain the queue, and return the number of alerts decided."""
        failed = []
        with self._attendant.connect(_ONCE_LIMIT) as conn:
            settings.load(conn)
            self._dispatcher = Dispatcher(conn, batch_size=self._batch_size)
            for place, (duty, work) in enumerate((duty, duty.once) for duty in self._duties.values() if duty.once):
                try:
                    work(conn)
                except (psycopg.Error, SagdbError) as error:
                    is_no_worker = place == 0 and isinstance(error, errors.InsufficientPrivilege)
                    if duty.vital or is_no_worker or is_lost(conn, error):
                        raise
                    said = f" ({error})" if isinstance(error, SagdbError) else ""
                    failed.append(f"{duty.name} with {kind_of(error)}{said}")
        if failed:
            raise SagdbError(f"the queue is drained, but upkeep failed: {', '.join(failed)}; see the server's log")
        return self._dispatcher.decided

    def run(self) -> None:
        """Serve until `stop`. Only a wrong address or role at the start is an error: it is likely a typo."""
        with contextlib.ExitStack() as exits:
            conn = exits.enter_context(contextlib.closing(self._attendant.connect()))
            for duty in self._duties.values():
                if duty.apart:
                    exits.enter_context(running_apart(self._dsn, self._monitor, duty))
            self._keep_serving(conn)
        log.info("stopped")

    def _keep_serving(self, conn: Session | None) -> None:
        first = True
        while not self._attendant.stopping:
            try:
                with contextlib.closing(conn or self._attendant.connect()) as conn:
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

    def _pause(self, seconds: float) -> None:
        until = time.monotonic() + seconds
        while not self._attendant.stopping and time.monotonic() < until:
            time.sleep(0.02)

    def _serve(self, conn: Session, check_role: bool) -> None:
        """Returns when stopped. A database error comes out of it only if the connection is of no more use."""
        self._attendant.set_limits(conn)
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
        self._dispatcher = Dispatcher(conn, self._solve_aside, observe=observe, batch_size=self._batch_size)
        duties = [duty for duty in self._duties.values() if not duty.apart]
        for duty in duties:
            duty.call()
        while not self._attendant.stopping:
            busy = sum(self._attendant.attend(conn, duty) for duty in duties)
            self._reconnections = 0
            if self._monitor:
                self._monitor.observe_problem("connection", None)
            rest = min(self._duties["heartbeat"].due - time.monotonic(), _POOLED_POLL if conn.pooled else self._poll)
            for _ in conn.notifies(timeout=0 if busy else max(0, rest), stop_after=1):
                pass
        with contextlib.suppress(psycopg.Error):
            queue.sign_off(conn, self._id)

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

    def _prepare(self, _: Session) -> None:
        self._cycle = self._dispatcher.prepare()

    def _rescreen(self, conn: Session) -> bool:
        if tried := queue.rescreen(conn, _RESCREEN_BATCH):
            self._duties["late_keys"].call()
        return tried == _RESCREEN_BATCH

    def _call_screener(self, conn: Session) -> None:
        if deferred.is_waiting(conn):
            self._duties["screen_later"].call()

    def _decide(self, _: Session) -> bool:
        self.ready.set()
        return self._dispatcher.step()

    def _observe(self, conn: Session) -> None:
        if self._monitor or self._dispatcher.obstacle:
            health = queue.health(conn)
            if not health["set_aside"]:
                self._dispatcher.forget_set_aside()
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
