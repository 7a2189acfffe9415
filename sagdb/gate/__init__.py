"""The gate for Python applications.

It has connections of its own, so a rollback in the application cannot undo the log.
"""

import asyncio
import time
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self
from uuid import UUID

from sagdb.db.connection import CONNECTION_OPTIONS, SESSION_SETUP, Connection, Dsn, connect, conninfo, describe
from sagdb.errors import GateError
from sagdb.gate import queries
from sagdb.gate.calls import Caller, run, run_async
from sagdb.gate.queries import K, Key
from sagdb.gate.wire import Call

__all__ = [
    "CONNECTION_OPTIONS",
    "SESSION_SETUP",
    "AsyncGate",
    "Connection",
    "Decision",
    "Dsn",
    "Gate",
    "GateError",
    "Key",
    "connect",
    "conninfo",
    "describe",
]


@dataclass(frozen=True)
class Decision:
    ticket: UUID | None
    """None if the access raised no alert."""
    outcome: str
    """`allow`, `warn` or `deny`."""
    message: str | None
    """What to show with a warning."""


def _pauses() -> Iterator[float]:
    """The seconds to wait between polls for a decision. It never ends: the database's timeout ends the wait.

    A decision mostly takes one to three milliseconds, so the polls are dense in that stretch and then thin out.
    """
    yield 0.001
    pause = 0.0001
    while True:
        yield pause
        pause = min(1.3 * pause, 0.025)


class Gate:
    """Safe to share among threads, and to use on both sides of a fork.

    Each call to the database is answered or refused within `timeout` seconds. In that time it is tried again if its
    connection is lost, silent or read-only. The wait for a pending decision is many such calls, so it may last longer.
    `client` names the application on whose behalf it asks, and is kept in the `origin` of each access.
    """

    def __init__(
        self, dsn: Dsn = None, *, pool_size: int = 10, timeout: float = 15.0, client: str | None = None
    ) -> None:
        self._caller = Caller(dsn, pool_size, timeout, client)

    def __enter__(self) -> Self:
        run(self._caller.steps(None))
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._caller.close()

    def request(
        self, actor: Key, subject: Key, action: str = "read", context: Mapping[str, Any] | None = None
    ) -> Decision:
        """Log an access, commit it, and wait for the decision. Never `pending`."""
        decision, pauses = self._call(queries.request(actor, subject, action, context)), _pauses()
        while decision.outcome == "pending":
            time.sleep(next(pauses))
            decision = self._call(queries.decision(decision.ticket))
        return decision

    def request_list(self, actor: Key, subjects: Iterable[K], action: str = "read") -> dict[K, str]:
        """For a list page: `allow` for each subject that raises no alert, and `ask` for one that takes `request`."""
        listed = queries.as_list(subjects)
        (outcomes,) = run(self._caller.steps(queries.request_list(actor, listed, action)))
        return dict(zip(listed, outcomes, strict=True))

    def respond(self, ticket: UUID | str | None, proceed: bool, reason: str | None = None) -> Decision:
        """Answer a warning: `allow` after proceeding, `deny` after quitting."""
        return self._call(queries.response(ticket, proceed, reason))

    def _call(self, call: Call) -> Decision:
        return Decision(*run(self._caller.steps(call)))


class AsyncGate:
    """`Gate` for asyncio. It belongs to no one event loop."""

    def __init__(
        self, dsn: Dsn = None, *, pool_size: int = 10, timeout: float = 15.0, client: str | None = None
    ) -> None:
        self._caller = Caller(dsn, pool_size, timeout, client)

    async def __aenter__(self) -> Self:
        await run_async(self._caller.steps(None))
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        self._caller.close()

    async def request(
        self, actor: Key, subject: Key, action: str = "read", context: Mapping[str, Any] | None = None
    ) -> Decision:
        """Log an access, commit it, and wait for the decision. Never `pending`."""
        decision, pauses = await self._call(queries.request(actor, subject, action, context)), _pauses()
        while decision.outcome == "pending":
            await asyncio.sleep(next(pauses))
            decision = await self._call(queries.decision(decision.ticket))
        return decision

    async def request_list(self, actor: Key, subjects: Iterable[K], action: str = "read") -> dict[K, str]:
        """For a list page: `allow` for each subject that raises no alert, and `ask` for one that takes `request`."""
        listed = queries.as_list(subjects)
        (outcomes,) = await run_async(self._caller.steps(queries.request_list(actor, listed, action)))
        return dict(zip(listed, outcomes, strict=True))

    async def respond(self, ticket: UUID | str | None, proceed: bool, reason: str | None = None) -> Decision:
        """Answer a warning: `allow` after proceeding, `deny` after quitting."""
        return await self._call(queries.response(ticket, proceed, reason))

    async def _call(self, call: Call) -> Decision:
        return Decision(*await run_async(self._caller.steps(call)))
