"""An EHR's public keys, from a JWKS file or URL that the operator gave."""

import json
import math
import threading
import time
import urllib.request
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from sagdb.db.connection import kind_of
from sagdb.errors import SagdbError
from sagdb.gateway.logs import log
from sagdb.web.address import is_loopback
from sagdb.web.hardening import MOST_BYTES

# In seconds: between two readings at least, until keys are read again, until they are no longer trusted without
# that, until a hanging reading is given up, and for which a call waits for one.
_PAUSE, _FRESH, _TRUSTED, _HUNG, _WAIT = 1, 300, 86400, 10, 2


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    def redirect_request(self, *_: Any, **__: Any) -> None:
        """A redirect could lead off https, or to a server that nobody configured."""


def _check_url(source: str) -> None:
    url = urlsplit(source)
    if "@" in url.netloc:
        raise SagdbError("--cds-issuer: the URL of public keys takes no user or password")
    if url.scheme != "https" and not (url.scheme == "http" and is_loopback(url.hostname or "")):
        raise SagdbError("keys could be forged on the way; give --cds-issuer an https:// URL or a file")
    # Reading `port` raises ValueError if it is not a number.
    if not url.hostname or url.port == 0:
        raise ValueError("it has no host, or port 0")


class Keys:
    """A URL is read on a thread, so a slow server delays only a few calls, and only those whose key is unknown."""

    def __init__(self, source: str) -> None:
        self._source, self._remote = source, "://" in source
        self._keys: list[dict[str, Any]] = []
        self._read_at = self._tried_at = -math.inf
        self._reader = threading.Thread()
        self._lock, self._waiting = threading.Lock(), threading.Semaphore(4)
        try:
            if self._remote:
                _check_url(source)
            else:
                self._read()
                if not any(isinstance(key.get("kid"), str) for key in self._keys):
                    raise ValueError('it has no signing key with a "kid"')
        except (OSError, ValueError) as error:
            raise SagdbError(f"--cds-issuer: cannot read a JWKS from {source}: {error}") from None

    def _read(self) -> None:
        if self._remote:
            with urllib.request.build_opener(_NoRedirects).open(self._source, timeout=_HUNG) as answer:
                found = json.loads(answer.read(MOST_BYTES))
        else:
            found = json.loads(Path(self._source).read_bytes())
        if not isinstance(found, dict) or not isinstance(found.get("keys"), list):
            raise ValueError('it has no list "keys"')
        self._keys = [key for key in found["keys"] if isinstance(key, dict) and key.get("use", "sig") == "sig"]
        self._read_at = time.monotonic()

    def _refresh(self, after: float = 0) -> None:
        time.sleep(after)
        try:
            self._read()
        except Exception as error:
            log.warning("the keys of a CDS issuer cannot be read, so the last ones stay for a day: %s", kind_of(error))

    def _held(self, kid: str) -> list[dict[str, Any]]:
        return [key for key in self._keys if key.get("kid") == kid and time.monotonic() - self._read_at < _TRUSTED]

    def named(self, kid: str) -> list[dict[str, Any]]:
        """The JWKs with this id. A file is read each time."""
        if not self._remote:
            self._refresh()
            return self._held(kid)
        with self._lock:
            now, known = time.monotonic(), self._held(kid)
            wanted = not known or now - self._read_at > _FRESH
            if wanted and (not self._reader.is_alive() or now - self._tried_at > _HUNG):
                self._tried_at = max(now, self._tried_at + _PAUSE)
                self._reader = threading.Thread(target=self._refresh, args=[self._tried_at - now], daemon=True)
                self._reader.start()
            reader, until = self._reader, self._tried_at + _WAIT
        if not known and self._waiting.acquire(blocking=False):
            reader.join(min(_WAIT, until - now))
            self._waiting.release()
        return known or self._held(kid)
