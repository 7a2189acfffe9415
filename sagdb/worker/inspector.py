"""Comparing the installation with its description every few seconds, for /health and the metrics.

On a large catalog a comparison can take longer than a request may wait, so it has a thread and a connection of its own.
"""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import psycopg

from sagdb.db.connection import Dsn, conninfo, kind_of, open_session
from sagdb.db.session import Session
from sagdb.installation import comparison
from sagdb.worker.monitor import Monitor

log = logging.getLogger("sagdb.worker")

EVERY_SECONDS = 5.0
_RETRY_SECONDS, _PATIENCE_SECONDS = 0.5, 30.0


class Inspector:
    def __init__(self, dsn: Dsn, monitor: Monitor) -> None:
        self._dsn, self._monitor = dsn, monitor
        self._conn: Session | None = None
        self._faulty = False
        self._stopped = threading.Event()

    def _look(self) -> bool:
        """Returns whether the comparison could be made."""
        try:
            if self._conn is None or self._conn.closed:
                self._conn = open_session(Session, conninfo(self._dsn), check=False, patience=_PATIENCE_SECONDS)
            found = comparison.present_faults(self._conn)
        except psycopg.Error as error:
            self._monitor.observe_problem("comparison", f"cannot check the installation: {kind_of(error)}")
            return False
        faults, cautions = ([f["detail"] for f in found if f["status"] == status] for status in ("fail", "warn"))
        self._monitor.observe_installation(faults, cautions)
        self._monitor.observe_problem("comparison", None)
        if faults and not self._faulty:
            log.error("the installation is faulty; run `sagdb doctor`")
        self._faulty = bool(faults)
        return True

    def _keep_looking(self, looked: bool) -> None:
        while not self._stopped.wait(EVERY_SECONDS if looked else _RETRY_SECONDS):
            looked = self._look()
        if self._conn:
            self._conn.close()

    @contextmanager
    def running(self) -> Iterator[None]:
        """The first comparison is made at once, so that /health never says 200 before it."""
        threading.Thread(target=self._keep_looking, args=[self._look()], name="inspector", daemon=True).start()
        try:
            yield
        finally:
            self._stopped.set()
