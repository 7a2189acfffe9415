"""One call on one connection, in one round trip and by a deadline."""

import time
from collections.abc import Generator, Sequence
from typing import Any

import psycopg
from psycopg.abc import PQGen
from psycopg.adapt import PyFormat, Transformer
from psycopg.errors import error_from_result
from psycopg.pq import ExecStatus, TransactionStatus
from psycopg.pq.abc import PGconn, PGresult
from psycopg.waiting import Wait

from sagdb.db.session import LOCAL_SETTINGS, Session, Silence

Call = tuple[bytes, Sequence[object]]
"""A query with $1, $2 and so on, and its values. They travel apart, so no setting can turn a value into SQL."""

_BEGIN = b"BEGIN ISOLATION LEVEL READ COMMITTED"
_SETTINGS = "SELECT " + ", ".join(f"pg_catalog.set_config('{n}', '{v}', true)" for n, v in LOCAL_SETTINGS.items())


class Link(Session):
    """A connection of the gate's."""

    born = rested = 0.0
    """When it was opened, and when it was last handed back."""

    def __del__(self, *_: Any) -> None:
        """Do not warn of a connection that is dropped while open. The driver closes it, unless a fork inherited it."""


def exchange(link: Link, call: Call, deadline: float) -> PQGen[tuple[Any, ...]]:
    """Run and commit `call`, and return its row. It raises `Silence` at the deadline.

    Behind a pooler the call is sent in one pipeline with a transaction and its settings. The driver's own pipeline
    ends with a Flush message, for which a pooler can take a server connection and keep it.
    """
    (query, values), pgconn, adapter = call, link.pgconn, Transformer(link)
    encoded = adapter.dump_sequence(values, [PyFormat.TEXT] * len(values))
    if link.pooled:
        pgconn.enter_pipeline_mode()
        pgconn.send_query_params(_BEGIN, None)
        pgconn.send_query_params(_SETTINGS.encode(), None)
        pgconn.send_query_params(query, encoded, adapter.types)
        pgconn.send_query_params(b"COMMIT", None)
        pgconn.pipeline_sync()
    else:
        pgconn.send_query_params(query, encoded, adapter.types)
    results = yield from _results(pgconn, deadline)
    if link.pooled:
        pgconn.exit_pipeline_mode()
    if pgconn.transaction_status == TransactionStatus.INERROR:
        pgconn.send_query(b"ROLLBACK")
        yield from _results(pgconn, deadline)
    for result in results:
        if result.status == ExecStatus.FATAL_ERROR:
            raise error_from_result(result)
    adapter.set_pgresult(results[2 if link.pooled else 0])
    return adapter.load_rows(0, 1, tuple)[0]


def _results(pgconn: PGconn, deadline: float) -> PQGen[list[PGresult]]:
    while pgconn.flush():
        yield from _hear(pgconn, Wait.RW, deadline)
    results: list[PGresult] = []
    while True:
        while pgconn.is_busy():
            yield from _hear(pgconn, Wait.R, deadline)
        result = pgconn.get_result()
        if result is None:
            if pgconn.status != psycopg.pq.ConnStatus.OK:
                raise psycopg.OperationalError("the server closed the connection")
            if not pgconn.pipeline_status:
                return results
        elif result.status == ExecStatus.PIPELINE_SYNC:
            return results
        else:
            results.append(result)


def _hear(pgconn: PGconn, wanted: Wait, deadline: float) -> Generator[Wait, int, None]:
    """The clock is read before every wait, because older drivers report a socket as ready when their wait ends."""
    if time.monotonic() >= deadline:
        raise Silence("the server did not answer in time")
    if (yield wanted):
        pgconn.consume_input()
