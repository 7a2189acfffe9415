import re
import shutil
import subprocess

import pytest
from psycopg.conninfo import make_conninfo

from sagdb.console import create_team_app, sessions
from sagdb.console.attempts import Attempts
from sagdb.embedded import PORT, unprivileged
from sagdb.web.address import PublicUrl, client_of
from tests.console.team import PASSWORDS, Visitor, officers, set_password
from tests.support import VIP, eventually, refusal, run_cli

URL = "https://audit.example/sagdb"


@pytest.fixture
def app(site):
    with officers(site):
        yield create_team_app(site.dsn("no_such_role"), URL)


@pytest.mark.thorough
def test_an_officer_acts_as_their_own_role_until_logout(site, app, caplog):
    caplog.set_level("DEBUG")
    ticket, *_ = site.decided(1, VIP)
    site.close()
    olga = Visitor(app)
    assert olga.get(f"/alerts/{ticket}?next=//elsewhere.example").location == "/sagdb/login"
    before = olga.copy()
    entered = olga.login("olga", query_string={"next": "https://elsewhere.example"})
    assert entered.location == f"/sagdb/alerts/{ticket}?next=%2F%2Felsewhere.example" and not before.is_in()
    assert (olga.cookie.secure, olga.cookie.http_only, olga.cookie.same_site) == (True, True, "Lax")
    assert olga.post(f"/alerts/{ticket}/verdict", {"verdict": "violation"}).status_code == 303
    assert site.one("SELECT reviewed_by FROM sagdb.audits") == "olga"
    for path in ("/audits", "/people/actor?key=1", "/cycles", "/cycles/1/seal", "/verify", "/nowhere"):
        links = re.findall(r'(?:href|action)="(/[^"]*)', olga.get(path).text)
        assert links and all(link.startswith("/sagdb/") for link in links), path
    assert "cret" not in str(olga.contents()) + caplog.text

    first, first_id = olga.copy(), olga.contents()["id"]
    olga.login("olga")
    assert olga.contents()["id"] != first_id and not first.is_in()
    second = olga.copy()
    assert second.is_in()
    assert "You have logged out" in olga.post("/logout", {}, follow_redirects=True).text
    assert not olga.is_in() and not second.is_in()


def test_only_an_auditor_or_the_owner_with_a_password_gets_in(site, app, caplog):
    for number, (role, password, reason) in enumerate(
        [
            ("olga", "bad-secret", "is wrong"),
            ("nobody", "bad-secret", "is wrong"),
            ("olga", "", "is wrong"),
            ("", "bad-secret", "is wrong"),
            ("olga", PASSWORDS["olga"] + "\0more", "is wrong"),
            ("o" * 64, "bad-secret", "is wrong"),
            ("nosy", None, "not an auditor"),
            ("auditor", "bad-secret", "no password"),
            ("postgres", "bad-secret", "no password"),
            ("x user=olga", PASSWORDS["olga"], "no password"),
            ("x' user='olga", PASSWORDS["olga"], "no password"),
            ("postgresql://olga@/x", PASSWORDS["olga"], "no password"),
        ]
    ):
        visitor = Visitor(app, f"192.0.2.{number}")
        page = visitor.login(role, password)
        assert page.status_code == 403 and reason in page.text and not visitor.is_in(), role
        assert "cret" not in page.text
    assert "refused a login" in caplog.text and "cret" not in caplog.text and "nobody" not in caplog.text

    set_password(site, site.role("keeper", "IN ROLE owner"), "keys")
    assert Visitor(app).login("keeper", "keys").status_code == 303


def test_the_services_own_credentials_are_never_used(site, app, monkeypatch, tmp_path):
    secret, passfile, services = PASSWORDS["omar"], tmp_path / "pass", tmp_path / "services"
    passfile.write_text(f"*:*:*:*:{secret}\n")
    passfile.chmod(0o600)
    site.sql("GRANT owner TO omar", role="postgres")
    services.write_text(f"[own]\nuser=omar\npassword={secret}\noptions=-c role=owner\n")
    dsn = make_conninfo(site.dsn("omar"), password=secret, passfile=str(passfile), options="-c role=owner")
    ambient = {"USER": "omar", "PASSWORD": secret, "PASSFILE": passfile, "OPTIONS": "-c role=owner"}
    with monkeypatch.context() as patch:
        for name, setting in (ambient | {"SERVICE": "own", "SERVICEFILE": services}).items():
            patch.setenv(f"PG{name}", str(setting))
        visitor = Visitor(create_team_app(dsn, URL))
        tries = [("omar", ""), ("omar", "wrong"), ("omar", "\0"), ("", ""), ("", secret)]
        assert [visitor.login(*each).status_code for each in tries] == [403] * 5
        assert visitor.login("omar").status_code == 303 and visitor.is_in()


