"""Getting one call answered within the timeout, by as many tries as fit.

`Caller.steps` says what to wait for, and `run` or `run_async` does the waiting. So both gates follow the same rules.
"""

import asyncio
import contextlib
import math
import os
import random
import time
from collections.abc import Generator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any, NamedTuple

import psycopg
from psycopg import errors, waiting
from psycopg.abc import PQGen

from sagdb.db.connection import Dsn, conninfo, describe, open_primary
from sagdb.db.session import Silence
from sagdb.errors import GateError
from sagdb.gate.pool import Pool, in_background
from sagdb.gate.queries import for_client
from sagdb.gate.wire import Call, Link, exchange

# The part of the timeout for which a server may be silent before another connection is tried.
_SHARE = 1 / 3
_LONGEST_BACKOFF = 0.5
_LONGEST_TIMEOUT = 86400.0


class _Pause(NamedTuple):
    """Wait for this long, or until one of the futures is done."""

    futures: list[Future[Any]]
    seconds: float


class _Talk(NamedTuple):
    """Drive an exchange on a socket, resuming it at least once in each interval."""

    exchange: PQGen[tuple[Any, ...]]
    socket: int
    interval: float


Steps = Generator[_Pause | _Talk, Any, tuple[Any, ...]]
_Opening = Future[Link | Exception]


class Caller:
    def __init__(self, dsn: Dsn, pool_size: int, timeout: float, client: str | None = None) -> None:
        if pool_size < 1 or not timeout > 0:
            raise GateError("pool_size must be at least 1, and timeout must be above 0")
        self._size, self._timeout = pool_size, min(timeout, _LONGEST_TIMEOUT)
        # Keep the connect timeout short, so that a silent host leaves time to try the next one in the DSN. The driver
        # accepts no less than 2 s.
        self._conninfo = conninfo(dsn, connect_timeout=max(2, min(5, int(self._timeout * _SHARE))))
        self._pools: dict[int, Pool] = {}
        self._opened = self._closed = False
        self._client = client

    def _pool(self) -> Pool:
        """This process's pool. A fork is noticed by the process id, because some servers skip Python's fork hooks."""
        pid = os.getpid()
        if (pool := self._pools.get(pid)) is None:
            # No lock guards this, since one that was held at the fork would never be released.
            pool = self._pools.setdefault(pid, Pool(self._size))
            self._pools = {pid: pool}
        return pool

    def close(self) -> None:
        self._closed = True
        self._pool().distrust(math.inf)

    def _refuse_if_closed(self) -> None:
        if self._closed:
            raise GateError("this gate is closed; make a new one")

    def steps(self, call: Call | None) -> Steps:
        """Returns the call's row. Without a call it only makes sure of a connection."""
        self._refuse_if_closed()
        call = for_client(call, self._client) if call and self._client else call
        deadline, pool = time.monotonic() + self._timeout, self._pool()
        openings: list[_Opening] = []
        turn = pool.enter()
        try:
            if turn is not None:
                yield _Pause([turn], self._timeout)
                if not turn.done():
                    raise GateError("no database connection came free in time; check the database, or raise pool_size")
            return (yield from self._attempts(pool, call, deadline, openings))
        finally:
            pool.leave(turn)
            if not pool.inherited:
                for opening in openings:
                    opening.add_done_callback(_close_unwanted)

    def _attempts(self, pool: Pool, call: Call | None, deadline: float, openings: list[_Opening]) -> Steps:
        patience, backoff = self._timeout * _SHARE, 0.0
        refusal: psycopg.Error | None = None
        while True:
            self._refuse_if_closed()
            link = None
            try:
                link = pool.take() or (yield from self._new_link(openings, deadline))
                self._opened = True
                if call is None:
                    return ()
                until = min(deadline, time.monotonic() + patience)
                interval = min(0.1, self._timeout / 30)
                found: tuple[Any, ...] = yield _Talk(exchange(link, call, until), link.pgconn.socket, interval)
                return found
            except UnicodeError as error:
                raise GateError("the text is not valid Unicode") from error
            except psycopg.Error as error:
                silent = isinstance(error, Silence)
                # A server that takes no writes is a standby, or a primary that was switched over.
                demoted = isinstance(error, errors.ReadOnlySqlTransaction)
                refusal = error if demoted else refusal
                # A gate that has never connected does not wait: its address is likely a typo.
                lost = silent or demoted or (self._opened if link is None else link.closed)
                if lost and link is not None:
                    # Whatever broke this connection, such as a restart, has likely broken the pool's others too.
                    pool.distrust(time.monotonic())
                    if silent:
                        # The server may only be slow, so a new connection is given all the time that is left.
                        patience = self._timeout
                if not lost or time.monotonic() + backoff >= deadline:
                    # The deadline can cut the last try short, which says less than the refusal before it.
                    cause = refusal if refusal and silent else error
                    raise GateError(describe(cause)) from cause
            finally:
                if link is not None:
                    pool.give_back(link)
            yield _Pause(list(openings), backoff * random.uniform(0.5, 1))
            backoff = min(_LONGEST_BACKOFF, self._timeout / 10, 2 * backoff + 0.02)

    def _new_link(self, openings: list[_Opening], deadline: float) -> Generator[_Pause, Any, Link]:
        """Connect on a thread, since looking up a host has no time limit. An earlier try is used if it ends first."""
        if not any(opening.done() for opening in openings):
            openings.append(self._start_opening())
            yield _Pause(list(openings), min(deadline - time.monotonic(), self._timeout * _SHARE))
        for opening in openings:
            if opening.done():
                openings.remove(opening)
                if isinstance(found := opening.result(), Exception):
                    raise found
                return found
        raise Silence("the server did not answer in time")

    def _start_opening(self) -> _Opening:
        opening: _Opening = Future()

        def connect() -> None:
            try:
                link = open_primary(Link, self._conninfo, check=not self._opened, patience=self._timeout)
            except Exception as error:
                opening.set_result(error)
            else:
                link.born = time.monotonic()
                opening.set_result(link)

        in_background(connect)
        return opening


