"""Finding the header, and the columns in it that a field could be, by their names."""

import re
import unicodedata
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import lru_cache

from sagdb.errors import InputError
from sagdb.files.reading import Numbered
from sagdb.files.zones import split_header

TIME_NAMES = (
    *("timestamp", "datetime", "accessed_at", "access_time", "access_date", "event_time", "logged_at"),
    *("raised_at", "created_at", "time", "date", "when", "ts", "start"),
)
EVENT_WORDS = "access(?:ed)?|event|audit|log(?:ged)?|action|activity|alert|view(?:ed)?|occurred|recorded|of|local"
_TIME_WORDS = (
    "date|time|stamp|dt|tm|dttm|dts|ts|at|on|and|zeit|zeitpunkt|zeitstempel|uhrzeit|datum|tijd|heure|fecha|hora"
)
_TIME_PATTERN = f"(?:{EVENT_WORDS})*(?:{_TIME_WORDS})+(?:{EVENT_WORDS})*|recorded"

# How surely a name means a field. The lower rank wins among columns whose values fit about equally well.
EXACT, CONFIGURED, OWN, USUAL, LIKE, WEAK = 0, 1, 100, 101, 102, 103


@dataclass(frozen=True)
class Field:
    """A column to find. `name` is also its option: `--actor` for `actor`. The field `at` holds times."""

    name: str
    given: tuple[str, ...] = ()
    """The header(s) that the user named, or their numbers from 1. Several are joined: a date and a time."""
    likely: tuple[str, ...] = ()
    """Headers to try in order when none was given."""
    guesses: tuple[str, ...] = ()
    """Headers to accept after those, if exactly one is there or the values tell them apart."""
    required: bool = True
    pattern: str = ""
    """Further guesses, as a regular expression over a header's letters and digits in lower case."""
    weak: str = ""
    """The same for headers that often mean something else, and so serve only where there is no other."""
    known: Callable[[Collection[str]], Collection[str]] | None = None
    """Tells which of some values are right for this field."""
    flag: str = ""
    """How the user names its column, if not by an option of its own name."""

    @property
    def option(self) -> str:
        return self.flag or f"--{self.name.split()[0]}"


def is_list(fields: Sequence[Field]) -> bool:
    """Whether the rows have no time to tell them from the lines around them. The first field is then their key."""
    return all(field.name != "at" for field in fields)


class HeaderError(InputError):
    """A row is not the header. `matched` counts the fields that it did have."""

    def __init__(self, message: str, matched: int) -> None:
        super().__init__(message)
        self.matched = matched


@lru_cache(maxsize=4096)
def _plain(name: str) -> str:
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


def plain(name: object) -> str:
    """A header's letters and digits in lower case."""
    return _plain(str(name)[:200])


def rank(field: Field, name: str) -> int | None:
    """How surely this header means the field, or None if it does not. A dotted path counts by its ends too."""
    parts = (split_header(name)[0] if field.name == "at" else name[:200]).split(".")
    pattern = field.pattern or (_TIME_PATTERN if field.name == "at" and field.guesses else "")
    likely, whole = [plain(each) for each in field.likely], plain(name)
    for start in range(len(parts)):
        text = whole if start == 0 and whole in likely else plain("".join(parts[start:]))
        if not text or len(text) > 40:
            continue
        if text == plain(field.name) and (field.known is None or text not in likely):
            return LIKE if start else OWN if field.known else EXACT
        if text in likely:
            return LIKE if start else CONFIGURED + likely.index(text)
        if text in map(plain, field.guesses):
            return LIKE if start else USUAL
        if pattern and re.fullmatch(pattern, text):
            return LIKE
    return WEAK if field.weak and re.fullmatch(field.weak, whole) else None


def called(name: str, header: Sequence[str], by_number: bool = True) -> list[int]:
    """The columns that an option's value names: exactly, else in any case, else by number, else loosely."""
    for spelled in (str.strip, lambda text: text.strip().casefold()):
        if places := [place for place, cell in enumerate(header) if spelled(cell) == spelled(name)]:
            return places
    if by_number and re.fullmatch("[0-9]{1,5}", name):
        return [int(name) - 1] if 0 < int(name) <= len(header) else []
    return [place for place, cell in enumerate(header) if plain(cell) == plain(name) != ""]


