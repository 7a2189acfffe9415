"""The host's tables and columns, as the catalog has them today."""

import re
from dataclasses import dataclass

import psycopg
from psycopg import sql

from sagdb.config.section import suggestion
from sagdb.db.connection import Connection, Row, row, rows, value
from sagdb.errors import ConfigError

_FAMILIES = {
    "int2": "integer",
    "int4": "integer",
    "int8": "integer",
    "numeric": "numeric",
    "uuid": "uuid",
    "text": "text",
    "varchar": "text",
    "name": "text",
    "bpchar": "char",
    "citext": "citext",
}


def identifier(*names: str) -> str:
    return sql.Identifier(*names).as_string()


def literal(constant: object) -> str:
    return sql.Literal(constant).as_string()


def word(name: str) -> str:
    """A pattern for a name as SQL spells it, bare or between quotes."""
    return r"(?<!\w)" + re.escape(name).replace('"', '""') + r"(?!\w)"


@dataclass(frozen=True)
class Column:
    name: str
    number: int
    type: str
    """The name of its type, under any domains."""
    type_schema: str
    declared: str = ""
    """Its own type, as the comparison spells it."""
    generated: str = ""
    """The expression of a virtual generated column, whose value no trigger is given."""

    def __str__(self) -> str:
        return identifier(self.name)

    @property
    def family(self) -> str | None:
        """Which keys it can be compared with through an index; None if it cannot be a key."""
        return _FAMILIES.get(self.type)

    def typed(self, text: str) -> str:
        """SQL that reads `text` as a key for this column, or gives NULL where it is none."""
        if self.family in ("integer", "numeric", "uuid"):
            return f"sagdb.as_{self.family}({text})"
        cast = "text" if self.family == "text" else identifier(self.type_schema, self.type)
        return f"(CASE WHEN octet_length({text}) <= 512 THEN {text} END)::{cast}"

    def cast(self, text: str) -> str:
        """As `typed`, but it may raise an error instead."""
        plain = {"integer": "bigint", "uuid": "uuid"}.get(self.family or "")
        return f"{text}::{plain}" if plain else self.typed(text)

    def canonical_of(self, alias: str) -> str:
        """SQL for this column's own value, spelled as `canonical` would."""
        text = f'({alias}.{self}::text COLLATE "default")'
        return text if self.family in ("integer", "uuid") else self.canonical(text)

    def canonical(self, text: str) -> str:
        """SQL for the one spelling of all the keys that this column holds equal to `text`."""
        if self.family in ("integer", "numeric", "uuid"):
            return f"coalesce({self.typed(text)}::text, {text})"
        return {"char": f"rtrim({text})", "citext": f"lower({text})"}.get(self.family or "", text)


@dataclass(frozen=True)
class Table:
    oid: int
    schema: str
    name: str
    label: str
    """Its qualified name, quoted only where it must be."""
    kind: str
    inherits: bool
    """Whether it has a parent or children, so that a statement on another table can write to it."""
    owned: bool
    forces_security: bool
    columns: dict[str, Column]

    def __str__(self) -> str:
        return identifier(self.schema, self.name)

    def column(self, name: str, path: str) -> Column:
        """The column as it is spelled, as SQL would read that spelling, or an error about `path`."""
        quoted = len(name) > 2 and name[0] == name[-1] == '"'
        for spelling in (name, name[1:-1].replace('""', '"') if quoted else name.lower()):
            if spelling in self.columns:
                return self.columns[spelling]
        raise ConfigError(f"{path}: {self.label} has no column {name!r}; {suggestion(name, self.columns)}")

    def named_in(self, text: str) -> list[Column]:
        """The columns that some SQL may use: those whose names are in it, or all if it takes the whole row."""
        if re.search(rf"{word(self.name)}(?!\"?\s*\.\s*[^*\s])", text, re.IGNORECASE):
            return list(self.columns.values())
        return [found for name, found in self.columns.items() if re.search(word(name), text, re.IGNORECASE)]

    def key(self, name: str, path: str) -> Column:
        found = self.column(name, path)
        if found.family is None:
            raise ConfigError(f"{path}: {name!r} is of type {found.type}; a key is integer, numeric, uuid or text")
        return found


