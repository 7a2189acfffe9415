"""Listing imports, and withdrawing one."""

from sagdb.db.connection import Connection, Row, column, rows

COLUMNS = ("import_id", "logged_at", "db_user", "origin", "live", "accesses", "first_at", "last_at", "retracted_for")


def imports(conn: Connection) -> list[Row]:
    query = """SELECT i.*, r.reason AS retracted_for
               FROM sagdb.import i LEFT JOIN sagdb.retraction r USING (import_id) ORDER BY import_id"""
    return rows(conn, query)


def retract(conn: Connection, import_id: int, reason: str) -> Row:
    query = "SELECT %(id)s AS import_id, * FROM sagdb.retract_import(%(id)s::integer, %(reason)s)"
    return rows(conn, query, {"id": import_id, "reason": reason})[0]


def overlapping(conn: Connection, import_id: int) -> list[int]:
    """The later imports that stand and come near this one in time, so that they may have left out its rows."""
    return column(
        conn,
        """SELECT later.import_id FROM sagdb.import this JOIN sagdb.import later ON later.import_id > this.import_id
           WHERE this.import_id = %s AND later.import_id NOT IN (SELECT import_id FROM sagdb.retraction)
             AND later.first_at - interval '1 day' <= this.last_at AND later.last_at + interval '1 day' >= this.first_at
           ORDER BY 1""",
        [import_id],
    )
