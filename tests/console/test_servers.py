"""Logging in to servers that are strict, away, or speak another language."""

import shutil
import subprocess

import psycopg
import pytest
from psycopg.conninfo import make_conninfo

from sagdb.console import create_team_app
from sagdb.embedded import PORT, unprivileged
from sagdb.errors import SagdbError
from tests.console.team import PASSWORDS, Visitor, officers
from tests.debian import debian_site
from tests.support import connect_plain, eventually

URL = "https://audit.example/sagdb"


@pytest.fixture(params=["string", "service", "environment"])
def given(request, monkeypatch, tmp_path):
    """Adds an option to a connection string, in each place where libpq looks for one."""

    def add(dsn, key, setting):
        if request.param == "string":
            return make_conninfo(dsn, **{key: setting})
        if request.param == "environment":
            monkeypatch.setenv(f"PG{key.replace('_', '').upper()}", setting)
            return dsn
        (tmp_path / "services").write_text(f"[ehr]\n{key}={setting}\n")
        monkeypatch.setenv("PGSERVICEFILE", str(tmp_path / "services"))
        return make_conninfo(dsn, service="ehr")

    return add


@pytest.mark.many_cases
def test_the_console_is_never_weaker_than_its_connection_string(site, given, monkeypatch):
    with officers(site):
        rules = site.server.data / "pg_hba.conf"
        rules.write_text("local all omar password\n" + rules.read_text())
        site.sql("SELECT pg_reload_conf()", role="postgres")
        in_the_clear = make_conninfo(site.dsn(), require_auth="password")
        eventually(lambda: Visitor(create_team_app(in_the_clear, URL)).login("omar").status_code == 303)
        for methods in ("!password", "gss,scram-sha-256", "!password,!none"):
            app = create_team_app(given(site.dsn(), "require_auth", methods), URL)
            assert [Visitor(app).login(role).status_code for role in ("omar", "olga")] == [403, 303], methods
        monkeypatch.undo()


@pytest.mark.parametrize(
    ("key", "setting"),
    [
        ("require_auth", "gss"),
        ("require_auth", "!password,!md5,!scram-sha-256"),
        ("require_auth", "md5,!password"),
        ("gssencmode", "require"),
        ("sslcertmode", "require"),
    ],
)
def test_what_it_cannot_honour_it_refuses_at_the_start(given, tmp_path, key, setting):
    with pytest.raises(SagdbError, match=key):
        create_team_app(given(f"host={tmp_path} dbname=x", key, setting), URL)


def outlasts(app, begin, end, caplog):
    """While the database is away, a page and a login give 503. The session outlasts it, and nobody is barred."""
    olga = Visitor(app)
    assert olga.login("olga").status_code == 303
    begin()
    try:
        assert olga.get("/cycles").status_code == 503
        assert {Visitor(app).login("olga").status_code for _ in range(6)} == {503}
    finally:
        end()
    assert olga.is_in() and Visitor(app).login("olga").status_code == 303
    assert "olga" not in " ".join(r.getMessage() for r in caplog.records if r.levelname != "INFO")


@pytest.mark.many_cases
@pytest.mark.parametrize(
    ("damage", "mend"),
    [
        ("ALTER DATABASE {} ALLOW_CONNECTIONS false", "ALTER DATABASE {} ALLOW_CONNECTIONS true"),
        ("ALTER DATABASE {} CONNECTION LIMIT 0", "ALTER DATABASE {} CONNECTION LIMIT -1"),
        ("REVOKE CONNECT ON DATABASE {} FROM PUBLIC", "GRANT CONNECT ON DATABASE {} TO PUBLIC"),
        ("ALTER ROLE olga SET default_transaction_read_only = on", "ALTER ROLE olga RESET ALL"),
    ],
    ids=["closed", "full", "revoked", "read-only"],
)
def test_a_database_that_is_away_is_no_wrong_password(site, caplog, damage, mend):
    with officers(site), connect_plain(site.server.dsn()) as admin:
        app = create_team_app(make_conninfo(site.dsn(), target_session_attrs="read-write"), URL)
        steps = [lambda sql=sql: admin.execute(sql.format(site.dbname)) for sql in (damage, mend)]
        outlasts(app, *steps, caplog)


@pytest.mark.slow
def test_a_mistyped_database_and_a_server_that_speaks_german(monkeypatch, caplog):
    monkeypatch.setenv("LANGUAGE", "de")
    with debian_site("locale/de/LC_MESSAGES/postgres-15.mo", lc_messages="C.UTF-8") as site, officers(site.configure()):
        with pytest.raises(psycopg.Error) as failure:
            site.sql("TABLE nothing")
        if "existiert" not in str(failure.value):
            pytest.skip("this system does not translate messages in the locale C.UTF-8")
        app = create_team_app(site.dsn(), URL)
        steps = [lambda n=n: site.sql(f"ALTER ROLE olga CONNECTION LIMIT {n}", role="postgres") for n in (0, -1)]
        outlasts(app, *steps, caplog)
        mistyped = Visitor(create_team_app(make_conninfo(site.dsn(), dbname="postgers"), URL))
        assert (mistyped.login("olga").status_code, mistyped.login("olga", "guess").status_code) == (503, 403)
        assert Visitor(app).login("nobody", "guess").status_code == 403
        assert "nobody" not in caplog.text and "SQLSTATE 3D000" in caplog.text


def test_a_pooler_whose_server_is_down_does_not_hang_a_page(site, monkeypatch):
    program = shutil.which("pgbouncer") or shutil.which("pgbouncer", path="/usr/sbin")
    if not program:
        pytest.skip("pgbouncer is not installed")
    monkeypatch.setattr("sagdb.console.credentials._PATIENCE", 1)
    home = site.server.directory
    (home / "away.txt").write_text(f'"omar" "{PASSWORDS["omar"]}"\n')
    (home / "away.ini").write_text(
        f"[databases]\n{site.dbname} = host={home} port={PORT}\n[pgbouncer]\nunix_socket_dir = {home}\n"
        f"listen_port = 6434\npool_mode = transaction\nauth_type = scram-sha-256\nauth_file = {home}/away.txt\n"
    )
    with officers(site), subprocess.Popen([program, "-q", home / "away.ini"], **unprivileged()) as pooler:
        try:
            eventually((home / ".s.PGSQL.6434").exists)
            omar = Visitor(create_team_app(make_conninfo(site.dsn(), port=6434), URL))
            assert omar.login("omar").status_code == 303
            site.sql("ALTER ROLE omar CONNECTION LIMIT 0", role="postgres")
            site.sql(
                "SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE usename = 'omar'", role="postgres"
            )
            assert [omar.get("/cycles").status_code for _ in range(2)] == [503, 503] and "id" in omar.contents()
        finally:
            pooler.terminate()
