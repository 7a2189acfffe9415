"""From a table's rows to the fields of its accesses, leaving out the clutter and reporting the bad rows."""

import itertools
import re
from collections.abc import Iterator, Sequence
from typing import Any

from sagdb.errors import InputError
from sagdb.files.choosing import Choice, Sample, choose
from sagdb.files.clutter import TOTAL, clutter_kind, counted, masked
from sagdb.files.columns import WEAK, Field, absent, called, candidates, is_list, plain, rank
from sagdb.files.reading import SAMPLE, BadRow, Lines, Numbered, Reading, ReadOptions, RowError, Table
from sagdb.files.time_columns import Glance, choose_time
from sagdb.files.zones import split_header

Row = tuple[int, list[str | None], Sequence[Any]]
"""A line number, each field's text, and all of the row's cells."""

_MOST_SAMPLED = 32_000_000
_KEY = re.compile(r"\S*[^\W_]\S*(?<!:)")


def _shape(text: str) -> str:
    return re.sub(r"[^\W\d]+", "a", re.sub(r"\d+", "9", re.sub(r"(?<=:\d\d)[.,]\d+", "", text.strip())))


class Log:
    """An open file, with its columns chosen. Its rows can be read once."""

    def __init__(
        self, table: Table, fields: Sequence[Field], options: ReadOptions, reading: Reading, glance: Glance
    ) -> None:
        self._table, self._fields, self._options, self._glance = table, fields, options, glance
        self.reading, header = reading, table.header
        self._first: list[Numbered] = []
        size = 0
        for row in itertools.islice(table.rows, SAMPLE):
            self._first.append(row)
            if (size := size + sum(len(str(cell)) for cell in row[1])) > _MOST_SAMPLED:
                break
        self._at = next((index for index, field in enumerate(fields) if field.name == "at"), None)
        times = list(candidates(fields[self._at], header)) if self._at is not None else []
        rows = [cells for _, cells in self._first if any(plain(cell) for cell in cells)]
        dated = [cells for cells in rows if any(p < len(cells) and glance(str(cells[p]).strip()) for p in times)]
        self.sample = Sample(table, dated or rows, options.note)
        self._choices = [self._choose(field) if header else Choice() for field in fields]
        reading.header = header
        reading.places = {field.name: choice.places for field, choice in zip(fields, self._choices, strict=True)}
        zones = (split_header(header[place])[1] for place in reading.places.get("at", []))
        reading.zone = next(filter(None, zones), None)
        for number, text in enumerate(table.above, start=1):
            if text.strip():
                reading.left_out["above the header" if table.line else "above the first row"].add(number)
            if not reading.zone and (zone := re.search(r"\b(UTC|GMT|[Tt]ime ?[Zz]one)\b", text)):
                options.note(f"line {number} speaks of {zone[1]}, which is not applied; --timezone sets the zone")
        self._titles = set(map(masked, table.above)) - {""}
        self._named = max((place for place, name in enumerate(header) if name), default=-1) + 1
        self._usual = min((len(cells) for cells in self.sample.rows if len(cells) >= len(header)), default=len(header))
        self._short, self._stated = Lines(), Lines()
        self._prepare()

    def _choose(self, field: Field) -> Choice:
        if field.name == "at" and candidates(field, self._table.header):
            return choose_time(self.sample, field, self._glance, bool(self._options.time_format))
        return choose(self.sample, field, self._fields)

    def _prepare(self) -> None:
        header = self._table.header
        self._width = len(header)
        self._readers = [c.reader(f.name, header) for f, c in zip(self._fields, self._choices, strict=True)]
        self._needed = max((place for choice in self._choices for place in choice.places), default=-1) + 1
        self._time_places = self.reading.places.get("at", [])
        self._key = self._choices[0].places[0] if is_list(self._fields) and self._choices[0].places else None

    def _widen(self) -> None:
        """Take in the keys that a JSON record is the first to have."""
        for place, name in list(enumerate(self._table.header))[self._width :]:
            for field, choice in zip(self._fields, self._choices, strict=True):
                if field.given:
                    fits = len(field.given) == 1 and bool(called(field.given[0], [name], by_number=False))
                else:
                    same = plain(name) in (plain(self._table.header[other]) for other in choice.places)
                    fits = same or (not choice.places and rank(field, name) not in (None, WEAK))
                if fits and not choice.join:
                    choice.places.append(place)
        self._prepare()

    def _has_time(self, cells: Sequence[Any]) -> bool:
        return any(p < len(cells) and self._glance(str(cells[p]).strip()) for p in self._time_places)

    def _is_listed(self, cells: Sequence[Any]) -> bool:
        """Whether a row is plainly one of a list: its key is one word, and the row is no header, total or remark."""
        if self._key is None or len(cells) <= max(1, self._key):
            return False
        key, first = str(cells[self._key]).strip(), str(cells[0]).strip()
        is_key = key.isdigit() or (_KEY.fullmatch(key) and plain(key) != plain(self._table.header[self._key]))
        return bool(is_key) and (first.isdigit() or not TOTAL.fullmatch(first.rstrip(":")))

    def _is_clutter(self, number: int, cells: Sequence[Any]) -> bool:
        header, texts = self._table.header, [str(cell).strip() for cell in cells]
        filled = [text for text in texts if text]
        if not filled:
            return all(isinstance(cell, str) for cell in cells)
        kind = None
        if self._is_listed(cells):
            return False
        if self._has_time(cells):
            # A row with a time can still be a report's closing line, if it begins like a total and lacks other fields.
            kind = "total or trailer" if TOTAL.fullmatch(texts[0]) and self._lacks_fields(texts) else None
        elif [plain(text) for text in filled] == [plain(name) for name in header if name]:
            kind = "header again"
        elif masked(" ".join(filled)) in self._titles:
            kind = "title again"
        elif len(filled) > 1 and self._is_header(texts):
            raise InputError(f"line {number} begins another table, with other columns; split the file there")
        elif kind := clutter_kind(filled, self._named, len(cells) < self._named):
            self._stated.count += counted(" ".join(filled)) or 0
            self._stated.first += [number] if kind == "row count" and not self._stated.first else []
        if kind:
            self.reading.left_out[kind].add(number)
        return kind is not None

    def _lacks_fields(self, texts: list[str]) -> bool:
        return sum(map(bool, texts)) < self._named or any(0 in choice.places for choice in self._choices)

    def _is_header(self, texts: list[str]) -> bool:
        by_name = [field for field in self._fields if field.required and not "".join(field.given).isdigit()]
        is_named = bool(by_name) and all(candidates(field, texts) for field in by_name)
        return is_named and (self._at is not None or sum(bool(candidates(f, texts)) for f in self._fields) > 1)

    def _check_width(self, number: int, cells: Sequence[Any]) -> None:
        """Refuse a row whose cells may have moved to other columns."""
        named, extra = self._named, any(cell.strip() for cell in cells[self._named :])
        if len(cells) > self._usual and not extra:
            last_is_filled = all(str(row[named - 1]).strip() for row in self.sample.rows if len(row) == self._usual)
            # The row has extra cells, all empty. A stray delimiter may still have shifted it, if the last column is
            # sometimes empty. If the last column that is read is the time, a shift would show there as a bad time.
            extra = not last_is_filled and self._needed - 1 not in self._time_places
        if extra or len(cells) < self._needed:
            ending = ", so the file may be cut off" if number == self._table.unended and not extra else ""
            raise RowError(f"line {number} has {len(cells)} fields and the header has {named}{ending}")
        if len(cells) < named:
            self._short.add(number)

    def _check_end(self, number: int, cells: Sequence[Any]) -> None:
        """Look at a last line that has no line ending, as when a copy was broken off."""
        last = len(cells) - 1
        others = [row for row in self.sample.rows if row is not cells and len(row) > last]
        shape, shapes = _shape(str(cells[last])), {_shape(str(row[last])) for row in others}
        is_cut = last in self._time_places and shapes and all(s != shape and s.startswith(shape) for s in shapes)
        if is_cut or (others and all(len(row) > len(cells) for row in others)):
            raise RowError(f"line {number} is cut off: the file ends in the middle of it")
        if last == self._needed - 1 and last not in self._time_places:
            self._options.note(f"line {number} has no line ending; if the file was cut off, so is its last field")

    def _careful(self, number: int, cells: Sequence[Any]) -> list[str | None] | None:
        """The fields of a row that is not plainly an access; None if it is clutter."""
        table = self._table
        if table.keyed:
            if len(cells) > self._width:
                self._widen()
            if self._time_places and not any(cells[place] for place in self._time_places if place < len(cells)):
                raise RowError(f"line {number}: there is no column for `at`, or it is empty")
        elif self._is_clutter(number, cells):
            return None
        if table.delimited:
            self._check_width(number, cells)
            if number == table.unended:
                self._check_end(number, cells)
        padded = [*cells, *[""] * (self._width - len(cells))]
        try:
            return [read(padded) for read in self._readers]
        except RowError as error:
            raise RowError(f"line {number}: {error}") from None

    def rows(self) -> Iterator[Row]:
        table, at, count = self._table, self._at or 0, 0
        usual, named = (self._usual, self._named) if table.delimited else (self._width, self._width)
        readers = self._readers
        values: list[str | None] | None
        for number, cells in itertools.chain(self._first, table.rows):
            values = None
            if len(cells) == usual and number != table.unended and (usual == named or not any(cells[named:])):
                try:
                    values = [read(cells) for read in readers]
                except RowError:
                    values = None
            # Nearly every row is plainly an access: it has the usual width, and a time that begins and ends as one.
            time, first = (values[at] or "", str(cells[0])) if values else ("", "")
            if not (
                len(time) > 7
                and time[0].isdigit()
                and (time[-1].isdigit() or time[-1] in "ZMT")
                and (first.isdigit() or not TOTAL.match(first))
            ) and not (values and self._is_listed(cells)):
                try:
                    values = self._careful(number, cells)
                except RowError as error:
                    count += 1
                    self._options.reject(BadRow(number, str(error), cells, table.header))
                    continue
                if table.keyed:
                    readers, usual, named = self._readers, self._width, self._width
            if values is not None:
                count += 1
                yield number, values, cells
        self._finish(count)

    def _finish(self, count: int) -> None:
        for field, choice in zip(self._fields, self._choices, strict=True):
            if field.given and not choice.places and count:
                raise InputError(absent(field, self._table.header))
        if self._short.count:
            self._options.note(
                f"{self._short}: fewer fields than the header; the missing ones are taken to be the last"
            )
        if self._stated.first and self._stated.count != count:
            self._options.note(
                f"line {self._stated.first[0]} counts {self._stated.count} rows, but the file holds {count}"
            )
