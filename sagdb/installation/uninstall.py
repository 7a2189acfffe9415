"""Taking sagdb out of the host, and on request out of the database."""

from sagdb.compiler.protects import protected_relations
from sagdb.db.connection import Connection, column, value
from sagdb.db.locks import politely
from sagdb.errors import SagdbError
from sagdb.installation.comparison import plan_policies, plan_triggers

# The host's own objects that DROP SCHEMA ... CASCADE would take along.
_DEPENDENTS = """
    SELECT DISTINCT pg_describe_object(d.classid, d.objid, d.objsubid)
    FROM pg_depend d, pg_identify_object(d.refclassid, d.refobjid, 0) used,
         pg_identify_object_as_address(d.classid, d.objid, 0) dependent
    WHERE d.deptype = 'n' AND d.objid >= 16384 AND used.schema = 'sagdb'
      AND dependent.object_names[1] <> 'sagdb' AND dependent.object_names[1] NOT LIKE 'sagdb.%'
    ORDER BY 1"""


def _steps(conn: Connection) -> list[tuple[str, str]]:
    if value(conn, "SELECT to_regclass('sagdb.description')") is not None:
        return plan_triggers(conn, []) + plan_policies(conn, [])
    # Schema 0001 has no comparison, and nobody should have to upgrade in order to leave.
    query = """SELECT oid::regprocedure::text FROM pg_proc
               WHERE pronamespace = 'sagdb'::regnamespace AND proname ~ '^watch_'"""
    steps = [(f"stop watching with {name}", f"DROP FUNCTION {name} CASCADE") for name in column(conn, query)]
    for relation in protected_relations(conn):
        label = relation["label"]
        statements = [f"DROP POLICY IF EXISTS {name} ON {label}" for name in ("sagdb_protect", "sagdb_open")]
        if relation["opened"] and not relation["host_policies"]:
            statements.append(f"ALTER TABLE {label} DISABLE ROW LEVEL SECURITY")
        steps.append((f"stop protecting {label}", "; ".join(statements)))
    return steps


def uninstall(conn: Connection, *, drop_evidence: bool, dry_run: bool = False) -> list[str]:
    """Returns a sentence for each thing done."""

    def work() -> list[str]:
        if value(conn, "SELECT to_regnamespace('sagdb')") is None:
            return []
        conn.execute("SET LOCAL search_path = pg_catalog, pg_temp; SELECT FROM sagdb.installation FOR UPDATE")
        steps = _steps(conn)
        if drop_evidence:
            steps.append(("drop the schema sagdb, with all its evidence", "DROP SCHEMA sagdb CASCADE"))
        for _, statement in [] if dry_run else steps:
            if statement.startswith("DROP SCHEMA") and (dependents := column(conn, _DEPENDENTS)):
                raise SagdbError(f"{'; '.join(dependents)} would be dropped along with sagdb; drop that first")
            conn.execute(statement)
        if not dry_run and value(conn, "SELECT to_regproc('sagdb.drop_unused_row_tests')"):
            conn.execute("SELECT sagdb.drop_unused_row_tests()")
        return [sentence for sentence, _ in steps]

    return politely(conn, work)
