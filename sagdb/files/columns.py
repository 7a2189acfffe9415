"""Finding the wanted columns in a header."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from sagdb.errors import InputError

TIME_NAMES = (
    *("timestamp", "datetime", "accessed_at", "access_time", "access_date", "event_time", "logged_at"),
    *("raised_at", "created_at", "time", "date", "when", "ts", "start"),
)


@dataclass(frozen=True)
class Field:
    """A column to find. `name` is also its option: `--actor` for `actor`."""

    name: str
    given: tuple[str, ...] = ()
    """The header(s) that the user named. Several are joined with a space: a date and a time."""
    likely: tuple[str, ...] = ()
    """Headers to try in order when none was given."""
    guesses: tuple[str, ...] = ()
    """Headers to accept after those, if exactly one is there."""
    required: bool = True


class HeaderError(InputError):
    """A row is not the header. `matched` counts the fields that it did have."""

    def __init__(self, message: str, matched: int) -> None:
        super().__init__(message)
        self.matched = matched


def _plain(name: object) -> str:
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", str(name)).casefold())


def _places(field: Field, header: Sequence[object]) -> list[int] | str:
    """Where the field is, or why it cannot be told."""
    names = [_plain(cell) for cell in header]
    if field.given:
        wanted = [_plain(name) for name in field.given]
    else:
        wanted = [name for name in map(_plain, (field.name, *field.likely)) if name in names][:1]
        wanted = wanted or [name for name in dict.fromkeys(map(_plain, field.guesses)) if name in names]
        if len(wanted) == 2 and wanted[0].replace("time", "date") == wanted[1]:
            wanted.reverse()
        elif len(wanted) > 1:
            return f"several columns could be the {field.name}"
    for name in wanted:
        if names.count(name) > 1:
            return f"two columns could be the {field.name}"
    if wanted and all(name in names for name in wanted):
        return [names.index(name) for name in wanted]
    if field.given:
        return f"there is no column {' or '.join(map(repr, field.given))}"
    return f"there is no column for `{field.name}`" if field.required else []


def locate(fields: Sequence[Field], header: Sequence[object]) -> list[list[int]]:
    """Each field's places in the header; none for an optional field that is absent."""
    found = [_places(field, header) for field in fields]
    for field, places in zip(fields, found, strict=True):
        if isinstance(places, str):
            shown = ", ".join(str(cell)[:30] for cell in header[:20] if cell not in (None, ""))
            matched = sum(isinstance(other, list) and bool(other) for other in found)
            raise HeaderError(f"{places} among: {shown}; name it with --{field.name}", matched)
    return [places for places in found if isinstance(places, list)]
