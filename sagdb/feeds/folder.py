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
_DAY = re.compile(r"(?<!\d)(?<!(?<!\d)\d\d[-_.]\d\d[-_.])(20\d\d)([-_.]?)(0[1-9]|1[012])\2(0[1-9]|[12]\d|3[01])")
_YEAR_LAST = re.compile(r"(?<!\d)[0-3]?\d([-_. ]?)(?:[0-3]\d|[A-Za-z]{3})\1(?:20\d\d|(?<=[-_.])\d\d)(?!\d)")


def day_in(name: str) -> str | None:
    """The date in a file's name, if that has the year first."""
    return "-".join(found.group(1, 3, 4)) if (found := _DAY.search(name)) else None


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
        return day_in(self.name)

    @property
    def is_dated(self) -> bool:
        """Whether tomorrow's export will have another name."""
        return bool(self.day or _YEAR_LAST.search(self.name))

    @property
    def is_numbered(self) -> bool:
        """Whether it may be one of a series."""
        return self.is_dated or bool(re.search(r"\d\d", self.name))

    @property
    def is_fresh(self) -> bool:
        return abs(time.time() - self.modified) < _FRESH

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
                    return self.is_fresh
        return False

    def may_grow(self) -> bool:
        """A text that was cut in its last cell reads as if it were whole, so one without an ending gets a minute."""
        is_text = self.path.suffix.lower() not in (".gz", ".bz2", ".xz", ".zip", ".xlsx", ".json")
        return is_text and abs(time.time() - self.modified) < 60 and self.breaks_off()

    def breaks_off(self, at_line: int | None = None) -> bool:
        """Whether the file is new and ends abruptly, in this line if one is given."""
        if not self.is_fresh:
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
    """The case of the file's own name does not count."""
    found, (above, own) = [], os.path.split(pattern)
    any_case = re.sub(r"\[.[^]]*\]|([A-Za-z])", lambda m: f"[{m[1]}{m[1].swapcase()}]" if m[1] else m[0], own)
    for name in glob.glob(os.path.join(above, any_case), root_dir=folder, recursive=True):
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
