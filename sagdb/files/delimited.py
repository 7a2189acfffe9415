"""Text tables: fields between delimiters, or in columns of a fixed width."""

import csv
import itertools
import re
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

from sagdb.files.clutter import is_comment, remark_kind
from sagdb.files.columns import Field, candidates, find_header, is_list
from sagdb.files.reading import HEADER_WITHIN, BadRow, Numbered, Reading, ReadOptions, Table
from sagdb.files.streams import LONGEST_LINE

_DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars"}
_RARE_DELIMITERS = "│¦~^\x1f\x01"
_UNDERLINE = re.compile(r"\s*[-=─]+(?: +[-=─]+)+\s*")
_GAP = re.compile(r" {2,}")
_MOST_QUOTED_LINES = 100_000

Split = Callable[[str], list[str]]


def _by_width(underline: str) -> Split:
    """Cuts a line where the runs of dashes begin. A line that does not keep to the columns stays in one piece."""
    starts = [0, *(run.start() for run in list(re.finditer(r"\S+", underline))[1:])]
    spans = list(itertools.pairwise([*starts, LONGEST_LINE]))

    def split(line: str) -> list[str]:
        line = line.expandtabs()
        if any(line[start - 1 : start].strip() for start in starts[1:]):
            return [line]
        return [line[start:end] for start, end in spans]

    return split


def _by_gaps(line: str) -> list[str]:
    return _GAP.split(line.strip())


def _loosely(line: str, mark: str) -> list[str]:
    return next(csv.reader([line], delimiter=mark, skipinitialspace=True), [])


def _layout(line: str, below: str, given: str | None) -> str | Split:
    """A line's own delimiter, which is the one that gives it the most fields; or else how its columns are cut."""
    if given:
        return given
    if _UNDERLINE.fullmatch(below):
        return _by_width(below)
    for marks in (_DELIMITERS, _RARE_DELIMITERS):
        if present := [mark for mark in marks if mark in line]:
            return max(present, key=lambda mark: len(_loosely(line, mark)))
    return _by_gaps if len(_by_gaps(line)) > 2 else ","


def _unescaped(line: str) -> str:
    """A line whose quotes are escaped with a backslash, as MySQL writes them, in the usual spelling."""
    return re.sub(r'\\([\\"])', lambda found: '""' if found[1] == '"' else "\\", line)


class _Records:
    """The rows of delimited text. After a bad quote, it goes on at the next line."""

    def __init__(self, table: Table, mark: str, options: ReadOptions, is_time: Callable[[str], bool]) -> None:
        self._table, self._mark, self._options, self._is_time = table, mark, options, is_time
        self._dialect = csv.reader((), delimiter=mark, skipinitialspace=True, strict=True).dialect
        self._width = len(table.header)

    def _parse(self, taken: list[str], more: Iterator[str], escaped: bool) -> tuple[list[str] | None, int]:
        """The record that begins with the first of `taken`, and its number of lines. It adds the lines it reads."""

        def feed() -> Iterator[str]:
            size = 0
            for index in range(_MOST_QUOTED_LINES):
                if index == len(taken):
                    taken.extend(itertools.islice(more, 1))
                if index == len(taken) or (size := size + len(taken[index])) > LONGEST_LINE:
                    return
                yield _unescaped(taken[index]) if escaped else taken[index]

        reader = csv.reader(feed(), self._dialect)
        try:
            return next(reader), reader.line_num
        except csv.Error:
            return None, 1

    def _is_row(self, line: str) -> bool:
        cells = line.split(self._mark)
        return len(cells) == self._width and any(self._is_time(cell.strip()) for cell in cells)

    def _quoted(self, number: int, taken: list[str], more: Iterator[str]) -> tuple[list[str] | None, int]:
        """The cells of a record that is not plain CSV on one line, or None if it is bad; and its number of lines."""
        line = taken[0].rstrip("\r\n")
        cells, used = self._parse(taken, more, False)
        if (cells is None or len(cells) != self._width) and any('\\"' in each for each in taken):
            other, lines = self._parse(taken, more, True)
            cells, used = (other, lines) if other and len(other) == self._width else (cells, used)
        problem = None
        if cells is None and not self._options.quotes:
            # Programs that write tabs or bars seldom quote, so that a quote there is a character like any other.
            literal, loose = line.split(self._mark), _loosely(line, self._mark)
            if self._mark not in ",;" and len(literal) == self._width:
                cells = literal
            elif line.count('"') % 2 == 0 and len(loose) == self._width:
                cells = loose
        if cells is None:
            problem = f"line {number}: a quote is stray or unclosed (--no-quotes reads quotes as text)"
        elif not self._options.quotes and self._width > 1 and any(map(self._is_row, taken[1:used])):
            opening = line.split(self._mark)
            if len(opening) >= self._width:
                problem = (
                    f"line {number}: a quoted field holds whole rows, up to line {number + used - 1} "
                    "(--no-quotes reads them as rows, and --quotes as that field's text)"
                )
        if problem:
            self._options.reject(BadRow(number, problem, cells or line.split(self._mark), self._table.header))
        return None if problem else cells, used

    def rows(self, text: Iterator[str], number: int, comment: Callable[[int, str], bool]) -> Iterator[Numbered]:
        mark, dialect, width, quotes = self._mark, self._dialect, self._width, self._options.quotes is not False
        ahead: deque[str] = deque()

        def following() -> Iterator[str]:
            while line := ahead.popleft() if ahead else next(text, ""):
                yield line

        while line := ahead.popleft() if ahead else next(text, ""):
            number += 1
            if line[0] in "#/`- \t" and comment(number, line):
                continue
            used = 1
            cells: list[str] | None = None
            if mark != " " and not (quotes and '"' in line):
                cells = line.rstrip("\r\n").split(mark)
            elif not quotes:
                cells = line.split()
            else:
                try:
                    cells = next(csv.reader((line,), dialect))
                except csv.Error:
                    cells = None
                if cells is None or len(cells) != width:
                    taken = [line]
                    cells, used = self._quoted(number, taken, following())
                    ahead.extendleft(reversed(taken[used:]))
                    line = taken[used - 1]
            if line[-1] not in "\r\n":
                self._table.unended = number
            if cells is not None:
                yield number, cells
            number += used - 1


