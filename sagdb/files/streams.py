"""From a path or standard input to bytes, and from bytes to text."""

import bz2
import gzip
import io
import lzma
import re
import shutil
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import PurePosixPath
from typing import IO, Any

from sagdb.encoding import STRAY, marked_encoding, mended
from sagdb.errors import InputError

HEAD = 65536
LONGEST_LINE = 16_000_000
MOST_LAYERS = 4
ZIP = b"PK\x03\x04"
Progress = Callable[[int], object]
DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)

_PACKINGS: dict[str, tuple[bytes, Callable[[Any], Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bz2": (rb"BZh[1-9](1AY&SY|\x17rE8P)", bz2.open),
    "xz": (rb"\xfd7zXZ\x00", lzma.open),
}


class _Counted(io.RawIOBase):
    """Reports the bytes read, and fills each read, so that `peek` sees a whole head even on a pipe."""

    def __init__(self, source: IO[bytes], progress: Progress | None, failure: str) -> None:
        self._source, self._progress, self._failure = source, progress, failure

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            chunk = self._source.read(len(buffer))
        except DAMAGE:
            raise InputError(f"{self._failure}; copy or export it again") from None
        buffer[: len(chunk)] = chunk
        if self._progress:
            self._progress(len(chunk))
        return len(chunk)


def is_litter(path: str) -> bool:
    """Whether a file in a folder or an archive is hidden, or is one that a desktop keeps for itself."""
    parts = PurePosixPath(path).parts
    return any(part.startswith((".", "~$")) or part in ("__MACOSX", "Thumbs.db", "desktop.ini") for part in parts)


def members(archive: zipfile.ZipFile) -> list[str] | None:
    """The files in an archive, or None if it is a workbook."""
    names = archive.namelist()
    if "mimetype" in names and "content.xml" in names:
        raise InputError("this is an OpenDocument file; save it as .xlsx or CSV")
    if "[Content_Types].xml" in names:
        return None
    files = sorted(name for name in names if not name.endswith("/") and not is_litter(name))
    if len(set(files)) < len(files):
        raise InputError("the zip archive holds two files of one name; unzip it first")
    return files


def _unzipped(stream: IO[bytes], member: str | None, stack: ExitStack) -> tuple[IO[bytes], bool]:
    """The archive's file; or for a workbook, the archive itself and True."""
    copy = stream
    if not stream.seekable():
        copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        shutil.copyfileobj(stream, copy)
    try:
        archive = stack.enter_context(zipfile.ZipFile(copy))
        if (names := members(archive)) is None:
            copy.seek(0)
            return copy, True
        if member not in names and len(names) != 1:
            raise InputError(f"the zip archive holds {len(names)} files; unzip it, and give one file at a time")
        return stack.enter_context(archive.open(member if member and member in names else names[0])), False
    except (*DAMAGE, ValueError):
        raise InputError("the file is a damaged zip archive, and no readable xlsx workbook; copy it again") from None
    except RuntimeError:
        raise InputError("the zip archive has a password or an unusual compression; unzip it first") from None


@contextmanager
def open_bytes(path: str, progress: Progress | None, member: str | None = None) -> Iterator[io.BufferedReader]:
    """The file, or standard input for `-`, unpacked if it is gzip, bz2, xz or zip. A workbook stays whole."""
    with ExitStack() as stack:
        try:
            source = sys.stdin.buffer if path == "-" else stack.enter_context(open(path, "rb"))
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        stream: io.BufferedReader = io.BufferedReader(_Counted(source, progress, f"cannot read {path}"), HEAD)
        for layer in range(MOST_LAYERS + 1):
            head, is_workbook = stream.peek(16), False
            if kind := next((name for name, (mark, _) in _PACKINGS.items() if re.match(mark, head)), None):
                source = stack.enter_context(_PACKINGS[kind][1](stream))
            elif head.startswith((ZIP, b"PK\x05\x06")):
                in_place = layer == 0 and path != "-" and source.seekable()
                kind, (source, is_workbook) = "zip", _unzipped(source if in_place else stream, member, stack)
            else:
                break
            stream = io.BufferedReader(_Counted(source, None, f"{path} is a damaged or cut-off {kind} file"), HEAD)
            if is_workbook:
                break
        else:
            raise InputError(f"{path} is packed more than {MOST_LAYERS} times over; unpack it first")
        yield stream


def _opened(stream: io.BufferedReader, encoding: str | None) -> io.TextIOWrapper:
    marked = marked_encoding(stream.peek(HEAD)[:4096])
    chosen = marked or encoding or "utf-8"
    lenient = marked == "utf-8-sig" or not (marked or encoding)
    try:
        return io.TextIOWrapper(stream, chosen, "surrogateescape" if lenient else "strict", newline="")
    except LookupError:
        raise InputError(f"--encoding {encoding!r} is unknown; try utf-8, cp1252 or cp1250") from None


def beginning(stream: io.BufferedReader, encoding: str | None) -> str:
    """The text's first lines, roughly decoded, without using them up."""
    head = stream.peek(HEAD)
    try:
        return head.decode(marked_encoding(head[:4096]) or encoding or "utf-8", "replace")
    except (LookupError, UnicodeError):
        return ""


def _stray(number: int) -> str:
    return f"line {number} is not UTF-8, so it is read as Windows-1252; --encoding sets another"


def lines(stream: io.BufferedReader, encoding: str | None, note: Callable[[str], object]) -> Iterator[str]:
    """Lines with their endings. Unmarked text is UTF-8, with Windows-1252 for the bytes that are not."""
    number, noted = 0, False
    try:
        for number, line in enumerate(iter(partial(_opened(stream, encoding).readline, LONGEST_LINE + 1), ""), 1):
            if len(line) > LONGEST_LINE:
                raise InputError(f"line {number} is too long: over {LONGEST_LINE:,} characters; is this file a log?")
            if not line.isascii():
                if STRAY.search(line):
                    line = mended(line)
                    if not noted:
                        note(_stray(number))
                        noted = True
                # Files that were joined end to end have a mark at each joint.
                line = line.lstrip("\ufeff")
            if "\0" in line:
                raise InputError(f"line {number} holds a NUL byte; the file is damaged or is not text")
            yield line.rstrip("\x1a")
    except UnicodeError:
        raise InputError(f"the text near line {number + 1} cannot be decoded; set --encoding") from None


def pieces(stream: io.BufferedReader, encoding: str | None, note: Callable[[str], object]) -> Iterator[str]:
    """The same text in pieces of a bounded size, however long its lines are. Every line ends in a line feed."""
    text, number, noted = _opened(stream, encoding), 1, False
    text.reconfigure(newline=None)
    try:
        while piece := text.read(HEAD):
            if not piece.isascii() and (stray := STRAY.search(piece)):
                if not noted:
                    note(_stray(number + piece.count("\n", 0, stray.start())))
                    noted = True
                piece = "\n".join(map(mended, piece.split("\n")))
            number += piece.count("\n")
            yield piece
    except UnicodeError:
        raise InputError(f"the text near line {number} cannot be decoded; set --encoding") from None
