"""The catalog and state queries behind `doctor`."""

from sagdb.db.connection import Connection, Row, column, rows, value


def bypassing_roles(conn: Connection, table: int) -> list[Row]:
    """Roles that can read the table and that its row-level security does not bind."""
    return rows(
        conn,
        """SELECT r.rolname AS name, why, r.rolname IN (SELECT holder FROM sagdb.role_holder
                                                        WHERE role IN ('app', 'user')) AS gated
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


def bypassing_views(conn: Connection, table: int) -> list[str]:
    """Views that read the table with the rights of an owner who bypasses its policies, for other roles."""
    return column(
        conn,
        """SELECT DISTINCT v.oid::regclass::text
           FROM pg_depend d JOIN pg_rewrite w ON w.oid = d.objid AND d.classid = 'pg_rewrite'::regclass
           JOIN pg_class v ON v.oid = w.ev_class JOIN pg_roles o ON o.oid = v.relowner
           JOIN pg_class c ON c.oid = d.refobjid
           WHERE c.oid = %s AND EXISTS (SELECT FROM aclexplode(v.relacl) a WHERE a.grantee <> v.relowner)
             AND NOT EXISTS (SELECT FROM unnest(v.reloptions) option WHERE option ~ '^security_invoker=(t|on|1|y)')
             AND (o.rolsuper OR o.rolbypassrls OR pg_has_role(o.oid, c.relowner, 'USAGE') AND NOT c.relforcerowsecurity)
           ORDER BY 1""",
        [table],
    )


def hides_rows(conn: Connection, table: int) -> bool:
    """Whether policies of the host's own apply to this role on the table."""
    query = """SELECT row_security_active(%(table)s::oid)
                  AND NOT EXISTS (SELECT FROM pg_policy WHERE polrelid = %(table)s AND polname = 'sagdb_open')"""
    return bool(value(conn, query, {"table": table}))


def is_indexed(conn: Connection, table: int, column_number: int) -> bool:
    query = "SELECT true FROM pg_index WHERE indrelid = %s AND indkey[0] = %s AND indisvalid LIMIT 1"
    return bool(value(conn, query, [table, column_number]))


def open_schemas(conn: Connection, schemas: list[str]) -> list[str]:
    query = """SELECT nspname FROM pg_namespace
               WHERE nspname = ANY (%s) AND has_schema_privilege('public', oid, 'CREATE')"""
    return column(conn, query, [schemas])


def unguarded_evidence(conn: Connection) -> list[str]:
    return column(
        conn,
        """SELECT tgrelid::regclass::text FROM pg_trigger
           WHERE tgfoid = 'sagdb.refuse_change'::regproc AND tgenabled NOT IN ('O', 'A') ORDER BY 1""",
    )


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