def _cut(
    table: Table, text: Iterator[str], start: int, split: Split, comment: Callable[[int, str], bool]
) -> Iterator[Numbered]:
    for number, line in enumerate(text, start + 1):
        if not comment(number, line):
            if not line.endswith(("\n", "\r")):
                table.unended = number
            line = line.rstrip("\r\n").lstrip("\f")
            cells = [line] if remark_kind(line.strip()) else split(line)
            # Keep a short row in one piece: with spaces between the fields, nothing shows which of them is missing.
            yield number, cells if len(cells) >= len(table.header) else [line]


def _may_begin_with_hash(first_cells: list[str], is_used: bool) -> bool:
    """Whether # can be part of a row's first field: every row has it there, or that column is free text."""
    others = [cell.strip() for cell in first_cells if not is_comment(cell)]
    return bool(first_cells) and (not others or not (is_used or all(cell[:1].isdigit() for cell in others)))


def text_table(
    text: Iterator[str], fields: Sequence[Field], options: ReadOptions, reading: Reading, is_time: Callable[[str], bool]
) -> Table:
    csv.field_size_limit(LONGEST_LINE)
    head, size = [], 0
    for line in itertools.islice(text, HEADER_WITHIN + 1):
        head.append(line)
        if (size := size + len(line)) > LONGEST_LINE:
            break
    bare = [line[:100_000].strip("\r\n") for line in head]
    layouts = [_layout(*pair, options.delimiter) for pair in itertools.pairwise([*bare, ""])][:HEADER_WITHIN]
    rows = [_loosely(ln, how) if isinstance(how, str) else how(ln) for ln, how in zip(bare, layouts, strict=False)]
    # A client's echo of the query names the columns too.
    echo = re.compile(r"\s*(\w+(>|=[#>]) ?)?select\s", re.IGNORECASE)
    rows = [[] if echo.match(line) else cells for line, cells in zip(bare, rows, strict=False)]
    index, names = find_header(fields, list(enumerate(rows, 1)), is_time)
    start, layout = index + (names is not None), layouts[index]
    if names is None and index and _UNDERLINE.fullmatch(bare[index - 1]):
        layout = _by_width(bare[index - 1])
    if names is None and isinstance(layout, str) and options.quotes is not False:
        # The first row gives the width, and a quoted field may carry it over several lines.
        with suppress(csv.Error):
            rows[index] = next(csv.reader(head[index:], delimiter=layout, skipinitialspace=True, strict=True))
    header = names or [f"column {place + 1}" for place in range(len(rows[index]))]
    table = Table(header, index + 1 if names else 0, above=bare[:index], delimited=True)

    # What marks a row is its time or, in a list, just its width.
    marks_row = bool if is_list(fields) else is_time
    dated = [cells for cells in rows[start:] if any(map(is_time, cells[:50]))]
    is_used = any(0 in candidates(field, header) for field in fields if field.required)
    may_be_row = is_list(fields) or _may_begin_with_hash([cells[0] for cells in dated], is_used)
    noted = False

    def comment(number: int, line: str) -> bool:
        nonlocal noted
        if not is_comment(line) or remark_kind(line.strip()):
            return False
        if may_be_row and (not isinstance(layout, str) or line.count(layout) >= len(header) - 1):
            if not noted:
                options.note(f"line {number} begins as a comment does, but such lines are taken if they hold a row")
            noted = True
            return False
        reading.left_out["comment"].add(number)
        return True

    rest = filter(None, itertools.chain(head[start:], text))
    if isinstance(layout, str):
        reading.layout = f"text with {_DELIMITERS.get(layout, repr(layout))} between the fields"
        table.rows = _Records(table, layout, options, marks_row).rows(rest, start, comment)
    else:
        reading.layout = "text in columns of a fixed width"
        table.rows = _cut(table, rest, start, layout, comment)
    return table
