"""A clock that the schema's owner sets by hand, for the demo, the tests and the benchmarks.

It works by redefining sagdb.now(), which takes ownership of the schema. `doctor` reports it.
"""

from datetime import datetime

from sagdb.db.connection import Connection, value

# A cycle that was cut at the very moment the clock shows must still count as ended.
_READING = """(SELECT greatest(moment, (SELECT max(ends_at) FROM sagdb.cycle WHERE cut_by IS NOT NULL))
               FROM sagdb.manual_clock)"""


def _define(conn: Connection, now: str, transaction_time: str) -> None:
    for name, traits, body in (("now", "VOLATILE", now), ("transaction_time", "STABLE", transaction_time)):
        conn.execute(f"CREATE OR REPLACE FUNCTION sagdb.{name}() RETURNS timestamptz LANGUAGE sql {traits} {body}")


def is_manual(conn: Connection) -> bool:
    return bool(value(conn, "SELECT to_regclass('sagdb.manual_clock') IS NOT NULL"))


def set_clock(conn: Connection, moment: datetime) -> None:
    """Stop the clock at `moment`."""
    if not is_manual(conn):
        with conn.transaction():
            conn.execute("CREATE TABLE sagdb.manual_clock AS SELECT now() AS moment")
            conn.execute("ALTER TABLE sagdb.manual_clock REPLICA IDENTITY FULL")
            conn.execute("SELECT sagdb.make_private('sagdb.manual_clock'::regclass)")
            body = f"SECURITY DEFINER SET search_path = pg_catalog, pg_temp RETURN {_READING}"
            _define(conn, body, body)
    conn.execute("UPDATE sagdb.manual_clock SET moment = %s", [moment])
    conn.execute("SELECT sagdb.rewind_person_log()")


def release_clock(conn: Connection) -> None:
    """Go back to real time."""
    with conn.transaction():
        _define(conn, "RETURN pg_catalog.clock_timestamp()", "RETURN pg_catalog.now()")
        conn.execute("DROP TABLE IF EXISTS sagdb.manual_clock")
        conn.execute("SELECT sagdb.rewind_person_log()")
