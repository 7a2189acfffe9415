"""Matching the values in an imported file with the host's keys, directly or by way of another column."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from psycopg import RawCursor

from sagdb.compiler import lookups
from sagdb.compiler.host import Column, is_unique, literal
from sagdb.compiler.rules import BoundParty
from sagdb.db.connection import Connection, column, value

KEY_MARK = "\x1f"
"""Stands before a staged value that is a key, in a column whose other values are looked up. Cells are trimmed of it."""


class Tally(NamedTuple):
    """Some of a file's values: their rows, and the commonest few, each with its first line and its keys."""

    rows: int
    sample: list[tuple[str, int, list[str] | None]]


@dataclass(frozen=True)
class Lookup:
    role: str
    """`actor` or `subject`, which is also the staged column."""
    party: BoundParty
    by: Column
    """The host's column that the file's values are in."""
    marked: bool = False
    """Whether this is about the staged values behind KEY_MARK, or about the others."""

    @property
    def mark(self) -> str:
        """SQL for what stands before these staged values."""
        return literal(KEY_MARK if self.marked else "")

    @property
    def direct(self) -> bool:
        return self.by == self.party.key

    def exactly(self, values: str) -> str:
        return lookups.exactly(self.party, self.by, values)

    def loosely(self, values: str) -> str:
        return lookups.loosely(self.party, self.by, values)

    def find(self, conn: Connection, values: Collection[str], loose: bool = True) -> dict[str, list[str]]:
        """The keys of those of a few values that have any."""
        given, cursor = "unnest($1::text[]) given", RawCursor(conn)
        found: dict[str, list[str]] = dict(cursor.execute(self.exactly(given), [list(values)]).fetchall())
        if loose and (rest := [each for each in values if each not in found]):
            found |= {each: keys for each, keys, _ in cursor.execute(self.loosely(given), [rest])}
        return found


def identifying_columns(conn: Connection, party: BoundParty, named: Collection[Column]) -> list[Column]:
    """The readable columns beside the key that a log could name a person by: these, the login and the unique ones."""
    query = "SELECT attnum FROM pg_attribute WHERE attrelid = %s AND has_column_privilege(attrelid, attnum, 'SELECT')"
    readable = column(conn, query, [party.table.oid])
    others = [c for c in party.table.columns.values() if c.family and c != party.key and c.number in readable]
    found = [c for c in others if c in named or c == party.login or is_unique(conn, party.table, c)]
    return sorted(found, key=lambda c: c not in named)


def match_staged(conn: Connection, lookup: Lookup, nulls: Collection[str]) -> dict[str, Tally]:
    """Sort the staged values into `known`, `mended`, `several`, `unknown` and `empty`, and count each kind."""
    conn.execute(
        f"""SET LOCAL jit = off; SET LOCAL work_mem = '64MB'; DROP TABLE IF EXISTS pg_temp.sagdb_keys;
            CREATE TEMP TABLE sagdb_given ON COMMIT DROP AS
            SELECT substr(given, {1 + lookup.marked}) AS given, accesses, line
            FROM (SELECT {lookup.role} AS given, count(*) AS accesses, min(line) AS line FROM pg_temp.sagdb_staged
                  GROUP BY 1) every
            WHERE coalesce(starts_with(given, {literal(KEY_MARK)}), false) = {lookup.marked};
            ANALYZE pg_temp.sagdb_given;
            CREATE TEMP TABLE sagdb_keys ON COMMIT DROP AS
            SELECT *, CASE WHEN cardinality(keys) > 1 THEN 'several' WHEN keys IS NOT NULL THEN 'known'
                           WHEN given IS NULL OR given = ANY ({literal(sorted(nulls))}::text[]) THEN 'empty'
                           ELSE 'unknown' END AS kind, false AS padded
            FROM pg_temp.sagdb_given LEFT JOIN ({lookup.exactly("pg_temp.sagdb_given")}) found USING (given);
            DROP TABLE pg_temp.sagdb_given; ANALYZE pg_temp.sagdb_keys"""
    )

    def mend(which: str) -> None:
        conn.execute(
            f"""UPDATE pg_temp.sagdb_keys k SET keys = found.keys, padded = found.padded,
                       kind = CASE WHEN cardinality(found.keys) > 1 THEN 'several' ELSE 'mended' END
                FROM ({lookup.loosely(f"(SELECT given FROM pg_temp.sagdb_keys WHERE {which}) doubtful")}) found
                WHERE k.given = found.given AND k.keys IS DISTINCT FROM found.keys"""
        )

    if value(conn, "SELECT bool_or(kind = 'unknown') FROM pg_temp.sagdb_keys"):
        mend("kind = 'unknown'")
        # In a file that has lost all its zeros, 123 could be 00123 even where 123 is a key too.
        if value(conn, "SELECT bool_or(padded) AND NOT bool_or(given ~ '^0[0-9]') FROM pg_temp.sagdb_keys"):
            mend("kind = 'known' AND given ~ '^[0-9]+$'")
    found = conn.execute(
        """SELECT kind, sum(accesses)::bigint,
                  (SELECT json_agg(json_build_array(given, line, keys[:5])) FROM (
                       SELECT * FROM pg_temp.sagdb_keys WHERE kind = k.kind ORDER BY accesses DESC, line LIMIT 5) few)
           FROM pg_temp.sagdb_keys k GROUP BY kind"""
    )
    return {kind: Tally(rows, sample) for kind, rows, sample in found}


def remove_doubtful(conn: Connection, lookup: Lookup, at: str) -> Iterator[tuple[Any, ...]]:
    """Take out the staged rows whose value fits several keys: each one's line, value, keys and fields."""
    return conn.cursor().stream(
        f"""DELETE FROM pg_temp.sagdb_staged s USING pg_temp.sagdb_keys k
            WHERE {lookup.mark} || given = {lookup.role} AND kind = 'several'
            RETURNING s.line, given, keys[:5], actor, subject, {at}, action"""
    )


def write_keys(conn: Connection, lookup: Lookup) -> None:
    """Put the keys in place of the staged values.

    A value that was looked up in vain moves to the context, since it could by chance be another person's key.
    """
    unresolved = f"coalesce(context::jsonb -> 'unresolved', '{{}}') || jsonb_build_object('{lookup.role}', given)"
    kept = f"(coalesce(context, '{{}}')::jsonb || jsonb_build_object('unresolved', {unresolved}))::text"
    changed = "kind IN ('mended', 'empty')" if lookup.direct else "true"
    if lookup.marked:
        conn.execute(
            f"""UPDATE pg_temp.sagdb_staged SET {lookup.role} = coalesce(keys[1], given)
                FROM pg_temp.sagdb_keys WHERE {lookup.mark} || given = {lookup.role}"""
        )
        return
    conn.execute(
        f"""UPDATE pg_temp.sagdb_staged
            SET {lookup.role} = keys[1], context = CASE kind WHEN 'unknown' THEN {kept} ELSE context END
            FROM pg_temp.sagdb_keys WHERE given = {lookup.role} AND {changed}"""
    )
