"""Stand-ins for the gate in an application's tests. They connect to nothing, whatever SAGDB_DSN says."""

import json
import threading
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, Self
from uuid import UUID, uuid4

from sagdb.db.connection import Dsn
from sagdb.errors import GateError
from sagdb.gate import Decision, Key
from sagdb.gate.queries import MOST_LISTED, K, as_list, encoded, key_text, storable

__all__ = ["AsyncFakeGate", "FakeGate", "Request", "Response"]

_MESSAGE = "This access is logged and may be audited. Do you want to proceed?"


class Request(NamedTuple):
    actor: Key
    subject: Key
    action: str
    context: Mapping[str, Any] | None


class Response(NamedTuple):
    actor: Key
    subject: Key
    proceed: bool
    reason: str | None


class _Alert(NamedTuple):
    actor: Key
    subject: Key
    decision: Decision


class _Script:
    """What both stand-ins decide and remember."""

    def __init__(
        self, dsn: Dsn = None, *, pool_size: int = 10, timeout: float = 15.0, client: str | None = None
    ) -> None:
        """It takes a gate's arguments, and ignores them."""
        self.requests: list[Request] = []
        """What a gate would have logged, in order: every request, and the allowed subjects of every list."""
        self.responses: list[Response] = []
        """The answers to warnings, in order."""
        self._alerts: dict[tuple[str | None, str | None], _Alert] = {}
        self._quit: set[UUID | None] = set()
        self._lock = threading.Lock()
        self._closed = False

    def warn(self, actor: Key, subject: Key, message: str = _MESSAGE) -> None:
        """Warn this pair until it proceeds. As with a gate, 7 and "7" are one key."""
        self._alerts[key_text(actor), key_text(subject)] = _Alert(actor, subject, Decision(uuid4(), "warn", message))

    def deny(self, actor: Key, subject: Key) -> None:
        """Deny this pair, as a timeout does under on_timeout = "deny"."""
        self._alerts[key_text(actor), key_text(subject)] = _Alert(actor, subject, Decision(uuid4(), "deny", None))

    def _refuse(self, **texts: object) -> None:
        if self._closed:
            raise GateError("this gate is closed; make a new one")
        for name, text in texts.items():
            size, most = len(str(text).encode(errors="replace")), {"context": 262144, "reason": 32768}.get(name, 512)
            if "\0" in str(text):
                raise GateError("PostgreSQL text fields cannot contain NUL (0x00) bytes")
            if storable(str(text)) != str(text):
                raise GateError("the text is not valid Unicode")
            if size > most:
                raise GateError(f"the {name.replace('_', ' ')} is too long: {size} bytes, and the limit is {most}")

    def _decision(self, actor: Key, subject: Key) -> Decision:
        alert = self._alerts.get((key_text(actor), key_text(subject)))
        return alert.decision if alert else Decision(None, "allow", None)

    def _request(self, actor: Key, subject: Key, action: str, context: Mapping[str, Any] | None) -> Decision:
        stored = encoded(context)
        self._refuse(actor_key=actor, subject_key=subject, action=action, context=stored)
        if stored and r"\ufffd" in stored:
            context = json.loads(stored)
        with self._lock:
            self.requests.append(Request(actor, subject, action, context))
            decision = self._decision(actor, subject)
            self._quit.discard(decision.ticket)
        return decision

    def _request_list(self, actor: Key, subjects: Iterable[K], action: str) -> dict[K, str]:
        listed = as_list(subjects)
        if len(listed) > MOST_LISTED:
            raise GateError(f"the list is too long: {len(listed)} subjects, and the limit is {MOST_LISTED}")
        for key in ("", *listed):
            self._refuse(actor_key=actor, subject_key=key, action=action)
        with self._lock:
            passing = [None not in (actor, s) and self._decision(actor, s).outcome == "allow" for s in listed]
            allowed = dict(zip(listed, passing, strict=True))
            self.requests += [Request(actor, subject, action, None) for subject in allowed if allowed[subject]]
        return {subject: "allow" if passes else "ask" for subject, passes in allowed.items()}

    def _respond(self, ticket: UUID | str | None, proceed: bool, reason: str | None) -> Decision:
        reason = storable(reason)
        self._refuse(reason=reason)
        if not isinstance(proceed, bool):
            raise GateError(f"proceed must be true or false, not {proceed!r}")
        with self._lock:
            pair = next((p for p, alert in self._alerts.items() if str(alert.decision.ticket) == str(ticket)), None)
            if pair is None:
                raise GateError(f"ticket {ticket} is unknown, or not yours")
            actor, subject, decision = self._alerts[pair]
            if decision.outcome != "warn":
                return decision
            if proceed or decision.ticket not in self._quit:
                self.responses.append(Response(actor, subject, proceed, reason))
            answer = Decision(decision.ticket, "allow" if proceed else "deny", None)
            if proceed:
                self._alerts[pair] = _Alert(actor, subject, answer)
            else:
                self._quit.add(decision.ticket)
            return answer


class FakeGate(_Script):
    """`Gate` without a database. It allows every pair but those given to `warn` or `deny`."""

    def __enter__(self) -> Self:
        self._refuse()
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._closed = True

    def request(
        self, actor: Key, subject: Key, action: str = "read", context: Mapping[str, Any] | None = None
    ) -> Decision:
        return self._request(actor, subject, action, context)

    def request_list(self, actor: Key, subjects: Iterable[K], action: str = "read") -> dict[K, str]:
        return self._request_list(actor, subjects, action)

    def respond(self, ticket: UUID | str | None, proceed: bool, reason: str | None = None) -> Decision:
        return self._respond(ticket, proceed, reason)


class AsyncFakeGate(_Script):
    """The same for `AsyncGate`."""

    async def __aenter__(self) -> Self:
        self._refuse()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        self._closed = True

    async def request(
        self, actor: Key, subject: Key, action: str = "read", context: Mapping[str, Any] | None = None
    ) -> Decision:
        return self._request(actor, subject, action, context)

    async def request_list(self, actor: Key, subjects: Iterable[K], action: str = "read") -> dict[K, str]:
        return self._request_list(actor, subjects, action)

    async def respond(self, ticket: UUID | str | None, proceed: bool, reason: str | None = None) -> Decision:
        return self._respond(ticket, proceed, reason)
