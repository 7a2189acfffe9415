"""The files of each feed, their order, and whether one is still being written."""

import glob
import hashlib
import os
import re
import signal
import sys
import time
import zipfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from sagdb.config.feeds import Feed
from sagdb.files.streams import is_litter

QUIET = 2.0
"""The seconds that a file must stay unchanged."""
_FRESH = 600
_NO_EXPORT = re.compile(r"(?i).*\.(?:tmp|temp|part|partial|filepart|crdownload|lock|md5|sha\d*|sha\d+sum|done|ok|ctl)")
_DAY = re.compile(r"(?<!\d)(20\d\d)[-_.]?([01]\d)[-_.]?([0-3]\d)")


def _version(stat: os.stat_result) -> str:
    """A file that could not be read gets a new version when its permissions are mended."""
    return f"{stat.st_size} {stat.st_mtime_ns} {stat.st_mode:o} {stat.st_uid} {stat.st_gid}"


@dataclass(frozen=True)
class File:
    path: Path
    name: str
    """Its path within the folder."""
    version: str
    modified: float
    size: int

    @property
    def day(self) -> str | None:
        """The date in its name, if that has the year first."""
        return "-".join(found.groups()) if (found := _DAY.search(self.name)) else None

    @property
    def is_dated(self) -> bool:
        """Whether tomorrow's export will have another name."""
        return bool(re.search(r"\d{4}|\d\d\D\d\d", self.name))

    @property
    def order(self) -> tuple[str, float, str]:
        return self.day or date.fromtimestamp(self.modified).isoformat(), self.modified, self.name

    def digest(self) -> str:
        with self.path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()

    def has_changed(self) -> bool:
        with suppress(OSError):
            return _version(self.path.stat()) != self.version
        return True

    def is_being_written(self) -> bool:
        if (wait := QUIET - abs(time.time() - self.modified)) > 0:
            time.sleep(wait)
        return self.has_changed() or self._is_open_for_writing()

    def _is_open_for_writing(self) -> bool:
        """Linux refuses a lease on such a file. It tells only the file's owner and root, and only on a local disk."""
        if sys.platform == "linux":
            import fcntl

            with suppress(OSError), self.path.open("rb") as file:
                # The signal for a broken lease would otherwise end this process.
                fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)
                try:
                    fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
                except BlockingIOError:
                    # A network file system answers so for every file.
                    return time.time() - self.modified < _FRESH
        return False

    def breaks_off(self, at_line: int | None = None) -> bool:
        """Whether the file is new and ends abruptly, in this line if one is given."""
        if abs(time.time() - self.modified) > _FRESH:
            return False
        with suppress(OSError), self.path.open("rb") as file:
            if file.read(2) == b"PK":
                return not zipfile.is_zipfile(file)
            file.seek(0)
            lines, end = 1, b""
            while block := file.read(1 << 20):
                lines, end = lines + block.count(b"\n"), block.rstrip(b"\0")[-1:]
            return end not in (b"\n", b"\r") and (at_line is None or at_line >= lines)
        return False


def matching(folder: Path, pattern: str) -> list[File]:
    found = []
    for name in glob.glob(pattern, root_dir=folder, recursive=True):
        path = folder / name
        with suppress(OSError):
            if path.is_file() and not is_litter(path.name) and not _NO_EXPORT.fullmatch(path.name):
                stat, shown = path.stat(), name.encode(errors="replace").decode()
                found.append(File(path, shown, _version(stat), stat.st_mtime, stat.st_size))
    return sorted(found, key=lambda file: file.order)


def files_of(folder: Path, feeds: Sequence[Feed]) -> list[tuple[Feed, list[File]]]:
    """Where several patterns fit a file, the one that spells out most of its name gets it."""
    taken: set[tuple[Path, str | None]] = set()
    own = {}
    for feed in sorted(feeds, key=lambda feed: -len(re.sub(r"[*?]|\[.+?\]", "", feed.path))):
        own[feed.name] = [file for file in matching(folder, feed.path) if (file.path, feed.sheet) not in taken]
        taken |= {(file.path, feed.sheet) for file in own[feed.name]}
    return [(feed, own[feed.name]) for feed in feeds]