def find_oid(conn: Connection, name: str) -> int | None:
    """A name as SQL reads it (without a schema, in `public`), or else exactly as it is spelled."""
    try:
        with conn.transaction():
            parts = value(conn, "SELECT parse_ident(%s)", [name])
    except psycopg.DataError:
        parts = []
    found: int | None = value(
        conn,
        """SELECT c.oid FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace,
                  LATERAL (SELECT ARRAY[n.nspname, c.relname] = %(parts)s::name[] AS as_sql) m
           WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f')
             AND (as_sql OR n.nspname || '.' || c.relname IN (%(name)s, 'public.' || %(name)s))
           ORDER BY as_sql DESC LIMIT 1""",
        {"parts": ["public", *parts] if len(parts) == 1 else parts, "name": name},
    )
    return found


def find_table(conn: Connection, name: str, path: str) -> Table:
    found = row(
        conn,
        """SELECT c.oid, n.nspname AS schema, c.relname AS name, format('%%I.%%I', n.nspname, c.relname) AS label,
                  c.relkind::text AS kind,
                  c.relkind = 'p' OR EXISTS (SELECT FROM pg_inherits WHERE inhrelid = c.oid)
                      OR (SELECT count(*) FROM sagdb.family(c.oid)) > 1 AS inherits,
                  pg_has_role(c.relowner, 'USAGE') AS owned, c.relforcerowsecurity AS forces_security
           FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace WHERE c.oid = %s""",
        [find_oid(conn, name)],
    )
    if found is None:
        raise ConfigError(f"{path}: there is no table or view {name}; name one of yours, as schema.table")
    if found["schema"] == "sagdb" or found["schema"].startswith("pg_temp"):
        raise ConfigError(f"{path}: {name} is not one of the host's own lasting tables; name one that is")
    return Table(**found, columns={column["name"]: Column(**column) for column in _columns(conn, found["oid"])})


def _columns(conn: Connection, table: int) -> list[Row]:
    return rows(
        conn,
        """WITH RECURSIVE typed AS (
               SELECT attnum, atttypid AS type FROM pg_attribute
               WHERE attrelid = %(table)s AND attnum > 0 AND NOT attisdropped
               UNION ALL
               SELECT attnum, t.typbasetype FROM typed JOIN pg_type t ON t.oid = type AND t.typtype = 'd')
           SELECT a.attname AS name, attnum AS number, t.typname AS type, n.nspname AS type_schema,
                  sagdb.type_name(a.atttypid) AS declared,
                  CASE a.attgenerated WHEN 'v' THEN pg_get_expr(d.adbin, d.adrelid) ELSE '' END AS generated
           FROM typed JOIN pg_attribute a USING (attnum) JOIN pg_type t ON t.oid = type AND t.typtype <> 'd'
           JOIN pg_namespace n ON n.oid = t.typnamespace
           LEFT JOIN pg_attrdef d ON d.adrelid = a.attrelid AND d.adnum = attnum
           WHERE a.attrelid = %(table)s ORDER BY attnum""",
        {"table": table},
    )


def family(conn: Connection, table: Table) -> list[Row]:
    """The table with its partitions and children, at any depth."""
    return rows(
        conn,
        """SELECT c.oid, sagdb.label(c.oid) AS label, c.relkind::text AS kind, c.relispartition AS is_partition,
                  pg_has_role(c.relowner, 'USAGE') AS owned, has_table_privilege(c.oid, 'TRIGGER') AS may_watch
           FROM sagdb.family(%s::oid) member JOIN pg_class c ON c.oid = member ORDER BY label""",
        [table.oid],
    )


def is_unique(conn: Connection, table: Table, column: Column) -> bool:
    """Whether a unique index covers the column. An index does not cover children by inheritance, so then it is not."""
    return bool(
        value(
            conn,
            """SELECT true FROM pg_index i JOIN pg_attribute a ON a.attrelid = i.indrelid AND a.attnum = i.indkey[0]
               WHERE indrelid = %(table)s AND attnum = %(column)s AND indnkeyatts = 1 AND indisunique AND indisvalid
                 AND indpred IS NULL AND indcollation[0] = attcollation
                 AND (%(kind)s = 'p' OR NOT EXISTS (SELECT FROM pg_inherits WHERE inhparent = indrelid))
               LIMIT 1""",
            {"table": table.oid, "column": column.number, "kind": table.kind},
        )
    )
