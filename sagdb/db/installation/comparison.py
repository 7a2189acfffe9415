"""Asking how the catalog differs from a description. sql/24_comparison.sql makes the comparison."""

import json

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
