import os
import time
import tomllib
from datetime import UTC, datetime

import pytest

from sagdb.config import from_document
from sagdb.installation import applying
from tests.support import ROOT, merged

EXAMPLE = ROOT / "examples" / "exports"
NIGHT = datetime(2026, 12, 16, 10, tzinfo=UTC)


def configure(site, **changes):
    document = tomllib.loads((EXAMPLE / "sagdb.toml").read_text())
    applying.apply(site.conn(), from_document(merged(document, changes)))


def _example(site):
    site.sql("DROP TABLE staff, patient")
    site.sql((EXAMPLE / "tables.sql").read_text())
    site.set_clock(NIGHT)
    configure(site)
    for role in ("worker", "auditor"):
        site.sql("SELECT sagdb.set_roles(%s, %s)", role, [role])


@pytest.fixture
def office(prepared):
    """The site of examples/exports, without people."""
    return prepared(_example)


def drop(folder, name, content, age=1000):
    """A file that was finished a while ago. One that is dropped later is newer."""
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    os.utime(path, (time.time() - age,) * 2)
    return path