def _close_unwanted(opening: _Opening) -> None:
    if isinstance(found := opening.result(), Link):
        found.close()


def run(steps: Steps) -> tuple[Any, ...]:
    try:
        step = next(steps)
        while True:
            answer = None
            try:
                if isinstance(step, _Talk):
                    answer = waiting.wait(step.exchange, step.socket, interval=step.interval)
                elif step.futures:
                    wait(step.futures, step.seconds, FIRST_COMPLETED)
                else:
                    time.sleep(step.seconds)
            except Exception as error:
                step = steps.throw(error)
            else:
                step = steps.send(answer)
    except StopIteration as end:
        found: tuple[Any, ...] = end.value
        return found
    finally:
        steps.close()


async def run_async(steps: Steps) -> tuple[Any, ...]:
    if isinstance(asyncio.get_running_loop(), getattr(asyncio, "ProactorEventLoop", ())):
        raise GateError(
            "AsyncGate cannot run on Windows's default event loop, ProactorEventLoop; start yours with "
            "asyncio.Runner(loop_factory=asyncio.SelectorEventLoop), or call a Gate through asyncio.to_thread"
        )
    try:
        step = next(steps)
        while True:
            answer = None
            try:
                if isinstance(step, _Talk):
                    answer = await waiting.wait_async(step.exchange, step.socket, interval=step.interval)
                else:
                    await _pause(step)
            except Exception as error:
                step = steps.throw(error)
            else:
                step = steps.send(answer)
    except StopIteration as end:
        found: tuple[Any, ...] = end.value
        return found
    finally:
        steps.close()


async def _pause(step: _Pause) -> None:
    loop, over = asyncio.get_running_loop(), asyncio.Event()

    def wake(_: object) -> None:
        # The loop may have been closed by the time that a slow connection opens.
        with contextlib.suppress(RuntimeError):
            loop.call_soon_threadsafe(over.set)

    for future in step.futures:
        future.add_done_callback(wake)
    timer = loop.call_later(step.seconds, over.set)
    try:
        await over.wait()
    finally:
        timer.cancel()
