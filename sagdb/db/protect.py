"""Binding the [[protect]] entries. sql/15_policy_faults.sql explains the policies, and makes them."""

import re
from dataclasses import dataclass

from sagdb.db import keys
from sagdb.db.comparison import steps
from sagdb.db.connection import Connection, Row, row, rows
from sagdb.db.host import Column, Table, family, find_oid, find_table, identifier, word
from sagdb.db.screening import Screen
from sagdb.errors import ConfigError

_RELATIONS = """
    SELECT c.oid, format('%%I.%%I', n.nspname, c.relname) AS label, c.relrowsecurity AS secured,
           (SELECT obj_description(p.oid, 'pg_policy') FROM pg_policy p
            WHERE p.polrelid = c.oid AND p.polname = 'sagdb_protect') AS mark,
           EXISTS (SELECT FROM pg_policy WHERE polrelid = c.oid AND polname = 'sagdb_open') AS opened,
           (SELECT count(*) FROM pg_policy WHERE polrelid = c.oid
            AND polname NOT IN ('sagdb_open', 'sagdb_protect')) AS host_policies
    FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace WHERE {which} ORDER BY label"""

_FAMILY = "c.relkind IN ('r', 'p') AND c.oid IN (SELECT sagdb.family(%s::oid))"

_PROTECTED = "c.oid IN (SELECT polrelid FROM pg_policy WHERE polname IN ('sagdb_protect', 'sagdb_open'))"

_IS_SAGDB = "(SELECT pg_get_userbyid(nspowner) = current_user FROM pg_namespace WHERE nspname = 'sagdb')"


@dataclass(frozen=True)
class BoundProtect:
    path: str
    table: Table
    condition: str
    doubt: str | None = None
    """Why its column may not hold the subject's key, where that is not sure enough to refuse it."""

    @property
    def mark(self) -> str:
        """The comment on its policies."""
        return f"Managed by sagdb apply, for {self.table.label}"

    @property
    def wanted(self) -> Row:
        """Its entry in the description of what should be installed."""
        return {"table": self.table.label, "condition": self.condition, "forced": self.table.forces_security}


def _permitted(subject: Column) -> str:
    """An array computed once per statement, so that the host's index on `subject` serves the policy."""
    if subject.family in ("integer", "uuid", "numeric"):
        base = {"integer": "bigint"}.get(subject.family, subject.family)
        return f"(SELECT sagdb.permitted(NULL::{base}[]))::{base}[]"
    base = "text" if subject.family == "text" else identifier(subject.type_schema, subject.type)
    return f"(SELECT sagdb.permitted(NULL::text[])::{base}[])::{base}[]"


def _read_by_rules(screen: Screen, table: Table) -> bool:
    config, parties = screen.config, (screen.actors.table, screen.subjects.table)
    texts = [rule.when for rule in config.rules + config.exemptions] + [watch.where or "" for watch in config.watches]
    named = re.search(word(table.name), " ".join(texts), re.IGNORECASE)
    return any(party.oid == table.oid or party.kind == "v" for party in parties) or named is not None


def _check_family(conn: Connection, screen: Screen, table: Table, path: str) -> None:
    for member in family(conn, table):
        if not member["owned"] and member["kind"] != "f":
            raise ConfigError(
                f"{path}.table: only the owner of {member['label']} can add a policy; grant that role to this"
            )
    outside = row(
        conn,
        """SELECT sagdb.label(inhrelid) AS child,
                  sagdb.label(coalesce(pg_partition_root(inhparent), inhparent)) AS parent
           FROM pg_inherits WHERE inhrelid IN (SELECT sagdb.family(%s::oid))
             AND inhparent NOT IN (SELECT sagdb.family(root) FROM unnest(%s::oid[]) root) LIMIT 1""",
        [table.oid, [find_oid(conn, protect.table) for protect in screen.config.protects]],
    )
    if outside:
        raise ConfigError(
            f"{path}.table: the rows of {outside['child']} can be read through its parent, whose policies alone "
            f"apply then; protect {outside['parent']}, which covers every partition and child"
        )
    for relation in relations_of(conn, table):
        if relation["host_policies"] and not relation["secured"] and not relation["mark"]:
            raise ConfigError(
                f"{path}.table: {relation['label']} has policies that are switched off, and protecting it would "
                "switch them on; enable its row-level security or drop them first"
            )


def bind_protect(conn: Connection, screen: Screen, number: int) -> BoundProtect:
    protect, path = screen.config.protects[number], f"protect[{number + 1}]"
    table = find_table(conn, protect.table, f"{path}.table")
    if table.kind not in "rp":
        raise ConfigError(f"{path}.table: {table.label} is not a table; protect the table beneath it")
    _check_family(conn, screen, table, path)
    subject = table.key(protect.subject, f"{path}.subject")
    doubt = keys.check_holds_subjects(conn, screen, table, subject, f"{path}.subject")
    condition = f"{subject} = ANY ({_permitted(subject)})"
    if table.forces_security and _read_by_rules(screen, table):
        condition += f" OR {_IS_SAGDB}"
    return BoundProtect(path, table, condition, doubt)


def refuse_repeat(protect: BoundProtect, earlier: list[BoundProtect]) -> None:
    for other in earlier:
        if other.table.oid == protect.table.oid:
            raise ConfigError(f"{protect.path} protects the same table as {other.path}; remove one")


def bind_protects(conn: Connection, screen: Screen) -> list[BoundProtect]:
    bound: list[BoundProtect] = []
    for number in range(len(screen.config.protects)):
        protect = bind_protect(conn, screen, number)
        refuse_repeat(protect, bound)
        bound.append(protect)
    return bound


def relations_of(conn: Connection, table: Table) -> list[Row]:
    """A table and its partitions: a partition that is read by name obeys only its own policies."""
    return rows(conn, _RELATIONS.format(which=_FAMILY), [table.oid])


def protected_relations(conn: Connection) -> list[Row]:
    return rows(conn, _RELATIONS.format(which=_PROTECTED), [])


def plan_policies(conn: Connection, protects: list[BoundProtect]) -> list[tuple[str, str]]:
    """What it takes to protect exactly these tables: a sentence and statements for each step."""
    return steps(conn, "policy_faults", {"protects": [protect.wanted for protect in protects]})
