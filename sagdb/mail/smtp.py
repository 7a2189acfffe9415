"""The mail server, as SAGDB_SMTP names it."""

import ipaddress
import os
import re
import smtplib
import ssl
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from urllib.parse import unquote, urlsplit

from sagdb.errors import SagdbError

_PATIENCE_SECONDS = 20.0
# A server may take this long over a message that it will deliver, and giving up would send it twice (RFC 5321,
# 4.5.3.2.6). sagdb.waiting_mail keeps other workers off the mail for longer.
_MESSAGE_SECONDS = 600.0
_ENHANCED_CODE = re.compile(r"\s*#?([245]\.\d{1,3}\.\d{1,3})\b")
# RFC 3463 and 7505: the mailbox or its domain does not exist, is malformed or ambiguous, has moved, or takes no mail.
_BAD_ADDRESS_CODES = ("5.1.1", "5.1.2", "5.1.3", "5.1.4", "5.1.6", "5.1.10")
# These may pass, but say nothing against other mail: a mailbox is disabled or full, or Exchange does not know it.
_MAILBOX_CODES = ("5.2.1", "5.2.2", "5.4.1")
# For a server that gives no such code, and answers 550 to a sender that it dislikes too.
_BAD_ADDRESS_WORDS = re.compile(
    r"(?is)(?!.*(sender|relay|client|helo|ehlo|dns|from|auth))"
    r".*(no such|unknown|not found|not exist|invalid|unrout|mailbox unavailable)"
)


class MailServerError(SagdbError):
    """The server takes no mail at present, whoever it is for."""


class MailRefused(MailServerError):
    """The server refused a mail outright, and not for its address. It will do so again until someone mends that."""


def _enhanced_code(answer: bytes | str) -> str:
    found = _ENHANCED_CODE.match(answer if isinstance(answer, str) else answer.decode(errors="replace"))
    return found[1] if found else ""


def codes_of(code: int, answer: bytes | str) -> str:
    """An answer without its words, which could quote an address, the message or the password."""
    return f"{code} {_enhanced_code(answer)}".strip()


def is_bad_address(code: int, answer: str) -> bool:
    if enhanced := _enhanced_code(answer):
        return code >= 500 and enhanced in _BAD_ADDRESS_CODES
    return code in (501, 550, 551, 553) and bool(_BAD_ADDRESS_WORDS.match(answer))


def is_about_mailbox(answer: str) -> bool:
    return _enhanced_code(answer) in _MAILBOX_CODES


def _wait_at_most(smtp: smtplib.SMTP, seconds: float) -> None:
    if smtp.sock:
        smtp.sock.settimeout(seconds)


@dataclass(frozen=True)
class Server:
    host: str
    port: int
    tls_first: bool
    """Whether it speaks TLS from the start, and not after STARTTLS."""
    checked: bool
    """Whether it must use TLS, with a certificate for its name. Only a server on loopback need not."""
    user: str = ""
    password: str = field(default="", repr=False)

    @contextmanager
    def session(self) -> Iterator[smtplib.SMTP]:
        """A connection that is logged in. Any error of SMTP or the network that the caller lets out is the server's."""
        # Loading the authorities takes longer than sending a mail does.
        context = ssl.create_default_context() if self.checked else ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        if not self.checked:
            context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
        smtp: smtplib.SMTP | None = None
        try:
            if self.tls_first:
                smtp = smtplib.SMTP_SSL(self.host, self.port, timeout=_PATIENCE_SECONDS, context=context)
            smtp = smtp or smtplib.SMTP(self.host, self.port, timeout=_PATIENCE_SECONDS)
            smtp.ehlo_or_helo_if_needed()
            if not self.tls_first and (self.checked or smtp.has_extn("starttls")):
                smtp.starttls(context=context)
            if self.user:
                smtp.login(self.user, self.password)
            _wait_at_most(smtp, _MESSAGE_SECONDS)
            yield smtp
            with suppress(OSError):
                _wait_at_most(smtp, _PATIENCE_SECONDS)
                smtp.quit()
        except (OSError, UnicodeError) as error:
            answered = isinstance(error, smtplib.SMTPResponseException) and codes_of(error.smtp_code, error.smtp_error)
            detail = answered or getattr(error, "strerror", None)
            kind = f"{type(error).__name__}: {detail}" if detail else type(error).__name__
            raise MailServerError(f"the mail server takes no mail ({kind}); check it, and SAGDB_SMTP") from None
        finally:
            if smtp:
                smtp.close()


def configured_server() -> Server | None:
    """None if SAGDB_SMTP is not set. The database never names a server, so a restored copy of it mails nobody."""
    if not (url := os.environ.get("SAGDB_SMTP", "").strip()):
        return None
    try:
        parts = urlsplit(url)
        host, port = parts.hostname, parts.port
        if parts.scheme not in ("smtp", "smtps") or not host or parts.path.strip("/") or parts.query or parts.fragment:
            raise ValueError
    except ValueError:
        raise SagdbError(
            "SAGDB_SMTP is malformed; write smtp://user:password@host:587 or smtps://..., "
            "with %-escapes for any of @ : / ? # in the user and password"
        ) from None
    local = host == "localhost"
    with suppress(ValueError):
        local = ipaddress.ip_address(host).is_loopback
    tls_first = parts.scheme == "smtps"
    user, password = unquote(parts.username or ""), unquote(parts.password or "")
    return Server(host, port or (465 if tls_first else 587), tls_first, not local, user, password)
