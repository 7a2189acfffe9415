"""The gate over HTTP, for applications that have no connection to the database."""

import re
from dataclasses import asdict
from typing import Any
from uuid import UUID

from flask import Blueprint, current_app, request

from sagdb.errors import GateError, SagdbError
from sagdb.gate import Gate, queries
from sagdb.gateway import openapi
from sagdb.gateway.capacity import AWAITING_DECISION
from sagdb.gateway.problems import Problem, body
from sagdb.mail.sending import token_hash

api = Blueprint("api", __name__, url_prefix="/v1")

_CLIENT = re.compile(r"\s*([\w.-]{1,64}):([!-~]{32,})\s*", re.ASCII)


def gates(address: str, tokens: str) -> dict[bytes, Gate]:
    """A gate for each entry of SAGDB_GATEWAY_TOKENS. A name may have two tokens, while one replaces the other."""
    found: dict[bytes, Gate] = {}
    for place, entry in enumerate(filter(str.strip, tokens.split(",")), start=1):
        if not (client := _CLIENT.fullmatch(entry)) or token_hash(client[2]) in found:
            raise SagdbError(
                f"entry {place} of SAGDB_GATEWAY_TOKENS must be NAME:TOKEN, with a token of its own that has 32 ASCII "
                "characters or more; `openssl rand -hex 32` makes one"
            )
        found[token_hash(client[2])] = Gate(address, timeout=5, client=client[1])
    return found


def bearer() -> str:
    scheme, _, token = request.headers.get("Authorization", "").partition(" ")
    return token.strip() if scheme.lower() == "bearer" else ""


def _call(schema: dict[str, Any]) -> tuple[Gate, dict[str, Any]]:
    # A token is looked up by its hash, so that the time taken says nothing of it.
    gate = current_app.extensions["gates"].get(token_hash(bearer()))
    if gate is None:
        raise Problem(401, "send a bearer token that the gateway has in SAGDB_GATEWAY_TOKENS")
    sent = body(schema)
    for field in sent.keys() & {"actor", "subject", "subjects", "action"}:
        for text in map(str, sent[field] if field == "subjects" else [sent[field]]):
            if queries.storable(text) != text:
                raise Problem(400, f"{field} is not valid Unicode", field)
    try:
        queries.encoded(sent.get("context"))
    except (GateError, RecursionError):
        raise Problem(400, "context is nested too deeply, or holds a number that is too large", "context") from None
    return gate, sent


@api.post("/requests")
def request_access() -> dict[str, Any]:
    gate, sent = _call(openapi.REQUEST)
    with AWAITING_DECISION.take() as taken:
        if not taken:
            raise SagdbError("too many requests are waiting for a decision; check that a worker is running")
        return asdict(gate.request(**sent))


@api.post("/requests/<ticket>/response")
def respond(ticket: str) -> dict[str, Any]:
    gate, sent = _call(openapi.RESPONSE)
    try:
        wanted = UUID(ticket)
    except ValueError:
        raise Problem(404, "a ticket is a UUID", "ticket") from None
    return asdict(gate.respond(wanted, **sent))


@api.post("/lists")
def request_list() -> dict[str, Any]:
    gate, sent = _call(openapi.LIST)
    found = gate.request_list(**sent)
    return {"outcomes": [{"subject": subject, "outcome": found[subject]} for subject in sent["subjects"]]}


@api.get("/openapi.json")
def description() -> dict[str, Any]:
    return openapi.document(str(current_app.extensions["url"]).rstrip("/"))
