"""The page behind a mail's link. Whatever goes wrong, it comes back with the text that was typed."""

from zoneinfo import ZoneInfo

from flask import Blueprint, Response, current_app, g, make_response, render_template, request
from psycopg import errors
from werkzeug.exceptions import HTTPException

from sagdb import words
from sagdb.db.connection import Connection, Row, describe, rows, value
from sagdb.gate.queries import storable
from sagdb.gateway import logs
from sagdb.gateway.database import connected
from sagdb.gateway.guesses import SECONDS, Guesses
from sagdb.mail.sending import token_hash
from sagdb.web.address import client_of
from sagdb.web.hardening import require_origin

replies = Blueprint("replies", __name__)
replies.record_once(lambda state: state.app.extensions.update(guesses=Guesses()))


def _typed() -> str:
    return (storable(request.form.get("text")) or "").replace("\r\n", "\n") if request.method == "POST" else ""


def _page(state: str, status: int = 200, problem: str | None = None) -> Response:
    shown = {"accesses": g.get("accesses", []), "typed": _typed(), "words": words}
    response = make_response(render_template("reply.html", state=state, problem=problem, **shown), status)
    if status in (429, 503):
        response.headers["Retry-After"] = str(SECONDS)
    return response


def _accesses(conn: Connection, link: bytes) -> list[Row]:
    found = rows(conn, "SELECT * FROM sagdb.open_link(%s)", [link])
    for access in found:
        moment = access["accessed_at"] and access["accessed_at"].astimezone(ZoneInfo(access["timezone"]))
        access["when"] = words.when(moment, "%A %Y-%m-%d at %H:%M")
        access["patient"] = access["subject"] and words.named(access["subject"], access["subject_name"])
    return found


def _send(conn: Connection, link: bytes) -> Response:
    if not _typed().strip():
        return _page("open", 400, "The reply is empty. Write a few words, and send it again.")
    try:
        stored = value(conn, "SELECT sagdb.send_reply(%s, %s)", [link, _typed()])
    except errors.ProgramLimitExceeded as error:
        mend = error.diag.message_hint or "Shorten it, and send it again."
        return _page("open", 400, f"Nothing was recorded, because {error.diag.message_primary}. {mend}")
    except errors.UntranslatableCharacter as error:
        return _page("open", 400, f"Nothing was recorded, because the database cannot store a {describe(error)}.")
    return _page("sent") if stored else _page("dead", 404)


@replies.route("/reply/<token>", methods=["GET", "POST"])
def reply(token: str) -> Response:
    # A page that sends no Referer has the Origin "null". That is safe here, since no cookie stands in for the token.
    require_origin(current_app.extensions["url"].origin, "null")
    guesses: Guesses = current_app.extensions["guesses"]
    client, link = client_of(request.remote_addr), token_hash(token)
    if not guesses.allowed(client, link):
        return _page("waiting", 429, "Too many wrong links were tried from your network. Try again in a minute.")
    with connected(current_app.config["SAGDB_DSN"]) as conn:
        g.accesses = _accesses(conn, link)
        if not g.accesses:
            guesses.failed(client, link)
            return _page("dead", 404)
        guesses.succeeded(link)
        return _send(conn, link) if request.method == "POST" else _page("open")


@replies.errorhandler(Exception)
def _unavailable(error: Exception) -> Response | HTTPException:
    if isinstance(error, HTTPException):
        return error
    logs.failed("the reply page is unavailable", error)
    return _page("waiting", 503, "Replies cannot be taken just now. Try again in a few minutes.")
