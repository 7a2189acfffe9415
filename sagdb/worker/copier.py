"""Keeping the look-up by person up to date. A step can take seconds, so it has a thread and a connection of its own."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

import psycopg

from sagdb.cases import people
from sagdb.db.connection import Dsn, connect, kind_of
from sagdb.worker.duties import Duty
from sagdb.worker.monitor import Monitor

FIRST_SECONDS, EVERY_SECONDS = 5.0, 60.0


def _keep_copying(dsn: Dsn, monitor: Monitor | None, stopped: threading.Event) -> None:
    duty, pause = Duty("person_log", EVERY_SECONDS), FIRST_SECONDS
    while not stopped.wait(pause):
        pause = EVERY_SECONDS
        try:
            with connect(dsn, check=False) as conn:
                while people.copy_some(conn) and not stopped.is_set():
                    pass
        except psycopg.Error as error:
            duty.failed(kind_of(error))
        else:
            duty.succeeded()
        if monitor:
            monitor.observe_duty(duty.name, duty.cause)


@contextmanager
def copying(dsn: Dsn, monitor: Monitor | None) -> Iterator[None]:
    stopped = threading.Event()
    threading.Thread(target=_keep_copying, args=[dsn, monitor, stopped], name="person log", daemon=True).start()
    try:
        yield
    finally:
        stopped.set()
