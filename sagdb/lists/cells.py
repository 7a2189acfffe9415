"""From a file's cells to the values of a table's columns."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime

from sagdb.config.section import suggestion
from sagdb.errors import InputError
from sagdb.files import Field, Reading, TimeReader
from sagdb.files.choosing import Sample
from sagdb.files.columns import plain
from sagdb.files.reading import NULLS, RowError
from sagdb.files.references import targets
from sagdb.importing.keys import LONGEST_FIELD, UNSTORABLE, undressed
from sagdb.lists import kinds, spelling
from sagdb.lists.target import TIMES, Slot, Target

_NAMES = ("last", "first", "full")
# Columns of a file that help to fill a table's, though the table has none of their kind.
_HELPERS = {
    "last": "last_name",
    "first": "first_name",
    "full": "name",
    "number": "house_number",
    "flat": "apartment",
    "status": "status",
    "leaving": "termination_date",
}
_TRUTH = dict.fromkeys(("y", "yes", "t", "true", "1", "x", "on", "vip", "ja"), True)
_TRUTH |= dict.fromkeys(("n", "no", "f", "false", "0", "off", "nein"), False)
_GONE = re.compile(r"(?i)(?:term|inactive|left|retired|resigned|separated|former|deceased|disabled|withdrawn).*")
# What programs write for "none yet" or "unknown".
_NO_DATE = re.compile(
    r"^(?:\d\d?[/.-]\d\d?[/.-])?(?:9999|2999|4712|0000|0001|1753|1899)(?!\d)|^1900-01-01|^0?1/0?1/1900"
)
_LARGEST = {"int2": 2**15, "int4": 2**31, "int8": 2**63}
_LONGEST_TEXT = 10_000
# Na is a family name.
_NO_NAME = NULLS - {"NA"}


def fields_of(target: Target, given: Mapping[str, tuple[str, ...]]) -> list[tuple[str, str, Field]]:
    """The name, kind and field of each column to look for, with the keys first."""
    wanted = [(slot.name, slot.kind) for slot in sorted(target.slots, key=lambda slot: slot not in target.keys)]
    has = {kind for _, kind in wanted}
    helpful = [*_NAMES] * bool(has & {*_NAMES}) + ["number", "flat"] * ("street" in has)
    helpful += ["status", "leaving"] * (target.role == "actor")
    wanted += [(_HELPERS[kind], kind) for kind in helpful if kind not in has and _HELPERS[kind] not in dict(wanted)]
    for name in given.keys() - dict(wanted).keys():
        raise InputError(f"{target.table.label} has no column {name!r} to load; {suggestion(name, dict(wanted))}")
    keys = [slot.name for slot in target.keys]
    return [(name, kind, kinds.field_for(name, kind, target.role, given, name in keys)) for name, kind in wanted]


def _number(text: str, slot: Slot, line: int) -> str | int:
    if largest := _LARGEST.get(slot.column.type):
        if -largest <= (whole := int(undressed(text, True, line))) < largest:
            return whole
        raise ValueError
    text = text.replace(",", ".") if slot.kind in ("latitude", "longitude") else text
    if not math.isfinite(number := float(text)) or abs(number) > {"latitude": 90, "longitude": 180}.get(
        slot.kind, 1e37
    ):
        raise ValueError
    return text


class Cells:
    """Reads one file's rows for a table. `slots` are the columns that the file can fill."""

    def __init__(
        self,
        target: Target,
        fields: Sequence[tuple[str, str, Field]],
        reading: Reading,
        sample: Sample,
        times: TimeReader,
        now: datetime,
    ) -> None:
        self._target, self._times, self._now = target, times, now
        self._leaving_times = TimeReader(str(now.tzinfo), now=now)
        present = [(index, name, kind) for index, (name, kind, f) in enumerate(fields) if reading.places[f.name]]
        self._places = {name: reading.places[fields[index][2].name] for index, name, _ in present}
        self._read = [
            (index, kind or f" {name}", _NO_NAME if kind in _NAMES else NULLS) for index, name, kind in present
        ]
        headers = {kind: plain(reading.header[self._places[name][0]]) for _, name, kind in present}
        self._status_header = headers.get("status", "")
        self._family_first = bool(re.search("last.*first", headers.get("full") or headers.get("last", "")))
        self._has_names = target.role in ("actor", "subject") or bool(target.slot("last") or target.slot("street"))
        self._has_names &= bool(headers.keys() & {*_NAMES})
        last = [text for _, name, kind in present if kind == "last" for text in sample.column(self._places[name][0])]
        spaced = sum(" " in text for text in last)
        self.whole_in_last = (
            not headers.keys() & {"first", "full"} and spaced >= 5 and spaced > 0.8 * sum(map(bool, last))
        )
        derived = {"last", "first", "full"} if headers.keys() & {*_NAMES} else set()
        derived |= {"zip"} if "street" in headers else set()
        self.slots = [slot for slot in target.slots if slot.name in self._places or slot.kind in derived]
        self._parts = [part for part in ("number", "flat") if not target.slot(part)]
        self._makers = [(slot.kind or f" {slot.name}", slot, self._maker(slot)) for slot in self.slots]

    def place(self, slot: Slot) -> int | None:
        """The file's column that is the slot's own."""
        return self._places.get(slot.name, [None])[0]

    def _maker(self, slot: Slot) -> Callable[[str, int], object] | None:
        def key(text: str, line: int) -> str:
            found = targets(text) if "/" in text or ":" in text or "^" in text else []
            if len(text.encode()) > LONGEST_FIELD:
                raise ValueError
            return undressed(found[0].value if found else text, slot.column.family == "integer", line)

        def time(text: str, line: int) -> list[datetime] | None:
            if _NO_DATE.search(text):
                return None
            day_first, month_first = self._times.read(text, line)
            return [day_first, month_first or day_first]

        if slot.names_someone:
            return key
        if slot.column.type in TIMES:
            return time
        if slot.column.type == "bool":
            return lambda text, _: _TRUTH[text.lower()]
        if slot.column.type in (*_LARGEST, "float4", "float8", "numeric"):
            return lambda text, line: _number(text, slot, line)
        if slot.kind == "zip":
            return lambda text, _: text[:5] if re.fullmatch(r"\d{5}-?\d{4}", text) else text.removesuffix(".0")
        return key if slot.kind in kinds.OTHER_KEYS else None

    def _names(self, texts: dict[str, str]) -> None:
        last, first, full = texts.get("last"), texts.get("first"), texts.get("full")
        whole = last if last and (self.whole_in_last or spelling.is_marked(last)) else None if last else full
        if whole:
            given, last = spelling.split_name(whole, self._family_first)
            texts["last"], texts["first"] = last, (first := first or given)
        if first and last and (not full or self._family_first or spelling.is_marked(full)):
            texts["full"] = f"{first} {last}"

    def _address(self, texts: dict[str, str]) -> None:
        number, flat = (texts.get(part, "") if part in self._parts else "" for part in ("number", "flat"))
        texts["street"], code = spelling.split_address(f"{number} {texts['street']},{flat}")
        texts.setdefault("zip", code)

    def _has_left(self, texts: dict[str, str], line: int) -> bool:
        if status := texts.get("status"):
            truth = _TRUTH.get(status.lower())
            if truth is None or self._status_header.endswith("status"):
                return bool(_GONE.match(status)) or status == "T"
            return truth == ("terminated" in self._status_header)
        if not (day := texts.get("leaving")) or _NO_DATE.search(day) or not self._leaving_times.glance(day):
            return False
        return all(each.date() < self._now.date() for each in self._leaving_times.read(day, line) if each)

    def row(self, line: int, values: Sequence[str | None]) -> list[object] | None:
        """Whether the person has left, and then each slot's value or None. A visit with nobody gives no row."""
        texts = {kind: text for index, kind, nulls in self._read if (text := values[index]) and text not in nulls}
        if UNSTORABLE.search(together := "".join(texts.values())) or len(together) > _LONGEST_TEXT:
            raise RowError(f"line {line}: a cell is too long, or has a character that cannot be stored")
        if self._target.role == "visit" and ("actor" in texts) != ("subject" in texts):
            return None
        if self._has_names:
            self._names(texts)
        if "street" in texts:
            self._address(texts)
        row: list[object] = [self._has_left(texts, line)]
        for kind, slot, make in self._makers:
            text = texts.get(kind)
            try:
                if text and slot.longest and len(text) > slot.longest:
                    raise ValueError
                row.append(None if not text else make(text, line) if make else text)
            except (ValueError, KeyError):
                shown = str(text)[:40]
                raise RowError(f"line {line}: {shown!r} does not fit {slot.name}, which is {slot.sql_type}") from None
            if row[-1] is None and slot in self._target.keys:
                raise RowError(f"line {line}: there is no {slot.name}")
        return row
