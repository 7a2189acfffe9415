"""Leaving out the rows of an import that are stored already, exactly or with a coarser time or without their action."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import NamedTuple

from psycopg import RawCursor

from sagdb.compiler.host import literal
from sagdb.db.connection import Connection, value
from sagdb.errors import InputError

_FRESH, _STORED = "pg_temp.sagdb_fresh", "pg_temp.sagdb_stored"
_FINEST = timedelta(microseconds=1)
_MICROSECONDS = "date_part('microseconds', at)::integer"
# What rows show of their file: the last place that most of its times keep, and whether it may have had no actions.
_SHAPE = f"""
    coalesce(percentile_disc(0.5) WITHIN GROUP (ORDER BY CASE date_part('microseconds', at) WHEN 0 THEN 60000000 ELSE
        CASE {" ".join(f"WHEN {_MICROSECONDS} % {10**n} = 0 THEN {10**n}" for n in range(6, -1, -1))} END
    END), 1) * interval '1 microsecond' AS unit, bool_and(action = 'read') AS actionless"""
_COLUMNS = """actor text, subject text, at timestamptz, action text, context jsonb, origin text, logged_at timestamptz,
              unit interval DEFAULT '1 microsecond', actionless boolean DEFAULT false"""


def pair(alias: str) -> str:
    """SQL for who a row is about, never NULL. Without a key, that is the value which was looked up in vain."""
    return ", ".join(
        f"coalesce({alias}.{role}, concat(chr(31), ltrim(lower({alias}.context -> 'unresolved' ->> '{role}'), '0')))"
        for role in ("actor", "subject")
    )


@contextmanager
def _without_loops(conn: Connection) -> Iterator[None]:
    """The planner cannot tell how many rows pair off, and a nested loop over them is quadratic."""
    conn.execute("SET LOCAL enable_nestloop = off")
    yield
    conn.execute("SET LOCAL enable_nestloop TO DEFAULT")


class _Likeness(NamedTuple):
    """When a fresh row is the same as one of the stored rows that `among` selects."""

    among: str = "true"
    unit: timedelta = _FINEST
    rounded: bool = False
    by_action: bool = True
    is_fresh_coarser: bool = False
    """If so, the few fresh rows that have kept a finer time are left out."""

    @property
    def twins(self) -> str:
        """A query that pairs such rows off, one to one."""
        moment = f"at + {literal(self.unit / 2 * self.rounded)}::interval"
        moment = "at" if self.unit == _FINEST else f"date_bin({literal(self.unit)}::interval, {moment}, 'epoch')"
        same = f"{moment}, {pair('a')}, " + ("lower(coalesce(action, ''))" if self.by_action else "''::text")
        margin = f"{literal(self.unit)}::interval"
        near = f"""at BETWEEN (SELECT min(at) - {margin} FROM {_STORED} WHERE {self.among})
                          AND (SELECT max(at) + {margin} FROM {_STORED} WHERE {self.among})"""
        near += f" AND date_bin({margin}, at, 'epoch') = at" * self.is_fresh_coarser
        fresh, stored = (
            f"""(SELECT {same}, row_number() OVER (PARTITION BY {same} ORDER BY at), ctid AS place, actor, subject, at,
                        action FROM {table} a WHERE {where}) {name} (moment, who, whom, what, number)"""
            for name, table, where in (("fresh", _FRESH, near), ("stored", _STORED, self.among))
        )
        return f"""SELECT fresh.place, stored.place AS stored_place, fresh.actor, fresh.subject, fresh.at, fresh.action,
                          stored.at AS stored_at, stored.action AS stored_action
                   FROM {fresh} JOIN {stored} USING (moment, who, whom, what, number)"""


class Overlap:
    """The stored rows within a minute of the fresh ones, which run from `first` to `last`."""

    def __init__(self, conn: Connection, first: str | None, last: str | None, dry_run: bool) -> None:
        self._conn, self._dry_run, self._unit = conn, dry_run, _FINEST
        self._since = f"{literal(first)}::timestamptz - interval '1 minute'"
        self._until = f"{literal(last)}::timestamptz + interval '1 minute'"
        for table in ("sagdb_stored", "sagdb_earlier") if dry_run else ("sagdb_stored",):
            conn.execute(f"CREATE TEMP TABLE IF NOT EXISTS {table} ({_COLUMNS}) ON COMMIT DROP")

    def leave_out_equal(self) -> bool:
        """Read the stored rows, and remove the fresh ones that equal them. Returns whether both sides have more."""
        conn, between = self._conn, f"at BETWEEN {self._since} AND {self._until}"
        conn.execute(
            f"""TRUNCATE {_STORED}; INSERT INTO {_STORED} SELECT actor, subject, at, action, context, origin, logged_at
                FROM sagdb.accesses WHERE source IN ('import', 'watch') AND {between}"""
        )
        if self._dry_run:
            conn.execute(f"INSERT INTO {_STORED} SELECT * FROM pg_temp.sagdb_earlier WHERE {between}")
        both = f"SELECT EXISTS (TABLE {_STORED}) AND EXISTS (TABLE {_FRESH})"
        if value(conn, both):
            self._unit = value(conn, f"SELECT unit FROM (SELECT {_SHAPE} FROM {_FRESH}) shape")
            conn.execute(f"ANALYZE {_STORED}")
            with _without_loops(conn):
                self._remove(_Likeness())
            conn.execute(f"ANALYZE {_STORED}, {_FRESH}")
        return bool(value(conn, both))

    def refuse_bare_dates(self, zone: str) -> None:
        """Dates without their times cannot be paired off with stored rows, and would be stored a second time."""
        wall = f"({{}}.at AT TIME ZONE {literal(zone)})"
        fresh, stored = wall.format("f"), wall.format("a")
        if not value(self._conn, f"SELECT count(*) > 2 AND bool_and({fresh}::time = '00:00') FROM {_FRESH} f"):
            return
        query = f"""SELECT min({fresh})::date FROM {_FRESH} f WHERE ({pair("f")}, {fresh}::date) IN (
                        SELECT {pair("a")}, {stored}::date FROM sagdb.accesses a WHERE source IN ('import', 'watch')
                        AND at BETWEEN {self._since} AND {self._until} + '25 hours' AND {stored}::time <> '00:00')"""
        if day := value(self._conn, query):
            raise InputError(
                f"its dates have no times, and accesses of the same people on {day} are stored with theirs, so they "
                "would be stored twice; export it again with times, or leave out the days that are stored"
            )

    def count_as_stored(self, by_action: bool) -> None:
        """For a dry run: the next file is compared with the rows that are left of this one."""
        self._conn.execute(
            f"""INSERT INTO pg_temp.sagdb_earlier
                SELECT fresh.*, (SELECT count(*) FROM pg_temp.sagdb_earlier), NULL, unit, {not by_action}
                FROM {_FRESH} fresh, (SELECT {_SHAPE} FROM {_FRESH}) shape"""
        )

    def leave_out_alike(self, by_action: bool, note: Callable[[str], object]) -> None:
        """Remove the fresh rows that differ from a stored one only by what one of the two files has lost."""
        with _without_loops(self._conn):
            for origin, stored_unit, actionless in self._shapes():
                among = (
                    f"(origin, unit, actionless) = ({literal(origin)}, {literal(stored_unit)}::interval, {actionless})"
                )
                coarser = _FINEST if self._unit == stored_unit else max(self._unit, stored_unit)
                cut = _Likeness(among, coarser, False, by_action and not actionless, self._unit > stored_unit)
                # A file either cuts its times off or rounds them, and the right guess pairs off more rows.
                best = max(
                    (cut, cut._replace(rounded=True)),
                    key=lambda each: value(self._conn, f"SELECT count(*) FROM ({each.twins}) twins"),
                )
                count, example = self._remove(best)
                if count:
                    note(
                        "rows taken as already stored, though one side has a coarser time or no action column: "
                        f"{count}, such as {example}; to have these in their place, retract the earlier import first"
                    )

    def _shapes(self) -> list[tuple[str, timedelta, bool]]:
        """Keep the stored rows whose pair has a fresh row too, and mark each with what its whole import shows."""
        self._conn.execute(
            f"""DELETE FROM {_STORED} s WHERE NOT EXISTS (
                    SELECT FROM {_FRESH} f WHERE ({pair("f")}) = ({pair("s")})
                    AND f.at BETWEEN (SELECT min(at) - interval '1 minute' FROM {_STORED})
                                 AND (SELECT max(at) + interval '1 minute' FROM {_STORED}))"""
        )
        imports = self._conn.execute(
            f"""WITH near AS MATERIALIZED (
                    SELECT i AS batch, has_actions FROM sagdb.import i LEFT JOIN sagdb.import_shape USING (import_id)
                    WHERE import_id NOT IN (SELECT import_id FROM sagdb.retraction)
                    AND EXISTS (SELECT FROM {_STORED} s WHERE s.origin = i.origin AND at BETWEEN first_at AND last_at))
                SELECT (batch).origin, (batch).first_at::text, (batch).last_at::text, unit,
                       coalesce(NOT has_actions, actionless)
                FROM near, LATERAL (SELECT {_SHAPE} FROM sagdb.whole_rows_of(batch)) shape"""
        )
        RawCursor(self._conn).executemany(
            f"""UPDATE {_STORED}
                SET unit = CASE date_bin($4, at, 'epoch') WHEN at THEN greatest(unit, $4) ELSE unit END,
                    actionless = actionless OR $5 AND action = 'read'
                WHERE origin = $1 AND at BETWEEN $2::timestamptz AND $3::timestamptz AND logged_at IS NOT NULL""",
            imports.fetchall(),
        )
        return self._conn.execute(
            f"SELECT DISTINCT origin, unit, actionless FROM {_STORED} ORDER BY 2, 3, 1"
        ).fetchall()

    def _remove(self, likeness: _Likeness) -> tuple[int, str]:
        """Take the twins out of both tables. Returns how many, and the first in words."""
        count, example = self._conn.execute(
            f"""WITH twins AS MATERIALIZED ({likeness.twins}),
                     fresh AS (DELETE FROM {_FRESH} WHERE ctid = ANY (ARRAY(SELECT place FROM twins))),
                     stored AS (DELETE FROM {_STORED} WHERE ctid = ANY (ARRAY(SELECT stored_place FROM twins)))
                SELECT (SELECT count(*) FROM twins),
                       (SELECT format('%s on %s at %s (%s), stored at %s (%s)', coalesce(actor, 'NULL'),
                                      coalesce(subject, 'NULL'), at::timestamp, action,
                                      stored_at::timestamp, stored_action)
                        FROM (SELECT * FROM twins ORDER BY at LIMIT 1) first)"""
        ).fetchall()[0]
        return count, example
