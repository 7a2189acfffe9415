"""CSV, TSV, xlsx and JSON Lines, as one stream of numbered rows."""

import csv
import io
import itertools
import json
import re
import shutil
import tempfile
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, time
from typing import Any

from sagdb.errors import InputError
from sagdb.files.columns import Field, HeaderError, locate
from sagdb.files.streams import Progress, lines, open_bytes

Numbered = tuple[int, Sequence[Any]]
Values = tuple[int, list[str | None]]
"""A line number, and each field's text; None for a field that the file does not have."""

_HEADER_WITHIN = 100
_DELIMITERS = ",;\t|"
# A comment, a code fence, a rule of dashes, or the count that psql and sqlcmd print last.
_COMMENT = re.compile(r"\s*(#|//|```).*", re.DOTALL)
_NOT_A_ROW = re.compile(rf"{_COMMENT.pattern}|[-+=| ]+|\(\d+ rows?( affected)?\)")
_EMPTY = "the file is empty; export it again, with a header row"


@dataclass(frozen=True)
class ReadOptions:
    encoding: str | None = None
    delimiter: str | None = None
    sheet: str | None = None
    progress: Progress | None = None
    note: Callable[[str], object] = lambda _: None


def _text(cell: object) -> str:
    if isinstance(cell, str):
        cell = cell.strip()
        # ="007" is how an export keeps Excel from dropping the zeros.
        return cell[2:-1] if cell[:2] == '="' and cell[-1] == '"' else cell
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    if isinstance(cell, datetime) and cell.time() == time():
        return cell.date().isoformat()
    return "" if cell is None else str(cell)


def _find_header(fields: Sequence[Field], candidates: Iterable[Numbered]) -> tuple[Numbered, list[list[int]]]:
    closest: tuple[tuple[int, int], str] | None = None
    for number, cells in candidates:
        try:
            return (number, cells), locate(fields, cells)
        except HeaderError as error:
            likeness = (error.matched, sum(1 for cell in cells if _text(cell)))
            if likeness[1] and (closest is None or likeness > closest[0]):
                closest = likeness, f"line {number}: {error}"
    raise HeaderError(closest[1] if closest else _EMPTY, 0)


def _select(rows: Iterable[Numbered], header: Sequence[Any], places: list[list[int]]) -> Iterator[Values]:
    needed = max(place for group in places for place in group) + 1
    width = max(index for index, cell in enumerate(header) if _text(cell)) + 1
    first = places[0][0]
    for number, cells in rows:
        if len(cells) < needed or not _text(cells[first]) or cells[first] == header[first] or len(cells) > width:
            filled = [text for text in map(_text, cells) if text]
            if not filled or list(cells) == list(header) or all(map(_NOT_A_ROW.fullmatch, filled)):
                continue
            if len(cells) < needed or any(map(_text, cells[width:])):
                raise InputError(f"line {number} has {len(cells)} fields and the header has {width}; mend the row")
        yield (
            number,
            [
                _text(cells[group[0]]) if len(group) == 1 else " ".join(_text(cells[p]) for p in group) or None
                for group in places
            ],
        )


def _delimited(text: Iterator[str], fields: Sequence[Field], delimiter: str | None) -> Iterator[Values]:
    csv.field_size_limit(1 << 24)
    head = list(itertools.islice(text, _HEADER_WITHIN))

    def split(line: str, mark: str) -> list[str]:
        return next(csv.reader([line.strip("\r\n")], delimiter=mark, skipinitialspace=True), [])

    # The delimiter that gives a line the most fields is the line's own.
    marks = [max(delimiter or _DELIMITERS, key=lambda mark: len(split(line, mark))) for line in head]
    candidates = ((n + 1, split(line, mark)) for n, (line, mark) in enumerate(zip(head, marks, strict=True)))
    (start, header), places = _find_header(fields, candidates)
    rest = itertools.chain(head[start:], text)
    reader = csv.reader(rest, delimiter=marks[start - 1], skipinitialspace=True, strict=True)

    def numbered() -> Iterator[Numbered]:
        number = start + 1
        try:
            for cells in reader:
                yield number, cells
                number = start + reader.line_num + 1
        except csv.Error as error:
            raise InputError(f"line {number}: {error}; look for a stray or unclosed quote") from None

    return _select(numbered(), header, places)


