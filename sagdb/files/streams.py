"""From a path or standard input to bytes, and from bytes to lines."""

import gzip
import io
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import IO, Any

from sagdb.encoding import marked_encoding
from sagdb.errors import InputError

HEAD = 65536
Progress = Callable[[int], object]


class _Counted(io.RawIOBase):
    """Reports the bytes read, and fills each read, so that `peek` sees a whole head even on a pipe."""

    def __init__(self, source: IO[bytes] | gzip.GzipFile, progress: Progress | None) -> None:
        self._source, self._progress = source, progress

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        chunk = self._source.read(len(buffer))
        buffer[: len(chunk)] = chunk
        if self._progress:
            self._progress(len(chunk))
        return len(chunk)


@contextmanager
def open_bytes(path: str, progress: Progress | None) -> Iterator[io.BufferedReader]:
    """The file, or standard input for `-`, unzipped if it is gzip."""
    with ExitStack() as stack:
        try:
            source = sys.stdin.buffer if path == "-" else stack.enter_context(open(path, "rb"))
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        stream: io.BufferedReader = io.BufferedReader(_Counted(source, progress), HEAD)
        if stream.peek(2).startswith(b"\x1f\x8b"):
            stream = io.BufferedReader(_Counted(gzip.GzipFile(fileobj=stream), None), HEAD)
        try:
            yield stream
        except (gzip.BadGzipFile, EOFError, zlib.error):
            raise InputError(f"{path} is a damaged or cut-off gzip file; copy or export it again") from None


def lines(stream: io.BufferedReader, encoding: str | None, note: Callable[[str], object]) -> Iterator[str]:
    """Lines with their endings. Unmarked text is UTF-8, or Windows-1252 in a line that is not."""
    chosen = marked_encoding(stream.peek(HEAD)[:4096]) or encoding
    try:
        text = io.TextIOWrapper(stream, chosen or "utf-8", "strict" if chosen else "surrogateescape", newline="")
    except LookupError:
        raise InputError(f"--encoding {encoding!r} is unknown; try utf-8, cp1252 or cp1250") from None
    number, noted = 0, False
    try:
        for number, line in enumerate(text, start=1):
            if not line.isascii():
                try:
                    line.encode()
                except UnicodeEncodeError:
                    line = line.encode(errors="surrogateescape").decode("cp1252")
                    if not noted:
                        note(f"line {number} is not UTF-8, so it is read as Windows-1252; --encoding sets another")
                        noted = True
                # Files that were joined end to end have a mark at each joint.
                line = line.lstrip("\ufeff")
            if "\0" in line:
                raise InputError(f"line {number} holds a NUL byte; the file is damaged or is not text")
            yield line.rstrip("\x1a")
    except UnicodeError:
        raise InputError(f"the text near line {number or 1} cannot be decoded; set --encoding") from None
