"""The log in an xlsx workbook, with each cell as the spreadsheet shows it."""

import io
import itertools
import re
import shutil
import tempfile
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from datetime import datetime, time
from typing import Any

import openpyxl
from openpyxl.utils import range_boundaries

from sagdb.errors import InputError
from sagdb.files.columns import Field, HeaderError, candidates, find_header, is_list
from sagdb.files.reading import HEADER_WITHIN, Numbered, Reading, ReadOptions, Table, Unreadable
from sagdb.files.streams import DAMAGE

_MERGE = re.compile(rb"<(?:\w+:)?mergeCell\s[^>]*?ref=[\"']([A-Z]+\d+:[A-Z]+\d+)[\"']")
_FORMULA = re.compile(rb"<(?:\w+:)?f[\s>/]")
# A format that pads a whole number with zeros, perhaps between fixed characters: 00000, or "M-"0000.
_PADDED = re.compile(r'(?:0|-|\\.|"[^"]*")+')
_DAYS_1900_TO_1904 = 1462


@contextmanager
def _guarded() -> Iterator[None]:
    """openpyxl warns of what it does not keep, and raises whatever its parsers do."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (*DAMAGE, LookupError, ValueError, TypeError, AttributeError, SyntaxError, OverflowError):
        raise InputError("the file is a zip archive but no readable xlsx workbook; save it again") from None


def _padded(number: int, form: str) -> str:
    parts = re.findall(r'0|-|\\.|"[^"]*"', form)
    digits = list(str(number).zfill(parts.count("0")))
    shown: list[str] = []
    for place, part in enumerate(parts):
        count = len(digits) - parts[place + 1 :].count("0") if part == "0" else 0
        shown += digits[:count] if count else [part[1:] if part[0] == "\\" else part.strip('"')]
        del digits[:count]
    return "".join(shown)


def _shown(cell: Any) -> str | Unreadable:
    value = cell.value
    if value is None or isinstance(value, str):
        return value or ""
    if type(value) is int or (isinstance(value, float) and value.is_integer()):
        # A spreadsheet keeps 15 digits of a number, and turns the rest into zeros.
        if len(digits := str(int(value))) > 15 and (isinstance(value, float) or not digits[15:].strip("0")):
            return f"{value:.14E}"
        form = cell.number_format or ""
        return _padded(int(value), form) if value >= 0 and "00" in form and _PADDED.fullmatch(form) else digits
    if isinstance(value, datetime) and value.time() == time():
        return value.date().isoformat()
    return str(value)


def _scan(sheet: Any) -> tuple[dict[int, list[tuple[int, int]]], bool]:
    """The cells that are merged downwards, as (column, last row) by their first row; and whether there are formulas.

    openpyxl tells neither while it streams values, and the merges stand at the end of the sheet's XML.
    """
    spans: set[bytes] = set()
    formulas, tail = False, b""
    with sheet._get_source() as source:
        while piece := source.read(1 << 20):
            tail = tail[-200:] + piece
            spans.update(_MERGE.findall(tail) if b"mergeCell" in tail else ())
            formulas = formulas or _FORMULA.search(tail) is not None
    merges = defaultdict(list)
    for span in spans:
        left, top, _, bottom = (bound or 0 for bound in range_boundaries(span.decode()))
        if bottom > top:
            merges[top].append((left - 1, bottom))
    return merges, formulas


def _rows(sheet: Any, with_formulas: Callable[[str], Any]) -> Iterator[Numbered]:
    merges, has_formulas = _scan(sheet)
    # Some programs declare a wrong size, which would cut the sheet short.
    sheet.reset_dimensions()
    written = with_formulas(sheet.title).iter_rows() if has_formulas else itertools.repeat(())
    held: dict[int, tuple[str | Unreadable, int]] = {}
    for number, (row, sources) in enumerate(zip(sheet.iter_rows(), written, strict=False), start=1):
        cells = [_shown(cell) for cell in row]
        for place, source in enumerate(sources):
            if source.data_type == "f" and row[place].value is None and row[place].data_type == "n":
                cells[place] = Unreadable(
                    f"{source.coordinate} is a formula with no saved value (open the workbook and save it)"
                )
        for place, bottom in merges.get(number, ()):
            held[place] = cells[place] if place < len(cells) else "", bottom
        for place, (value, bottom) in held.items():
            if number <= bottom:
                cells += [""] * (place + 1 - len(cells))
                cells[place] = value
        yield number, cells


def _batches(rows: Iterator[Numbered]) -> Iterator[Numbered]:
    while True:
        with _guarded():
            batch = list(itertools.islice(rows, HEADER_WITHIN))
        if not batch:
            return
        yield from batch


@contextmanager
def workbook_table(
    stream: io.BufferedReader,
    fields: Sequence[Field],
    options: ReadOptions,
    reading: Reading,
    is_time: Callable[[str], bool],
) -> Iterator[Table]:
    with tempfile.TemporaryFile() as copy, ExitStack() as stack:
        shutil.copyfileobj(stream, copy)

        def load(values: bool) -> Any:
            return stack.enter_context(closing(openpyxl.load_workbook(copy, read_only=True, data_only=values)))

        def with_formulas(title: str) -> Any:
            sheet = load(False)[title]
            sheet.reset_dimensions()
            return sheet

        with _guarded():
            book = load(True)
        sheets = [sheet for sheet in book.worksheets if options.sheet in (None, sheet.title)]
        if not sheets:
            names = ", ".join(book.sheetnames)
            raise InputError(f"there is no sheet {options.sheet!r}; set --sheet to one of {names}")
        found, errors, dated = {}, [], set()
        for sheet in sheets:
            rows = _batches(_rows(sheet, with_formulas))
            head = list(itertools.islice(rows, HEADER_WITHIN))
            try:
                found[sheet.title] = rows, head, find_header(fields, head, is_time)
            except HeaderError as error:
                errors.append(error)
                if head and any(is_time(str(cell)) for cell in head[0][1]):
                    dated.add(sheet.title)
        if not found:
            raise max(errors, key=lambda error: error.matched)
        if is_list(fields):
            # A sheet of remarks has a row that names one field too.
            named = {title: sum(bool(candidates(f, each[2][1] or [])) for f in fields) for title, each in found.items()}
            found = {title: each for title, each in found.items() if named[title] >= min(2, max(named.values()))}
        if len(found) > 1:
            kind = "a list" if is_list(fields) else "a log"
            raise InputError(f"the sheets {', '.join(found)} all hold {kind}; pick one at a time with --sheet")
        ((title, (rows, head, (index, header))),) = found.items()
        for other in book.sheetnames:
            if other != title:
                rest = "; it seems to hold rows without a header, which --sheet with column numbers reads"
                options.note(f"the sheet {other!r} was left out{rest if other in dated else ''}")
        reading.layout = f"the sheet {title!r} of a workbook"
        yield Table(
            header or [f"column {place + 1}" for place in range(max(len(cells) for _, cells in head))],
            index + 1 if header else 0,
            itertools.chain(head[index + (header is not None) :], rows),
            [" ".join(map(str, cells)) for _, cells in head[:index]],
            late_days=_DAYS_1900_TO_1904 if book.epoch.year == 1904 else 0,
        )
