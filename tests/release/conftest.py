import json
import os
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import pytest

from benchmarks.released import COMMITS, LATEST, HistoryMissing, unpacked
from tests.release.sites import by_migrate


@pytest.fixture(scope="session")
def history(copies, tmp_path_factory):
    """Unpacks each release, and has it fill a site, once and only when a test asks for that."""

    @cache
    def release(schema):
        try:
            return exits.enter_context(unpacked(schema))
        except HistoryMissing as error:
            (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(str(error))

    @cache
    def filled(schema):
        site, config = exits.enter_context(copies.of("template0")), tmp_path_factory.mktemp("release") / "sagdb.toml"
        facts = json.loads(release(schema).python(Path(__file__).with_name("fill.py"), site.dsn(), config))
        return SimpleNamespace(dbname=site.dbname, **facts)

    with ExitStack() as exits:
        yield SimpleNamespace(release=release, filled=filled)


@pytest.fixture(params=[pytest.param(each, marks=[pytest.mark.slow] * (each != LATEST)) for each in COMMITS])
def release(request, history):
    """Each release in turn. `make test-slow` takes all but the latest."""
    return history.release(request.param)


@pytest.fixture
def filled(release, history):
    """The database that the release filled, with its kept seals and open tickets. Tests work on copies of it."""
    return history.filled(release.schema)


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
