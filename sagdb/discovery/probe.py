"""Reading the host's rows within bounds, and remembering what could not be read."""

import time
from dataclasses import dataclass
from typing import Any

import psycopg
from psycopg import errors

from sagdb.db.connection import Connection
from sagdb.discovery.catalog import Relation

SAMPLE = 1000
BIG = 50_000
"""The number of rows from which a look-up without an index is too slow for a request."""


@dataclass(frozen=True)
class Limits:
    """In seconds."""

    statement: float = 2
    lock: float = 0.2
    overall: float = 60


def sample_of(relation: Relation, size: int = SAMPLE) -> str:
    """A FROM item with at most `size` rows. Those of a big table come from pages all over it."""
    spread = ""
    if relation.kind in "rpm" and relation.estimate > 10 * size:
        spread = f" TABLESAMPLE SYSTEM ({150 * size / relation.estimate:.8f}) REPEATABLE (0)"
    return f"(SELECT {', '.join(c.sql for c in relation.readable)} FROM {relation.sql}{spread} LIMIT {size})"


class Probe:
    def __init__(self, conn: Connection, limits: Limits) -> None:
        """The connection is in a read-only transaction."""
        self.conn, self._limits = conn, limits
        self._deadline = time.monotonic() + limits.overall
        self._given_up: set[Relation] = set()
        self._samples: dict[Relation, dict[str, list[str]] | None] = {}
        self.unread: dict[str, list[str]] = {}
        """For each cause, what it kept from being read."""

    def miss(self, what: str, cause: str) -> None:
        if what not in self.unread.setdefault(cause, []):
            self.unread[cause].append(what)

    def ask(self, query: str, about: Relation | str) -> list[tuple[Any, ...]] | None:
        """The query's rows, or None. Its savepoint is rolled back, so that it keeps no lock."""
        what = about if isinstance(about, str) else about.sql
        left = self._deadline - time.monotonic()
        if about in self._given_up:
            return None
        if left <= 0:
            self.miss(what, f"the {self._limits.overall:g} s for sampling had run out")
            return None
        patience = max(1, round(1000 * min(left, self._limits.statement)))
        try:
            with self.conn.transaction(force_rollback=True):
                self.conn.execute(
                    f"SET LOCAL statement_timeout = {patience}; "
                    f"SET LOCAL lock_timeout = {max(1, round(1000 * self._limits.lock))}"
                )
                return self.conn.execute(query).fetchall()
        except psycopg.Error as error:
            if self.conn.broken:
                raise
            self.miss(what, _cause(error))
            if isinstance(about, Relation):
                self._given_up.add(about)
            return None

    def values(self, relation: Relation, column: str) -> list[str] | None:
        """The start of each sampled value that is not NULL or blank; None if the table cannot be read."""
        if relation not in self._samples:
            self._samples[relation] = self._sample(relation)
        sample = self._samples[relation]
        return None if sample is None else sample.get(column)

    def _sample(self, relation: Relation) -> dict[str, list[str]] | None:
        columns = [c for c in relation.readable if c.family or c.element]
        if not columns:
            return None
        shown = ", ".join(f"left(t.{c.sql}{'[1]' if c.element else ''}::text, 100)" for c in columns)
        found = self.ask(f"SELECT {shown} FROM {sample_of(relation)} t", relation)
        if found is None:
            return None
        return {c.name: [row[n] for row in found if row[n] and row[n].strip()] for n, c in enumerate(columns)}

    def size(self, relation: Relation) -> int | None:
        """The planner's estimate if the table is big, or else its rows, counted up to BIG."""
        if relation.estimate >= BIG:
            return round(relation.estimate)
        found = self.ask(f"SELECT count(*) FROM (SELECT FROM {relation.sql} LIMIT {BIG}) t", relation)
        return found[0][0] if found else None


def _cause(error: psycopg.Error) -> str:
    """Why a query failed, in our own words. The server's message may quote a stored value, so it is left out."""
    if isinstance(error, errors.LockNotAvailable):
        return "another transaction held a lock"
    if isinstance(error, errors.QueryCanceled):
        return "a query took too long"
    if isinstance(error, errors.InsufficientPrivilege):
        return "this role lacks the privilege"
    return f"a query failed with SQLSTATE {error.sqlstate} ({type(error).__name__})"
