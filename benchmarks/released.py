"""The released version, unpacked from this repository's history, for the benchmarks and the tests.

It runs in subprocesses, on this environment's interpreter and dependencies, so it needs no network.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

COMMIT = "57ee2aa5c30c5e2104f385540758d640f9b11677"
SCHEMA_VERSION = "0001"
_REPOSITORY = Path(__file__).parents[1]
_WHEREABOUTS = """
import sagdb
from sagdb.db import connection, migrate
print(connection.SCHEMA_VERSION, sagdb.__file__, migrate.bundled("migrations"), sep="\\n")"""


class HistoryMissing(Exception):
    """The released commit cannot be read, as in a shallow clone or a source archive."""


@dataclass(frozen=True)
class Release:
    root: Path

    def start(self, *arguments: str | Path, **options: Any) -> subprocess.Popen[Any]:
        """Start Python with these arguments, such that `import sagdb` finds the released code."""
        # -P keeps a script's own directory off the path, and PYTHONPATH comes before any installed sagdb.
        environment = os.environ | {"PYTHONPATH": str(self.root)}
        return subprocess.Popen([sys.executable, "-P", *arguments], cwd=self.root, env=environment, **options)

    def python(self, *arguments: str | Path) -> str:
        """Run Python to its end, and return what it printed."""
        with self.start(*arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
            printed, complaint = process.communicate()
        if process.returncode:
            raise RuntimeError(f"the released code failed:\n{complaint}")
        return str(printed)

    def sagdb(self, *arguments: str | Path) -> str:
        return self.python("-m", "sagdb", *arguments)


@contextmanager
def unpacked() -> Iterator[Release]:
    """The release in a temporary directory, after a check that it is the code that its subprocesses run."""
    try:
        archive = subprocess.run(["git", "archive", COMMIT], cwd=_REPOSITORY, capture_output=True)
    except FileNotFoundError:
        raise HistoryMissing(f"reading the released commit {COMMIT} takes git, which is not installed") from None
    if archive.returncode:
        cause = " ".join(archive.stderr.decode(errors="replace").split())
        raise HistoryMissing(f"git cannot read the released commit {COMMIT} ({cause}); use a full clone")
    with tempfile.TemporaryDirectory(prefix="sagdb-released-") as directory:
        release = Release(Path(directory).resolve())
        subprocess.run(["tar", "-x", "-f", "-"], cwd=release.root, input=archive.stdout, check=True)
        version, *paths = release.python("-c", _WHEREABOUTS).splitlines()
        if version != SCHEMA_VERSION or not all(Path(path).is_relative_to(release.root) for path in paths):
            raise RuntimeError(f"another sagdb runs in place of the released one: schema {version}, from {paths}")
        yield release
