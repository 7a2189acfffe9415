"""The file that `import --rejects` sets bad rows aside in."""

import csv
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from sagdb.commands.output import spreadsheet_cell
from sagdb.errors import InputError
from sagdb.files import BadRow

_OWN_COLUMNS = ("file", "line", "reason")


def _check_apart(path: Path, inputs: Sequence[str]) -> None:
    for given in inputs:
        clash = False
        with suppress(OSError):
            if os.path.isdir(given):
                clash = path.resolve().is_relative_to(Path(given).resolve())
            else:
                clash = os.path.samestat(os.fstat(sys.stdin.fileno()) if given == "-" else os.stat(given), path.stat())
        if clash:
            raise InputError(f"--rejects {path} is an input, or is in a folder of inputs; name another file")
    # Through a pipe, the input's name cannot be known. So only an earlier file of rejects is ever replaced.
    if path.is_file() and path.stat().st_size:
        with path.open("rb") as file:
            if not file.read(64).removeprefix(b"\xef\xbb\xbf").startswith(",".join(_OWN_COLUMNS).encode()):
                raise InputError(f"--rejects {path} exists and is no file of rejects; name another, or delete it")
    if str(path) == "-" or path.is_dir() or not path.parent.is_dir():
        raise InputError(f"--rejects {path} cannot be written; name a file in a folder that exists")


class Rejects:
    """CSV that is safe in a spreadsheet: each row's file, line and reason, and then its own cells."""

    def __init__(self, path: Path, spool: IO[str]) -> None:
        self._path, self._spool, self._writer = path, spool, csv.writer(spool)
        self._header: list[str] | None = None

    def add(self, row: BadRow) -> None:
        if list(row.header) != self._header:
            self._header = list(row.header)
            self._writer.writerow(map(spreadsheet_cell, [*_OWN_COLUMNS, *row.header]))
        self._writer.writerow(map(spreadsheet_cell, [row.origin, row.line, row.reason, *map(str, row.cells)]))

    def save(self) -> None:
        """Write the file, which only its owner may read: it names patients."""
        if self._header is None:
            self._writer.writerow(_OWN_COLUMNS)
        self._spool.seek(0)
        descriptor = os.open(self._path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600)
        with open(descriptor, "w", encoding="utf-8-sig", newline="") as file:
            shutil.copyfileobj(self._spool, file)


@contextmanager
def rejects_file(path: Path, inputs: Sequence[str]) -> Iterator[Rejects]:
    _check_apart(path, inputs)
    with tempfile.TemporaryFile("w+", encoding="utf-8", errors="backslashreplace", newline="") as spool:
        yield Rejects(path, spool)
