"""The worker as a service: wake on NOTIFY, poll regardless, and reconnect for as long as it takes."""

import contextlib
import logging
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

from sagdb.db import queue, settings
from sagdb.db.connection import Connection, Dsn, check_version, connect
from sagdb.game import Plan
from sagdb.worker.dispatch import BATCH_SIZE, Dispatcher
from sagdb.worker.monitor import Monitor

log = logging.getLogger("sagdb.worker")

_LONGEST_POLL, _SHORTEST_POLL = 0.25, 0.01
_LONGEST_BACKOFF = 3.0
_RESCREEN_BATCH = 100


class Worker:
    def __init__(self, dsn: Dsn, monitor: Monitor | None = None, batch_size: int = BATCH_SIZE) -> None:
        self._dsn, self._monitor, self._batch_size = dsn, monitor, batch_size
        self._id, self._name = uuid.uuid4(), f"{socket.gethostname()}:{os.getpid()}"
        self._stopping = False
        self._poll = _LONGEST_POLL
        self.ready = threading.Event()
        """Set once the worker is listening and has its forecast."""

    def stop(self) -> None:
        """Finish the batch in hand, then leave `run`. Safe in a signal handler."""
        self._stopping = True

    def run_once(self) -> int:
        """Screen what was left, drain the queue, and return the number of alerts decided."""
        with connect(self._dsn) as conn:
            settings.load(conn)
            queue.retry_set_aside(conn)
            queue.tidy(conn)
            queue.rescreen_all(conn)
            dispatcher = Dispatcher(conn, batch_size=self._batch_size)
            dispatcher.drain()
            return dispatcher.decided

    def run(self) -> None:
        """Serve until `stop`. Only the first connection's failure is an error: it is likely a typo."""
        conn: Connection | None = connect(self._dsn)
        failures = 0
        while not self._stopping:
            try:
                with conn or connect(self._dsn) as conn:
                    queue.listen(conn)
                    queue.retry_set_aside(conn)
                    log.info("connected and listening")
                    failures = 0
                    self._serve(conn)
            except (psycopg.OperationalError, psycopg.InterfaceError, errors.ReadOnlySqlTransaction) as error:
                log.warning("lost the database; reconnecting", extra={"cause": type(error).__name__})
                conn, failures = None, failures + 1
                self._pause(random.uniform(0.5, 1) * min(_LONGEST_BACKOFF, 0.05 * 2 ** min(failures, 10)))
        log.info("stopped")

    def _pause(self, seconds: float) -> None:
        until = time.monotonic() + seconds
        while not self._stopping and time.monotonic() < until:
            time.sleep(0.02)

    def _serve(self, conn: Connection) -> None:
        observe = self._monitor.observe_batch if self._monitor else None
        dispatcher = Dispatcher(conn, self._solve_aside, observe=observe, batch_size=self._batch_size)
        next_beat = next_upkeep = next_tidy = 0.0
        rescreening = False
        while not self._stopping:
            now = time.monotonic()
            if now >= next_beat:
                version, timeout = queue.heartbeat(conn, self._id, self._name)
                check_version(version)
                # Polling alone must beat the timeout, for sites where notifications do not arrive.
                self._poll = min(_LONGEST_POLL, max(_SHORTEST_POLL, (timeout or 1) / 4))
                next_beat = now + self._poll
            if now >= next_upkeep:
                cycle = dispatcher.prepare()
                if self._monitor:
                    self._monitor.observe_state(queue.health(conn), cycle)
                next_upkeep, rescreening = now + 1, True
                self.ready.set()
            if rescreening:
                rescreening = queue.rescreen(conn, _RESCREEN_BATCH) == _RESCREEN_BATCH
            if now >= next_tidy:
                queue.tidy(conn)
                next_tidy = now + 60
            busy = dispatcher.step() or rescreening
            for _ in conn.notifies(timeout=0 if busy else max(0, next_beat - time.monotonic()), stop_after=1):
                pass
        with contextlib.suppress(psycopg.OperationalError):
            queue.sign_off(conn, self._id)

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
