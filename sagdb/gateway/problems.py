"""Reading a program's JSON, and refusing it with an RFC 9457 problem."""

import json
import re
from http import HTTPStatus
from typing import Any, NoReturn

import psycopg
from flask import Response, request
from jsonschema import Draft202012Validator
from waitress.channel import HTTPChannel
from waitress.task import ErrorTask
from werkzeug.exceptions import HTTPException

from sagdb.gateway import logs

TYPE = "application/problem+json"
_AWAY = "sagdb cannot answer just now, so nothing is allowed. Try again."
# How sagdb.refuse_size names what is too long.
_TOO_LONG = re.compile(r"the (actor|subject|action|context|reason)\b")


class Problem(Exception):
    def __init__(self, status: int, detail: str, field: str | None = None) -> None:
        self.status, self.detail, self.field = status, detail, field

    @property
    def body(self) -> bytes:
        found = {"type": "about:blank", "title": HTTPStatus(self.status).phrase, "status": self.status}
        return json.dumps(found | {"detail": self.detail} | ({"field": self.field} if self.field else {})).encode()


def _no_constant(name: str) -> NoReturn:
    raise ValueError(name)


def check(value: object, schema: dict[str, Any]) -> None:
    """Refuse what does not fit. The validator's own message is not used, since it quotes the value."""
    error = next(Draft202012Validator(schema).iter_errors(value), None)
    if error is None:
        return
    path, wrong = [str(step) for step in error.path], f"breaks the rule {error.validator}: {error.validator_value!r}"
    given: Any = error.instance
    broken: Any = error.schema
    if error.validator == "required":
        path, wrong = [*path, next(name for name in broken["required"] if name not in given)], "is missing"
    elif error.validator == "additionalProperties":
        path, wrong = [*path, next(name for name in given if name not in broken["properties"])[:80]], "is unknown"
    field = ".".join(path)
    raise Problem(400, f"{field or 'the body'} {wrong}", field)


def body(schema: dict[str, Any]) -> dict[str, Any]:
    try:
        found: dict[str, Any] = json.loads(request.get_data(), parse_constant=_no_constant)
        check(found, schema)
    except ValueError:
        raise Problem(400, "the body is not JSON in UTF-8") from None
    except RecursionError:
        raise Problem(400, "the body is nested too deeply") from None
    return found


def _problem(error: Exception) -> Problem:
    if isinstance(error, Problem):
        return error
    if isinstance(error, HTTPException):
        return Problem(error.code or 400, error.description or error.name)
    cause = error if isinstance(error, psycopg.Error) else error.__cause__
    if isinstance(cause, psycopg.Error):
        state, said = cause.sqlstate or "", cause.diag.message_primary or ""
        # These messages are sagdb's own, so they are the same in every server's language.
        if said.startswith("ticket ") and state in ("42501", "55000"):
            return Problem(404 if state == "42501" else 409, said, "ticket")
        if state.startswith("54") and (named := _TOO_LONG.match(said)):
            return Problem(413, said, "subjects" if (named[1], request.path) == ("subject", "/v1/lists") else named[1])
        if state.startswith(("22", "54")):
            return Problem(400, f"the database cannot store this: {said}")
    logs.failed("a call could not be answered", error)
    return Problem(503, _AWAY)


def answer(error: Exception) -> Response:
    problem = _problem(error)
    response = Response(problem.body, problem.status, mimetype=TYPE)
    if problem.status == 503:
        response.headers["Retry-After"] = "5"
    elif problem.status == 401:
        response.headers["WWW-Authenticate"] = "Bearer"
    elif isinstance(error, HTTPException):
        response.headers.extend(header for header in error.get_headers() if header[0] == "Allow")
    return response


_UNREAD = {
    413: Problem(413, "the body is over 1 MiB"),
    431: Problem(431, "the headers are too long"),
    500: Problem(503, _AWAY),
}


class _UnreadTask(ErrorTask):
    def execute(self) -> None:
        error = vars(self.request)["error"]
        problem = _UNREAD.get(error.code, Problem(400, "the request is malformed"))
        status = f"{problem.status} {HTTPStatus(problem.status).phrase}"
        error.to_response = lambda *_: (status, [("Content-Type", TYPE)], problem.body)
        super().execute()


class Unread(HTTPChannel):
    """A connection on which the server's own refusals, which never reach Flask, are problems too."""

    error_task_class = _UnreadTask
