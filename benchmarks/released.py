"""The released versions, unpacked from this repository's history, for the benchmarks and the tests.

They run in subprocesses, on this environment's interpreter and dependencies, so they need no network.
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

COMMITS = {
    "0001": "57ee2aa5c30c5e2104f385540758d640f9b11677",
    "0002": "738b67da9318ffbbbcc20d97d6f30dfa8b0c1522",
    "0003": "dc2007293820bcaf0cfa1261e3aecbeaa71b9357",
}
"""The commit of each release, by its schema's version."""
LATEST = max(COMMITS)
BESIDE = f"release {COMMITS[LATEST][:7]}"
"""What a result calls the latest release."""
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
    schema: str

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
def unpacked(schema: str = LATEST) -> Iterator[Release]:
    """The release in a temporary directory, after a check that it is the code that its subprocesses run."""
    commit = COMMITS[schema]
    try:
        archive = subprocess.run(["git", "archive", commit], cwd=_REPOSITORY, capture_output=True)
    except FileNotFoundError:
        raise HistoryMissing(f"reading the released commit {commit} takes git, which is not installed") from None
    if archive.returncode:
        cause = " ".join(archive.stderr.decode(errors="replace").split())
        raise HistoryMissing(f"git cannot read the released commit {commit} ({cause}); use a full clone")
    with tempfile.TemporaryDirectory(prefix="sagdb-released-") as directory:
        release = Release(Path(directory).resolve(), schema)
        subprocess.run(["tar", "-x", "-f", "-"], cwd=release.root, input=archive.stdout, check=True)
        version, *paths = release.python("-c", _WHEREABOUTS).splitlines()
        if version != schema or not all(Path(path).is_relative_to(release.root) for path in paths):
            raise RuntimeError(f"another sagdb runs in place of the released one: schema {version}, from {paths}")
        yield release
