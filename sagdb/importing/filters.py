"""Leaving out rows by the values in their columns."""

import re
from collections.abc import Sequence

from sagdb.files import Field
from sagdb.files.reading import NULLS
from sagdb.importing.choices import Choices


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
