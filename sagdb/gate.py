"""The gate for Python applications.

It has connections of its own, so a rollback in the application cannot undo the log.
"""

import asyncio
import json
import threading
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self
from uuid import UUID

import psycopg
from psycopg_pool import AsyncConnectionPool, ConnectionPool, PoolTimeout

from sagdb.db.connection import CONNECTION_OPTIONS, SESSION_SETUP, Connection, Dsn, connect, conninfo, describe
from sagdb.errors import GateError

Key = str | int | UUID | None
_Call = tuple[str, tuple[object, ...]]


@dataclass(frozen=True)
class Decision:
    ticket: UUID | None
    """None if the access raised no alert."""
    outcome: str
    """`allow`, `warn` or `deny`."""
    message: str | None
    """What to show with a warning."""


def _request(actor: Key, subject: Key, action: str, context: Mapping[str, Any] | None) -> _Call:
    try:
        encoded = None if context is None else json.dumps(context, allow_nan=False, default=str)
    except (TypeError, ValueError) as error:
        raise GateError(f"the context cannot be stored as JSON: {error}") from None
    keys = (None if key is None else str(key) for key in (actor, subject))
    return "SELECT * FROM sagdb.request_access(%s, %s, %s, %s)", (*keys, action, encoded)


def _decision(ticket: UUID | None) -> _Call:
    return "SELECT * FROM sagdb.decision(%s)", (ticket,)


def _response(ticket: UUID | str | None, proceed: bool, reason: str | None) -> _Call:
    return "SELECT * FROM sagdb.respond(%s, %s, %s)", (ticket, proceed, reason)


def _pauses() -> Iterator[float]:
    """A decision takes over a millisecond, and seldom three: look often only then. The database ends the wait."""
    yield 0.001
    pause = 0.0001
    while True:
        yield pause
        pause = min(1.3 * pause, 0.025)


def _refusal(error: Exception) -> GateError:
    if isinstance(error, PoolTimeout):
        return GateError("no database connection came free in time; check the database, or raise pool_size")
    return GateError(describe(error) if isinstance(error, psycopg.Error) else "the text is not valid Unicode")


class _Base:
    def __init__(self, dsn: Dsn, pool_size: int, timeout: float) -> None:
        self._conninfo, self._timeout = conninfo(dsn), timeout
        self._pool_options: dict[str, Any] = {
            "conninfo": self._conninfo,
            "kwargs": CONNECTION_OPTIONS,
            "min_size": 1,
            "max_size": pool_size,
            "timeout": timeout,
            "open": False,
        }
        self._opened = self._closed = False

    def _probe(self) -> None:
        """One plain connection first: a pool would hide the cause of a failure behind a timeout."""
        try:
            connect(self._conninfo).close()
        except psycopg.Error as error:
            raise _refusal(error) from error

    def _refuse_if_closed(self) -> None:
        if self._closed:
            raise GateError("this gate is closed; make a new one")


class Gate(_Base):
    """Safe to share among threads. After a lost connection a call is tried again for `timeout` seconds."""

    def __init__(self, dsn: Dsn = None, *, pool_size: int = 10, timeout: float = 15.0) -> None:
        super().__init__(dsn, pool_size, timeout)
        self._pool: ConnectionPool[Connection] = ConnectionPool(configure=self._configure, **self._pool_options)
        self._opening = threading.Lock()

    @staticmethod
    def _configure(conn: Connection) -> None:
        conn.execute(SESSION_SETUP)

    def __enter__(self) -> Self:
        self._open()
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._closed = True
        self._pool.close()

    def request(
        self, actor: Key, subject: Key, action: str = "read", context: Mapping[str, Any] | None = None
    ) -> Decision:
        """Log an access, commit it, and wait for the decision. Never `pending`."""
        decision, pauses = self._call(_request(actor, subject, action, context)), _pauses()
        while decision.outcome == "pending":
            time.sleep(next(pauses))
            decision = self._call(_decision(decision.ticket))
        return decision

    def respond(self, ticket: UUID | str | None, proceed: bool, reason: str | None = None) -> Decision:
        """Answer a warning: `allow` after proceeding, `deny` after quitting."""
        return self._call(_response(ticket, proceed, reason))

    def _open(self) -> None:
        with self._opening:
            self._refuse_if_closed()
            if not self._opened:
                self._probe()
                self._pool.open()
                self._opened = True

    def _call(self, call: _Call) -> Decision:
        self._open()
        deadline = time.monotonic() + self._timeout
        while True:
            conn = None
            try:
                with self._pool.connection() as conn:
                    return Decision(*conn.execute(*call).fetchall()[0])
            except (psycopg.Error, UnicodeError) as error:
                if conn is None or not conn.closed or time.monotonic() > deadline:
                    raise _refusal(error) from error


class AsyncGate(_Base):
    """`Gate` for asyncio."""

    def __init__(self, dsn: Dsn = None, *, pool_size: int = 10, timeout: float = 15.0) -> None:
        super().__init__(dsn, pool_size, timeout)
        self._pool = AsyncConnectionPool(configure=self._configure, **self._pool_options)
        self._opening = asyncio.Lock()

    @staticmethod
    async def _configure(conn: psycopg.AsyncConnection[Any]) -> None:
        await conn.execute(SESSION_SETUP)

    async def __aenter__(self) -> Self:
        await self._open()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        self._closed = True
        await self._pool.close()

    async def request(
        self, actor: Key, subject: Key, action: str = "read", context: Mapping[str, Any] | None = None
    ) -> Decision:
        """Log an access, commit it, and wait for the decision. Never `pending`."""
        decision, pauses = await self._call(_request(actor, subject, action, context)), _pauses()
        while decision.outcome == "pending":
            await asyncio.sleep(next(pauses))
            decision = await self._call(_decision(decision.ticket))
        return decision

    async def respond(self, ticket: UUID | str | None, proceed: bool, reason: str | None = None) -> Decision:
        """Answer a warning: `allow` after proceeding, `deny` after quitting."""
        return await self._call(_response(ticket, proceed, reason))

    async def _open(self) -> None:
        async with self._opening:
            self._refuse_if_closed()
            if not self._opened:
                await asyncio.to_thread(self._probe)
                await self._pool.open()
                self._opened = True

    async def _call(self, call: _Call) -> Decision:
        await self._open()
        deadline = time.monotonic() + self._timeout
        while True:
            conn = None
            try:
                async with self._pool.connection() as conn:
                    return Decision(*(await (await conn.execute(*call)).fetchall())[0])
            except (psycopg.Error, UnicodeError) as error:
                if conn is None or not conn.closed or time.monotonic() > deadline:
                    raise _refusal(error) from error
