import gc
import os
from contextlib import ExitStack, chdir
from types import SimpleNamespace

import pytest
from coverage import Coverage
from flask import Flask
from jinja2 import FileSystemBytecodeCache
from pytest_postgresql import factories

from sagdb.embedded import PORT
from sagdb.installation.migrate import migrate
from tests.copies import Copies
from tests.mail.post import Post
from tests.support import HOST_SCHEMA, PROTECT, ROOT, Site, connect_plain, create_roles, force_parallel, new_server
from tests.surroundings import reset_environment, reset_signals

# These go first, so that the other workers are not left waiting for them at the end.
_LONGEST = ("tests/year/",)


@pytest.hookimpl(trylast=True)
def pytest_configure():
    """After pytest has chosen its own colours, and before it starts its workers."""
    reset_environment()
    gc.set_threshold(50_000)


def pytest_collection_finish():
    """What was imported stays, so the garbage collector need not go through it again and again."""
    gc.freeze()


@pytest.fixture(scope="session", autouse=True)
def same_surroundings():
    reset_signals()
    with chdir(ROOT):
        yield


@pytest.fixture(scope="session", autouse=True)
def compiled_templates(tmp_path_factory):
    """Each test of a page makes a new application, which would compile the same templates again."""
    with pytest.MonkeyPatch.context() as patch:
        cache = FileSystemBytecodeCache(str(tmp_path_factory.mktemp("templates")))
        patch.setitem(Flask.jinja_options, "bytecode_cache", cache)
        yield


@pytest.fixture(scope="session")
def server(request):
    with new_server(fsync="off", max_prepared_transactions="5") as running:
        create_roles(running)
        if request.config.getoption("--force-parallel"):
            with connect_plain(running.dsn()) as conn:
                conn.execute(f"ALTER ROLE ALL {force_parallel(conn)}")
        yield running


@pytest.fixture(scope="session")
def launcher(server):
    """The server as pytest-postgresql wants to see it."""
    return SimpleNamespace(
        host=str(server.directory),
        port=PORT,
        user="postgres",
        password=None,
        options="",
        maintenance_dbname="postgres",
        template_dbname=None,
    )


def install(host, port, user, dbname, **_):
    """Fill the template, as a database owner who is no superuser and cannot create roles."""
    where = f"host={host} port={port} dbname={dbname}"
    with connect_plain(f"{where} user={user}") as conn:
        conn.execute(f"ALTER DATABASE {dbname} OWNER TO owner")
    migrate(f"{where} user=owner")
    with connect_plain(f"{where} user=owner") as conn:
        conn.execute(HOST_SCHEMA)


template = factories.postgresql_noproc(depends_on="launcher", load=[install])


@pytest.fixture(scope="session")
def copies(server, template):
    with Copies(server) as made:
        yield made


@pytest.fixture
def prepared(copies, template):
    """Gives `bare` as it is after some steps, which tests then need not repeat. See `Copies.of`."""
    with ExitStack() as exits:
        yield lambda *steps: exits.enter_context(copies.of(template.template_dbname, *steps))


@pytest.fixture
def bare(prepared):
    """Migrated, with the host's tables and no configuration."""
    return prepared()


@pytest.fixture
def site(prepared):
    """Configured and granted, with the clock stopped on a Tuesday morning."""
    return prepared(Site.configure)


def protect_charts(site):
    site.configure(protect=PROTECT)


@pytest.fixture
def protected(prepared):
    """The same, with the table of charts protected."""
    return prepared(protect_charts)


@pytest.fixture
def empty(server):
    """A database without sagdb."""
    with connect_plain(server.dsn()) as conn:
        conn.execute("CREATE DATABASE fresh")
        with Site(server, "fresh") as site:
            yield site
        conn.execute("DROP DATABASE fresh WITH (FORCE)")


@pytest.fixture
def own_site():
    """A site on a durable server of its own, for tests that crash, copy or replicate it."""
    with new_server() as running:
        create_roles(running)
        with Site(running, "postgres") as site:
            migrate(site.dsn())
            site.sql(HOST_SCHEMA)
            yield site


@pytest.fixture(autouse=True)
def no_ambient_database(monkeypatch):
    for name in ("SAGDB_DSN", "SAGDB_SMTP"):
        monkeypatch.delenv(name, raising=False)


def pytest_addoption(parser):
    parser.addoption("--soak-faults", type=int, default=12, help="How many faults the soak test injects.")
    parser.addoption("--soak-seed", type=int, default=1)
    parser.addoption("--render", action="store_true", help="Write the examples of compiled SQL afresh.")
    parser.addoption("--force-parallel", action="store_true", help="Force parallel plans on the test server.")
    parser.addoption("--needing-server", action="store_true", help="Only the tests that use the test server.")


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """One more than the cores, because many tests wait."""
    return (os.cpu_count() or 1) + 1


def _mark_further_cases(items):
    seen = set()
    for item in items:
        if item.get_closest_marker("many_cases") and not item.get_closest_marker("slow"):
            if item.function in seen:
                item.add_marker("thorough")
            seen.add(item.function)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    _mark_further_cases(items)
    if config.getoption("--needing-server"):
        items[:] = [item for item in items if {"server", "own_site"} & set(item.fixturenames)]
    items.sort(key=lambda item: not item.nodeid.startswith(_LONGEST))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    """Measuring coverage would slow the long runs by too much. The marker `no_cover` would not spare their fixtures."""
    measuring = Coverage.current()
    with ExitStack() as exits:
        if measuring and item.get_closest_marker("slow"):
            measuring.stop()
            exits.callback(measuring.start)
        return (yield)


@pytest.fixture
def post(monkeypatch):
    """A mail server, which workers are told of."""
    with Post().running() as running:
        monkeypatch.setenv("SAGDB_SMTP", running.url)
        yield running
