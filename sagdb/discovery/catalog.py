"""The host's tables, columns and foreign keys. It takes no lock on them, and needs no schema sagdb."""

from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property

from sagdb.compiler import host
from sagdb.db.connection import Connection, rows
from sagdb.discovery import words


def _family(type_name: str) -> str | None:
    family = host.Column("", 0, type_name, "").family
    return "text" if family in ("char", "citext") else family


@dataclass(frozen=True)
class Column:
    name: str
    sql: str
    type: str
    """The name of its type, under any domains; `enum` for an enum."""
    readable: bool
    nullable: bool
    collated: bool
    """Whether it has a collation of its own."""
    primary: bool
    """Whether it is in the primary key, alone or not."""
    unique: bool
    indexed: bool

    @cached_property
    def family(self) -> str | None:
        """The kind of key that it can be, if any."""
        return _family(self.type)

    @cached_property
    def element(self) -> str | None:
        """The kind of key that its elements can be, if it is an array."""
        return _family(self.type[1:]) if self.type.startswith("_") else None


@dataclass(eq=False)
class Relation:
    oid: int
    schema: str
    name: str
    sql: str
    bare: str
    """Its name without the schema, as SQL spells it."""
    kind: str
    estimate: float
    child: bool
    """Whether it is a partition."""
    filtered: bool
    """Whether row-level security hides rows from this role."""
    may_watch: bool
    owned: bool
    dormant_policies: bool
    columns: dict[str, Column] = field(default_factory=dict)
    declared: list["Link"] = field(default_factory=list)
    ancestors: list[int] = field(default_factory=list)
    """The oids of the tables that it inherits from, at any remove."""

    @property
    def is_table(self) -> bool:
        return self.kind in "rp"

    @cached_property
    def readable(self) -> list[Column]:
        return [column for column in self.columns.values() if column.readable]

    @cached_property
    def noise(self) -> set[str]:
        """Words that say nothing in its columns' names: its own, and a prefix that most of them have."""
        prefixes = Counter(word for name in self.columns for word in words.words(name)[:1])
        return {*words.words(self.name), *(w for w, n in prefixes.items() if n > max(2, len(self.columns) / 2))}

    def meaning(self, column: Column) -> str | None:
        return words.meaning(words.words(column.name), self.noise)

    def having(self, *meanings: str) -> list[Column]:
        return [column for column in self.readable if self.meaning(column) in meanings]


@dataclass(frozen=True)
class Link:
    """Columns of `source` that hold the values of columns of `target`."""

    source: Relation
    target: Relation
    pairs: tuple[tuple[Column, Column], ...]
    evidence: str

    @property
    def column(self) -> Column:
        """The source column that identifies the row. In a link of several columns, a tenant's id is passed over."""
        return min(reversed(self.pairs), key=lambda pair: bool(words.TENANTS & set(words.words(pair[0].name))))[0]

    @property
    def readable(self) -> bool:
        return all(column.readable for pair in self.pairs for column in pair)

    def __str__(self) -> str:
        return f"{self.source.bare}.{self.column.sql} refers to {self.target.bare} ({self.evidence})"


_RELATIONS = """
    WITH RECURSIVE family (root, member) AS (
        SELECT oid, oid FROM pg_class WHERE relkind IN ('r', 'p', 'v', 'm', 'f') AND NOT relispartition
        UNION SELECT root, inhrelid FROM family JOIN pg_inherits ON inhparent = member),
    whole AS (
        SELECT root, sum(greatest(m.reltuples, 0)) FILTER (WHERE m.relkind <> 'p') AS estimate,
               bool_and(pg_has_role(m.relowner, 'USAGE')) AS owned,
               bool_and(m.relispartition OR has_table_privilege(m.oid, 'TRIGGER')) AS may_watch,
               bool_or(NOT m.relrowsecurity AND m.oid IN (SELECT polrelid FROM pg_policy)) AS dormant_policies
        FROM family JOIN pg_class m ON m.oid = member GROUP BY root)
    SELECT c.oid, n.nspname AS schema, c.relname AS name, format('%I.%I', n.nspname, c.relname) AS sql,
           quote_ident(c.relname) AS bare, c.relkind::text AS kind, coalesce(estimate, 0)::float8 AS estimate,
           c.relispartition AS child, row_security_active(c.oid) AS filtered,
           may_watch, owned, dormant_policies, coalesce(ancestors, '{}') AS ancestors
    FROM whole JOIN pg_class c ON c.oid = root JOIN pg_namespace n ON n.oid = c.relnamespace
    LEFT JOIN (SELECT member, array_agg(root) AS ancestors FROM family WHERE root <> member GROUP BY 1) a
           ON a.member = c.oid
    WHERE n.nspname NOT IN ('sagdb', 'information_schema') AND NOT starts_with(n.nspname, 'pg_')
      AND c.oid NOT IN (SELECT objid FROM pg_depend WHERE classid = 'pg_class'::regclass AND deptype = 'e')
    ORDER BY n.nspname, c.relname"""

