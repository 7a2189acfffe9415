"""Proving that an exemption holds for every row of a watch, whatever rows there are.

The planner does the reading: it spells out views, and moves each condition to the scan of its table. The proof holds if
the exemption asks no more of a row than that it is watched, and has the access's own actor and subject.
"""

import re

import psycopg

from sagdb.compiler.host import identifier
from sagdb.compiler.reading import BoundWatch
from sagdb.compiler.rendering import condition
from sagdb.compiler.rules import BoundParty, Screen
from sagdb.config import Rule
from sagdb.db.connection import Connection, Row
from sagdb.installation import inspection
from sagdb.installation.links import nodes, plan_of

# Without these, every condition on a table is in its scan's "Filter".
_PLAIN_SCANS = (
    "enable_indexscan",
    "enable_indexonlyscan",
    "enable_bitmapscan",
    "enable_partition_pruning",
    "constraint_exclusion",
)
# The nodes that give a row whenever one of their inputs does. The planner may turn a DISTINCT into a Limit.
_PASSING = ("Append", "Result", "Subquery", "Sort", "Unique", "Group", "Aggregate", "Limit", "Gather")
# A plan shows neither what a Limit skips, nor whether a subquery is asked for a value or only for a row.
_OPAQUE = re.compile(r"\b(offset|fetch|limit\s+[^1-9\s])", re.IGNORECASE)
_SUBQUERY = re.compile(r"(\w*)[\s(]*\(\s*(?:select|with|table|values)\b", re.IGNORECASE)
_IN = re.compile(r'\s*(\([\w.,\s"]+\)|[\w."]+)\s+in\s*(\(\s*select\b.*\))\s*', re.IGNORECASE | re.DOTALL)


def _unknown(name: str, kind: str = "text") -> str:
    """A value that the planner treats as a constant, but cannot compute with."""
    return f"current_setting('sagdb.any_{name}', true)::{kind}"


def _any_row(role: str, party: BoundParty) -> str:
    values = (
        f"{_unknown(role if c == party.key else f'{role}_{c.number}', identifier(c.type_schema, c.type))} AS {c}"
        for c in party.table.columns.values()
    )
    return f"(SELECT {', '.join(values)}) {role}"


def _as_exists(when: str) -> str:
    """`x IN (SELECT ...)` as EXISTS, because a plan does not show what IN compares."""
    if not (found := _IN.fullmatch(when)):
        return when
    names = ", ".join(f"sagdb_{place}" for place in range(found[1].count(",") + 1))
    return f"EXISTS (SELECT FROM {found[2]} listed ({names}) WHERE ({names}) = {found[1]})"


def _conditions(scan: Row) -> set[frozenset[str]]:
    """A scan's conditions, without aliases, brackets, the casts between types of keys, and the order of `=`'s sides."""
    noise = rf'"?(?<!\w){re.escape(scan["Alias"])}"?\.|::(text|bigint|integer|smallint|character varying)\b|[()]'
    terms = re.sub(noise, "", scan.get("Filter", "")).split(" AND ")
    return {frozenset(term.split(" = ")) for term in terms if term}


def _passed(node: Row, granted: dict[str, set[frozenset[str]]]) -> set[str]:
    """The watched relations any of whose rows comes through this node."""
    if node["Node Type"] == "Seq Scan" and "Plans" not in node:
        name = identifier(node["Schema"], node["Relation Name"])
        return {name} if name in granted and _conditions(node) <= granted[name] else set()
    if node["Node Type"].split()[0] not in _PASSING or "Filter" in node or "One-Time Filter" in node:
        return set()
    return {name for below in node.get("Plans", []) for name in _passed(below, granted)}


def cancels(conn: Connection, screen: Screen, exemption: Rule, watch: BoundWatch) -> bool:
    """False also where there is no telling."""
    kinds = {"at": "timestamptz", "context": "jsonb"}
    fields = ("actor", "subject", "at", "action", "source", "context")
    access = ", ".join(f"{_unknown(name, kinds.get(name, 'text'))} AS {name}" for name in fields)
    origin = f"{_any_row('actor', screen.actors)}, {_any_row('subject', screen.subjects)}, (SELECT {access}) access"
    known = [condition(watch.watch.where or "true")]
    for role, key, party in (("actor", watch.actor, screen.actors), ("subject", watch.subject, screen.subjects)):
        same = _unknown(role, identifier(party.key.type_schema, party.key.type))
        known += [f"{key} IS NOT NULL", f"{key}::text = {_unknown(role)}"]
        known += [f"{key} = {same}"] if key.family == party.key.family else []
    try:
        asked = plan_of(conn, f"SELECT {condition(_as_exists(exemption.when))} FROM {origin}", *_PLAIN_SCANS)
        # Each is planned alone, because the planner drops a condition that follows from the others.
        given = [plan_of(conn, f"SELECT FROM {watch.table} WHERE {each}", *_PLAIN_SCANS) for each in known]
    except (psycopg.ProgrammingError, psycopg.DataError):
        return False
    (result,) = asked["Output"]
    if result == "true":
        return True
    # A deleted row is gone when it is screened, and a hidden one is not seen.
    if "delete" in watch.watch.on or inspection.hides_rows(conn, watch.table.oid) or _OPAQUE.search(exemption.when):
        return False
    only_rows = {before.lower() for before in _SUBQUERY.findall(exemption.when)} <= {"exists", "in", "from"}
    granted: dict[str, set[frozenset[str]]] = {}
    for scan in (node for plan in given for node in nodes(plan) if node["Node Type"] == "Seq Scan"):
        if scan.get("Parent Relationship") not in ("InitPlan", "SubPlan"):
            granted.setdefault(identifier(scan["Schema"], scan["Relation Name"]), set()).update(_conditions(scan))
    # The result must be one EXISTS, or an OR that holds one. Its plan is named "$0" before PostgreSQL 17.
    bare = re.sub(r"\((InitPlan \w+)\)\.col1", r"\1", result)
    while (flatter := re.sub(r"(?<!^)\([^()]*\)", "?", bare)) != bare:
        bare = flatter
    sufficient = set(re.sub(r"^\((.*)\)$", r"\1", bare).split(" OR "))
    return bool(granted) and any(
        sufficient.intersection(re.findall(r"InitPlan \w+|\$\d+", below.get("Subplan Name", "")))
        and (only_rows or not below.get("Output"))
        and _passed(below, granted) == set(granted)
        for below in asked.get("Plans", [])
    )
