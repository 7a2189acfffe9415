"""The columns of other tables that decide whose a protected row is, and who can change them."""

from collections.abc import Iterator

from sagdb.compiler.expressions import Expression, row_of
from sagdb.compiler.host import Table, find_table, identifier
from sagdb.compiler.protects import BoundProtect
from sagdb.compiler.rules import Screen
from sagdb.db.connection import Connection, Row, column, rows, value

_CHANGERS = """
    SELECT quote_ident(name) AS name, ARRAY(
               SELECT quote_ident(r.rolname) FROM pg_roles r
               WHERE quote_ident(r.rolname) = ANY (%(roles)s)
                 AND has_column_privilege(r.oid, %(table)s::oid, name, %(privileges)s) ORDER BY 1) AS roles
    FROM unnest(%(columns)s::text[]) name"""


def _scanned(plan: Row) -> Iterator[str]:
    if "Relation Name" in plan:
        yield identifier(plan["Schema"], plan["Relation Name"])
    for below in plan.get("Plans", []):
        yield from _scanned(below)


def _tables_read(conn: Connection, query: str) -> list[Table]:
    """Through any views. A partition stands for its root."""
    with conn.transaction(force_rollback=True):
        (explained,) = value(conn, f"EXPLAIN (VERBOSE, FORMAT JSON) {query}")
    roots = """SELECT DISTINCT sagdb.label(coalesce(pg_partition_root(found), found))
               FROM unnest(%s::text[]) name, sagdb.relation(name) found ORDER BY 1"""
    return [find_table(conn, label, label) for label in column(conn, roots, [list(_scanned(explained["Plan"]))])]


def changeable_links(conn: Connection, screen: Screen, protect: BoundProtect, roles: list[str]) -> dict[str, list[str]]:
    """For each such column that any of these roles may write, the roles."""
    readings = []
    if isinstance(subject := protect.subject, Expression):
        readings.append((f"SELECT {subject} FROM {row_of(protect.table)}", subject.name, "UPDATE"))
    if merged := screen.subjects.merged_into:
        # A new record that is merged into an old one opens the old one's rows too.
        readings.append((f"SELECT {merged} FROM {screen.subjects.table}", merged.name, "INSERT, UPDATE"))
    found: dict[str, list[str]] = {}
    for query, text, privileges in readings if roles else []:
        for table in _tables_read(conn, query):
            names = [each.name for each in table.named_in(text) or table.columns.values()]
            given = {"roles": roles, "table": table.oid, "columns": names, "privileges": privileges}
            found |= {f"{table.label}.{r['name']}": r["roles"] for r in rows(conn, _CHANGERS, given) if r["roles"]}
    return found
