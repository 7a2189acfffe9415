"""From a file's cells to the values of a table's columns."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from datetime import date, datetime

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

WITH_NOBODY = "a visit without a user or without a patient"
_NAMES = ("last", "first", "full", "reversed")
# Columns of a file that help to fill a table's, though the table has none of their kind.
_HELPERS = {
    "last": "last_name",
    "first": "first_name",
    "full": "name",
    "reversed": "last_first",
    "number": "house_number",
    "flat": "apartment",
    "status": "status",
    "leaving": "termination_date",
}
_TRUTH = dict.fromkeys(("y", "yes", "t", "true", "1", "x", "on", "vip", "ja", "restricted", "confidential"), True)
_TRUTH |= dict.fromkeys(("n", "no", "f", "false", "0", "off", "nein", "normal", "standard"), False)
_GONE = re.compile(
    r"[ti]|term|termed|(?:terminated|inactive|left|retired|resigned|separated|former|deceased|disabled).*"
)
_CALLED_OFF = re.compile(r"(?i)cancel|no.?show|entered.in.error|resched")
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
    helpful += ["status", "leaving"] * (target.role == "actor") + ["status"] * (target.role == "visit")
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
        self.has_unmarked_names = False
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
            text = found[0].value if found else text[:-2] if text[-2:] == ".0" and text[:-2].isdigit() else text
            return undressed(text, slot.column.family == "integer", line)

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
            return lambda text, _: spelling.postal_code(text)
        return key if slot.kind in kinds.OTHER_KEYS or slot.name.endswith("_id") else None

    def _names(self, texts: dict[str, str]) -> None:
        last, first, full = texts.get("last"), texts.get("first"), texts.get("full")
        if turned := texts.get("reversed"):
            first, last = spelling.split_name(turned, family_first=True)
            texts["first"], texts["last"], full = first, last, None
        whole = last if last and (self.whole_in_last or spelling.is_marked(last)) else None if last else full
        if whole and not turned:
            self.has_unmarked_names |= " " in whole and not self._family_first and not spelling.is_marked(whole)
            given, last = spelling.split_name(whole, self._family_first)
            texts["last"], texts["first"] = last, (first := first or given)
        if first and last and (not full or self._family_first or spelling.is_marked(full)):
            texts["full"] = f"{first} {last}"

    def _address(self, texts: dict[str, str]) -> None:
        number, flat = (texts.get(part, "") if part in self._parts else "" for part in ("number", "flat"))
        line = f"{number} {texts['street']}"
        # The second line is a flat, unless it is the street below a "care of", or is the town.
        if flat and (not re.search(r"\d", line) or re.search(r"\d{5}$|, ?[A-Z]{2}$", flat)):
            line, flat = f"{line}, {flat}", ""
        street, code = spelling.split_address(line)
        texts["street"] = f"{street} {flat}".strip()
        texts.setdefault("zip", code)

    def _last_day(self, texts: dict[str, str], line: int) -> date:
        """Someone who is marked as active may have been hired again since their last day."""
        if status := texts.get("status", "").lower():
            truth = None if self._status_header.endswith("status") else _TRUTH.get(status)
            if _GONE.fullmatch(status) or truth == ("terminated" in self._status_header):
                return date.min
            status = "active" if truth is not None else status
        if not (day := texts.get("leaving")) or _NO_DATE.search(day) or not self._leaving_times.glance(day):
            return date.max
        last = max(each.date() for each in self._leaving_times.read(day, line) if each)
        return date.max if status in ("active", "a") and last < self._now.date() else last

    def row(self, line: int, values: Sequence[str | None]) -> list[object] | str:
        """The person's last day, and then each slot's value or None. Or why the row is left out."""
        texts = {kind: text for index, kind, nulls in self._read if (text := values[index]) and text not in nulls}
        if UNSTORABLE.search(together := "".join(texts.values())) or len(together) > _LONGEST_TEXT:
            raise RowError(f"line {line}: a cell is too long, or has a character that cannot be stored")
        if self._target.role == "visit":
            if _CALLED_OFF.match(texts.get("status", "")):
                return "a visit that did not take place"
            if ("actor" in texts) != ("subject" in texts):
                return WITH_NOBODY
        if self._has_names:
            self._names(texts)
        if "street" in texts:
            self._address(texts)
        row: list[object] = [self._last_day(texts, line)]
        for kind, slot, make in self._makers:
            text = texts.get(kind)
            try:
                if text and slot.longest and len(text) > slot.longest:
                    raise ValueError
                row.append(None if not text else make(text, line) if make else text)
            except (ValueError, KeyError):
                shown, what = str(text)[:40], slot.sql_type.replace("boolean", "Y or N")
                raise RowError(f"line {line}: {shown!r} does not fit {slot.name}, which is {what}") from None
            if row[-1] is None and slot in self._target.keys:
                raise RowError(f"line {line}: there is no {slot.name}")
        return row
