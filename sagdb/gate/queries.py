"""The gate's calls, as SQL and values."""

import json
import math
import re
from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import Any, TypeVar
from uuid import UUID

from sagdb.errors import GateError
from sagdb.gate.wire import Call

Key = str | int | UUID | None
K = TypeVar("K", bound=Key)

# sagdb.allow_listed refuses a longer list.
MOST_LISTED = 1000

# PostgreSQL can store neither a NUL nor half of a surrogate pair. In JSON, an escaped backslash and a whole pair are
# matched first, so that they are kept.
_UNSTORABLE = re.compile(r"[\0\ud800-\udfff]")
_UNSTORABLE_IN_JSON = re.compile(r"(\\\\|\\ud[89ab]..\\ud[c-f]..)|\\u0000|\\ud[89a-f]..")


def key_text(key: object) -> str | None:
    """A key as text. 7.0 becomes 7, because spreadsheets and data frames hand whole numbers over as floats."""
    if isinstance(key, float | Decimal) and math.isfinite(key) and key == int(key):
        return str(int(key))
    if isinstance(key, list | tuple | set | dict):
        raise GateError(f"a key is one number, uuid or text, not a {type(key).__name__}")
    return None if key is None else str(key)


def storable(reason: str | None) -> str | None:
    """The text with U+FFFD for each character that cannot be stored, so that none keeps a response from the log."""
    return _UNSTORABLE.sub("\ufffd", reason) if isinstance(reason, str) else reason


def encoded(context: Mapping[str, Any] | None) -> str | None:
    """The context as JSON, with its keys and values made storable."""
    if context is None:
        return None
    try:
        text = json.dumps(context, allow_nan=False, default=str)
    except (TypeError, ValueError) as error:
        raise GateError(f"the context cannot be stored as JSON: {error}") from None
    return _UNSTORABLE_IN_JSON.sub(lambda found: found[1] or r"\ufffd", text)


def as_list(subjects: Iterable[K]) -> list[K]:
    """The subjects as a list. A single string is refused, since it would be taken for a list of its characters."""
    if isinstance(subjects, str | bytes) or not isinstance(subjects, Iterable):
        raise GateError(f"subjects must be a list of keys, not one {type(subjects).__name__}")
    return list(subjects)


def request(actor: Key, subject: Key, action: str, context: Mapping[str, Any] | None) -> Call:
    values = (key_text(actor), key_text(subject), action, encoded(context))
    return b"SELECT * FROM sagdb.request_access($1, $2, $3, $4)", values


def request_list(actor: Key, subjects: list[K], action: str) -> Call:
    """Its one value is the outcomes, in the order of the subjects."""
    query = b"""SELECT ARRAY(SELECT outcome FROM sagdb.request_list($1, $2::pg_catalog.text[], $3)
                             WITH ORDINALITY ORDER BY ordinality)"""
    return query, (key_text(actor), [key_text(subject) for subject in subjects], action)


def decision(ticket: UUID | None) -> Call:
    return b"SELECT * FROM sagdb.decision($1)", (ticket,)


def response(ticket: UUID | str | None, proceed: bool, reason: str | None) -> Call:
    return b"SELECT * FROM sagdb.respond($1, $2, $3)", (ticket, proceed, storable(reason))


def for_client(call: Call, client: str) -> Call:
    """The call, with sagdb.client set for its transaction. Reading `named` makes the call run after that."""
    query = b"""SELECT called.* FROM pg_catalog.set_config('sagdb.client', $%d, true) named,
                LATERAL (SELECT * FROM (%s) inside WHERE named IS NOT NULL OFFSET 0) called"""
    return query % (len(call[1]) + 1, call[0]), (*call[1], client)