def test_a_session_ends_with_time_the_password_or_the_grant(site, app):
    now = [0]
    app.extensions["logins"].sessions.clock = lambda: now[0]
    olga = Visitor(app)

    def lasts(seconds):
        now[0] += seconds
        return olga.is_in()

    olga.login("olga")
    assert lasts(sessions.IDLE_SECONDS - 1) and not lasts(sessions.IDLE_SECONDS)
    assert "session has ended" in olga.get("/login").text
    olga.login("olga")
    assert [lasts(sessions.LIFE_SECONDS // 24) for _ in range(24)] == [True] * 23 + [False]

    olga.login("olga")
    stale = olga.copy()
    site.sql("ALTER ROLE olga CONNECTION LIMIT 0", role="postgres")
    assert olga.get("/cycles").status_code == 503
    site.sql("ALTER ROLE olga CONNECTION LIMIT -1", role="postgres")
    assert olga.is_in()
    set_password(site, "olga", "changed")
    assert not olga.is_in()
    set_password(site, "olga", PASSWORDS["olga"])
    assert not stale.is_in()

    assert olga.login("olga").status_code == 303
    site.sql("SELECT sagdb.set_roles('olga', '{}')")
    assert olga.get("/verify").location == "/sagdb/login"


def test_guessing_is_limited_even_if_a_second_host_is_down(site, app, tmp_path):
    app = create_team_app(make_conninfo(site.dsn(), host=f"{site.server.directory},{tmp_path}"), URL)
    guesser = Visitor(app, "192.0.2.66")
    assert [guesser.login("olga", "guess").status_code for _ in range(6)] == [403] * 5 + [429]
    assert guesser.login("olga", headers={"X-Forwarded-For": "192.0.2.7"}).status_code == 429
    assert Visitor(app).login("olga").status_code == 303


def test_the_wider_limits_spare_an_officers_usual_address():
    attempts = Attempts()
    attempts.succeeded("olga", "office")
    for number in range(30):
        attempts.failed("olga", f"client {number}")
        attempts.failed(f"role {number}", "office")
    assert not attempts.allowed("olga", "home") and not attempts.allowed("omar", "office")
    assert attempts.allowed("olga", "office") and attempts.allowed("omar", "home")
    assert client_of("2001:db8::1") == client_of("2001:db8::2") != client_of("2001:db8:1::1")
    assert client_of("::ffff:192.0.2.1") == "192.0.2.1"


def test_host_origin_and_token_are_checked(app):
    olga = Visitor(app)
    for host in ("elsewhere.example", "audit.example:8443", "localhost"):
        assert olga.get("/login", headers={"Host": host, "X-Forwarded-Host": "audit.example"}).status_code == 400
    for origin in ("https://elsewhere.example", "http://audit.example", "null"):
        assert olga.login("olga", headers={"Origin": origin}).status_code == 403
    assert olga.post("/login", {"role": "olga", "password": PASSWORDS["olga"], "csrf_token": ""}).status_code == 400
    assert olga.client.get("/login", base_url=olga.url.origin).status_code == 404
    assert not olga.is_in()
    assert olga.login("olga", headers={"Origin": "https://audit.example"}).status_code == 303
    assert olga.post("/logout", {"csrf_token": ""}).status_code == 400 and olga.is_in()


@pytest.mark.many_cases
@pytest.mark.parametrize(
    ("method", "forced", "words"),
    [("scram-sha-256", "", "Log out"), ("trust", "", "no password"), ("scram-sha-256", "user=auditor", "as another")],
)
def test_a_pooler_must_ask_for_the_password_and_keep_the_role(site, app, method, forced, words):
    program = shutil.which("pgbouncer") or shutil.which("pgbouncer", path="/usr/sbin")
    if not program:
        pytest.skip("pgbouncer is not installed")
    home = site.server.directory
    (home / "officers.txt").write_text(f'"omar" "{PASSWORDS["omar"]}"\n')
    (home / "officers.ini").write_text(
        f"[databases]\n{site.dbname} = host={home} port={PORT} {forced}\n[pgbouncer]\nunix_socket_dir = {home}\n"
        f"listen_port = 6433\npool_mode = transaction\nauth_type = {method}\nauth_file = {home}/officers.txt\n"
    )
    with subprocess.Popen([program, "-q", home / "officers.ini"], **unprivileged()) as pooler:
        try:
            eventually((home / ".s.PGSQL.6433").exists)
            omar = Visitor(create_team_app(make_conninfo(site.dsn(), port=6433), URL))
            assert omar.login("omar", "wrong").status_code == 403
            assert words in omar.login("omar", follow_redirects=True).text
        finally:
            pooler.terminate()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--public-url", "http://audit.example"], "in the clear"),
        (["--public-url", "http://localhost.example"], "in the clear"),
        (["--public-url", "audit.example"], "malformed"),
        (["--public-url", "https://me:pw@audit.example"], "malformed"),
        (["--public-url", "https://audit.example//x"], "malformed"),
        (["--public-url", "https://audit.example:99999"], "malformed"),
        (["--public-url", "http://localhost", "--host", "192.0.2.1"], "this machine only"),
        (["--public-url", URL, "--proxy", "*"], "one IP address"),
        (["--host", "127.0.0.1"], "go with --public-url"),
    ],
)
def test_serve_refuses_an_unsafe_address(arguments, words, tmp_path):
    assert words in refusal(run_cli("serve", "--dsn", f"host={tmp_path} dbname=x", *arguments))


def test_a_public_url_is_read_as_a_browser_reads_it():
    assert str(PublicUrl.parse("HTTPS://Audit.Example:443/a/b/")) == "https://audit.example/a/b/"
    assert PublicUrl.parse("http://[::1]:8765").origin == "http://[::1]:8765"
