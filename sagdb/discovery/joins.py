"""The pieces of SQL that rules and entries are put together from."""

from dataclasses import dataclass

from sagdb.discovery.catalog import Column, Link, Relation

_SHAPES = {
    "integer": ("^-?[0-9]{1,18}$", "bigint"),
    "numeric": ("^-?[0-9]{1,40}([.][0-9]{1,40})?$", "numeric"),
    "uuid": ("^[0-9a-fA-F]{8}(-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12}$", "uuid"),
}


def quoted(text: str) -> str:
    plain = "'" + text.replace("'", "''") + "'"
    return "E" + plain.replace("\\", "\\\\") if "\\" in text else plain


def shape(family: str | None) -> str:
    """A pattern, for Python and PostgreSQL alike, of the text that is a key of this family."""
    return _SHAPES[family][0] if family in _SHAPES else ""


def as_text(alias: str, column: Column) -> str:
    plain = f"{alias}.{column.sql}" + ("" if column.type in ("text", "varchar") else "::text")
    return f'({plain} collate "default")' if column.collated else plain


def comparable(value: str, family: str | None, column: Column) -> str:
    """`value` in a type that `column` can be compared with. Text of another shape gives NULL, never an error."""
    if family == column.family or {family, column.family} == {"integer", "numeric"}:
        return value
    text = value if family == "text" else f"{value}::text"
    if column.family not in _SHAPES:
        return text
    pattern, cast = _SHAPES[column.family]
    return f"case when {text} ~ '{pattern}' then ({text})::{cast} end"


@dataclass(frozen=True)
class Join:
    """FROM items and the conditions that tie them to an outer row."""

    origins: tuple[str, ...] = ()
    conditions: tuple[str, ...] = ()
    lookups: tuple[tuple[Relation, Column], ...] = ()
    """The columns by which it finds rows."""

    def __add__(self, other: "Join") -> "Join":
        origins = tuple(dict.fromkeys(self.origins + other.origins))
        return Join(origins, self.conditions + other.conditions, self.lookups + other.lookups)

    def select(self, value: str) -> str:
        where = f" where {' and '.join(self.conditions)}" if self.conditions else ""
        origins = f" from {', '.join(self.origins)}" if self.origins else ""
        return f"select {value}".rstrip() + origins + where

    def scalar(self, value: str) -> str:
        return f"({self.select(value)})" if self.origins else value

    def exists(self, *tests: str) -> str:
        return f"exists ({(self + Join((), tests)).select('')})" if self.origins else " and ".join(tests)


def follow(link: Link, here: str, alias: str, *, backwards: bool = False) -> Join:
    """From the row called `here` to the link's other table, which is called `alias`."""
    pairs = [(far, near) if backwards else (near, far) for near, far in link.pairs]
    conditions = (f"{alias}.{new.sql} = {comparable(f'{here}.{old.sql}', old.family, new)}" for old, new in pairs)
    other = link.source if backwards else link.target
    return Join((f"{other.sql} {alias}",), tuple(conditions), ((other, pairs[0][1]),))
