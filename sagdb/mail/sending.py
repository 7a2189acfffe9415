"""Sending what waits in the outbox."""

import hashlib
import secrets
import smtplib
from datetime import datetime
from email.message import EmailMessage
from typing import Literal, NamedTuple

from sagdb.config import Config
from sagdb.config.mail import Mail, address
from sagdb.db import settings
from sagdb.db.connection import Connection, typed_rows, value
from sagdb.errors import SagdbError
from sagdb.mail import letters
from sagdb.mail.records import Claimed, Message
from sagdb.mail.smtp import MailRefused, MailServerError, Server, codes_of, is_about_mailbox, is_bad_address

COLUMNS = ("at", "kind", "state", "actor", "address", "notices", "tries", "cause", "mail_id")
_LETTERS = {
    "notice": letters.notice,
    "question": letters.question,
    "reminder": letters.question,
    "digest": letters.digest,
}


class _Result(NamedTuple):
    outcome: Literal["sent", "failed", "waiting"]
    cause: str | None = None
    refusal: str | None = None
    """The codes of an answer that will stay the same until someone mends the server or the sender."""


def token_hash(token: str) -> bytes:
    return hashlib.sha256(token.encode(errors="replace")).digest()


def _link(conn: Connection, mail: Claimed, terms: Mail) -> str | None:
    if mail["kind"] == "digest" or not terms.gateway_url:
        return None
    token = secrets.token_urlsafe(32)
    conn.execute("SELECT sagdb.make_link(%s, %s)", [mail["mail_id"], token_hash(token)])
    return f"{terms.gateway_url}/reply/{token}"


def _hand_over(smtp: smtplib.SMTP, message: EmailMessage) -> _Result:
    """Only a bad address fails for good. Any other refusal may be mended at the server, so the mail waits."""
    try:
        smtp.send_message(message)
        return _Result("sent")
    except smtplib.SMTPRecipientsRefused as error:
        ((who, (code, said)),) = error.recipients.items()
        answer = said.decode(errors="replace").replace("\0", "")
        cause = f"the mail server refused {who} ({code} {answer}".strip() + ")"
    except smtplib.SMTPDataError as error:
        code, answer = error.smtp_code, codes_of(error.smtp_code, error.smtp_error).partition(" ")[2]
        cause = f"the mail server refused the message ({codes_of(code, answer)})"
    except smtplib.SMTPNotSupportedError:
        return _Result("failed", "the address is not ASCII, and the mail server lacks SMTPUTF8")
    if is_bad_address(code, answer):
        return _Result("failed", cause)
    return _Result("waiting", cause, codes_of(code, answer) if code >= 500 and not is_about_mailbox(answer) else None)


def _try(conn: Connection, server: Server, config: Config, mail: Claimed, given: list[str]) -> _Result:
    to = [found for found in map(address, given) if found]
    if config.mail is None:
        return _Result("waiting", "mail was switched off")
    if not given:
        return _Result("failed", "there is no address")
    if len(to) < len(given):
        return _Result("failed", "the address is malformed")
    if len(to) > 1:
        return _Result("failed", "the user's rows give several addresses")
    with server.session() as smtp:
        words = _LETTERS[mail["kind"]](config, mail, _link(conn, mail, config.mail))
        return _hand_over(smtp, letters.letter(config.mail, to, mail["mail_id"], *words))


def send_next(conn: Connection, server: Server, since: datetime | None = None) -> bool:
    """Try one mail, and return whether there was one. No transaction is open while the mail server is waited for."""
    claimed = typed_rows(Claimed, conn, "SELECT * FROM sagdb.claim_mail(%s::timestamptz)", [since])
    if not claimed:
        return False
    mail, config = claimed[0], settings.load(conn)
    result = _Result("waiting", "the address cannot be looked up at present; `sagdb doctor` checks actors.email")
    try:
        if mail["addresses"] is not None:
            result = _Result("waiting", "sending it raised an error, which the worker's log names")
            result = _try(conn, server, config, mail, mail["addresses"])
    except MailServerError as error:
        result = _Result("waiting", str(error))
        raise
    finally:
        if not conn.closed:
            given = [mail["mail_id"], result.outcome, ", ".join(mail["addresses"] or []) or None, result.cause]
            conn.execute("SELECT sagdb.finish_mail(%s, %s, %s, %s)", given)
    if result.refusal:
        raise MailRefused(f"the mail server refuses mail ({result.refusal}); `sagdb mail` has its answer")
    return True


def send_all(conn: Connection, server: Server) -> None:
    """Try each mail that waits once, whatever its back-off. A refusal is raised when the rest have been tried."""
    began, refusal, more = value(conn, "SELECT clock_timestamp()"), None, True
    while more:
        try:
            more = send_next(conn, server, began)
        except MailRefused as error:
            refusal = error
    if refusal:
        raise refusal


def retry(conn: Connection) -> tuple[int, int]:
    """Make failed mail wait again. Returns how many items do, and how many stay failed because it is too late."""
    retried, left_out = conn.execute("SELECT * FROM sagdb.retry_mail()").fetchall()[0]
    return retried, left_out


def send_test(conn: Connection, server: Server, to: str) -> None:
    terms, recipient = settings.load(conn).mail, address(to)
    if terms is None:
        raise SagdbError("the configuration has no [mail] section; add one, and run `sagdb apply`")
    if recipient is None:
        raise SagdbError(f"{to!r} is not one mail address")
    words = ["This is a test. sagdb can send mail through this server."]
    with server.session() as smtp:
        result = _hand_over(smtp, letters.letter(terms, [recipient], secrets.token_hex(16), "sagdb: a test", words))
    if result.cause:
        raise SagdbError(result.cause)


def messages(conn: Connection) -> list[Message]:
    """All that waits, and the rest of the last 30 days, latest first."""
    query = """SELECT * FROM sagdb.mail WHERE state = 'waiting' OR at > sagdb.transaction_time() - interval '30 days'
               ORDER BY state = 'waiting' DESC, at DESC, actor"""
    return typed_rows(Message, conn, query)
