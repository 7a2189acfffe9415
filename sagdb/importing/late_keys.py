"""Imported accesses whose actor or subject was unknown: the worker looks for them again, and so does a later import."""

import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

from psycopg import RawCursor

from sagdb.compiler.rules import Screen
from sagdb.db.connection import Connection, column, value
from sagdb.errors import SagdbError
from sagdb.importing.overlaps import pair

_LOCK = "'sagdb.import'::regclass::oid::bigint"


@contextmanager
def paused(conn: Connection) -> Iterator[None]:
    """Keep the worker from finding a stored row's key between the reading of a file and its comparison with the log."""
    conn.execute(f"SELECT pg_advisory_lock_shared({_LOCK})")
    try:
        yield
    finally:
        if conn.info.transaction_status.name in ("IDLE", "INTRANS"):
            conn.execute(f"SELECT pg_advisory_unlock_shared({_LOCK})")


def keep_looking(conn: Connection, import_id: int, columns: Mapping[str, str] | None) -> None:
    """Tell the worker where to look for the unknown values of a live import."""
    query = "SELECT sagdb.tie_unscreened(i, %s::jsonb) FROM sagdb.import i WHERE import_id = %s"
    conn.execute(query, [None if columns is None else json.dumps(dict(columns)), import_id])


def _resolving(screen: Screen) -> str:
    """A query for the stored rows that lack a key, and with the keys found by the columns in $1 fit a fresh row."""
    unknown = " OR ".join(
        f"NOT EXISTS (SELECT FROM {party.table} host WHERE host.{party.key} = {party.key.typed(f'a.{role}')})"
        for role, party in (("actor", screen.actors), ("subject", screen.subjects))
    )
    return f"""
        WITH sagdb_lacking AS MATERIALIZED (
            SELECT array_agg(access_id) AS ids, array_agg(origin) AS origins,
                   array_agg(ROW(actor, subject, at, action, source, context)::sagdb.attempt) AS accesses
            FROM sagdb.access a
            WHERE logged_at BETWEEN $2::timestamptz AND $3::timestamptz AND source = 'import' AND ({unknown})
              AND at BETWEEN (SELECT min(at) FROM pg_temp.sagdb_stored) AND (SELECT max(at) FROM pg_temp.sagdb_stored)
              AND NOT EXISTS (SELECT FROM sagdb.superseded s WHERE s.access_id = a.access_id)
              AND coalesce(import_id, 0) NOT IN (SELECT import_id FROM sagdb.retraction)
              AND (logged_at, writer, origin) NOT IN (SELECT logged_at, writer, origin FROM sagdb.import_retracted))
        SELECT s.id, s.origin, ROW(s.actor, s.subject, s.at, s.action, s.source, s.context)::sagdb.attempt AS access
        FROM sagdb_lacking, unnest(ids, origins, sagdb.with_keys(accesses, $1::jsonb), accesses)
             s (id, origin, actor, subject, at, action, source, context, old_actor, old_subject,
                old_at, old_action, old_source, old_context)
        WHERE (s.actor, s.subject) IS DISTINCT FROM (old_actor, old_subject)
          AND EXISTS (SELECT FROM pg_temp.sagdb_fresh f WHERE ({pair("f")}) = ({pair("s")})
                      AND f.at BETWEEN s.at - interval '1 minute' AND s.at + interval '1 minute')"""


def resolve_stored(conn: Connection, screen: Screen, columns: Mapping[str, str], note: Callable[[str], object]) -> bool:
    """Log again the stored rows that the fresh ones give a key to, and screen those that wait. Returns whether any."""
    cursor, resolved = RawCursor(conn), 0
    logged = conn.execute("SELECT min(logged_at), max(logged_at) FROM pg_temp.sagdb_stored").fetchall()[0]
    # Before schema 0004, an unscreened access was not tied to its row of the log.
    cursor.execute(
        """SELECT sagdb.tie_unscreened(i, NULL) FROM sagdb.import i
           WHERE live AND logged_at BETWEEN $1 AND $2 AND import_id NOT IN (SELECT import_id FROM sagdb.retraction)
             AND logged_at IN (SELECT logged_at FROM sagdb.unscreened WHERE import_id IS NULL)""",
        logged,
    )
    earlier = column(conn, "SELECT DISTINCT looked_up_in::text FROM sagdb.unscreened WHERE looked_up_in <> '{}'")
    for each in dict.fromkeys([json.dumps(dict(columns)), *earlier]):
        resolved += cursor.execute(
            f"SELECT sagdb.log_with_keys(id, access, origin, $1::jsonb) FROM ({_resolving(screen)}) found",
            [each, *logged],
        ).rowcount
    if value(conn, "SELECT sagdb.gave_up()"):
        raise SagdbError("a table that the rules read is locked, so nothing was imported; try again")
    if resolved:
        note(f"rows of earlier imports that gain a key which was unknown then: {resolved}; live ones are screened now")
    return resolved > 0
