"""The address at which a service is reached, and those of its clients."""

import ipaddress
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self
from urllib.parse import urlsplit
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from werkzeug.exceptions import NotFound
from werkzeug.middleware.dispatcher import DispatcherMiddleware

from sagdb.errors import SagdbError

LOOPBACK = "127.0.0.1"
_PORTS = {"http": 80, "https": 443}
_PLAIN = re.compile(r"https?://([a-z0-9._-]+|\[[0-9a-f:]+\])(:\d+)?(/[\w~-][\w.~-]*)*/?", re.ASCII | re.IGNORECASE)


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def client_of(address: str | None) -> str:
    """An IPv4 address, or the /64 of an IPv6 address, since one machine can use all of that."""
    try:
        parsed = ipaddress.ip_address(address or "")
    except ValueError:
        return "unknown"
    if isinstance(parsed, ipaddress.IPv6Address):
        return str(parsed.ipv4_mapped or ipaddress.IPv6Network((int(parsed), 64), strict=False))
    return str(parsed)


@dataclass(frozen=True)
class PublicUrl:
    scheme: str
    host: str
    """As a browser sends it: in lower case, and with the port unless that is the scheme's own."""
    prefix: str
    """Empty, or a path with no slash at its end."""

    @classmethod
    def parse(cls, url: str) -> Self:
        try:
            parts = urlsplit(url)
            name, port = parts.hostname, parts.port
            if not name or port == 0 or not _PLAIN.fullmatch(url):
                raise ValueError
        except ValueError:
            raise SagdbError(
                "the public URL is malformed; write https://HOST[:PORT][/PATH] in ASCII, with no user or query"
            ) from None
        if parts.scheme == "http" and not is_loopback(name):
            raise SagdbError("secrets would cross the network in the clear; give an https:// public URL")
        host = f"[{name}]" if ":" in name else name
        suffix = "" if port in (None, _PORTS[parts.scheme]) else f":{port}"
        return cls(parts.scheme, host + suffix, parts.path.rstrip("/"))

    @property
    def secure(self) -> bool:
        return self.scheme == "https"

    @property
    def origin(self) -> str:
        return f"{self.scheme}://{self.host}"

    def __str__(self) -> str:
        return f"{self.origin}{self.prefix}/"

    def mount(self, application: WSGIApplication) -> WSGIApplication:
        """Serve `application` under this scheme and path, whatever a request's headers claim."""
        if self.prefix:
            elsewhere = NotFound("This service is under the path of its public URL, which the proxy must pass on.")
            application = DispatcherMiddleware(elsewhere, {self.prefix: application})

        def mounted(environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
            environ["wsgi.url_scheme"] = self.scheme
            return application(environ, start_response)

        return mounted
