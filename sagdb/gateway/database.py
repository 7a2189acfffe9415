"""The gateway's connections, on which no wait is endless."""

from collections.abc import Iterator
from contextlib import closing, contextmanager

from psycopg import errors

from sagdb.db.connection import Connection, is_read_only, open_primary, value
from sagdb.db.session import Session
from sagdb.errors import SagdbError
from sagdb.gateway.capacity import IN_DATABASE

_SECONDS = 4
_QUEUE_SECONDS = 30


@contextmanager
def connected(address: str) -> Iterator[Connection]:
    """A connection for one request. The server gives a statement up before the gateway gives the server up."""
    with IN_DATABASE.take(_QUEUE_SECONDS) as taken:
        if not taken:
            raise SagdbError("no database connection came free in time")
        with closing(open_primary(Session, address, patience=_SECONDS + 1)) as conn:
            conn.keep_setting("statement_timeout", f"{_SECONDS}s")
            yield conn


def check(address: str) -> None:
    """Raise an error unless the gateway could do its work now."""
    try:
        with connected(address) as conn:
            value(conn, "SELECT sagdb.role_app()")
            if is_read_only(conn):
                raise SagdbError("the database is read-only; connect to the primary, as a role that may write")
    except errors.InsufficientPrivilege:
        raise SagdbError("the gateway needs the role app; have the owner run `sagdb grant app ROLE`") from None
