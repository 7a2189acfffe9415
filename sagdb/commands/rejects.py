"""Checking the file that `--rejects` names."""

import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from sagdb.errors import InputError
from sagdb.files.aside import OWN_COLUMNS, Rejects, spooled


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
            if not file.read(64).removeprefix(b"\xef\xbb\xbf").startswith(",".join(OWN_COLUMNS).encode()):
                raise InputError(f"--rejects {path} exists and is no file of rejects; name another, or delete it")
    if str(path) == "-" or path.is_dir() or not path.parent.is_dir():
        raise InputError(f"--rejects {path} cannot be written; name a file in a folder that exists")


@contextmanager
def rejects_file(path: Path, inputs: Sequence[str]) -> Iterator[Rejects]:
    _check_apart(path, inputs)
    with spooled(path) as rejects:
        yield rejects