def _objects(text: Iterator[str]) -> Iterator[tuple[int, Any]]:
    """JSON values with their first line: one a line, spread over lines, or all in one array."""
    decoder, pending, start = json.JSONDecoder(parse_float=str), "", 0
    for number, line in enumerate(text, start=1):
        if not pending:
            if _COMMENT.match(line):
                continue
            start = number
            if line.lstrip().startswith("["):
                line += "".join(text)
        pending = (pending + line).lstrip()
        while pending:
            try:
                item, end = decoder.raw_decode(pending)
            except json.JSONDecodeError as error:
                if error.pos >= len(pending.rstrip()) and number - start < 1000:
                    break
                raise InputError(f"line {start} is not valid JSON: {error.msg}; mend the row") from None
            yield from ((start, each) for each in (item if isinstance(item, list) else [item]))
            pending = pending[end:].lstrip(", \t\r\n")
    if pending:
        raise InputError(f"line {start} is not valid JSON: it is cut off; mend the row")


def _json_lines(text: Iterator[str], fields: Sequence[Field]) -> Iterator[Values]:
    keys: list[str] | None = None
    for number, item in _objects(text):
        if not isinstance(item, dict):
            raise InputError(f"line {number} is not a JSON object; mend the row")
        if list(item) != keys:
            keys = list(item)
            _, places = _find_header(fields, [(number, keys or ["(nothing)"])])
        cells = list(item.values())
        if any(isinstance(cells[place], dict | list | bool) for group in places for place in group):
            raise InputError(f"line {number} has an object, list or boolean where text belongs; mend the row")
        yield number, [" ".join(_text(cells[p]) for p in group) if group else None for group in places]


def _workbook(stream: io.BufferedReader, fields: Sequence[Field], wanted: str | None) -> Iterator[Values]:
    import openpyxl

    with tempfile.TemporaryFile() as copy, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        shutil.copyfileobj(stream, copy)
        try:
            book = openpyxl.load_workbook(copy, read_only=True, data_only=True)
        except (zipfile.BadZipFile, KeyError, ValueError, OSError, SyntaxError):
            raise InputError("the file is a zip archive but no readable xlsx workbook; unzip it first") from None
        sheets = [sheet for sheet in book.worksheets if wanted in (None, sheet.title)]
        if not sheets:
            raise InputError(f"there is no sheet {wanted!r}; set --sheet to one of {', '.join(book.sheetnames)}")
        found, errors = {}, []
        for sheet in sheets:
            # Some programs declare a wrong size, which would cut the sheet short.
            sheet.reset_dimensions()
            rows = enumerate(sheet.iter_rows(values_only=True), start=1)
            try:
                found[sheet.title] = rows, _find_header(fields, itertools.islice(rows, _HEADER_WITHIN))
            except HeaderError as error:
                errors.append(error)
        if not found:
            raise errors[0]
        if len(found) > 1:
            raise InputError(f"the sheets {', '.join(found)} all hold a log; pick one at a time with --sheet")
        ((rows, ((_, header), places)),) = found.values()
        padding = (None,) * len(header)
        yield from _select(((n, (*cells, *padding[len(cells) :])) for n, cells in rows), header, places)


def read_fields(path: str, fields: Sequence[Field], options: ReadOptions) -> Iterator[Values]:
    """Each row's fields. The format is told from the content, not from the name."""
    with open_bytes(path, options.progress) as stream:
        magic = stream.peek(8)
        if magic.startswith(b"PK\x03\x04"):
            yield from _workbook(stream, fields, options.sheet)
            return
        if magic.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError("this is an old .xls or a password-protected workbook; save it as .xlsx or CSV")
        text = lines(stream, options.encoding, options.note)
        head = list(itertools.islice(text, _HEADER_WITHIN))
        if re.match(r"\s*(\[\s*)?\{\s*[\"}]", "".join(line for line in head if not _COMMENT.match(line))):
            yield from _json_lines(itertools.chain(head, text), fields)
        else:
            yield from _delimited(itertools.chain(head, text), fields, options.delimiter)
