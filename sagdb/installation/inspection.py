"""The catalog and state queries behind `doctor`."""

from sagdb.db.connection import Connection, Row, column, rows, value


def bypassing_roles(conn: Connection, table: int) -> list[Row]:
    """Roles that can read the table and that its row-level security does not bind."""
    return rows(
        conn,
        """SELECT r.rolname AS name, why, r.oid IN (SELECT sagdb.roles_holding('{app, user}')) AS gated
           FROM pg_roles r, pg_class c, LATERAL (SELECT CASE
               WHEN r.rolsuper THEN 'superuser'
               WHEN r.rolbypassrls THEN 'BYPASSRLS'
               WHEN pg_has_role(r.oid, c.relowner, 'MEMBER') AND NOT c.relforcerowsecurity THEN
                   CASE r.oid WHEN c.relowner THEN 'owner' ELSE 'member of the owner' END END AS why) reason
           WHERE c.oid = %s AND why IS NOT NULL AND r.rolname !~ '^pg_'
             AND (why <> 'BYPASSRLS' OR has_any_column_privilege(r.oid, c.oid, 'SELECT'))
           ORDER BY 1""",
        [table],
    )


def hides_rows(conn: Connection, table: int) -> bool:
    """Whether a policy may hide rows of the table from this role."""
    query = """SELECT row_security_active(%(table)s::oid) AND (
                   NOT EXISTS (SELECT FROM pg_policy WHERE polrelid = %(table)s AND polname = 'sagdb_open')
                   OR EXISTS (SELECT FROM pg_policy WHERE polrelid = %(table)s AND NOT polpermissive
                              AND pg_get_expr(polqual, polrelid) !~ 'CURRENT_USER.*sagdb'))"""
    return bool(value(conn, query, {"table": table}))


def copies_kept_closed(conn: Connection) -> list[str]:
    """Tables that left a protected one, by a rename or a detach, and that still have its policies."""
    query = """SELECT sagdb.label(polrelid) FROM pg_policy WHERE polname = 'sagdb_protect' AND polrelid NOT IN (
                   SELECT relation FROM sagdb.description, sagdb.protected_members(wanted)) ORDER BY 1"""
    return column(conn, query)


def is_indexed(conn: Connection, table: int, column_number: int) -> bool:
    query = "SELECT true FROM pg_index WHERE indrelid = %s AND indkey[0] = %s AND indisvalid LIMIT 1"
    return bool(value(conn, query, [table, column_number]))


def open_schemas(conn: Connection, schemas: list[str]) -> list[str]:
    query = """SELECT nspname FROM pg_namespace
               WHERE nspname = ANY (%s) AND has_schema_privilege('public', oid, 'CREATE')"""
    return column(conn, query, [schemas])


def unscreened(conn: Connection) -> list[Row]:
    return rows(conn, "SELECT problem, faults, count(*) FROM sagdb.unscreened GROUP BY 1, 2 ORDER BY 1, 2")


def set_aside(conn: Connection) -> list[Row]:
    query = "SELECT ticket, type, set_aside FROM sagdb.queue WHERE set_aside IS NOT NULL ORDER BY entry_id LIMIT 20"
    return rows(conn, query)


def has_next_partition(conn: Connection) -> bool:
    return bool(
        value(
            conn,
            """SELECT to_regclass('sagdb.access_' || to_char(
                          sagdb.transaction_time() AT TIME ZONE 'UTC' + '1 month', 'YYYY_MM')) IS NOT NULL""",
        )
    )


def managed_by_partman(conn: Connection, table: int) -> bool | None:
    """Whether pg_partman manages the table. None if it is installed, and this role may not read its settings."""
    query = """SELECT sagdb.label(oid) AS label,
                      has_table_privilege(oid, 'SELECT') AND has_schema_privilege(relnamespace, 'USAGE') AS readable
               FROM pg_class JOIN pg_attribute ON attrelid = oid AND attname = 'parent_table'
               WHERE relname = 'part_config'"""
    for found in rows(conn, query):
        if not found["readable"]:
            return None
        query = f"""SELECT true FROM {found["label"]}, pg_class c JOIN pg_namespace n ON n.oid = relnamespace
                    WHERE c.oid = {table:d} AND parent_table = nspname || '.' || relname"""
        if value(conn, query):
            return True
    return False


def queue_is_whole(conn: Connection) -> bool:
    """Whether sagdb.waiting_case has exactly the cases without a verdict."""
    query = """SELECT NOT EXISTS (
                   SELECT FROM sagdb.waiting_case w FULL JOIN (
                       SELECT ticket FROM sagdb.draw WHERE drawn UNION SELECT ticket FROM sagdb.opened_case
                       EXCEPT SELECT ticket FROM sagdb.verdict) c USING (ticket)
                   WHERE w.ticket IS NULL OR c.ticket IS NULL)"""
    return bool(value(conn, query))
