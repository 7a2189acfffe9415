"""CDS Hooks: an EHR reports an open chart, and may get a card. No request is stored or logged."""

import hashlib
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from uuid import UUID, uuid4

from flask import Blueprint, Response, abort, current_app, g, request
from psycopg import errors

from sagdb import words
from sagdb.db.connection import Connection, value
from sagdb.gate.queries import encoded, storable
from sagdb.gateway import issuers, problems
from sagdb.gateway.api import bearer
from sagdb.gateway.database import connected
from sagdb.gateway.logs import log

cds = Blueprint("cds", __name__, url_prefix="/cds-services")

_REASONS = {
    "care": "I am caring for this patient",
    "work": "It is other work of mine, such as billing or scheduling",
    "mistake": "I opened it by mistake",
    "other": "Another reason",
}
_TOPIC = {"system": "urn:sagdb:topic", "code": "sagdbPrivacyNotice", "display": "Privacy notice"}
_EPIC = "com.epic.cdshooks.feedback.overrideReason."
_REFERENCE = re.compile(r"(?:.*/)?([A-Z][A-Za-z]+/[^/]+)(?:/_history/[^/]+)?", re.DOTALL)
_ID = {"type": "string", "minLength": 1, "maxLength": 400}
_CALL = {
    "type": "object",
    "required": ["hook", "context"],
    "properties": {
        "hook": {"const": "patient-view"},
        "context": {
            "type": "object",
            "required": ["userId", "patientId"],
            "properties": {"userId": _ID, "patientId": _ID},
        },
    },
}
_BATCH = {"type": "object", "required": ["feedback"], "properties": {"feedback": {"type": "array", "maxItems": 1000}}}
# Epic's examples spell the second name, and a list of them is taken too.
_OVERRIDE = {
    "type": ["object", "null"],
    "properties": {"reason": {"type": ["object", "null"]}, "userComment": {"type": ["string", "null"]}},
}
_OVERRIDES = _OVERRIDE | {"type": ["object", "array", "null"], "items": _OVERRIDE}
_FEEDBACK = {
    "type": "object",
    "required": ["card"],
    "properties": {"card": {"type": "string"}, "overrideReason": _OVERRIDES, "overrideReasons": _OVERRIDES},
}


@contextmanager
def _admitted(*other_paths: str) -> Iterator[Connection]:
    """A connection, for a call whose JWT is sound, new, and meant for the path called or one of `other_paths`.

    Any other call gets a bare 401, or 503 if its JWT cannot be checked just now.
    """
    urls = [str(current_app.extensions["url"]).rstrip("/") + path for path in (request.path, *other_paths)]
    try:
        g.issuer, digest, expires_at = issuers.verify(current_app.extensions["issuers"], bearer(), urls)
        with connected(current_app.config["SAGDB_DSN"]) as conn:
            if not value(conn, "SELECT sagdb.use_token(%s, %s)", [digest, expires_at]):
                raise issuers.Refused("its jti was used before")
            g.settings = value(conn, "SELECT sagdb.hook_settings()")
            if g.settings is None and request.method == "POST":
                abort(404, "The configuration has no [cds_hooks] section.")
            yield conn
    except issuers.Unverifiable as cause:
        log.warning("the JWT of a CDS call cannot be checked: %s", cause)
        raise problems.Problem(503, "The issuer's keys are unavailable, so nothing was logged. Try again.") from None
    except issuers.Refused as cause:
        log.warning("the JWT of a CDS call was refused: %s", cause)
        abort(Response(status=401, headers={"WWW-Authenticate": "Bearer"}))


def _reference(given: str, kind: str) -> str:
    """As Type/id. A bare id is of `kind`."""
    text = storable(given.strip()) or ""
    return found[1] if (found := _REFERENCE.fullmatch(text)) else f"{kind}/{text}"


def _hash(card: str) -> bytes:
    """No UTF-8 has this first byte, so a card's id opens no reply page."""
    return hashlib.sha256(b"\xff" + card.lower().encode(errors="replace")).digest()


