import re
import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest
from alembic.script import ScriptDirectory

from sagdb.db.connection import SCHEMA_VERSION
from sagdb.installation.migrate import alembic_config, bundled, migrate
from tests.support import BINDIR, DOCUMENT, HOST_SCHEMA, PROTECT, VIP, merged, refusal, run_cli, toml


def dump(site, *options):
    text = site.program("pg_dump", "--schema-only", *options, site.dsn("postgres"))
    return re.sub(r"(?m)^\\(un)?restrict .*", "", text)


def test_the_server_is_the_one_asked_for(site):
    version = site.one("SHOW server_version").split()[0]
    assert version in site.program("postgres", "--version")
    assert BINDIR or version.startswith("18.")


def test_the_program_expects_the_latest_revision():
    assert ScriptDirectory.from_config(alembic_config()).get_heads() == [SCHEMA_VERSION]


def test_the_migrations_give_exactly_what_sql_says(bare, empty):
    empty.sql("CREATE SCHEMA sagdb; SET search_path = pg_catalog")
    for path in sorted(bundled("sql").glob("*.sql")):
        empty.sql(path.read_text())
    options = ("--schema=sagdb", "--exclude-table=sagdb.alembic_version")
    assert dump(empty, *options) == dump(bare, *options)


def test_the_printed_sql_installs_the_same_schema(bare, empty):
    empty.program("psql", "-Xq", "-vON_ERROR_STOP=1", empty.dsn(), stdin=run_cli("migrate", "--sql").stdout)
    assert dump(empty, "--schema=sagdb") == dump(bare, "--schema=sagdb")
    assert "up to date" in empty.cli("migrate").stderr


@pytest.mark.thorough
def test_migrating_twice_and_at_once_is_harmless(empty):
    runs = [empty.spawn("migrate", dsn=empty.dsn()) for _ in range(3)]
    assert [run.wait() for run in runs] == [0, 0, 0]
    assert migrate(empty.dsn()) == (SCHEMA_VERSION, SCHEMA_VERSION)
    assert empty.count("sagdb.installation") == 1


def test_the_hosts_own_alembic_version_is_untouched(empty):
    empty.sql("CREATE TABLE alembic_version AS SELECT 'theirs' AS version_num")
    migrate(empty.dsn())
    assert empty.sql("TABLE public.alembic_version") == [("theirs",)]


def test_default_privileges_do_not_leak(empty):
    for kind in ("TABLES", "FUNCTIONS", "SEQUENCES"):
        empty.sql(f"ALTER DEFAULT PRIVILEGES GRANT ALL ON {kind} TO stranger")
    migrate(empty.dsn())
    empty.sql(HOST_SCHEMA)
    empty.configure().work()
    ours = "WHERE {0}namespace = 'sagdb'::regnamespace AND {0}acl::text LIKE '%stranger%'"
    assert (empty.count(f"pg_class {ours.format('rel')}"), empty.count(f"pg_proc {ours.format('pro')}")) == (0, 0)


@pytest.fixture
def next_release(tmp_path):
    """The migrations, with one more revision."""
    scripts = shutil.copytree(bundled("migrations"), tmp_path / "migrations")
    (scripts / "versions" / "9999_next.py").write_text(
        f"from alembic import op\nrevision, down_revision = '9999', '{SCHEMA_VERSION}'\n"
        "def upgrade(): op.execute('ALTER TABLE sagdb.worker ADD COLUMN note text')"
    )
    return scripts


def test_an_upgrade_keeps_queued_alerts_and_grants(site, next_release, monkeypatch):
    ticket, *_ = site.request(1, VIP)
    monkeypatch.setattr("sagdb.db.connection.SCHEMA_VERSION", "9999")
    assert refusal(site.cli("worker", "--once", role="worker")).endswith("; run `sagdb migrate`")
    assert migrate(site.dsn(), next_release) == (SCHEMA_VERSION, "9999")
    assert site.work() == 1 and site.decision(ticket)[1] == "warn"


def test_a_running_worker_refuses_a_newer_schema(site, next_release):
    running = site.spawn("worker")
    assert "listening" in running.stderr.readline()
    migrate(site.dsn(), next_release)
    assert running.wait() == 1 and "upgrade the sagdb package" in running.stderr.read()
    assert "upgrade the sagdb package" in refusal(site.cli("migrate"))


def test_commands_name_the_mend_for_a_missing_schema(empty):
    assert "run `sagdb migrate`" in refusal(empty.cli("status"))
    assert "sagdb migrate" in empty.cli("doctor").stdout


def test_uninstall_leaves_the_host_as_it_was(empty):
    empty.sql(HOST_SCHEMA)
    before = dump(empty)
    migrate(empty.dsn())
    empty.configure(protect=PROTECT).log((1, 1))
    assert "would stop watching" in empty.cli("uninstall", "--dry-run").stderr
    assert empty.cli("uninstall").exit_code == 0
    empty.log((1, 2))
    assert dump(empty, "--exclude-schema=sagdb") == before
    assert (empty.count("sagdb.accesses"), empty.one("SELECT count(*) FROM chart", role="app")) == (1, 2000)

    empty.sql("CREATE VIEW mine AS SELECT * FROM sagdb.alerts")
    assert "view public.mine" in refusal(empty.cli("uninstall", "--drop-evidence", "--yes"))
    empty.sql("DROP VIEW mine")
    assert empty.cli("uninstall", "--drop-evidence", "--yes").exit_code == 0
    assert dump(empty) == before
    assert "Nothing to remove" in empty.cli("uninstall").stderr


@pytest.mark.many_cases
@pytest.mark.parametrize("action", ["apply", "uninstall"])
def test_a_held_table_makes_changes_fail_fast_without_queueing_the_host(site, tmp_path, action):
    (tmp_path / "c.toml").write_text(toml(merged(DOCUMENT, {"watch": [], "cycle": {"budget": 9}})))
    site.log((1, 1), conn=site.connect("app"))
    host = site.connect("app", autocommit=True)
    host.execute("SET lock_timeout = '1s'")
    with ThreadPoolExecutor() as pool:
        arguments = ("apply", tmp_path / "c.toml") if action == "apply" else ("uninstall",)
        result, written = pool.submit(site.cli, *arguments), 0
        while not result.done():
            site.log((11, 1), conn=host)
            written += 1
    assert "lock_timeout" in refusal(result.result())
    assert (site.count("sagdb.config"), site.count("sagdb.accesses")) == (1, written)
