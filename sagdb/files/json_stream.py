"""The records in JSON text, one at a time: a line each, in an array, or in an array within a wrapper."""

import json
import re
from collections.abc import Callable, Iterator
from typing import Any

from sagdb.errors import InputError
from sagdb.files.reading import BadRow, Reading, ReadOptions, RowError
from sagdb.files.streams import LONGEST_LINE

DEEPEST = 100
TOO_DEEP = f"is nested too deeply: over {DEEPEST} levels"
# An object over this size is first searched for an array of records, so that a wrapper is never held whole.
_LARGE = 1_000_000
_BETWEEN = re.compile(r"[\s,\ufeff\x1a\x1e]*")
_MARGIN = 64


class _TooLong(RowError):
    pass


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Build an object. A name that comes twice with different values keeps both.

    The result is then no valid key or time, so neither value is silently preferred.
    """
    found = dict(pairs)
    if len(found) < len(pairs):
        last = dict(found)
        for name, value in pairs:
            if value != last[name]:
                found[name] = f"{value} or {found[name]}"
    return found


DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str, object_pairs_hook=_object)
"""Keeps numbers as they are written."""


class JsonStream:
    """The standard decoder reads each value. This only steps into the arrays and wrappers around them."""

    def __init__(
        self,
        pieces: Iterator[str],
        options: ReadOptions,
        reading: Reading,
        wraps: Callable[[dict[str, Any]], bool],
        is_record: Callable[[Any], bool],
    ) -> None:
        self._pieces, self._options, self._reading = pieces, options, reading
        self._wraps, self._is_record = wraps, is_record
        self._decode = DECODER.raw_decode
        self.wrappers = 0
        """How many wrappers have begun, which tells one Bundle's records from the next one's."""
        self._text, self._at, self._line = "", 0, 1

    def _more(self) -> bool:
        """Drop what is used, and read at least as much as is left. Returns False at the end of the file."""
        kept, added = self._text[self._at :], ""
        while len(added) <= len(kept) and (piece := next(self._pieces, "")):
            added += piece
        if added:
            self._text, self._at = kept + added, 0
        return bool(added)

    def _advance(self, to: int) -> None:
        self._line += self._text.count("\n", self._at, to)
        self._at = to

    def _next(self) -> str:
        """The next character that is no space or comma; nothing at the end of the file."""
        while True:
            gap = _BETWEEN.match(self._text, self._at)
            assert gap is not None
            self._advance(gap.end())
            if self._at < len(self._text) or not self._more():
                return self._text[self._at : self._at + 1]

    def _rest_of_line(self) -> str:
        start = self._text[self._at : self._at + 32_000].partition("\n")[0]
        while (end := self._text.find("\n", self._at)) < 0:
            self._at = len(self._text)
            if not self._more():
                return start
        self._advance(end)
        return start

    def _peek(self, limit: int = LONGEST_LINE) -> tuple[Any, int]:
        """The next value and where it ends, without passing it."""
        while True:
            try:
                value, end = self._decode(self._text, self._at)
                if end + _MARGIN < len(self._text) or not self._more():
                    return value, end
                continue
            except RecursionError:
                raise RowError(f"line {self._line} {TOO_DEEP}") from None
            except json.JSONDecodeError as error:
                if error.pos + _MARGIN < len(self._text) and not error.msg.startswith("Unterminated"):
                    raise RowError(f"line {self._line} is not valid JSON: {error.msg.removesuffix(' at')}") from None
                cut = error.pos >= len(self._text.rstrip()) or error.msg.startswith("Unterminated")
                problem = "it is cut off" if cut else error.msg.removesuffix(" at")
            if len(self._text) - self._at > limit:
                raise _TooLong(f"line {self._line} is too long: a record of over {LONGEST_LINE:,} characters")
            if not self._more():
                raise RowError(f"line {self._line} is not valid JSON: {problem}")

    def _take(self) -> Any:
        value, end = self._peek()
        self._advance(end)
        return value

    def _inside(self, closing: str, depth: int) -> Iterator[str]:
        """Step into an array or an object, and stop at the first character of each of its parts."""
        if depth > DEEPEST:
            raise RowError(f"line {self._line} {TOO_DEEP}")
        self._at += 1
        while (mark := self._next()) != closing:
            if not mark:
                raise RowError(f"line {self._line} is not valid JSON: it is cut off")
            yield mark
        self._at += 1

    def _array(self, name: str | None, depth: int) -> Iterator[tuple[int, Any]]:
        """The array's records. One that is named in a wrapper may hold something else, and is then left out."""
        wanted = True if name is None else None
        for mark in self._inside("]", depth):
            if wanted is None:
                wanted = self._is_record(self._peek()[0])
                if not wanted:
                    self._reading.left_out["a list of other things"].add(self._line)
            if not wanted:
                self._take()
            elif mark == "{":
                yield from self._object(depth + 1)
            else:
                yield self._line, self._take()

    def _wrapper(self, depth: int) -> Iterator[tuple[int, Any]]:
        """The records within an object. If it has none, it is a record itself."""
        line, found = self._line, False
        self.wrappers += 1
        own: dict[str, Any] = {}
        for _ in self._inside("}", depth):
            name = self._take()
            if not isinstance(name, str) or self._next() != ":":
                raise RowError(f"line {self._line} is not valid JSON: a key and a colon are expected")
            self._at += 1
            mark = self._next()
            if mark == "[" or (mark == "{" and self._is_wrapper()):
                for record in self._array(name, depth + 1) if mark == "[" else self._wrapper(depth + 1):
                    found = True
                    yield record
            elif len(own) < 10_000:
                own[name] = self._take()
            else:
                raise RowError(f"line {line} is too long: an object of over 10,000 keys")
        if own.get("resourceType") == "AuditEvent":
            raise RowError(f"line {line} is too long: an AuditEvent of over {_LARGE:,} characters")
        if not found and own.get("resourceType") != "Bundle":
            yield line, own

    def _is_wrapper(self) -> bool:
        try:
            return self._wraps(self._peek(_LARGE)[0])
        except _TooLong:
            return True

    def _object(self, depth: int) -> Iterator[tuple[int, Any]]:
        try:
            item, end = self._peek(_LARGE)
        except _TooLong:
            item = None
        if item is None or self._wraps(item):
            try:
                yield from self._wrapper(depth)
            except RowError as error:
                raise InputError(f"{error}; mend the file") from None
        else:
            line = self._line
            self._advance(end)
            yield line, item

    def records(self) -> Iterator[tuple[int, Any]]:
        """Each record with its first line. Only between the lines of JSON Lines can reading go on after damage."""
        while mark := self._next():
            line = self._line
            try:
                if mark in "#/`":
                    self._reading.left_out["comment"].add(line)
                    self._rest_of_line()
                elif mark == "[":
                    yield from self._array(None, 1)
                elif mark == "{":
                    yield from self._object(1)
                else:
                    raise RowError(f"line {line} is not a JSON object")
            except RowError as error:
                if mark == "[":
                    raise InputError(f"{error}; mend the file") from None
                self._options.reject(BadRow(line, str(error), [self._rest_of_line()], ["text"]))
