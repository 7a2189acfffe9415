"""What every form gets: it is recorded once, it notices a stale page, and its text is never lost.

"Adding a form" in CONTRIBUTING.md shows the use.
"""

import functools
import hashlib
import json
import secrets
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import unquote, urlencode, urlsplit

import psycopg
from flask import abort, current_app, flash, g, make_response, redirect, render_template, request, session, url_for
from flask.typing import ResponseReturnValue
from flask_wtf.csrf import CSRFError
from psycopg import errors
from psycopg.types.json import Jsonb
from werkzeug.datastructures import MultiDict
from werkzeug.exceptions import HTTPException
from werkzeug.wrappers import Response

from sagdb.cases import cases
from sagdb.db import settings
from sagdb.db.connection import Connection, describe, open_session, value
from sagdb.db.session import Session
from sagdb.errors import SagdbError

_View = Callable[..., ResponseReturnValue]
_RECEIPT = "SELECT sagdb.receipt(%s::bytea, %s::jsonb)"


def database() -> Connection:
    if "conn" not in g:
        # A pooler whose server is down accepts the login, and then keeps the first statement waiting.
        g.conn = open_session(Session, current_app.config["SAGDB_DSN"], patience=5)
        settings.show_local_times(g.conn)
        g.conn.patience = None
    conn: Connection = g.conn
    return conn


@dataclass
class Draft:
    """A form that was sent, and is not recorded yet. Fields whose names start with an underscore are not typed."""

    action: str
    page: str | None
    """The address of the page that shows this form."""
    fields: "MultiDict[str, str]"
    problem: str = ""
    changes: list[str] = field(default_factory=list)
    in_doubt: bool = False
    """The connection broke during the commit."""

    @property
    def typed(self) -> list[tuple[str, str]]:
        return [(name, text) for name, text in self.fields.items(multi=True) if not name.startswith("_")]

    @property
    def digest(self) -> bytes | None:
        """It covers the text, so a form that is edited and sent again is not taken for a repeat."""
        sent = [self.fields.get("_id"), self.action, sorted(self.typed)]
        return hashlib.sha256(json.dumps(sent).encode()).digest() if sent[0] else None


def address(endpoint: str) -> str:
    """An endpoint's address, with this request's query and those parts of its path that the endpoint takes."""
    query = urlencode(request.args.to_dict())
    return url_for(endpoint, **_arguments(endpoint)) + (f"?{query}" if query else "")


def _arguments(endpoint: str) -> dict[str, Any]:
    taken = next(current_app.url_map.iter_rules(endpoint)).arguments
    return {name: given for name, given in (request.view_args or {}).items() if name in taken}


def _option(name: str) -> Any:
    return getattr(current_app.view_functions.get(request.endpoint or ""), name, None)


def receive() -> Draft | None:
    """If this request sends a form, hold it as `g.draft`, which any page that answers then shows."""
    if request.method != "POST" or not request.endpoint or _option("once") is None:
        return None
    fields = MultiDict(request.form)
    fields.poplist("csrf_token")
    g.draft = draft = Draft(address(request.endpoint), _option("page") and address(_option("page")), fields)
    return draft


def fields_for(action: str) -> "MultiDict[str, str]":
    """For the macro `form`: what was typed into the form with this action, and its hidden fields."""
    draft: Draft | None = g.get("draft")
    fields: MultiDict[str, str] = MultiDict()
    if draft and unquote(urlsplit(draft.action).path) == unquote(urlsplit(action).path):
        fields, g.draft_shown = draft.fields.copy(), True
    fields.setdefault("_id", secrets.token_urlsafe(16))
    if "officer" in g:
        fields["_officer"] = g.officer.role
    return fields


def repeated(draft: Draft) -> Response | None:
    """The answer that this form got, if it is recorded already. This waits for a twin that is being recorded."""
    receipt = draft.digest and value(database(), _RECEIPT, [draft.digest, None])
    if not receipt:
        return None
    session["_flashes"] = [("message", text) for text in receipt["messages"]]
    flash("The form was sent twice, and recorded once.")
    return redirect(receipt["location"], 303)


def require_unchanged(history: Callable[[str], Sequence[str]], *keys: str) -> None:
    """Lock these things until the commit, and ask the officer to confirm if one has changed since the page was made.

    `history` gives a sentence for each change that a thing has had, oldest first. The page says how many it showed,
    with the macro `seen`. A program that does not say is not asked.
    """
    draft: Draft = g.draft
    for key in sorted(keys):
        cases.lock(database(), key)
        if (seen := draft.fields.get(f"_seen:{key}")) is not None and seen != str(len(lines := history(key))):
            shown = draft.fields.get(f"_seen:{key}", 0, type=int)
            draft.changes += lines[shown:] or lines or ["What the page showed is gone."]
            draft.fields[f"_seen:{key}"] = str(len(lines))
    if draft.changes:
        abort(409, "this has changed since you opened the page. Read what is new, and confirm if you still mean it")


def _record_once(draft: Draft, view: Callable[[], ResponseReturnValue]) -> Response:
    conn = database()
    with conn.transaction():
        conn.execute("SET LOCAL lock_timeout = '10s'")
        if answer := repeated(draft):
            return answer
        earlier = len(session.get("_flashes", []))
        answer = make_response(view())
        if draft.digest and answer.location:
            messages = [text for _, text in session.get("_flashes", [])[earlier:]]
            conn.execute(_RECEIPT, [draft.digest, Jsonb({"location": answer.location, "messages": messages})])
        draft.in_doubt = True
    return answer


def form(page: str | None, *, once: bool = True) -> Callable[[_View], _View]:
    """Mark the view that takes a form. `page` is the endpoint that shows the form again if it is refused.

    The view runs in one transaction, and ends in a redirect. With `once=False` it gets no transaction, and must be
    harmless to repeat.
    """

    def decorate(view: _View) -> _View:
        @functools.wraps(view)
        def take(**arguments: Any) -> ResponseReturnValue:
            try:
                return _record_once(g.draft, lambda: view(**arguments)) if once else view(**arguments)
            except Exception:
                # A message of success must not outlive the rollback.
                session.pop("_flashes", None)
                raise

        vars(take).update(page=page, once=once)
        return take

    return decorate


def _in_words(error: Exception) -> tuple[str, str, int]:
    if isinstance(error, CSRFError):
        return error.name, "the page had expired. Send the form again" if "draft" in g else "The page had expired.", 400
    if isinstance(error, HTTPException):
        return error.name, error.description or "", error.code or 500
    if not isinstance(error, psycopg.Error):
        return "Something needs mending", str(error), 503
    code = 503
    if "draft" in g and isinstance(error, psycopg.DataError | errors.ProgramLimitExceeded):
        code = 400
    elif "draft" in g and isinstance(error, errors.InsufficientPrivilege):
        code = 403
    return "The database refused", describe(error), code


def refused(error: Exception) -> ResponseReturnValue:
    """The page for any error. A form comes back on its own page if that can be shown, and otherwise on this one."""
    heading, text, code = _in_words(error)
    if draft := g.get("draft"):
        draft.problem = text
        if (page := _option("page")) and code < 500 and session.get("admitted"):
            try:
                if _option("once") and (answer := repeated(draft)):
                    return answer
                return make_response(current_app.view_functions[page](**_arguments(page))), code
            except (HTTPException, psycopg.Error, SagdbError):
                g.pop("draft_shown", None)
    return render_template("problem.html", heading=heading, text=text), code
