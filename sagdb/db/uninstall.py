"""Taking sagdb out of the host, and on request out of the database."""

from sagdb.db.connection import Connection, column, value
from sagdb.db.locks import politely
from sagdb.db.protect import plan_policies
from sagdb.db.watch import plan_triggers
from sagdb.errors import SagdbError

# The host's own objects that DROP SCHEMA ... CASCADE would take along.
_DEPENDENTS = """
    SELECT DISTINCT pg_describe_object(d.classid, d.objid, d.objsubid)
    FROM pg_depend d, pg_identify_object(d.refclassid, d.refobjid, 0) used,
         pg_identify_object_as_address(d.classid, d.objid, 0) dependent
    WHERE d.deptype = 'n' AND d.objid >= 16384 AND used.schema = 'sagdb'
      AND dependent.object_names[1] <> 'sagdb' AND dependent.object_names[1] NOT LIKE 'sagdb.%'
    ORDER BY 1"""


def uninstall(conn: Connection, *, drop_evidence: bool, dry_run: bool = False) -> list[str]:
    """Returns a sentence for each thing done."""

    def work() -> list[str]:
        if value(conn, "SELECT to_regnamespace('sagdb')") is None:
            return []
        conn.execute("SET LOCAL search_path = pg_catalog, pg_temp; SELECT FROM sagdb.installation FOR UPDATE")
        steps = plan_triggers(conn, []) + plan_policies(conn, [])
        if drop_evidence:
            steps.append(("drop the schema sagdb, with all its evidence", "DROP SCHEMA sagdb CASCADE"))
        for _, statement in [] if dry_run else steps:
            if statement.startswith("DROP SCHEMA") and (dependents := column(conn, _DEPENDENTS)):
                raise SagdbError(f"{'; '.join(dependents)} would be dropped along with sagdb; drop that first")
            conn.execute(statement)
        return [sentence for sentence, _ in steps]

    return politely(conn, work)
