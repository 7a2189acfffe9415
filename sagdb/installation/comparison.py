"""Asking how the catalog differs from a description. sql/24_comparison.sql makes the comparison."""

import json

from sagdb.compiler.protects import BoundProtect
from sagdb.compiler.reading import BoundWatch
from sagdb.db.connection import Connection, Row, column, rows, value


def stored(conn: Connection) -> Row | None:
    """The description that the last `apply` or upgrade left."""
    wanted: Row | None = value(conn, "SELECT wanted FROM sagdb.description")
    return wanted


def store(conn: Connection, wanted: Row) -> None:
    conn.execute(
        """INSERT INTO sagdb.description (wanted) VALUES (%s)
           ON CONFLICT (only_row) DO UPDATE SET wanted = excluded.wanted""",
        [json.dumps(wanted)],
    )


def compare(conn: Connection, wanted: Row) -> list[Row]:
    """Rows of the type sagdb.fault."""
    return rows(conn, "SELECT * FROM sagdb.compare(%s)", [json.dumps(wanted)])


def present_faults(conn: Connection) -> list[Row]:
    """The faults by the stored description, without their repairs. Workers and auditors may ask too."""
    return rows(conn, "SELECT * FROM sagdb.faults")


def slow_partitions(conn: Connection, wanted: Row) -> list[tuple[str, str]]:
    """A sentence and a mend for each table with partitions that `apply` could watch a statement at a time."""
    query = "SELECT detail, mend FROM sagdb.partition_faults(%s) WHERE status = 'ok'"
    return conn.execute(query, [json.dumps(wanted)]).fetchall()


def steps(conn: Connection, part: str, wanted: Row) -> list[tuple[str, str]]:
    """A sentence and a statement for each repair that one part of the comparison calls for."""
    query = f"SELECT change, repair FROM sagdb.{part}(%s) WHERE repair IS NOT NULL"
    return conn.execute(query, [json.dumps(wanted)]).fetchall()


def mend_privileges(conn: Connection) -> list[str]:
    """Make the privileges in the schema what they should be. Returns a sentence for each change."""
    return column(conn, "SELECT sagdb.mend_privileges()")


def installed_triggers(conn: Connection) -> list[Row]:
    """Our triggers on the host's tables, with the copies that partitions inherit."""
    return rows(
        conn,
        """SELECT p.proname AS function, t.tgname AS trigger, t.tgrelid AS oid, t.tgparentid <> 0 AS inherited,
                  format('%I.%I', n.nspname, c.relname) AS label, t.tgenabled IN ('O', 'A') AS enabled
           FROM pg_trigger t JOIN pg_proc p ON p.oid = t.tgfoid
           JOIN pg_class c ON c.oid = t.tgrelid JOIN pg_namespace n ON n.oid = c.relnamespace
           WHERE p.pronamespace = 'sagdb'::regnamespace AND starts_with(p.proname, 'watch_')
           ORDER BY label, trigger""",
    )


def plan_triggers(conn: Connection, watches: list[BoundWatch]) -> list[tuple[str, str]]:
    """What it takes to have exactly these watches: a sentence and a statement for each step."""
    return steps(conn, "trigger_faults", {"watches": [watch.wanted for watch in watches]})


def plan_policies(conn: Connection, protects: list[BoundProtect]) -> list[tuple[str, str]]:
    """What it takes to protect exactly these tables: a sentence and statements for each step."""
    return steps(conn, "policy_faults", {"protects": [protect.wanted for protect in protects]})
