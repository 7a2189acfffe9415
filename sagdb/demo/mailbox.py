"""A nurse's mailbox. The outbox, the letters and the reply page are the real ones, but nothing is mailed."""

import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from email.message import EmailMessage
from typing import NamedTuple, Self, cast
from uuid import UUID

from werkzeug.exceptions import ServiceUnavailable
from werkzeug.serving import WSGIRequestHandler, make_server

from sagdb.db.connection import Connection, value
from sagdb.deciding.dispatch import Dispatcher
from sagdb.gateway import create_app
from sagdb.mail import sending
from sagdb.mail.smtp import Server


class Letter(NamedTuple):
    ticket: UUID
    message: EmailMessage
    link: str


class _Unlogged(WSGIRequestHandler):
    def log(self, type: str, message: str, *args: object) -> None:
        """Nothing is logged, since a request's path holds its token."""


class Mailbox:
    """It stands in for the mail server, and serves the gateway on a free port of this machine."""

    def __init__(self) -> None:
        self.letters: list[Letter] = []
        self._arrived: list[EmailMessage] = []
        # The port is taken now, because the configuration has to name it before the gateway can start.
        self._http = make_server("127.0.0.1", 0, ServiceUnavailable(), threaded=True, request_handler=_Unlogged)
        self.gateway_url = f"http://127.0.0.1:{self._http.server_port}"

    @contextmanager
    def serving(self, app_dsn: str) -> Iterator[None]:
        self._http.app = create_app(app_dsn, self.gateway_url)
        threading.Thread(target=self._http.serve_forever, args=[0.05], daemon=True).start()
        try:
            yield
        finally:
            self._http.shutdown()

    @contextmanager
    def session(self) -> Iterator[Self]:
        yield self

    def send_message(self, message: EmailMessage) -> dict[str, object]:
        """As smtplib's, which returns the recipients that were refused."""
        self._arrived.append(message)
        return {}

    def give_notice(self, conn: Connection, actor: int, subject: int, at: datetime) -> None:
        """Write an access to the watched log, where it cannot be warned, and take the notice that follows."""
        conn.execute(
            "INSERT INTO access_log (staff_id, patient_id, accessed_at) VALUES (%s, %s, %s)", [actor, subject, at]
        )
        Dispatcher(conn).drain()
        self.letters.append(self.take(conn, subject))

    def take(self, conn: Connection, subject: int) -> Letter:
        """Empty the outbox, and return the one notice or question about this patient."""
        sending.send_all(conn, cast(Server, self))
        ticket = value(conn, "SELECT ticket FROM sagdb.notice WHERE subject = %s", [str(subject)])
        message = self._arrived.pop()
        (link,) = re.findall(r"http://\S+", message.get_content())
        return Letter(ticket, message, link)
