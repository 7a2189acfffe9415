"""Leaving out rows by the values in their columns."""

import re
import shlex
from collections.abc import Collection, Sequence

from sagdb.files import Field
from sagdb.files.choosing import Sample
from sagdb.files.columns import plain
from sagdb.files.reading import NULLS
from sagdb.importing.choices import Choices

_OUTCOME = re.compile(
    "(?:is|was|access|event|action|request|response|result|http)*"
    "(?:success(?:ful)?|succeeded|outcome|result|status|failed|failure|denied|allowed|granted)(?:code|flag|type|ind|yn)?"
)


def _matches(value: str, wanted: str) -> bool:
    """Whether the value is the wanted one, in any case, where * stands for any text and nothing for a missing value."""
    if not wanted:
        return not value or value in NULLS
    value, (first, *others) = value.casefold(), wanted.casefold().split("*")
    if not others:
        return re.sub(r"^(\d+)\.0+$", r"\1", value) == first or value == first
    place = len(first) if value.startswith(first) else -1
    for part in others[:-1]:
        place = found + len(part) if place >= 0 and (found := value.find(part, place)) >= 0 else -1
    return place >= 0 and value[place:].endswith(others[-1])


def outcome_notes(sample: Sample, used: Collection[int]) -> list[str]:
    """A sentence for each unused column that may tell a refused access from one that took place."""
    said = []
    for place, name in enumerate(sample.table.header):
        if place not in used and _OUTCOME.fullmatch(plain(name.rpartition(".")[2])):
            values = ", ".join(repr(text[:20]) for text in list(dict.fromkeys(sample.column(place)))[:4])
            said.append(
                f"{name[:60]!r} ({values}) may tell which accesses failed, yet every row counts as an access; "
                f"--include {shlex.quote(f'{name[:60]}=VALUE')} keeps those that took place"
            )
    return said


class RowFilter:
    def __init__(self, choices: Choices) -> None:
        self._tests: dict[tuple[str, str], list[str]] = {}
        for option, pairs in (("include", choices.include), ("exclude", choices.exclude)):
            for name, wanted in pairs:
                self._tests.setdefault((option, name), []).append(wanted)
        self.fields = [Field(f"{option} {name}", (name,), required=False) for option, name in self._tests]

    def passes(self, values: Sequence[str | None]) -> bool:
        """`values` are those of `fields`."""
        return all(
            any(_matches(value or "", each) for each in wanted) == (option == "include")
            for ((option, _), wanted), value in zip(self._tests.items(), values, strict=True)
        )
