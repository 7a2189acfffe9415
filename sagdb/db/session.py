"""The settings that sagdb's statements need, and connections that provide them without disturbing anyone else.

A connection straight to the server owns its session, so the settings are made once. A pooler may lend the same
session to the host application after every transaction, so behind one they are made for each transaction instead.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, datetime, tzinfo
from typing import Any, Self, TypeVar
from zoneinfo import ZoneInfo

import psycopg
from psycopg import sql
from psycopg.abc import Buffer, PQGen
from psycopg.adapt import Loader
from psycopg.pq import TransactionStatus

T = TypeVar("T")

# For a session of sagdb's own. Only settings that differ are changed.
SESSION_SETUP = """
    SELECT set_config(name, wanted, false)
    FROM (VALUES ('default_transaction_isolation', 'read committed', '^read committed$'),
                 ('DateStyle', 'ISO', '^ISO'), ('extra_float_digits', '1', '^[1-3]$'),
                 ('standard_conforming_strings', 'on', '^on$')) s (name, wanted, accepted)
    WHERE current_setting(name) !~ accepted"""

# The same for one transaction, apart from its isolation level.
LOCAL_SETTINGS = {"DateStyle": "ISO", "extra_float_digits": "1", "standard_conforming_strings": "on"}

# A lone statement behind a pooler is committed by a second message. A client that freezes between the two must not
# keep its locks for longer than this.
_COMMIT_WITHIN = "5s"


class Silence(psycopg.OperationalError):
    """The server has not closed the connection, and has not answered in time either."""


class Session(psycopg.Connection[tuple[Any, ...]]):
    """A connection on which statements behave the same with and without a pooler."""

    pooled = False
    """Whether a pooler stands between this connection and the server."""
    patience: float | None = None
    """How many seconds to wait for any one answer before giving the connection up. None waits for ever."""
    _local: dict[str, str]

    def set_up(self) -> None:
        # A pooler makes up the process id that it gives a client at login, because no one backend is that client's.
        (backend,) = self.execute("SELECT pg_catalog.pg_backend_pid()").fetchall()[0]
        if backend == self.info.backend_pid:
            self.execute(SESSION_SETUP)
            return
        self.pooled, self._local, self.cursor_factory = True, dict(LOCAL_SETTINGS), _PooledCursor
        for name, loader in (("date", _DateLoader), ("timestamp", _TimeLoader), ("timestamptz", _TimeLoader)):
            self.adapters.register_loader(name, loader)

    def keep_setting(self, name: str, setting: str) -> None:
        """Have every later statement on this connection run with a setting."""
        if self.pooled:
            self._local[name] = setting
        else:
            self.execute("SELECT set_config(%s, %s, false)", [name, setting])

    @property
    def info(self) -> psycopg.ConnectionInfo:
        zone = self._local.get("timezone") if self.pooled else None
        return _ZonedInfo(self, zone) if zone else super().info

    @contextmanager
    def transaction(
        self, savepoint_name: str | None = None, force_rollback: bool = False
    ) -> Iterator[psycopg.Transaction]:
        outermost = self._needs_settings()
        with super().transaction(savepoint_name, force_rollback) as transaction:
            if outermost:
                self._set_locally()
            yield transaction

    @contextmanager
    def statement(self) -> Iterator[None]:
        """Give the settings to a statement that starts a transaction."""
        if not self._needs_settings():
            yield
        elif self.autocommit:
            with super().transaction():
                self._set_locally(idle_in_transaction_session_timeout=_COMMIT_WITHIN)
                yield
        else:
            self._set_locally()
            yield

    def _needs_settings(self) -> bool:
        return self.pooled and self.pgconn.transaction_status == TransactionStatus.IDLE

    def _set_locally(self, **more: str) -> None:
        # SET takes no snapshot, so the caller can still choose another isolation level.
        settings = (f"SET LOCAL {name} = {sql.quote(setting)}" for name, setting in (self._local | more).items())
        psycopg.Cursor(self).execute("; ".join(["SET TRANSACTION ISOLATION LEVEL READ COMMITTED", *settings]))

    def wait(self, gen: PQGen[T], *arguments: Any, **options: Any) -> T:
        if self.patience is None:
            return super().wait(gen, *arguments, **options)
        try:
            return super().wait(self._patiently(gen), *arguments, **options)
        except Silence:
            self.close()
            raise

    def _patiently(self, gen: PQGen[T]) -> PQGen[T]:
        """The driver resumes this several times a second, even when nothing arrives."""
        began = time.monotonic()
        try:
            wanted = next(gen)
            while True:
                wanted = gen.send((yield wanted))
                if self.patience is not None and time.monotonic() - began > self.patience:
                    raise Silence("the server did not answer in time")
        except StopIteration as end:
            result: T = end.value
            return result


class _PooledCursor(psycopg.Cursor[Any]):
    connection: Session

    def execute(self, *arguments: Any, **options: Any) -> Self:
        with self.connection.statement():
            return super().execute(*arguments, **options)

    def executemany(self, *arguments: Any, **options: Any) -> None:
        with self.connection.statement():
            super().executemany(*arguments, **options)


class _ZonedInfo(psycopg.ConnectionInfo):
    def __init__(self, conn: Session, zone: str) -> None:
        super().__init__(conn.pgconn)
        self._zone = zone

    @property
    def timezone(self) -> tzinfo:
        return ZoneInfo(self._zone)


class _TimeLoader(Loader):
    """The driver's own loaders go by the session's DateStyle and zone, which are back in force when rows are read."""

    def load(self, data: Buffer) -> date:
        try:
            moment = datetime.fromisoformat(bytes(data).decode())
        except ValueError:
            raise psycopg.DataError("a date or time is outside the years 1 to 9999") from None
        return moment.astimezone(self.connection.info.timezone) if moment.tzinfo and self.connection else moment


class _DateLoader(_TimeLoader):
    def load(self, data: Buffer) -> date:
        return date.fromordinal(super().load(data).toordinal())
