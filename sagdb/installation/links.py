"""The columns of other tables that decide whose a protected row is, and who can change them."""

import re
from collections.abc import Iterator

from sagdb.compiler.expressions import Expression, row_of
from sagdb.compiler.host import Table, find_table, identifier, word
from sagdb.compiler.protects import BoundProtect
from sagdb.compiler.rules import Screen
from sagdb.db.connection import Connection, Row, rows, value

_CHANGERS = """
    SELECT quote_ident(name) AS name, ARRAY(
               SELECT quote_ident(r.rolname) FROM pg_roles r
               WHERE quote_ident(r.rolname) = ANY (%(roles)s)
                 AND has_column_privilege(r.oid, %(table)s::oid, name, %(privileges)s) ORDER BY 1) AS roles
    FROM unnest(%(columns)s::text[]) name"""


def plan_of(conn: Connection, query: str, *switched_off: str) -> Row:
    """The query's plan, in which views are spelled out."""
    with conn.transaction(force_rollback=True):
        conn.execute("; ".join(f"SET LOCAL {setting} = off" for setting in ("jit", *switched_off)))
        (explained,) = value(conn, f"EXPLAIN (VERBOSE, FORMAT JSON) {query}")
    return dict(explained["Plan"])


def nodes(plan: Row) -> Iterator[Row]:
    yield plan
    for below in plan.get("Plans", []):
        yield from nodes(below)


def _used(plan: Row) -> Iterator[str]:
    """The plan's conditions, keys and results. The output of a join's input is left out: it may list every column."""
    for node in nodes(plan):
        for key, held in node.items():
            if key != "Plans" and (key != "Output" or node.get("Parent Relationship") not in ("Outer", "Inner")):
                yield from map(str, held if isinstance(held, list) else [held])


def columns_read(conn: Connection, query: str) -> list[tuple[Table, list[str]]]:
    """The tables that a query reads through any views, and the columns that it uses. A partition stands for its root.

    The query must have more than one item in its FROM clauses, or else the plan does not say whose a column is.
    """
    plan = plan_of(conn, query)
    used, aliases = " ".join(_used(plan)), dict[str, set[str]]()
    root = "SELECT sagdb.label(coalesce(pg_partition_root(found), found)) FROM sagdb.relation(%s) found"
    for node in filter(lambda node: "Relation Name" in node, nodes(plan)):
        label = value(conn, root, [identifier(node["Schema"], node["Relation Name"])])
        # A partition's alias is its root's, with a number.
        aliases.setdefault(label, set()).update({node["Alias"], re.sub(r"_\d+$", "", node["Alias"])})
    found = []
    for label in sorted(aliases):
        table, prefix = find_table(conn, label, label), "|".join(map(word, aliases[label]))
        names = [name for name in table.columns if re.search(rf'({prefix})"?\.(\*|"?{word(name)})', used)]
        found.append((table, names))
    return found


def changeable_links(conn: Connection, screen: Screen, protect: BoundProtect, roles: list[str]) -> dict[str, list[str]]:
    """For each such column that any of these roles may write, the roles."""
    readings = []
    if isinstance(subject := protect.subject, Expression):
        readings.append((f"SELECT {subject} FROM {row_of(protect.table)}", "UPDATE"))
    if merged := screen.subjects.merged_into:
        # A new record that is merged into an old one opens the old one's rows too.
        query = f"SELECT subject.{merged} FROM {screen.subjects.table} subject, generate_series(1, 2)"
        readings.append((query, "INSERT, UPDATE"))
    found: dict[str, list[str]] = {}
    for query, privileges in readings if roles else []:
        for table, names in columns_read(conn, query):
            found |= changers(conn, table, names, roles, privileges)
    return found


def changers(
    conn: Connection, table: Table, columns: list[str], roles: list[str], privileges: str
) -> dict[str, list[str]]:
    """For each of the columns on which any of these roles has one of the privileges, the roles."""
    given = {"roles": roles, "table": table.oid, "columns": columns, "privileges": privileges}
    return {f"{table.label}.{r['name']}": r["roles"] for r in rows(conn, _CHANGERS, given) if r["roles"]}
