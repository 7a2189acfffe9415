import json
import os
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace

import pytest

from benchmarks.released import HistoryMissing, unpacked
from tests.release.sites import by_migrate


@pytest.fixture(scope="session")
def release():
    with ExitStack() as exits:
        try:
            found = exits.enter_context(unpacked())
        except HistoryMissing as error:
            (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(str(error))
        yield found


@pytest.fixture(scope="session")
def filled(release, copies, tmp_path_factory):
    """The database that the release filled, with its kept seals and open tickets. Tests work on copies of it."""
    config = tmp_path_factory.mktemp("release") / "sagdb.toml"
    with copies.of("template0") as site:
        facts = json.loads(release.python(Path(__file__).with_name("fill.py"), site.dsn(), config))
        yield SimpleNamespace(dbname=site.dbname, **facts)


@pytest.fixture
def old(copies, filled):
    """The site as the release left it."""
    with copies.of(filled.dbname) as site:
        yield site


@pytest.fixture
def upgraded(request, copies, filled):
    """The site after `sagdb migrate` alone, or after the way of upgrading that the test names."""
    with copies.of(filled.dbname, getattr(request, "param", by_migrate)) as site:
        yield site