def _card(card: UUID) -> dict[str, Any]:
    return {
        "uuid": str(card),
        "summary": "A routine notice: this access may be audited by the privacy office",
        "detail": f"{words.NOTICE} You can give a reason when you dismiss it.",
        "indicator": "info",
        # Epic tracks a card by its topic's code, which must be alphanumeric and the same each time.
        "source": {"label": "Privacy office", "topic": _TOPIC},
        "overrideReasons": [
            {"system": "urn:sagdb:reason", "code": code, "display": text} for code, text in _REASONS.items()
        ],
    }


@cds.get("")
def discovery() -> dict[str, Any]:
    with _admitted():
        if g.settings is None:
            return {"services": []}
    service = {"hook": "patient-view", "id": "sagdb", "title": "Privacy notices"}
    service["description"] = "Logs each view of a chart, and tells the user if it may be audited."
    return {"services": [service | ({"prefetch": g.settings["prefetch"]} if g.settings.get("prefetch") else {})]}


@cds.post("/sagdb")
def patient_view() -> dict[str, Any]:
    with _admitted() as conn:
        hook, card = problems.body(_CALL), uuid4()
        viewer = _reference(hook["context"]["userId"], "Practitioner")
        if viewer.startswith(("Patient/", "RelatedPerson/")):
            return {"cards": []}
        # The database sees the request only if an expression reads it, and never the EHR's access token.
        hook.pop("fhirAuthorization", None)
        shown = encoded(hook) if g.settings.keys() & {"actor", "subject"} else None
        given = [viewer, _reference(hook["context"]["patientId"], "Patient"), shown, g.issuer, _hash(str(card))]
        return {"cards": [_card(card)] if value(conn, "SELECT sagdb.patient_view(%s, %s, %s, %s, %s)", given) else []}


def _objects(given: object) -> list[dict[str, Any]]:
    return [each for each in (given if isinstance(given, list) else [given]) if isinstance(each, dict)]


def _first_text(*candidates: object) -> str:
    return next(filter(None, (str(each or "").strip() for each in candidates)), "")


def _epic_text(override: dict[str, Any], name: str) -> str:
    """One of Epic's extensions. CDS Hooks writes them as an object, and FHIR as a list of `url` and value."""
    texts = (
        each.get("valueString") if str(each.get("url")).endswith(_EPIC + name) else each.get(_EPIC + name)
        for each in _objects(override.get("extension"))
    )
    return _first_text(*(text for text in texts if isinstance(text, str)))


def _reply(item: dict[str, Any]) -> str:
    said = []
    for override in _objects(item.get("overrideReason")) + _objects(item.get("overrideReasons")):
        reason = override.get("reason") or {}
        code, epics = reason.get("code"), [_epic_text(override, name) for name in ("reasonDisplay", "reasonTitle")]
        said.append(_first_text(_REASONS.get(str(code)), reason.get("display"), *epics, code))
        said.append(_first_text(override.get("userComment")))
    return storable(": ".join(filter(None, dict.fromkeys(said)))) or "(no reason given)"


@cds.post("/sagdb/feedback")
def feedback() -> dict[str, Any]:
    """A bad item does not keep the rest of its batch from being stored."""
    refused: list[Exception] = []
    # Epic signs all calls with one `aud`, the service's URL.
    with _admitted(request.path.removesuffix("/feedback")) as conn:
        for item in problems.body(_BATCH)["feedback"]:
            try:
                problems.check(item, _FEEDBACK)
                if not value(conn, "SELECT sagdb.send_reply(%s, %s)", [_hash(item["card"]), _reply(item)]):
                    log.warning("feedback came for a card that is unknown, or over 14 days old")
            except (problems.Problem, errors.ProgramLimitExceeded, errors.DataError) as error:
                refused.append(error)
    if refused:
        raise refused[0]
    return {}
