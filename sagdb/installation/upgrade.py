"""The part of `migrate` that SQL alone cannot do: compiling the stored configuration for the new schema."""

from sagdb.compiler.protects import protected_relations
from sagdb.db import settings
from sagdb.db.connection import Connection, column, value
from sagdb.errors import ConfigError
from sagdb.installation import comparison
from sagdb.installation.description import describe, install


def lock_protected_tables(conn: Connection) -> None:
    """A reader locks its table and then sagdb's. An upgrade takes them in the same order, to avoid a deadlock."""
    query = """SELECT c.oid::regclass::text FROM pg_policy p JOIN pg_class c ON c.oid = p.polrelid
               WHERE polname = 'sagdb_protect' AND pg_has_role(c.relowner, 'USAGE') ORDER BY c.relispartition, c.oid"""
    if tables := column(conn, query):
        conn.execute(f"LOCK TABLE {', '.join(tables)}")


def lock_watched_tables(conn: Connection) -> None:
    """A writer, too, locks its table before sagdb's, and an upgrade may have to replace that table's triggers."""
    query = """SELECT c.oid::regclass::text FROM pg_class c
               WHERE has_table_privilege(c.oid, 'UPDATE, DELETE, TRUNCATE') AND c.relkind IN ('r', 'p') AND EXISTS (
                   SELECT FROM pg_trigger WHERE tgrelid = c.oid AND starts_with(tgname, 'sagdb_watch_'))
               ORDER BY c.relispartition, c.oid"""
    if tables := column(conn, query):
        conn.execute(f"LOCK TABLE {', '.join(tables)} IN SHARE ROW EXCLUSIVE MODE")


def _is_attached(conn: Connection) -> bool:
    """False after `uninstall`, which an upgrade must not undo."""
    query = "SELECT true FROM pg_proc WHERE pronamespace = 'sagdb'::regnamespace AND proname ~ '^watch_' LIMIT 1"
    return bool(value(conn, query) or protected_relations(conn))


def _mend_sequences(conn: Connection) -> list[str]:
    query = "SELECT sagdb.label(sequence), setval(sequence, safe_from) FROM sagdb.sequences_behind()"
    return [f"move the sequence {name} past its table" for name in column(conn, query)]


def bring_up_to_date(conn: Connection) -> list[str]:
    """Mend the schema's privileges and sequences, and compile afresh if today's code would do so differently.

    An entry that no longer fits the host stays installed as it was, and the comparison reports it.
    """
    conn.execute("SELECT FROM sagdb.installation FOR UPDATE")
    done = comparison.mend_privileges(conn) + _mend_sequences(conn)
    version = settings.latest_version(conn)
    if version is None:
        return done
    stored = comparison.stored(conn)
    if stored and "detached" in stored:
        return done
    try:
        description = describe(conn, settings.load(conn), version)
    except ConfigError as error:
        if stored is None:
            kept = column(conn, "SELECT proname FROM pg_proc WHERE pronamespace = 'sagdb'::regnamespace")
            comparison.store(conn, {"refused": [{"area": "rules", "detail": str(error)}], "kept": kept})
        return done
    if stored is None or stored.get("source") != description.wanted["source"]:
        done += ["compile the rules", *install(conn, description, attach=_is_attached(conn), release=False)]
    return done


def stale_indexes(conn: Connection) -> list[str]:
    """The host's indexes on sagdb's helper functions, whose results an upgrade may have changed."""
    return column(
        conn,
        """SELECT DISTINCT sagdb.label(i.indexrelid) FROM pg_depend d
           JOIN pg_index i ON d.classid = 'pg_class'::regclass AND i.indexrelid = d.objid
           JOIN pg_proc p ON d.refclassid = 'pg_proc'::regclass AND p.oid = d.refobjid
           WHERE p.pronamespace = 'sagdb'::regnamespace ORDER BY 1""",
    )
