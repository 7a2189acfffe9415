"""The file that bad rows are set aside in."""

import csv
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from sagdb.escaping import spreadsheet_text
from sagdb.files.reading import BadRow

OWN_COLUMNS = ("file", "line", "reason")


class Rejects:
    """CSV that is safe in a spreadsheet: each row's file, line and reason, and then its own cells."""

    def __init__(self, path: Path, spool: IO[str]) -> None:
        self._path, self._spool, self._writer = path, spool, csv.writer(spool)
        self._header: list[str] | None = None

    def add(self, row: BadRow) -> None:
        if list(row.header) != self._header:
            self._header = list(row.header)
            self._writer.writerow(map(spreadsheet_text, [*OWN_COLUMNS, *row.header]))
        self._writer.writerow(map(spreadsheet_text, [row.origin, str(row.line), row.reason, *map(str, row.cells)]))

    def save(self) -> None:
        """Write the file, which only its owner may read: it names patients."""
        if self._header is None:
            self._writer.writerow(OWN_COLUMNS)
        self._spool.seek(0)
        descriptor = os.open(self._path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600)
        with open(descriptor, "w", encoding="utf-8-sig", newline="") as file:
            shutil.copyfileobj(self._spool, file)


@contextmanager
def spooled(path: Path) -> Iterator[Rejects]:
    with tempfile.TemporaryFile("w+", encoding="utf-8", errors="backslashreplace", newline="") as spool:
        yield Rejects(path, spool)
