"""What the readers of all formats share: their options, their rows, and the account of what was understood."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from sagdb.errors import InputError
from sagdb.files.streams import Progress

Numbered = tuple[int, Sequence[Any]]
"""A line number and the row's cells, each a text or an `Unreadable`."""

HEADER_WITHIN = 100
SAMPLE = 1000
"""How many of a file's first rows are weighed to choose its columns."""
NULLS = frozenset(
    {"NULL", "null", "\\N", "(null)", "(NULL)", "[NULL]", "[null]", "<null>", "<NULL>", "None", "NaN", "nan", "<NA>"}
    | {"NA", "N/A", "n/a", "-", "#N/A", "#NV", "#NULL!", "#REF!", "#VALUE!", "#NAME?", "#NUM!", "#DIV/0!"}
)
"""What database clients, data frames and spreadsheets write for a missing value."""


@dataclass(frozen=True)
class Unreadable:
    """A cell without a value to trust. It spoils its row only if its column is used."""

    reason: str

    def __str__(self) -> str:
        return ""


class RowError(InputError):
    """One row is bad, and the rest of the file can be read all the same."""


@dataclass(frozen=True)
class BadRow:
    line: int
    reason: str
    """A sentence that begins with the line."""
    cells: Sequence[Any] = ()
    header: Sequence[str] = ()
    origin: str = ""


def _refuse(row: BadRow) -> None:
    raise InputError(f"{row.reason}; mend the row")


@dataclass(frozen=True)
class ReadOptions:
    encoding: str | None = None
    delimiter: str | None = None
    sheet: str | None = None
    progress: Progress | None = None
    note: Callable[[str], object] = lambda _: None
    time_format: str | None = None
    quotes: bool | None = None
    """Whether a double quote encloses a field. By default it does wherever that gives a whole row."""
    member: str | None = None
    """The file to read in a zip archive that holds several."""
    reject: Callable[[BadRow], object] = _refuse
    """Is given each bad row. Unless it raises an error, the reading goes on."""
    resources: tuple[str, ...] = ()
    """The kinds of FHIR resource that are rows, beside AuditEvent."""


@dataclass
class Lines:
    """A count of lines, with the numbers of the first few."""

    count: int = 0
    first: list[int] = field(default_factory=list)

    def add(self, number: int) -> None:
        self.count += 1
        if self.count <= 8:
            self.first.append(number)

    def __str__(self) -> str:
        more = f" and {self.count - len(self.first)} more" if self.count > len(self.first) else ""
        return f"line{'s' * (self.count > 1)} {', '.join(map(str, sorted(self.first)))}{more}"


@dataclass
class Reading:
    """What was understood of one file. It is complete once the last row has been read."""

    layout: str = ""
    header: list[str] = field(default_factory=list)
    places: dict[str, list[int]] = field(default_factory=dict)
    """The columns that each field is taken from."""
    left_out: dict[str, Lines] = field(default_factory=lambda: defaultdict(Lines))
    """The lines that are no accesses, by what they are instead."""
    zone: str | None = None
    """The time zone that the time column's header names."""

    def named(self, name: str) -> str:
        return " + ".join(repr(self.header[place][:60]) for place in self.places.get(name, []))

    def sentences(self, names: Sequence[str]) -> list[str]:
        """The layout, the columns of these fields, and what was left out."""
        taken = ", ".join(f"{name} = {self.named(name) or 'none'}" for name in names)
        left = "; ".join(f"{lines} ({kind})" for kind, lines in self.left_out.items())
        return [f"read as {self.layout}", f"columns: {taken}", f"left out: {left or 'no line'}"]


@dataclass
class Table:
    """The rows below a header, in whatever format they came."""

    header: list[str]
    line: int
    """The header's line; 0 if the file has none."""
    rows: Iterator[Numbered] = field(default_factory=lambda: iter(()))
    above: list[str] = field(default_factory=list)
    """The text of the lines above the header."""
    delimited: bool = False
    """Whether a stray delimiter can shift a row's cells."""
    keyed: bool = False
    """Whether each row names its own cells, so that the header can grow while the rows are read."""
    unended: int = 0
    """The last row's line, once it has been read, if no line ending follows it."""
    late_days: int = 0
    """What to add to a day number so that it counts from 1900."""
