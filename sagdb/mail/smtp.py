"""The mail server, as SAGDB_SMTP names it."""

import ipaddress
import os
import smtplib
import ssl
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from urllib.parse import unquote, urlsplit

from sagdb.errors import SagdbError

_PATIENCE_SECONDS = 20.0


class MailServerError(SagdbError):
    """The server takes no mail at present, whoever it is for."""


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
        context = ssl.create_default_context()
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
            yield smtp
            with suppress(OSError):
                smtp.quit()
        except (OSError, UnicodeError) as error:
            # Only the code is kept of the server's answer, since one to a login could quote the password.
            detail = getattr(error, "smtp_code", None) or getattr(error, "strerror", None)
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
