"""The SQL that turns a watched row into accesses, where an entry has more than plain columns."""

import hashlib
from typing import TYPE_CHECKING, NamedTuple

from sagdb.db.compiling.expressions import (
    Expression,
    as_text,
    as_texts,
    columns_of,
    depends_on_session,
    has_subquery,
    is_json,
)
from sagdb.db.host import Column, identifier, literal
from sagdb.db.rendering import condition
from sagdb.db.screening import Source

if TYPE_CHECKING:
    from sagdb.db.watch import BoundWatch

_TYPES = {
    "actor": "text",
    "subjects": "text[]",
    "at": "timestamptz",
    "action": "text",
    "context": "jsonb",
    "keyed_by": "jsonb",
}


class Field(NamedTuple):
    """One value that is read from a watched row."""

    name: str
    sql: str
    path: str
    """The key of the configuration that it comes from."""

    @property
    def key(self) -> str:
        """What its value is kept under, for as long as its SQL stays the same."""
        return f"{self.name} {hashlib.sha256(self.sql.encode()).hexdigest()[:8]}"

    @property
    def waits(self) -> bool:
        """Whether it reads another table, which may be locked, or lack the row for now."""
        return has_subquery(self.sql)

    @property
    def fleeting(self) -> bool:
        """Whether only the session that wrote the row can evaluate it."""
        return depends_on_session(self.sql)

    @property
    def sought(self) -> bool:
        """Whether it is a key that is looked up, so that NULL may yet become a value."""
        return self.name in ("actor", "subjects") and self.waits


def _context(parts: tuple[Column, ...]) -> str:
    """JSON stays as it is. Any other value goes into an object, under its column's name or its SQL."""
    objects = [
        f"to_jsonb({part})" if is_json(part) else f"jsonb_build_object({literal(part.name)}, {part})" for part in parts
    ]
    if len(objects) == 1:
        return objects[0]
    return " || ".join(
        f"sagdb.as_object({literal(part.name)}, {sql})" for part, sql in zip(parts, objects, strict=True)
    )


def fields(watch: "BoundWatch") -> list[Field]:
    """The entry's `where` first, if it has one."""
    found = [("where", f"{condition(watch.watch.where)} IS TRUE", "where")] if watch.watch.where else []
    found += [("actor", as_text(watch.actor), "actor"), ("subjects", as_texts(watch.subject), "subject")]
    found += [("at", f"{watch.at}::timestamptz", "at")] if watch.at else []
    found += [("action", as_text(watch.action), "action")] if watch.action else []
    found += [("context", _context(watch.context), "context")] if watch.context else []
    # If a key's expression gives nothing, the log should still say what it was given.
    given = [
        c for key in (watch.actor, watch.subject) if isinstance(key, Expression) for c in columns_of(watch.table, key)
    ]
    if pairs := [f"{literal(c.name)}, left({c}::text, 200)" for c in dict.fromkeys(given) if c.family][:20]:
        found.append(("keyed_by", f"jsonb_build_object({', '.join(pairs)})", "table"))
    return [Field(name, sql, f"{watch.path}.{key}") for name, sql, key in found]


def values_of(watch: "BoundWatch", relation: str, *more: str) -> str:
    """A query for each field of the rows that pass the `where`. OFFSET 0 has each expression evaluated once."""
    known = {field.name: field.sql for field in fields(watch)}
    where = f" WHERE {condition(watch.watch.where)}" if watch.watch.where else ""
    columns = [f"{known.get(name, f'NULL::{kind}')} AS {name}" for name, kind in _TYPES.items()]
    return f"(SELECT {', '.join([*columns, *more])} FROM {relation} AS {identifier(watch.table.name)}{where} OFFSET 0)"


def known_values(watch: "BoundWatch", known: str) -> str:
    """The same for one row, from the JSON object in which its values are kept."""
    named = ", ".join(f"{literal(field.name)}, {known} -> {literal(field.key)}" for field in fields(watch))
    columns = ", ".join(f"{name} {kind}" for name, kind in _TYPES.items())
    return f"(SELECT * FROM jsonb_to_record(jsonb_build_object({named})) kept ({columns}))"


def accesses(values: str, moment: str, event: str, way: str = "watch") -> Source:
    """One access for each subject of each row of `values`."""
    return Source(
        f"{values} item, unnest(coalesce(item.subjects, '{{NULL}}')) AS each_one (subject)",
        "item.actor",
        "each_one.subject",
        f"CASE WHEN item.at BETWEEN '0002-01-01' AND '9999-01-01' THEN item.at ELSE {moment} END",
        f"coalesce(item.action, {event})",
        f"{literal(way)}::text",
        """CASE WHEN (item.actor IS NULL OR item.subjects IS NULL) AND item.keyed_by IS NOT NULL
                THEN sagdb.as_object('context', item.context) || jsonb_build_object('unresolved', item.keyed_by)
                ELSE item.context END""",
    )
