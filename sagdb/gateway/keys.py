"""An EHR's public keys, from a JWKS file or URL that the operator gave."""

import json
import math
import threading
import time
import urllib.request
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.error import HTTPError, URLError
from urllib.parse import urlsplit

import jwt

from sagdb.db.connection import kind_of
from sagdb.errors import SagdbError
from sagdb.gateway.capacity import AWAITING_KEYS
from sagdb.gateway.logs import log
from sagdb.web.address import is_loopback
from sagdb.web.hardening import MOST_BYTES

# In seconds: between two readings at least, until keys are read again, until they are no longer trusted without
# that, until a hanging reading is given up, for which a call waits for keys, and for which /health does.
_PAUSE, _FRESH, _TRUSTED, _HUNG, _WAIT, _HEALTH_WAIT = 1, 300, 86400, 10, 10, 2

ALGORITHMS = [f"{family}{bits}" for family in ("ES", "RS", "PS") for bits in (256, 384, 512)]
_PUBLIC_PARTS = ("kty", "crv", "x", "y", "n", "e")


def public_key(key: dict[str, Any], algorithm: str) -> jwt.PyJWK | None:
    """The JWK's public part, if it is well formed and serves this algorithm."""
    if key.get("kty") == ("EC" if algorithm.startswith("ES") else "RSA") and key.get("alg", algorithm) == algorithm:
        with suppress(jwt.PyJWTError, TypeError, ValueError):
            return jwt.PyJWK({part: key[part] for part in _PUBLIC_PARTS if part in key}, algorithm)
    return None


def _cause(error: BaseException) -> str:
    """Why a reading failed. The error's own message could quote the URL or the answer."""
    if isinstance(error, HTTPError):
        return f"HTTP {error.code}"
    if isinstance(error, URLError) and isinstance(error.reason, OSError):
        return kind_of(error.reason)
    return "not a JWKS" if type(error) in (ValueError, json.JSONDecodeError) else kind_of(error)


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
    """A URL is read on a thread, so a slow server delays only the calls whose key is unknown."""

    def __init__(self, source: str) -> None:
        self._source, self._remote = source, "://" in source
        self._keys: list[dict[str, Any]] = []
        # The start of the latest reading that succeeded, of the latest that ended, and of the latest of all.
        self._read_at = self._checked_at = self._tried_at = -math.inf
        self._failure: str | None = None
        self._reader, self._lock = threading.Thread(), threading.RLock()
        try:
            if self._remote:
                _check_url(source)
            else:
                self._keys, self._read_at = self._read(), time.monotonic()
                if not self._keys:
                    raise ValueError('it has no signing key with a "kid"')
        except (OSError, ValueError) as error:
            raise SagdbError(f"--cds-issuer: cannot read a JWKS from {source}: {error}") from None

    def _read(self) -> list[dict[str, Any]]:
        if self._remote:
            with urllib.request.build_opener(_NoRedirects).open(self._source, timeout=_HUNG) as answer:
                found = json.loads(answer.read(MOST_BYTES))
        else:
            found = json.loads(Path(self._source).read_bytes())
        if not isinstance(found, dict) or not isinstance(found.get("keys"), list):
            raise ValueError('it has no list "keys"')
        signing = [key for key in found["keys"] if isinstance(key, dict) and key.get("use", "sig") == "sig"]
        return [key for key in signing if isinstance(key.get("kid"), str)]

    def _refresh(self, after: float = 0) -> None:
        time.sleep(after)
        began, keys, failure = time.monotonic(), None, None
        try:
            keys = self._read()
        except Exception as error:
            failure = f"cannot be read ({_cause(error)})"
            log.warning("the keys of a CDS issuer %s; any that were read before stay for a day", failure)
        with self._lock:
            if began >= self._checked_at:
                self._checked_at, self._failure = began, failure
            if keys is not None and began >= self._read_at:
                self._keys, self._read_at = keys, began

    def _reading(self) -> threading.Thread:
        """The reading that is under way, or a new one. The caller holds the lock."""
        now = time.monotonic()
        if not self._reader.is_alive() or now - self._tried_at > _HUNG:
            self._tried_at = max(now, self._tried_at + _PAUSE)
            self._reader = threading.Thread(target=self._refresh, args=[self._tried_at - now], daemon=True)
            self._reader.start()
        return self._reader

    def _update(self, satisfied: Callable[[], object], seconds: float) -> None:
        """Wait until `satisfied`, or for a reading that begins after now: an earlier one may have missed a new key."""
        if not self._remote:
            self._refresh()
            return
        asked_at = time.monotonic()
        while True:
            with self._lock:
                if satisfied():
                    if asked_at - self._read_at > _FRESH:
                        self._reading()
                    return
                left = asked_at + seconds - time.monotonic()
                if self._checked_at >= asked_at or left <= 0:
                    return
                reader = self._reading()
            with AWAITING_KEYS.take() as taken:
                if not taken:
                    return
                # Look again each second, since a new reading may replace one that hangs.
                reader.join(min(left, 1))

    def _trusted(self) -> list[dict[str, Any]]:
        return self._keys if time.monotonic() - self._read_at < _TRUSTED else []

    def _held(self, kid: str) -> list[dict[str, Any]]:
        return [key for key in self._trusted() if key["kid"] == kid]

    def _usable(self) -> bool:
        return any(public_key(key, algorithm) for key in self._trusted() for algorithm in ALGORITHMS)

    def named(self, kid: str) -> list[dict[str, Any]]:
        """The JWKs with this id. A file is read each time."""
        self._update(lambda: self._held(kid), _WAIT)
        return self._held(kid)

    def doubt(self, since: float) -> str | None:
        """Why a key that is not held could still be the issuer's. None if usable keys were read after `since`."""
        with self._lock:
            if self._read_at < since:
                return self._failure or "are still being read"
            return None if self._usable() else 'include no usable signing key with a "kid"'

    def fault(self) -> str | None:
        """What is wrong, if no key is usable or the file cannot be read. Asking keeps the keys fresh, as calls do."""
        asked_at = time.monotonic()
        self._update(self._usable, _HEALTH_WAIT)
        return None if self._remote and self._usable() else self.doubt(asked_at)
