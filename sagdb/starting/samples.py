"""What a file's header and first rows say about it."""

import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from sagdb.discovery import words
from sagdb.feeds.folder import File
from sagdb.files import Field, ReadOptions, TimeReader, open_log
from sagdb.files.choosing import Sample, text_of
from sagdb.files.columns import TIME_NAMES, called, candidates, plain
from sagdb.files.inputs import expand
from sagdb.files.reading import NULLS
from sagdb.files.references import targets
from sagdb.importing.fields import person_field
from sagdb.lists import kinds

_VISITS = {
    "visit",
    "encounter",
    "enc",
    "appointment",
    "appt",
    "admit",
    "admitted",
    "admission",
    "discharge",
    "attending",
}
_LOGS = words.LOGS | words.READS | {"action", "workstation", "ip", "activity", "operation"}
_STAFF = words.USERS | {"job", "hire", "specialty", "speciality", "login", "username", "badge", "npi", "termination"}
_PATIENTS = words.SUBJECTS | {"mrn", "birthdate", "birth", "dob", "deathdate", "insurance", "vip"}
_PRIVATE = re.compile(r".*(?:ssn|socialsec|passport|driver|phone|mobile|salary).*")
_TIME = Field("at", guesses=TIME_NAMES)
_ANY = [
    *(Field(kind, required=False, pattern=kinds.pattern(kind, None)) for kind in ("key", "last", "full", "street")),
    *(Field(kind, required=False, pattern=kinds.pattern(kind, "visit")) for kind in ("actor", "subject", "start")),
    *(replace(person_field(role), name=f"log {role}", required=False) for role in ("actor", "subject")),
]


def bare(text: str) -> str:
    """A key without what exports and spreadsheets add or drop."""
    found = targets(text) if "/" in text or ":" in text or "^" in text else []
    return (found[0].value if found else text).lower().removesuffix(".0").lstrip("0")


@contextmanager
def _opened(file: File, fields: list[Field]) -> Iterator[Any]:
    source = expand([str(file.path)], lambda _: None)[0]
    resources = tuple(name for names in kinds.RESOURCES.values() for name in names)
    options = ReadOptions(member=source.member, reject=lambda _: None, resources=resources)
    with open_log(source.path, fields, options) as log:
        yield log


@dataclass(frozen=True, eq=False)
class Export:
    file: File
    sample: Sample
    fields: list[Field]

    @property
    def header(self) -> list[str]:
        return self.sample.table.header

    def name_of(self, place: int) -> str:
        """What a [[feed]] calls a column."""
        return self.header[place] if called(self.header[place], self.header) == [place] else str(place + 1)

    def values(self, place: int) -> list[str]:
        return [bare(text) for text in self.sample.column(place) if text and text not in NULLS]

    def ranked(self, field: Field) -> dict[int, int]:
        """The columns that the field could be, the likeliest first."""
        return dict(sorted(candidates(field, self.header).items(), key=lambda each: each[1]))

    def of_kind(self, kind: str, role: str | None) -> list[int]:
        return list(self.ranked(Field(f"{kind} column", pattern=kinds.pattern(kind, role))))

    def log_columns(self, role: str) -> list[int]:
        return list(self.ranked(person_field(role)))

    def naming(self, role: str) -> list[int]:
        """The columns of a log or of visits that could name an actor, or a subject."""
        return list(dict.fromkeys([*self.log_columns(role), *self.of_kind(role, "visit")]))

    def is_distinct(self, place: int) -> bool:
        values = self.values(place)
        return 2 * len(values) >= len(self.sample.rows) and len(set(values)) >= 0.6 * len(values)

    @cached_property
    def identifiers(self) -> list[int]:
        """The columns of a list by which another file could name a person."""
        named = ("", "email", *kinds.OTHER_KEYS)
        return [
            place
            for place, name in enumerate(self.header[:100])
            if kinds.kind_of(name, None) in named and not _PRIVATE.fullmatch(plain(name)) and self.is_distinct(place)
        ]

    @cached_property
    def has_people(self) -> bool:
        return any(self.of_kind(kind, None) for kind in ("last", "full", "street", "latitude"))

    @cached_property
    def has_events(self) -> bool:
        """Whether each row has a user, a patient and a time. A patient's row may name their doctor and a date too."""
        times = TimeReader("UTC")
        timed = [*self.ranked(_TIME), *self.of_kind("start", "visit")]
        if not (self.naming("actor") and self.naming("subject") and timed):
            return False
        has_time = not self.sample.rows or any(times.glance(text) for p in timed for text in self.sample.column(p)[:20])
        subjects = self.values(self.naming("subject")[0])
        return has_time and not (self.of_kind("street", None) and len(set(subjects)) >= 0.9 * len(subjects))

    def _leaning(self, one: Collection[str], other: Collection[str]) -> float:
        """From -1.5 to 1.5: how far the header, and half as much the file's name, speak of `one` and not `other`."""
        total = 0.0
        for weight, texts in ((1.0, self.header), (0.5, [self.file.name])):
            said = {word for text in texts for word in words.words(text)}
            ones, others = (len(said & set(each)) for each in (one, other))
            total += weight * (ones - others) / max(1, ones + others)
        return total

    @cached_property
    def like_visits(self) -> float:
        """Above 0 for visits, and below for a log."""
        clinical = words.ACTORS - words.USERS
        is_user = any(clinical.isdisjoint(words.words(self.header[place])) for place in self.naming("actor"))
        return self._leaning(_VISITS, _LOGS) + 0.9 * bool(self.of_kind("end", "visit")) + (-0.35 if is_user else 0.25)

    @property
    def like_staff(self) -> float:
        by_name = {"actor": 0.5, "subject": -0.5}.get(kinds.role_of(self.file.name) or "", 0)
        return (self._leaning(_STAFF, _PATIENTS) + by_name) / 1.5

    @property
    def date_order(self) -> str | None:
        """Of the visits' starts, if one of them shows it."""
        texts = (text for place in self.of_kind("start", "visit") for text in self.sample.column(place))
        dates = filter(None, (re.match(r"(\d\d?)[/.-](\d\d?)[/.-]\d{4}", text) for text in texts))
        orders = {"dmy" if int(found[1]) > 12 else "mdy" for found in dates if max(map(int, found.groups())) > 12}
        return orders.pop() if len(orders) == 1 else None

    def found(self, wanted: Collection[str]) -> Mapping[int, set[str]]:
        """By each column that could name a person, which of these values it has anywhere in the file."""
        found: dict[int, set[str]] = {place: set() for place in self.identifiers}
        with _opened(self.file, self.fields) as log:
            for _, _, cells in log.rows():
                for place, seen in found.items():
                    if place < len(cells) and (text := bare(text_of(str(cells[place])))) in wanted:
                        seen.add(text)
        return found


def sampled(file: File, told: Mapping[str, tuple[str, ...]]) -> Export:
    """`told` are the columns that the user has named for this file."""
    fields = [*(Field(f"told {name}", given, flag="--column") for name, given in told.items()), *_ANY]
    with _opened(file, fields) as log:
        return Export(file, log.sample, fields)