def candidates(field: Field, header: Sequence[str]) -> dict[int, int]:
    """The place and rank of each column that the field could be."""
    if field.given:
        found = [called(name, header) for name in field.given]
        return {place: EXACT for places in found for place in places} if all(found) else {}
    return {place: level for place, name in enumerate(header) if (level := rank(field, name)) is not None}


def inner_paths(fields: Sequence[Field], header: Sequence[str]) -> dict[str, int]:
    """The given names that are no column but a path into one, each with that column's place."""
    names = [name for field in fields for name in field.given if "." in name and not called(name, header)]
    starts = [(place, f"{column}.".casefold()) for place, column in enumerate(header) if column] if names else []
    return {name: place for name in names for place, start in starts if name.casefold().startswith(start)}


def absent(field: Field, header: Sequence[str]) -> str:
    shown = ", ".join(cell[:30] for cell in header[:20] if cell)
    missing = " or ".join(repr(name) for name in field.given if not called(name, header))
    return f"there is no column {missing or f'for `{field.name}`'} among: {shown}; name it with {field.option}"


def _by_number(fields: Sequence[Field], rows: Sequence[Numbered], is_time: Callable[[str], bool]) -> int | None:
    """The first row of a file whose columns are all given by number, unless a header stands before it."""
    places = [int(name) - 1 for field in fields if field.required for name in field.given]
    for index, (_, cells) in enumerate(rows):
        if len(cells) > max(places):
            texts = [str(cells[place]).strip() for place in places]
            if any(text.isdigit() or is_time(text) or re.match(r"\d+\W\d", text) for text in texts):
                return index
            if all(map(plain, texts)) and len(cells) == len(rows[min(index + 1, len(rows) - 1)][1]):
                return None
    return None


def find_header(
    fields: Sequence[Field], rows: Sequence[Numbered], is_time: Callable[[str], bool]
) -> tuple[int, list[str] | None]:
    """The header's index among a file's first rows, and its names; or the first row's index, if there is no header.

    A title can look like a header, so a log's header is the last row before the data that names every field.
    """
    required = [field for field in fields if field.required]
    numbered = all(field.given and all(re.fullmatch("[1-9][0-9]{0,4}", n) for n in field.given) for field in required)
    if required and numbered and (start := _by_number(fields, rows, is_time)) is not None:
        return start, None
    chosen: tuple[int, list[str]] | None = None
    most = (0, 0)
    closest: tuple[tuple[int, int], str] | None = None
    for index, (number, cells) in enumerate(rows):
        names = [str(cell).strip() for cell in cells[:2000]]
        if not any(map(plain, names)):
            continue
        dated = [place for place, name in enumerate(names) if is_time(name)]
        if chosen and any(set(dated) & candidates(f, chosen[1]).keys() for f in required if f.name == "at"):
            break
        columns = [*names, *inner_paths(required, names)]
        missing = [field for field in required if not candidates(field, columns)]
        if is_list(fields):
            # A person's cell can read like a header, such as ID for Idaho. The header names more fields than that.
            named = sum(bool(candidates(field, columns)) for field in fields), sum(map(bool, names))
            if not missing and named > most and (named[0] > 1 or not (dated or any(map(str.isdigit, names)))):
                chosen, most = (index, names), named
        elif not missing and not dated and (chosen is None or (names != chosen[1] and not numbered)):
            chosen = index, names
        likeness = (len(required) - len(missing), sum(map(bool, names)))
        if missing and (closest is None or likeness > closest[0]):
            hint = ", or by its number from 1 if the file has no header" if dated else ""
            closest = likeness, f"line {number}: {absent(missing[0], names)}{hint}"
    if chosen is None:
        empty = "the file is empty or has no header; export it again, with a header row"
        raise HeaderError(closest[1] if closest else empty, closest[0][0] if closest else 0)
    return chosen
