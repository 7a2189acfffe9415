"""The worker, the console, the gateway, the feeds and the daily close, in one process. Its log names no person."""

import os
import queue
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import psycopg

from sagdb import console, gateway
from sagdb.db import settings
from sagdb.db.connection import Connection, connect, kind_of
from sagdb.errors import SagdbError
from sagdb.feeds import unclaimed
from sagdb.starting.site import Site
from sagdb.worker import Worker
from sagdb.worker.logs import log_to_stderr

_SECONDS = 3


class _Service:
    def __init__(self, site: Site, gateway_port: int) -> None:
        self._site, self._gateway_port = site, gateway_port
        self._log = log_to_stderr(False)
        self._said: dict[str, str | None] = {}
        self._threads: dict[str, threading.Thread] = {}
        self.ended: queue.Queue[BaseException] = queue.Queue()

    def beside(self, name: str, work: Callable[[], object]) -> threading.Thread:
        """If a part ends, so does the process, for its supervisor to start again."""

        def run() -> None:
            try:
                work()
                raise SagdbError(f"the {name} has stopped; start again")
            except BaseException as error:
                self.ended.put(error)

        self._threads[name] = thread = threading.Thread(target=run, name=name, daemon=True)
        thread.start()
        return thread

    def _warn_once(self, topic: str, text: str | None) -> None:
        if text and text != self._said.get(topic):
            self._log.warning(text)
        self._said[topic] = text

    def _feed(self, conn: Connection) -> None:
        for taken in self._site.feed(conn, is_patient=True):
            line = (
                f"a file of the feed {taken.feed}: {taken.summary}{' See `sagdb feed --list`.' * bool(taken.trouble)}"
            )
            if taken.outcome == "waiting":
                self._warn_once(taken.file, line)
                continue
            is_assumed = any("is near today" in sentence for sentence in taken.said)
            self._log.info(line + " Its dates read both ways; the reading near today was taken." * is_assumed)
        count = len(unclaimed(self._site.folder, settings.load(conn)))
        self._warn_once("unclaimed", f"files that no feed takes: {count}; `sagdb feed DIR` names them" * bool(count))

    def _open_gateway(self, conn: Connection) -> None:
        mail = settings.load(conn).mail
        if mail and mail.gateway_url and "gateway" not in self._threads:
            app = gateway.create_app(self._site.dsn, mail.gateway_url, os.environ.get("SAGDB_GATEWAY_TOKENS", ""), ())
            self.beside("gateway", partial(gateway.run, app, "127.0.0.1", self._gateway_port, None, self._log.info))

    def attend(self) -> None:
        """Each duty is tried whatever became of the others."""
        close = partial(self._site.close_days, say=self._log.info)
        for name, duty in (("the gateway", self._open_gateway), ("the feeds", self._feed), ("the close", close)):
            try:
                if self._site.database:
                    self._site.database.keep_running()
                with connect(self._site.dsn) as conn:
                    duty(conn)
                self._warn_once(name, None)
            except (psycopg.Error, SagdbError, OSError) as error:
                said = str(error) if isinstance(error, SagdbError) else kind_of(error)
                self._warn_once(name, f"{name} failed, and will be tried again: {said}")


def serve(site: Site, port: int, gateway_port: int, show_link: Callable[[str], object]) -> None:
    """Run until interrupted."""
    service, worker = _Service(site, gateway_port), Worker(site.dsn)
    working = service.beside("worker", worker.run)
    try:
        with suppress(KeyboardInterrupt):
            service.beside("console", partial(console.run, console.create_app(site.dsn), port, show_link, browse=True))
            while True:
                service.attend()
                with suppress(queue.Empty):
                    raise service.ended.get(timeout=_SECONDS)
    finally:
        worker.stop()
        working.join(timeout=30)
