"""The host's tables and columns, as the catalog has them today."""

from dataclasses import dataclass

import psycopg
from psycopg import sql

from sagdb.config.section import suggestion
from sagdb.db.connection import Connection, row, rows, value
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


@dataclass(frozen=True)
class Column:
    name: str
    number: int
    type: str
    """The name of its type, under any domains."""
    type_schema: str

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
                  c.relkind::text AS kind, c.relkind = 'p' OR c.relispartition OR c.relhassubclass AS inherits,
                  pg_has_role(c.relowner, 'USAGE') AS owned, c.relforcerowsecurity AS forces_security
           FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace WHERE c.oid = %s""",
        [find_oid(conn, name)],
    )
    if found is None:
        raise ConfigError(f"{path}: there is no table or view {name}; name one of yours, as schema.table")
    if found["schema"] == "sagdb" or found["schema"].startswith("pg_temp"):
        raise ConfigError(f"{path}: {name} is not one of the host's own lasting tables; name one that is")
    columns = rows(
        conn,
        """WITH RECURSIVE typed AS (
               SELECT attname, attnum, atttypid AS type FROM pg_attribute
               WHERE attrelid = %s AND attnum > 0 AND NOT attisdropped
               UNION ALL
               SELECT attname, attnum, t.typbasetype FROM typed JOIN pg_type t ON t.oid = type AND t.typtype = 'd')
           SELECT attname AS name, attnum AS number, t.typname AS type, n.nspname AS type_schema
           FROM typed JOIN pg_type t ON t.oid = type AND t.typtype <> 'd'
           JOIN pg_namespace n ON n.oid = t.typnamespace ORDER BY attnum""",
        [found["oid"]],
    )
    return Table(**found, columns={column["name"]: Column(**column) for column in columns})
