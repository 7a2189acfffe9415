"""Looking at the host's rows within bounds: a sample of a table, and a limit on the time."""

import time
from collections.abc import Iterable
from typing import NamedTuple

import psycopg

from sagdb.db.connection import Connection, Row, rows, value

_PAGES = """SELECT coalesce(sum(pg_relation_size(member)), 0)::bigint / current_setting('block_size')::integer
            FROM sagdb.family(%s::oid) member"""


class Unchecked(Exception):
    """Why a look at the rows gave nothing. It never quotes the database's message, which could hold a key."""


class Sample(NamedTuple):
    relation: str
    """SQL for a FROM clause, to be followed by an alias."""
    rows: int
    """Those of the whole table; an estimate unless it is `whole`."""
    whole: bool

    @property
    def scope(self) -> str:
        return "all rows counted" if self.whole else f"a sample of its roughly {self.rows:,} rows"


class Sampler:
    """Its queries share one allowance of time, and none may take over half of it."""

    def __init__(self, conn: Connection, seconds: float) -> None:
        self.conn, self._longest, self._deadline = conn, seconds / 2, time.monotonic() + seconds

    def rows(self, query: str) -> list[Row]:
        left = min(self._longest, self._deadline - time.monotonic())
        if left < 0.001:
            raise Unchecked("it would take too long")
        try:
            with self.conn.transaction(force_rollback=True):
                self.conn.execute(f"SET LOCAL statement_timeout = {int(1000 * left)}; SET LOCAL jit = off")
                return rows(self.conn, query)
        except psycopg.Error as error:
            if self.conn.broken:
                raise
            causes = {
                "57014": "it would take too long",
                "55P03": "a table is locked",
                "42501": "a privilege is missing",
            }
            raise Unchecked(causes.get(error.sqlstate or "", f"it raises SQLSTATE {error.sqlstate}")) from None

    def sample(self, oid: int, table: str, columns: Iterable[object], most: int) -> Sample:
        """At most so many rows, from pages all over the table."""
        (found,) = self.rows(f"SELECT ({_PAGES % oid}) AS pages")
        share = min(1.0, max(30, most // 20) / max(1, found["pages"]))
        drawn = f"{table} TABLESAMPLE SYSTEM ({100 * share:.9f}) REPEATABLE (0)"
        count = self.rows(f"SELECT count(*) FROM {drawn}")[0]["count"]
        if share == 1 and count <= most:
            return Sample(table, count, True)
        if not count:
            # Only empty pages were drawn, as after a large DELETE.
            count = self.rows(f"SELECT count(*) FROM (SELECT FROM {table} LIMIT {most + 1}) first")[0]["count"]
            if count <= most:
                return Sample(table, count, True)
            raise Unchecked("most of its pages are empty")
        listed = ", ".join(map(str, columns))
        return Sample(f"(SELECT {listed} FROM {drawn} ORDER BY random() LIMIT {most})", round(count / share), False)


def is_hidden(conn: Connection, table: int) -> bool:
    """Whether policies apply to this role, so that it may see only some of the table's rows."""
    return bool(value(conn, "SELECT row_security_active(%s::oid)", [table]))
