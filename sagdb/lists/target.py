"""The table that a list goes into: its columns, what each holds, and which of them tell its rows apart."""

import re
from dataclasses import dataclass, replace

from sagdb.compiler.host import Column, Table, find_oid, find_table
from sagdb.config import Config
from sagdb.db.connection import Connection, column
from sagdb.errors import InputError
from sagdb.files.columns import plain
from sagdb.lists import kinds

TIMES = ("timestamptz", "timestamp", "date")
_VISIT = ("subject", "actor", "start")


@dataclass(frozen=True)
class Slot:
    """A column that a list can fill."""

    column: Column
    kind: str
    sql_type: str
    """Without any domain, whose checks would refuse a blank cell."""
    not_null: bool
    default: str | None
    longest: int | None

    @property
    def name(self) -> str:
        return self.column.name

    @property
    def is_text(self) -> bool:
        return self.column.family in ("text", "char", "citext")

    @property
    def names_someone(self) -> bool:
        return self.kind in ("key", "actor", "subject")

    @property
    def staged(self) -> str:
        """Its column in the temporary tables."""
        return f"c{self.column.number}"


@dataclass(frozen=True)
class Target:
    table: Table
    role: str | None
    """actor, subject or visit, where that is known."""
    slots: list[Slot]
    keys: list[Slot]

    def slot(self, kind: str) -> Slot | None:
        return next((slot for slot in self.slots if slot.kind == kind), None)

    @property
    def key(self) -> Column:
        return self.keys[0].column

    @property
    def merged_into(self) -> None:
        """A list names each record itself, and never the one that it was merged into."""


def _slots(conn: Connection, table: Table) -> list[Slot]:
    found = conn.execute(
        """SELECT attname, format_type(coalesce(nullif(typbasetype, 0), atttypid), greatest(atttypmod, typtypmod)),
                  attnotnull OR typnotnull,
                  CASE WHEN attidentity <> ''
                       THEN format('nextval(%%L)', pg_get_serial_sequence(attrelid::regclass::text, attname))
                       ELSE pg_get_expr(adbin, adrelid) END,
                  CASE WHEN typcategory = 'S' THEN nullif(greatest(atttypmod, typtypmod), -1) - 4 END
           FROM pg_attribute JOIN pg_type t ON t.oid = atttypid
           LEFT JOIN pg_attrdef ON (adrelid, adnum) = (attrelid, attnum)
           WHERE attrelid = %s AND attnum > 0 AND NOT attisdropped AND attgenerated = '' ORDER BY attnum""",
        [table.oid],
    )
    return [Slot(table.columns[name], "", *rest) for name, *rest in found]


def _unique(conn: Connection, table: Table) -> list[list[int]]:
    """The columns of the primary key, and then of each other unique index."""
    return column(
        conn,
        """SELECT (indkey::int2[])[:indnkeyatts - 1] FROM pg_index
           WHERE indrelid = %s AND indisunique AND indpred IS NULL AND indexprs IS NULL
           ORDER BY indisprimary DESC, indexrelid""",
        [table.oid],
    )


def _with_kinds(slots: list[Slot], role: str | None, told: dict[str, str]) -> list[Slot]:
    """Each kind goes to the column that the configuration names for it, or else to the first of such a name."""
    found: list[Slot] = []
    for slot in slots:
        kind = kinds.kind_of(slot.name, role)
        if role == "visit" and slot.column.type in TIMES:
            kind = kind if kind == "end" else "start"
        elif kind in ("start", "end") or (kind in ("last", "first", "full", "street", "zip") and not slot.is_text):
            kind = ""
        is_taken = kind in told.values() or any(other.kind == kind for other in found)
        found.append(replace(slot, kind=told.get(slot.name, "" if is_taken else kind)))
    return found


def find_target(conn: Connection, name: str, config: Config | None) -> Target:
    table = find_table(conn, name, "the list's table")
    slots, told, role = _slots(conn, table), dict[str, str](), kinds.role_of(table.name)
    for side, party in (("subject", config.subjects), ("actor", config.actors)) if config else ():
        if find_oid(conn, party.table) == table.oid:
            named = (("email", party.email), ("login", party.login), ("key", party.key))
            plain_columns = ((kind, text) for kind, text in named if text and text.strip('"') in table.columns)
            role, told = side, {text.strip('"'): kind for kind, text in plain_columns}
            told[table.column(party.key, f"{side}s.key").name] = "key"
    unique = [[slot for slot in slots if slot.column.number in numbers] for numbers in _unique(conn, table)]
    as_visits = _with_kinds(slots, "visit", {})
    if not told and len(natural := [slot for slot in as_visits if slot.kind in _VISIT]) == len(_VISIT):
        own = next((found for found in unique if not any(slot.default for slot in found)), natural)
        return Target(table, "visit", as_visits, [s for s in as_visits if s.column in [each.column for each in own]])
    likely = [[slot] for slot in slots if re.fullmatch(kinds.pattern("key", role), plain(slot.name))]
    keys = [slot for slot in slots if told.get(slot.name) == "key"] or next(iter(unique + likely), [])
    if not keys:
        raise InputError(f"{table.label} has no primary key to tell its rows apart; give it one")
    if len(keys) == 1 and keys[0].column.family:
        told[keys[0].name] = "key"
    slots = _with_kinds(slots, role, told)
    return Target(table, role, slots, [slot for slot in slots if slot.column in [key.column for key in keys]])
