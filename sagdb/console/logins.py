"""Who gets into a team's console: an officer whose role and password the database accepts."""

import hashlib
import logging
import secrets
from urllib.parse import urlencode

from flask import Blueprint, Flask, Response, abort, g, redirect, render_template, request, session, url_for
from flask_wtf.csrf import CSRFProtect
from werkzeug.wrappers import Response as AnyResponse

from sagdb.console.address import PublicUrl
from sagdb.console.admission import harden
from sagdb.console.attempts import MINUTES, Attempts, client_of
from sagdb.console.credentials import Credentials, Database, Refused, Unreachable
from sagdb.console.sessions import Sessions
from sagdb.db.connection import Connection

log = logging.getLogger("sagdb.console")

_UNREACHABLE = "The database cannot be reached, or takes no connection for this role. The console's log has the cause."
# It waits in the cookie, which a browser drops if it grows too large.
_LONGEST_WAY_BACK = 1000
_ENDED = "Your session has ended. Log in again."


class Logins:
    """The cookie holds a session's id. Every request connects anew, so the database has the last word each time."""

    def __init__(self, app: Flask, database: Database, url: PublicUrl) -> None:
        self.database, self.url = database, url
        self.sessions, self.attempts = Sessions(), Attempts()
        # A browser takes a cookie with either prefix only over TLS, and one with the first only from this very host.
        guard = "" if not url.secure else "__Secure-" if url.prefix else "__Host-"
        app.config.update(
            SECRET_KEY=secrets.token_bytes(32),
            SESSION_COOKIE_NAME=f"{guard}sagdb_{hashlib.sha256(str(url).encode()).hexdigest()[:8]}",
            SESSION_COOKIE_PATH=url.prefix or "/",
            SESSION_COOKIE_SECURE=url.secure,
            SESSION_COOKIE_HTTPONLY=True,
            SESSION_COOKIE_SAMESITE="Lax",
            WTF_CSRF_TIME_LIMIT=None,
            # The Origin is checked instead of the Referer.
            WTF_CSRF_SSL_STRICT=False,
            MAX_CONTENT_LENGTH=1 << 20,
        )
        app.wsgi_app = url.mount(app.wsgi_app)  # type: ignore[method-assign, assignment]
        app.before_request(self._admit)
        CSRFProtect(app)
        app.after_request(self._harden)
        routes = Blueprint("logins", __name__)
        routes.add_url_rule("/login", "form", self._form)
        routes.add_url_rule("/login", "login", self._login, methods=["POST"])
        routes.add_url_rule("/logout", "logout", self._logout, methods=["POST"])
        app.register_blueprint(routes)
        app.jinja_env.globals["has_logins"] = True

    def connect(self) -> Connection:
        """A new connection as the officer who sent this request."""
        return self.database.connect(g.officer)

    def _end(self) -> None:
        self.sessions.end(session.get("id", ""))
        session.clear()

    def _admit(self) -> AnyResponse | None:
        if request.host.lower() != self.url.host:
            abort(400, "The console answers only at its public URL. A proxy must pass the Host header on unchanged.")
        if request.method not in ("GET", "HEAD") and request.origin not in (None, self.url.origin):
            abort(403, "This form was sent from another site.")
        officer = self.sessions.resume(session.get("id", ""))
        if officer is None and "id" in session:
            self._end()
            session["notice"] = _ENDED
        if request.endpoint in ("logins.form", "logins.login") or (officer and request.endpoint == "logins.logout"):
            return None
        if officer is not None:
            g.officer = officer
            try:
                g.conn = self.connect()
                return None
            except Unreachable as error:
                log.warning("cannot connect: %r", str(error))
                abort(503, _UNREACHABLE)
            except Refused as refusal:
                log.warning("ended a session of %r: %r", officer.role, refusal.cause)
                self._end()
                session["notice"] = _ENDED
        if request.method == "GET" and request.endpoint:
            # The way back is built from one of the console's own routes, so it cannot lead elsewhere.
            query = urlencode(request.args.to_dict())
            wanted = url_for(request.endpoint, **(request.view_args or {})) + (f"?{query}" if query else "")
            session["wanted"] = wanted if len(wanted) <= _LONGEST_WAY_BACK else None
        return redirect(url_for("logins.form"), 303)

    def _form(self) -> AnyResponse | str:
        if "id" in session:
            return redirect(url_for("pages.today"), 303)
        return render_template("login.html", notice=session.pop("notice", None))

    def _login(self) -> AnyResponse | tuple[str, int] | tuple[str, int, dict[str, str]]:
        officer = Credentials(request.form.get("role", ""), request.form.get("password", ""))
        client = client_of(request.remote_addr)
        if not self.attempts.allowed(officer.role, client):
            problem = f"Too many logins have failed. Try again in {MINUTES} minutes."
            return render_template("login.html", problem=problem), 429, {"Retry-After": str(MINUTES * 60)}
        try:
            self.database.connect(officer).close()
        except Unreachable as error:
            log.warning("cannot connect: %r", str(error))
            return render_template("login.html", problem=_UNREACHABLE), 503
        except Refused as refusal:
            self.attempts.failed(officer.role, client)
            log.warning("refused a login from %s: %r", client, refusal.cause)
            return render_template("login.html", problem=str(refusal)), 403
        self.attempts.succeeded(officer.role, client)
        log.info("%r logged in from %s", officer.role, client)
        wanted = session.get("wanted") or url_for("pages.today")
        self._end()
        session.update(id=self.sessions.begin(officer), admitted=True)
        return redirect(wanted, 303)

    def _logout(self) -> AnyResponse:
        self._end()
        session["notice"] = "You have logged out."
        return redirect(url_for("logins.form"), 303)

    def _harden(self, response: Response) -> Response:
        if self.url.secure:
            response.headers["Strict-Transport-Security"] = "max-age=31536000"
        return harden(response)
