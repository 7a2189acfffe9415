"""Who gets in: a browser on this machine that has followed a printed link."""

import hmac
import secrets
import threading
from collections.abc import Callable
from urllib.parse import urlsplit

from flask import Flask, abort, redirect, request, session
from flask_wtf.csrf import CSRFProtect
from werkzeug.wrappers import Response as AnyResponse

from sagdb.console.forms import receive
from sagdb.web.hardening import MOST_BYTES, harden, require_origin

_HOSTS = ("127.0.0.1", "localhost")


class Admission:
    """Each token admits one browser. Using it makes a new one, which `on_token` is told of."""

    def __init__(self, app: Flask) -> None:
        self.token = secrets.token_urlsafe(32)
        self.on_token: Callable[[], object] = lambda: None
        self._redeeming = threading.Lock()
        app.config.update(
            SECRET_KEY=secrets.token_bytes(32),
            # Cookies ignore ports, so two consoles on one machine need different names.
            SESSION_COOKIE_NAME=f"sagdb_{secrets.token_hex(4)}",
            SESSION_COOKIE_SAMESITE="Lax",
            WTF_CSRF_TIME_LIMIT=None,
            MAX_CONTENT_LENGTH=MOST_BYTES,
        )
        app.before_request(self._admit)
        CSRFProtect(app)
        app.after_request(harden)

    def _redeem(self, offered: str) -> bool:
        with self._redeeming:
            if not hmac.compare_digest(offered.encode(), self.token.encode()):
                return False
            self.token = secrets.token_urlsafe(32)
        self.on_token()
        return True

    def _admit(self) -> AnyResponse | None:
        # A page elsewhere can point its own name at 127.0.0.1, but cannot change the Host that is sent.
        if urlsplit(f"//{request.host}").hostname not in _HOSTS:
            abort(400, "The console answers only at 127.0.0.1 and localhost.")
        require_origin(f"http://{request.host}")
        receive()
        offered = request.args.get("token")
        if offered is not None and (session.get("admitted") or self._redeem(offered)):
            session["admitted"] = True
            return redirect("/")
        if not session.get("admitted"):
            abort(403, "Open the latest link that the console printed in its terminal. Each link works once.")
        return None