_COLUMNS = """
    WITH RECURSIVE base (type, under) AS (
        SELECT oid, oid FROM pg_type WHERE typtype <> 'd'
        UNION ALL SELECT t.oid, under FROM base JOIN pg_type t ON t.typbasetype = type)
    SELECT a.attrelid AS relation, a.attnum AS number, a.attname AS name, quote_ident(a.attname) AS sql,
           CASE t.typtype WHEN 'e' THEN 'enum' ELSE t.typname END AS type, NOT a.attnotnull AS nullable,
           has_schema_privilege(c.relnamespace, 'USAGE')
               AND has_column_privilege(c.oid, a.attnum, 'SELECT') AS readable,
           a.attcollation NOT IN (0, 100) AS collated, i.*
    FROM pg_attribute a JOIN pg_class c ON c.oid = a.attrelid JOIN base ON type = a.atttypid
    JOIN pg_type t ON t.oid = under,
    LATERAL (SELECT count(*) FILTER (WHERE indisprimary AND a.attnum = ANY (indkey)) > 0 AS primary,
                    count(*) FILTER (WHERE indkey[0] = a.attnum AND indisunique AND indnkeyatts = 1
                                       AND indpred IS NULL) > 0 AS unique,
                    count(*) FILTER (WHERE indkey[0] = a.attnum) > 0 AS indexed
             FROM pg_index WHERE indrelid = a.attrelid AND indisvalid) i
    WHERE a.attrelid IN (SELECT unnest(%s::oid[])) AND a.attnum > 0 AND NOT a.attisdropped ORDER BY 1, 2"""

# A view's column refers to the one that it shows, which the view's stored query records.
SHOWN = "the view shows that column"
_LINKS = """
    SELECT conrelid, confrelid, conkey, confkey, 'a foreign key' FROM pg_constraint
    WHERE contype = 'f' AND conparentid = 0
    UNION
    SELECT ev_class, origin[2]::oid, ARRAY[a.attnum], ARRAY[origin[3]::int2], %s
    FROM pg_rewrite, regexp_matches(
        ev_action::text, ':resname ([^:]*) :ressortgroupref [0-9]+ :resorigtbl ([0-9]+) :resorigcol ([0-9]+)', 'g'
    ) origin, pg_attribute a
    WHERE ev_type = '1' AND ev_class = ANY (%s::oid[]) AND a.attrelid = ev_class
      AND a.attname = replace(origin[1], chr(92), '')
    ORDER BY 1, 3, 2"""


def read_catalog(conn: Connection) -> list[Relation]:
    relations = {found["oid"]: Relation(**found) for found in rows(conn, _RELATIONS)}
    numbered: dict[tuple[int, int], Column] = {}
    for found in rows(conn, _COLUMNS, [list(relations)]):
        place = found.pop("relation"), found.pop("number")
        numbered[place] = relations[place[0]].columns[found["name"]] = Column(**found)
    views = [oid for oid, relation in relations.items() if relation.kind in "vm"]
    for source, target, own, referred, evidence in conn.execute(_LINKS, [SHOWN, views]):
        if all((source, n) in numbered for n in own) and all((target, n) in numbered for n in referred):
            pairs = tuple((numbered[source, a], numbered[target, b]) for a, b in zip(own, referred, strict=True))
            relations[source].declared.append(Link(relations[source], relations[target], pairs, evidence))
    return list(relations.values())
