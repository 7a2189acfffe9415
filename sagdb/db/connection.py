"""Connecting, checking the schema's version, and putting database errors into words."""

import contextlib
import os
import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar, cast

import psycopg
from psycopg import errors, pq
from psycopg.conninfo import conninfo_to_dict, make_conninfo
from psycopg.rows import dict_row

from sagdb.db.session import SESSION_SETUP as SESSION_SETUP
from sagdb.db.session import Session
from sagdb.errors import SagdbError, SchemaError

if TYPE_CHECKING:
    from sqlalchemy import URL

SCHEMA_VERSION = "0004"

Connection: TypeAlias = psycopg.Connection[tuple[Any, ...]]
Dsn: TypeAlias = "str | URL | None"
Row: TypeAlias = dict[str, Any]
Parameters: TypeAlias = Sequence[Any] | Mapping[str, Any] | None
S = TypeVar("S", bound=Session)
R = TypeVar("R", bound=Mapping[str, object])

# No prepared statements, which a pooler in transaction mode would lose.
CONNECTION_OPTIONS: dict[str, Any] = {"autocommit": True, "prepare_threshold": None}


def _from_sqlalchemy(dsn: "str | URL") -> dict[str, Any]:
    try:
        from sqlalchemy import make_url
        from sqlalchemy.exc import ArgumentError
    except ModuleNotFoundError:
        raise SagdbError("SQLAlchemy is not installed, so its URLs cannot be read; write postgresql://...") from None

    try:
        url = make_url(dsn).set(drivername="postgresql+psycopg")
        _, arguments = url.get_dialect()().create_connect_args(url)
    except ArgumentError as error:
        raise ValueError from error
    return {key: value for key, value in arguments.items() if key != "context"}


def conninfo(dsn: Dsn, *, writes: bool = True, connect_timeout: int = 5) -> str:
    """A libpq string from a URL, key=value pairs or a SQLAlchemy URL; by default from the environment."""
    dsn = dsn or os.environ.get("SAGDB_DSN", "")
    try:
        if isinstance(dsn, str) and not re.match(r"postgres(ql)?\+\w+://", dsn):
            given: dict[str, Any] = conninfo_to_dict(dsn)
        else:
            given = _from_sqlalchemy(dsn)
        defaults: dict[str, Any] = {
            "fallback_application_name": "sagdb",
            "keepalives_idle": 10,
            "tcp_user_timeout": 15000,
        }
        if "PGCONNECT_TIMEOUT" not in os.environ:
            defaults["connect_timeout"] = connect_timeout
        several = "," in str(given.get("host", os.environ.get("PGHOST", "")))
        if writes and several and "PGTARGETSESSIONATTRS" not in os.environ:
            defaults["target_session_attrs"] = "read-write"
        return make_conninfo("", **(defaults | given | {"client_encoding": "UTF8"}))
    except (psycopg.Error, ValueError):
        # The driver's own message would quote the string, password and all.
        raise SagdbError(
            "the connection string is malformed; write postgresql://user@host/dbname or host=... dbname=..."
        ) from None


def connect(dsn: Dsn, *, writes: bool = True, check: bool = True) -> Connection:
    """An autocommit connection. With `check`, to a database that holds this program's schema."""
    return (open_primary if writes else open_session)(Session, conninfo(dsn, writes=writes), check=check)


def _with_service_hosts(address: str) -> str:
    """The address with its service's hosts spelled out. Otherwise the driver never gets past one that is silent."""
    if "service" not in conninfo_to_dict(address) and "PGSERVICE" not in os.environ:
        return address
    # libpq reads the service file, and then stops at the invalid sslmode before it connects.
    unopened = pq.PGconn.connect_start(make_conninfo(address, sslmode="invalid").encode())
    found = {o.keyword.decode(): os.fsdecode(o.val) for o in unopened.info if o.val}
    unopened.finish()
    return make_conninfo(address, **{key: found[key] for key in ("host", "hostaddr", "port") if key in found})


