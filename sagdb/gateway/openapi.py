"""The OpenAPI document of the gate over HTTP. Requests are checked against these same schemas."""

from typing import Any

from sagdb.gate.queries import MOST_LISTED
from sagdb.gateway.problems import TYPE

_Schema = dict[str, Any]


def _object(required: _Schema, optional: _Schema | None = None) -> _Schema:
    properties = required | (optional or {})
    return {"type": "object", "required": list(required), "properties": properties, "additionalProperties": False}


_SHORT = {"maxLength": 512, "pattern": r"^[^\u0000]*$", "description": "At most 512 bytes."}
_KEY = {"type": ["string", "integer"], "minimum": -(2**63), "maximum": 2**63 - 1} | _SHORT
_ACTION = {"type": "string", "default": "read"} | _SHORT
_TEXT = {"type": ["string", "null"]}
REQUEST = _object(
    {"actor": _KEY, "subject": _KEY},
    {"action": _ACTION, "context": {"type": ["object", "null"], "description": "For rules to read. At most 256 KiB."}},
)
RESPONSE = _object({"proceed": {"type": "boolean"}}, {"reason": _TEXT | {"description": "At most 32 KiB."}})
LIST = _object(
    {"actor": _KEY, "subjects": {"type": "array", "items": _KEY, "maxItems": MOST_LISTED}}, {"action": _ACTION}
)
_DECISION = _object(
    {
        "ticket": _TEXT | {"format": "uuid", "description": "null if the access raised no alert."},
        "outcome": {"enum": ["allow", "warn", "deny"]},
        "message": _TEXT | {"description": "What to show with a warning."},
    }
)
_OUTCOMES = _object(
    {"outcomes": {"type": "array", "items": _object({"subject": _KEY, "outcome": {"enum": ["allow", "ask"]}})}}
)
_PROBLEM = _object(
    {
        "type": {"type": "string"},
        "title": {"type": "string"},
        "status": {"type": "integer"},
        "detail": {"type": "string"},
    },
    {"field": {"type": "string"}},
)
_REFUSALS = {
    "400": "Bad input. `field` names it.",
    "401": "The token is missing or wrong.",
    "413": "The body is over 1 MiB, or `field` is too long.",
    "503": "sagdb is away or too busy. Nothing is allowed, though the request may have been logged.",
}


def _post(name: str, summary: str, body: _Schema, result: _Schema, more: dict[str, str] | None = None) -> _Schema:
    responses = {"200": {"description": "The answer.", "content": {"application/json": {"schema": result}}}} | {
        status: {"description": text, "content": {TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}}
        for status, text in (_REFUSALS | (more or {})).items()
    }
    sent = {"required": True, "content": {"application/json": {"schema": body}}}
    return {"post": {"operationId": name, "summary": summary, "requestBody": sent, "responses": responses}}


def document(server: str) -> _Schema:
    ticket = {"name": "ticket", "in": "path", "required": True, "schema": {"type": "string", "format": "uuid"}}
    unanswerable = {"404": "There is no such ticket.", "409": "The ticket is not decided yet."}
    return {
        "openapi": "3.1.0",
        "info": {"title": "sagdb gate", "version": "1"},
        "servers": [{"url": server}],
        "security": [{"token": []}],
        "paths": {
            "/v1/requests": _post("request", "Log an access, and wait for its decision", REQUEST, _DECISION),
            "/v1/requests/{ticket}/response": {"parameters": [ticket]}
            | _post("respond", "Answer a warning", RESPONSE, _DECISION, unanswerable),
            "/v1/lists": _post("requestList", "Log and allow the subjects that raise no alert", LIST, _OUTCOMES),
        },
        "components": {
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
            "schemas": {"Problem": _PROBLEM},
        },
    }
