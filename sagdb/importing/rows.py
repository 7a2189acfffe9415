"""Turning a file's rows into accesses, one at a time."""

import json
import pickle
import tempfile
from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime, timedelta
from typing import Any

from sagdb.files import BadRow, TimeReader
from sagdb.files.reading import NULLS, RowError
from sagdb.files.references import MARKS
from sagdb.files.selecting import Log
from sagdb.files.times import is_placeholder
from sagdb.importing.filters import RowFilter
from sagdb.importing.keys import LONGEST_FIELD, UNSTORABLE, undressed
from sagdb.importing.naming import Naming
from sagdb.importing.queries import NumberedRow

FILTERED = "by --include or --exclude"
_LONGEST_CONTEXT = 65_536
# A clock that runs ahead, or a wrong zone, gets a note. A time that is later still cannot be right.
_LEEWAY = timedelta(days=1)


def _check_fields(line: int, cells: Sequence[str | None]) -> None:
    for cell in filter(None, cells):
        if UNSTORABLE.search(cell):
            raise RowError(f"line {line} holds a character that cannot be stored")
        if len(cell.encode()) > LONGEST_FIELD:
            raise RowError(f"line {line} has a key or action over {LONGEST_FIELD} bytes")


def _context(line: int, names: Sequence[str], values: Sequence[str | None]) -> str:
    kept = {name: value if value and value not in NULLS else None for name, value in zip(names, values, strict=True)}
    if UNSTORABLE.search("".join(filter(None, [*names, *values]))):
        raise RowError(f"line {line} holds a character that cannot be stored")
    if len(text := json.dumps(kept, ensure_ascii=False)) > _LONGEST_CONTEXT:
        raise RowError(f"line {line} has over {_LONGEST_CONTEXT:,} characters in the columns to keep")
    return text


def _unlikely(line: int, moment: datetime) -> str:
    if is_placeholder(moment):
        return f"line {line} has a placeholder date, {moment.date()}"
    return f"line {line} is in the future, at {moment.isoformat(' ', 'minutes')}"


def accesses(
    log: Log,
    times: TimeReader,
    now: datetime,
    integers: Sequence[bool],
    keep: Sequence[str],
    wanted: RowFilter,
    reject: Callable[[BadRow], object],
    namings: Sequence[Naming] = (),
) -> Iterator[NumberedRow]:
    """The log's fields are at, actor, subject and action, then those to keep, then those of the filter."""
    header, filtered, tested = log.reading.header, bool(wanted.fields), 4 + len(keep)
    latest, read, waiting = now.astimezone(UTC) + _LEEWAY, times.read, 0

    def is_likely(moment: datetime) -> bool:
        return not is_placeholder(moment) and moment <= latest

    # Whether 01/12 is in the future may depend on the date order. Such rows wait in a file until that is known.
    with tempfile.TemporaryFile() as undecided:
        for line, values, cells in log.rows():
            if filtered and not wanted.passes(values[tested:]):
                log.reading.left_out[FILTERED].add(line)
                continue
            at, actor, subject, action = values[:4]
            try:
                moment, other = read(at or "", line)
                text = f"{actor}{subject}{action}"
                is_plain = text.isalnum()
                if not is_plain and MARKS.search(f"{actor}{subject}") and namings:
                    actor, subject = namings[0].read(actor or "", line), namings[1].read(subject or "", line)
                    text = f"{actor}{subject}{action}"
                if len(text) > LONGEST_FIELD // 4 or not (is_plain or text.isprintable()):
                    _check_fields(line, (actor, subject, action))
                if not is_plain:
                    actor, subject = (
                        undressed(actor or "", integers[0], line),
                        undressed(subject or "", integers[1], line),
                    )
                action = action if action and action not in NULLS else None
                context = _context(line, keep, values[4:tested]) if keep else None
                row = actor or None, subject or None, action, moment, other, line, context
                if is_likely(moment) and (other is None or is_likely(other)):
                    yield row
                elif other is None:
                    raise RowError(_unlikely(line, moment))
                else:
                    pickle.dump((row, cells), undecided)
                    waiting += 1
            except RowError as error:
                reject(BadRow(line, str(error), cells, header))
        month_first = times.month_first()
        undecided.seek(0)
        for _ in range(waiting):
            held: tuple[Any, Sequence[Any]] = pickle.load(undecided)
            moment, line = held[0][4 if month_first else 3], held[0][5]
            if is_likely(moment):
                yield held[0]
            else:
                reject(BadRow(line, _unlikely(line, moment), held[1], header))
