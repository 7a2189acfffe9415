"""Sending what waits in the outbox."""

import hashlib
import secrets
import smtplib
from datetime import datetime
from email.message import EmailMessage

from sagdb.config import Config
from sagdb.config.mail import Mail, address
from sagdb.db import settings
from sagdb.db.connection import Connection, Row, row, rows, value
from sagdb.errors import SagdbError
from sagdb.mail import letters
from sagdb.mail.smtp import MailServerError, Server

COLUMNS = ("at", "kind", "state", "actor", "address", "notices", "tries", "cause", "mail_id")
_LETTERS = {
    "notice": letters.notice,
    "question": letters.question,
    "reminder": letters.question,
    "digest": letters.digest,
}


def token_hash(token: str) -> bytes:
    return hashlib.sha256(token.encode(errors="replace")).digest()


def _link(conn: Connection, mail: Row, terms: Mail) -> str | None:
    if mail["kind"] == "digest" or not terms.gateway_url:
        return None
    token = secrets.token_urlsafe(32)
    conn.execute("SELECT sagdb.make_link(%s, %s)", [mail["mail_id"], token_hash(token)])
    return f"{terms.gateway_url}/reply/{token}"


def _hand_over(smtp: smtplib.SMTP, message: EmailMessage) -> tuple[str, str | None]:
    """The outcome and its cause. If only some recipients fail, it is sent, and the cause names them."""
    try:
        refused, outcome = smtp.send_message(message), "sent"
    except smtplib.SMTPRecipientsRefused as error:
        refused, outcome = error.recipients, "failed"
    except smtplib.SMTPDataError as error:
        refused, outcome = {"the message": (error.smtp_code, b"")}, "failed"
    except smtplib.SMTPNotSupportedError:
        return "failed", "the address is not ASCII, and the mail server lacks SMTPUTF8"
    # 530 asks for a login, so it says nothing against the address.
    if any(code < 500 or code == 530 for code, _ in refused.values()):
        outcome = "waiting"
    answers = (f"{who} ({code} {text.decode(errors='replace')}".strip() + ")" for who, (code, text) in refused.items())
    cause = f"the mail server refused {', '.join(answers)}" if refused else None
    return outcome, cause and cause.replace("\0", "")


def _try(conn: Connection, server: Server, config: Config, mail: Row, given: list[str]) -> tuple[str, str | None]:
    to = [found for found in map(address, given) if found]
    if config.mail is None:
        return "waiting", "mail was switched off"
    if not given:
        return "failed", "there is no address"
    if len(to) < len(given):
        return "failed", "the address is malformed"
    if len(to) > 1 and mail["kind"] != "digest":
        return "failed", "the user's rows give several addresses"
    with server.session() as smtp:
        words = _LETTERS[mail["kind"]](config, mail, _link(conn, mail, config.mail))
        return _hand_over(smtp, letters.letter(config.mail, to, mail["mail_id"], *words))


def send_next(conn: Connection, server: Server, since: datetime | None = None) -> bool:
    """Try one mail, and return whether there was one. No transaction is open while the mail server is waited for."""
    mail = row(conn, "SELECT * FROM sagdb.claim_mail(%s::timestamptz)", [since])
    if mail is None:
        return False
    config = settings.load(conn)
    given = list(config.mail.office) if config.mail and mail["kind"] == "digest" else mail["addresses"]
    outcome = "waiting"
    cause: str | None = "the address cannot be looked up at present; `sagdb doctor` checks actors.email"
    try:
        if given is not None:
            cause = "sending it raised an error, which the worker's log names"
            outcome, cause = _try(conn, server, config, mail, given)
    except MailServerError as error:
        cause = str(error)
        raise
    finally:
        if not conn.closed:
            shown = ", ".join(given or []) or None
            conn.execute("SELECT sagdb.finish_mail(%s, %s, %s, %s)", [mail["mail_id"], outcome, shown, cause])
    return True


def send_all(conn: Connection, server: Server) -> None:
    """Try each mail that waits once, whatever its back-off."""
    began = value(conn, "SELECT clock_timestamp()")
    while send_next(conn, server, began):
        pass


def send_test(conn: Connection, server: Server, to: str) -> None:
    terms, recipient = settings.load(conn).mail, address(to)
    if terms is None:
        raise SagdbError("the configuration has no [mail] section; add one, and run `sagdb apply`")
    if recipient is None:
        raise SagdbError(f"{to!r} is not one mail address")
    words = ["This is a test. sagdb can send mail through this server."]
    with server.session() as smtp:
        _, cause = _hand_over(smtp, letters.letter(terms, [recipient], secrets.token_hex(16), "sagdb: a test", words))
    if cause:
        raise SagdbError(cause)


def messages(conn: Connection) -> list[Row]:
    """All that waits, and the rest of the last 30 days, latest first."""
    query = """SELECT * FROM sagdb.mail WHERE state = 'waiting' OR at > sagdb.transaction_time() - interval '30 days'
               ORDER BY state = 'waiting' DESC, at DESC, actor"""
    return rows(conn, query)