def open_primary(kind: type[S], address: str, *, check: bool = True, patience: float | None = None) -> S:
    """`open_session` on a server that takes writes, wherever the hosts are listed and however many a name stands for.

    If none does, it is on the first that answers, so that a write fails with the server's own SQLSTATE.
    """
    address = _with_service_hosts(address)
    with contextlib.ExitStack() as exits:
        conn = exits.enter_context(contextlib.closing(open_session(kind, address, check=False, patience=patience)))
        if is_read_only(conn):
            with contextlib.suppress(psycopg.OperationalError):
                writable = make_conninfo(address, target_session_attrs="read-write")
                return open_session(kind, writable, check=check, patience=patience)
        if check:
            check_version(installed_version(conn))
        exits.pop_all()
        return conn


def is_read_only(conn: Connection) -> bool:
    return bool(value(conn, "SHOW transaction_read_only") == "on")


def open_session(kind: type[S], address: str, *, check: bool = True, patience: float | None = None) -> S:
    """`connect` for a libpq string, with a limit in seconds on the wait for each of the server's answers."""
    conn = kind.connect(address, **CONNECTION_OPTIONS)
    try:
        conn.patience = patience
        conn.set_up()
        if check:
            check_version(installed_version(conn))
    except BaseException:
        conn.close()
        raise
    return conn


def installed_version(conn: Connection) -> str | None:
    try:
        return str(value(conn, "SELECT sagdb.schema_version()"))
    except (errors.InvalidSchemaName, errors.UndefinedFunction):
        return None


def check_version(found: str | None) -> None:
    if found is None:
        raise SchemaError("sagdb is not installed in this database; run `sagdb migrate`")
    if found != SCHEMA_VERSION:
        older = found < SCHEMA_VERSION
        mend = "run `sagdb migrate`" if older else "upgrade the sagdb package, then run `sagdb migrate`"
        raise SchemaError(f"the schema is at version {found} and this sagdb needs {SCHEMA_VERSION}; {mend}")


def rows(conn: Connection, query: str, parameters: Parameters = None) -> list[Row]:
    return conn.cursor(row_factory=dict_row).execute(query, parameters).fetchall()


def typed_rows(kind: type[R], conn: Connection, query: str, parameters: Parameters = None) -> list[R]:
    """`rows`, as a TypedDict that the query's columns are checked against."""
    cursor = conn.cursor(row_factory=dict_row).execute(query, parameters)
    assert {each.name for each in cursor.description or ()} == set(kind.__annotations__), kind
    return cast(list[R], cursor.fetchall())


def row(conn: Connection, query: str, parameters: Parameters = None) -> Row | None:
    return conn.cursor(row_factory=dict_row).execute(query, parameters).fetchone()


def value(conn: Connection, query: str, parameters: Parameters = None) -> Any:
    """The first column of the first row, or None."""
    found = conn.execute(query, parameters).fetchone()
    return found[0] if found else None


def column(conn: Connection, query: str, parameters: Parameters = None) -> list[Any]:
    return [found[0] for found in conn.execute(query, parameters)]


def describe(error: psycopg.Error) -> str:
    """One line with the cause and, where it is known, the mend."""
    cause = " ".join((error.diag.message_primary or str(error)).split())
    mend = error.diag.message_hint
    if isinstance(error, errors.InsufficientPrivilege) and not mend:
        mend = "connect as the owner of the schema sagdb, or have it run `sagdb grant` for this role"
    elif isinstance(error, errors.ReadOnlySqlTransaction) and not mend:
        mend = "connect to the primary, as a role that may write"
    elif isinstance(error, errors.LockNotAvailable):
        mend = "another transaction holds a lock; nothing was changed, so try again when it has ended"
    elif isinstance(error, psycopg.OperationalError) and error.sqlstate is None:
        cause = f"cannot reach the database: {' '.join(str(error).splitlines()[0].split())}"
        mend = "check that it is running, and check --dsn or SAGDB_DSN"
    return f"{cause}; {mend}" if mend else cause


def kind_of(error: BaseException) -> str:
    """The kind of error alone: its message could quote a key."""
    sqlstate = getattr(error, "sqlstate", None)
    return f"{type(error).__name__} (SQLSTATE {sqlstate})" if sqlstate else type(error).__name__
