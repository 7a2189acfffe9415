"""The files that a list of paths stands for: a folder is its files, and a zip archive its members."""

import os
import zipfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from sagdb.errors import InputError
from sagdb.files.streams import DAMAGE, is_litter, members


class Input(NamedTuple):
    path: str
    member: str | None
    origin: str
    """Its name in messages, and in the record of its import."""


def single(path: str, member: str | None = None) -> Input:
    return Input(path, member, "standard input" if path == "-" else Path(path).name.encode(errors="replace").decode())


def _in_folder(folder: Path, note: Callable[[str], object]) -> Iterator[Path]:
    def refuse(error: OSError) -> None:
        raise InputError(f"cannot read {error.filename}: {error.strerror}")

    for parent, folders, files in os.walk(folder, onerror=refuse):
        for name in sorted(folders + files):
            path = Path(parent, name)
            if is_litter(name) or (name in folders and path.is_symlink()):
                note(f"left out: {path}, which is hidden or is a link to a folder")
            elif name in files:
                yield path
        folders[:] = sorted(name for name in folders if not is_litter(name))


def _members(path: Path) -> list[str]:
    """The members of an archive that has several. The reader of the file reports any damage."""
    try:
        if path.is_file():
            with zipfile.ZipFile(path) as archive:
                names = members(archive) or []
            return names if len(names) > 1 else []
    except (*DAMAGE, ValueError, RuntimeError):
        pass
    return []


def expand(paths: Sequence[str], note: Callable[[str], object]) -> list[Input]:
    if paths.count("-") > 1:
        raise InputError("standard input can be read only once; give - once")
    found = []
    for given in paths:
        if given == "-":
            found.append(single(given))
            continue
        is_folder = os.path.isdir(given)
        files = list(_in_folder(Path(given), note)) if is_folder else [Path(given)]
        if not files:
            raise InputError(f"the folder {given} holds no file")
        for file in files:
            name = str(file.relative_to(given)) if is_folder else file.name
            path, name = str(file) if is_folder else given, name.encode(errors="replace").decode()
            found += [Input(path, member, f"{name}/{member}") for member in _members(file)] or [Input(path, None, name)]
    return found
