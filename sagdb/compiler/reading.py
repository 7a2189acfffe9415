"""A [[watch]] entry that is bound to its table, and the SQL that turns that table's rows into accesses."""

import hashlib
from dataclasses import dataclass, replace
from typing import NamedTuple

from sagdb.compiler.expressions import (
    Expression,
    as_text,
    as_texts,
    columns_of,
    depends_on_session,
    has_subquery,
    is_array,
    is_json,
)
from sagdb.compiler.host import Column, Table, identifier, literal
from sagdb.compiler.rendering import condition
from sagdb.compiler.rules import Source
from sagdb.config import Watch
from sagdb.db.connection import Row

_TYPES = {
    "actor": "text",
    "subjects": "text[]",
    "at": "timestamptz",
    "action": "text",
    "context": "jsonb",
    "keyed_by": "jsonb",
}


@dataclass(frozen=True)
class BoundWatch:
    watch: Watch
    path: str
    table: Table
    actor: Column
    subject: Column
    at: Column | None
    action: Column | None
    zone: str
    subscribed: bool = False
    """Whether logical replication fills the table."""
    place: int = 1
    """Which of the entries for its table this is."""
    context: tuple[Column, ...] = ()
    date_style: str = "ISO, MDY"
    """How its expressions read a date that is written as text, whatever the writer's session says."""
    partitioned: bool = False
    """Whether statement triggers can stand in for its row triggers, as sql/26_partition_faults.sql explains."""
    stands_in_for: str | None = None
    """Set in the copy that `in_bulk` makes: the row triggers' function, which its statement triggers stand in for."""

    @property
    def by_row(self) -> bool:
        """Only row triggers see rows that come by way of a parent, a routing trigger or a subscription."""
        return (self.table.inherits or self.subscribed) and not self.stands_in_for

    @property
    def later(self) -> bool:
        return self.watch.screen == "later"

    @property
    def in_bulk(self) -> "BoundWatch | None":
        """The same entry for statement triggers, if it has those too."""
        return replace(self, partitioned=False, stands_in_for=self.function) if self.partitioned else None

    @property
    def function(self) -> str:
        """Named after what it watches, so that an unchanged entry needs no lock on the table."""
        identity = (self.table.label, self.by_row, self.actor.name, self.subject.name, self.watch.where)
        return "watch_" + hashlib.sha256(repr((*identity, sorted(self.watch.on))).encode()).hexdigest()[:12]

    @property
    def name(self) -> str:
        """The name by which a row that could not be read finds its entry again, even after the entry was edited."""
        return f"{self.table.label} {self.place}"

    @property
    def named(self) -> tuple[Column | None, ...]:
        return self.actor, self.subject, self.at, self.action

    @property
    def columns(self) -> list[Column]:
        """Every column that it may read."""
        read = [
            column for found in (*filter(None, self.named), *self.context) for column in columns_of(self.table, found)
        ]
        return list(dict.fromkeys([*read, *self.table.named_in(self.watch.where or "")]))

    @property
    def relied_on(self) -> list[Column]:
        """The columns whose change would leave its trigger out of date."""
        return [column for column in self.columns if column in self.named + self.context or column.generated]

    @property
    def plain(self) -> bool:
        """Whether it only reads stored columns, which can neither wait nor fail on one row."""
        computed = any(isinstance(c, Expression) or is_array(c) or is_json(c) for c in filter(None, self.named))
        return not (self.watch.where or self.context or computed or any(column.generated for column in self.columns))

    @property
    def wanted(self) -> Row:
        """Its entry in the description of what should be installed."""
        return {
            "table": self.table.label,
            "function": self.function,
            "in_bulk": self.in_bulk and self.in_bulk.function,
            "by_row": self.by_row,
            "events": sorted(self.watch.on),
        }

    @property
    def triggers(self) -> dict[str, str]:
        return {f"sagdb_{self.function}_{event}": event for event in self.watch.on}

    def source(self, relation: str, moment: str, event: str, way: str = "watch") -> Source:
        """The watched rows of `relation`. `moment` and `event` stand in for a missing time and action."""
        if not self.plain:
            return accesses(values_of(self, relation), moment, event, way)
        at = moment
        if self.at:
            at = str(self.at) if self.at.type == "timestamptz" else f"{self.at}::timestamp AT TIME ZONE {self.zone}"
            at = f"CASE WHEN {self.at} BETWEEN '0002-01-01' AND '9999-01-01' THEN {at} ELSE {moment} END"
        return Source(
            f"{relation} AS {identifier(self.table.name)}",
            str(self.actor),
            str(self.subject),
            at,
            f"{self.action}::text" if self.action else event,
            f"{literal(way)}::text",
            actor_family=self.actor.family,
            subject_family=self.subject.family,
        )

    def completed(self, relation: str) -> str:
        """Rows as a trigger is given them, with the values of virtual columns added."""
        if not any(column.generated for column in self.columns):
            return relation
        values = (f"({c.generated})::{c.declared} AS {c}" if c.generated else str(c) for c in self.columns)
        return f"(SELECT {', '.join(values)} FROM {relation} AS given)"

    def existing_rows(self, sample: str | None = None) -> Source:
        return self.source(sample or str(self.table), "NULL::timestamptz", "'insert'::text", "import")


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


def fields(watch: BoundWatch) -> list[Field]:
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


def values_of(watch: BoundWatch, relation: str, *more: str) -> str:
    """A query for each field of the rows that pass the `where`. OFFSET 0 has each expression evaluated once."""
    known = {field.name: field.sql for field in fields(watch)}
    where = f" WHERE {condition(watch.watch.where)}" if watch.watch.where else ""
    columns = [f"{known.get(name, f'NULL::{kind}')} AS {name}" for name, kind in _TYPES.items()]
    return f"(SELECT {', '.join([*columns, *more])} FROM {relation} AS {identifier(watch.table.name)}{where} OFFSET 0)"


def known_values(watch: BoundWatch, known: str) -> str:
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
