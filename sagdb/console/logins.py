"""Who gets into a team's console: an officer whose role and password the database accepts."""

import hashlib
import logging
import re
import secrets
from dataclasses import replace

import psycopg
from flask import Blueprint, Flask, abort, g, redirect, render_template, request, session, url_for
from flask.typing import ResponseReturnValue
from flask_wtf.csrf import CSRFError, CSRFProtect
from werkzeug.wrappers import Response as AnyResponse

from sagdb.console import forms
from sagdb.console.attempts import MINUTES, Attempts
from sagdb.console.credentials import Credentials, Database, Refused, Unreachable
from sagdb.console.drafts import Drafts
from sagdb.console.sessions import Sessions
from sagdb.db.connection import Connection
from sagdb.errors import SagdbError, SchemaError
from sagdb.web.address import PublicUrl, client_of
from sagdb.web.hardening import MOST_BYTES, harden, require_host, require_origin

log = logging.getLogger("sagdb.console")

_UNREACHABLE = "The database cannot be reached, or takes no connection for this role. The console's log has the cause."
# It waits in the cookie, which a browser drops if it grows too large.
_LONGEST_WAY_BACK = 1000
_ENDED = "Your session has ended. Log in again."
_AWAY = (Unreachable, psycopg.Error, SagdbError)


def _unavailable(error: Exception, role: str) -> str:
    """Log why the database gave no connection, and return what the officer is told."""
    # People type passwords into the wrong field, so the log does not get the name.
    log.warning("cannot connect: %r", re.sub(rf"(?<!\w){re.escape(role)}(?!\w)", "(withheld)", str(error)))
    return str(error) if isinstance(error, SchemaError) else _UNREACHABLE


def _owner(role: str) -> tuple[str, str]:
    return session.get("browser", ""), role


class Logins:
    """The cookie holds a session's id. Every request connects anew, so the database has the last word each time."""

    def __init__(self, app: Flask, database: Database, url: PublicUrl) -> None:
        self.database, self.url = database, url
        self.sessions, self.attempts, self._drafts = Sessions(), Attempts(), Drafts()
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
            MAX_CONTENT_LENGTH=MOST_BYTES,
        )
        app.wsgi_app = url.mount(app.wsgi_app)  # type: ignore[method-assign, assignment]
        app.before_request(self._admit)
        CSRFProtect(app)
        app.after_request(lambda response: harden(response, url))
        routes = Blueprint("logins", __name__)
        routes.add_url_rule("/login", "form", self._form)
        routes.add_url_rule("/login", "login", self._login, methods=["POST"])
        routes.add_url_rule("/logout", "logout", self._logout, methods=["POST"])
        routes.register_error_handler(CSRFError, self._expired)
        app.register_blueprint(routes)
        app.jinja_env.globals["has_logins"] = True

    def connect(self) -> Connection:
        """A new connection as the officer who sent this request."""
        return self.database.connect(g.officer)

    def _end(self) -> None:
        self.sessions.end(session.get("id", ""))
        # These two tell whose a form is that arrives after the end.
        kept = {name: session[name] for name in ("browser", "role") if name in session}
        session.clear()
        session.update(kept)

    def _keep(self, draft: forms.Draft, role: str) -> None:
        """Take a form out of this request, and keep it for the officer who filled it in."""
        del g.draft
        session.setdefault("browser", secrets.token_urlsafe(32))
        problem = "your session had ended. Your text is below; send it again"
        self._drafts.keep(_owner(role), replace(draft, problem=problem, page=draft.page or url_for("pages.today")))

    def _restore(self, role: str) -> AnyResponse | None:
        """Give the page that is asked for the form that was kept for it."""
        for draft in self._drafts.of(_owner(role)):
            if request.method == "GET" and request.endpoint and draft.page == forms.address(request.endpoint):
                if answer := forms.repeated(draft):
                    self._drafts.drop(_owner(role), draft)
                    return answer
                g.draft = replace(draft)
                break
        return None

    def _kept_page(self) -> str | None:
        return next((draft.page for draft in self._drafts.of(_owner(session.get("role", "")))), None)

    def _admit(self) -> AnyResponse | None:
        require_host(self.url, "console")
        require_origin(self.url.origin)
        officer = self.sessions.resume(session.get("id", ""))
        if officer is None and "id" in session:
            self._end()
            session["notice"] = _ENDED
        if request.endpoint in ("logins.form", "logins.login") or (officer and request.endpoint == "logins.logout"):
            return None
        draft = forms.receive()
        author = draft.fields.get("_officer", session.get("role", "")) if draft else ""
        if officer is not None:
            g.officer = officer
            if draft and author != officer.role:
                self._keep(draft, author)
                abort(
                    403, "Nothing was recorded: another officer filled this form in. It is kept for their next login."
                )
            try:
                g.conn = self.connect()
            except Refused as refusal:
                log.warning("ended a session of %r: %r", officer.role, refusal.cause)
                self._end()
                session["notice"] = _ENDED
            except _AWAY as error:
                abort(503, _unavailable(error, officer.role))
            else:
                if draft:
                    self._drafts.drop(_owner(author), draft)
                return self._restore(officer.role)
        if draft and author:
            self._keep(draft, author)
            session["notice"] = "Your session has ended, so the form was not taken. Log in again to get your text back."
        if request.method == "GET" and request.endpoint:
            # The way back is built from one of the console's own routes, so it cannot lead elsewhere.
            wanted = forms.address(request.endpoint)
            session["wanted"] = wanted if len(wanted) <= _LONGEST_WAY_BACK else None
        return redirect(url_for("logins.form"), 303)

    def _form(self) -> AnyResponse | str:
        if "id" in session:
            return redirect(self._kept_page() or url_for("pages.today"), 303)
        return render_template("login.html", notice=session.pop("notice", None))

    def _expired(self, error: CSRFError) -> ResponseReturnValue:
        """A login page that was left open, say in a second tab."""
        if request.endpoint != "logins.login":
            return forms.refused(error)
        if "id" in session:
            return self._form()
        return render_template("login.html", problem="The page had expired. Log in again."), 400

    def _login(self) -> AnyResponse | tuple[str, int] | tuple[str, int, dict[str, str]]:
        officer = Credentials(request.form.get("role", ""), request.form.get("password", ""))
        client = client_of(request.remote_addr)
        if not self.attempts.allowed(officer.role, client):
            problem = f"Too many logins have failed. Try again in {MINUTES} minutes."
            return render_template("login.html", problem=problem), 429, {"Retry-After": str(MINUTES * 60)}
        try:
            self.database.connect(officer).close()
        except Refused as refusal:
            self.attempts.failed(officer.role, client)
            log.warning("refused a login from %s: %r", client, refusal.cause)
            return render_template("login.html", problem=str(refusal)), 403
        except _AWAY as error:
            return render_template("login.html", problem=_unavailable(error, officer.role)), 503
        self.attempts.succeeded(officer.role, client)
        log.info("%r logged in from %s", officer.role, client)
        wanted = session.get("wanted") or url_for("pages.today")
        self._end()
        session.update(id=self.sessions.begin(officer), admitted=True, role=officer.role)
        return redirect(self._kept_page() or wanted, 303)

    def _logout(self) -> AnyResponse:
        self._end()
        session.pop("role", None)
        session["notice"] = "You have logged out."
        return redirect(url_for("logins.form"), 303)
