"""The row-level security policies on protected tables.

`sagdb_protect` is restrictive, so it only narrows what the host's own policies allow. Where the host
had no row-level security, `sagdb_open` allows everything else, and marks that sagdb switched it on.
"""

import hashlib
import re
from dataclasses import dataclass

from sagdb.db.connection import Connection, Row, rows
from sagdb.db.host import Column, Table, find_table, identifier, literal
from sagdb.db.screening import Screen
from sagdb.errors import ConfigError

_RELATIONS = """
    SELECT c.oid, format('%%I.%%I', n.nspname, c.relname) AS label, c.relrowsecurity AS secured,
           (SELECT obj_description(p.oid, 'pg_policy') FROM pg_policy p
            WHERE p.polrelid = c.oid AND p.polname = 'sagdb_protect'
              AND pg_get_expr(p.polqual, p.polrelid) LIKE '%%sagdb.permitted%%') AS mark,
           EXISTS (SELECT FROM pg_policy WHERE polrelid = c.oid AND polname = 'sagdb_open') AS opened,
           (SELECT count(*) FROM pg_policy WHERE polrelid = c.oid
            AND polname NOT IN ('sagdb_open', 'sagdb_protect')) AS host_policies
    FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace WHERE {which} ORDER BY label"""

_FAMILY = """c.relkind IN ('r', 'p') AND c.oid IN (
    WITH RECURSIVE family (oid) AS (
        SELECT %s::oid UNION SELECT inhrelid FROM pg_inherits JOIN family ON inhparent = family.oid)
    SELECT oid FROM family)"""

_PROTECTED = "c.oid IN (SELECT polrelid FROM pg_policy WHERE polname IN ('sagdb_protect', 'sagdb_open'))"

_IS_SAGDB = "(SELECT pg_get_userbyid(nspowner) = current_user FROM pg_namespace WHERE nspname = 'sagdb')"


@dataclass(frozen=True)
class BoundProtect:
    path: str
    table: Table
    condition: str

    @property
    def mark(self) -> str:
        return f"Managed by sagdb apply ({hashlib.sha256(self.condition.encode()).hexdigest()[:12]})"


def _permitted(subject: Column) -> str:
    """An array computed once per statement, so that the host's index on `subject` serves the policy."""
    if subject.family in ("integer", "uuid", "numeric"):
        base = {"integer": "bigint"}.get(subject.family, subject.family)
        return f"(SELECT sagdb.permitted_{subject.family}s())::{base}[]"
    base = "text" if subject.family == "text" else identifier(subject.type_schema, subject.type)
    return f"(SELECT sagdb.permitted_texts()::{base}[])::{base}[]"


def _read_by_rules(screen: Screen, table: Table) -> bool:
    parties = (screen.actors.table, screen.subjects.table)
    texts = " ".join(rule.when for rule in screen.config.rules + screen.config.exemptions)
    named = re.search(rf"(?<!\w){re.escape(table.name)}(?!\w)", texts, re.IGNORECASE)
    return any(party.oid == table.oid or party.kind == "v" for party in parties) or named is not None


def bind_protect(conn: Connection, screen: Screen, number: int) -> BoundProtect:
    protect, path = screen.config.protects[number], f"protect[{number + 1}]"
    table = find_table(conn, protect.table, f"{path}.table")
    if table.kind not in "rp":
        raise ConfigError(f"{path}.table: {table.label} is not a table; protect the table beneath it")
    if not table.owned:
        raise ConfigError(f"{path}.table: only the owner of {table.label} can add a policy; grant that role to this")
    subject = table.key(protect.subject, f"{path}.subject")
    condition = f"{subject} = ANY ({_permitted(subject)})"
    if table.forces_security and _read_by_rules(screen, table):
        condition += f" OR {_IS_SAGDB}"
    for relation in relations_of(conn, table):
        if relation["host_policies"] and not relation["secured"] and not relation["mark"]:
            raise ConfigError(
                f"{path}.table: {relation['label']} has policies that are switched off, and protecting it would "
                "switch them on; enable its row-level security or drop them first"
            )
    return BoundProtect(path, table, condition)


def bind_protects(conn: Connection, screen: Screen) -> list[BoundProtect]:
    bound: dict[int, BoundProtect] = {}
    for number in range(len(screen.config.protects)):
        protect = bind_protect(conn, screen, number)
        if protect.table.oid in bound:
            raise ConfigError(f"{protect.path} protects the same table as {bound[protect.table.oid].path}; remove one")
        bound[protect.table.oid] = protect
    return list(bound.values())


def relations_of(conn: Connection, table: Table) -> list[Row]:
    """A table and its partitions: a partition that is read by name obeys only its own policies."""
    return rows(conn, _RELATIONS.format(which=_FAMILY), [table.oid])


def protected_relations(conn: Connection) -> list[Row]:
    return rows(conn, _RELATIONS.format(which=_PROTECTED), [])


def plan_policies(conn: Connection, protects: list[BoundProtect]) -> list[tuple[str, str]]:
    """What it takes to protect exactly these tables: a sentence and statements for each step."""
    steps, wanted = [], set()
    for protect in protects:
        for relation in relations_of(conn, protect.table):
            label = relation["label"]
            wanted.add(relation["oid"])
            unopened = not relation["opened"] and not relation["host_policies"]
            if relation["secured"] and relation["mark"] == protect.mark:
                continue
            statements = [
                f"DROP POLICY IF EXISTS sagdb_protect ON {label}",
                f"CREATE POLICY sagdb_protect ON {label} AS RESTRICTIVE FOR SELECT USING ({protect.condition})",
                f"COMMENT ON POLICY sagdb_protect ON {label} IS {literal(protect.mark)}",
            ]
            if not relation["secured"]:
                statements.append(f"ALTER TABLE {label} ENABLE ROW LEVEL SECURITY")
                if unopened:
                    statements.append(f"CREATE POLICY sagdb_open ON {label} USING (true) WITH CHECK (true)")
            steps.append((f"protect {label}", "; ".join(statements)))
    for relation in protected_relations(conn):
        if relation["oid"] not in wanted:
            label = relation["label"]
            statements = [f"DROP POLICY IF EXISTS {name} ON {label}" for name in ("sagdb_protect", "sagdb_open")]
            # Policies that the host has added since then stay in force.
            if relation["opened"] and not relation["host_policies"]:
                statements.append(f"ALTER TABLE {label} DISABLE ROW LEVEL SECURITY")
            steps.append((f"stop protecting {label}", "; ".join(statements)))
    return steps
