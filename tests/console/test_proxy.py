"""The example for nginx, in front of the real commands."""

import http.client
import json
import os
import shutil
import socket
import ssl
import subprocess
from contextlib import closing, contextmanager
from urllib.parse import urlencode

import pytest

from tests.console.team import PASSWORDS, officers, token_in
from tests.gateway.ehr import ACCESS_TOKEN, ISSUER, TOKEN, Signer, jwks, view
from tests.gateway.test_cds import with_hooks
from tests.mail import post as mail
from tests.support import ORDINARY, ROOT, eventually, free_port


class Nginx:
    """The example on a port of its own, in a configuration whose own logs keep everything."""

    def __init__(self, directory):
        self.program, openssl = (
            shutil.which("nginx") or shutil.which("nginx", path="/usr/sbin"),
            shutil.which("openssl"),
        )
        if not (self.program and openssl):
            pytest.skip("nginx and openssl are not installed")
        request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key.pem -out fullchain.pem"
        names = "-subj /CN=test -addext subjectAltName=IP:127.0.0.1"
        subprocess.run([openssl, *request.split(), *names.split()], cwd=directory, check=True, capture_output=True)
        self.directory, self.port = directory, free_port()
        self.trusting = ssl.create_default_context(cafile=directory / "fullchain.pem")

    @contextmanager
    def running(self, console_port, gateway_port, read_timeout=None):
        example = (ROOT / "examples" / "nginx.conf").read_text()
        for written, here in {
            "listen 443": f"listen 127.0.0.1:{self.port}",
            "/etc/ssl/sagdb": str(self.directory),
            "/var/log/nginx": str(self.directory),
            ":8765;": f":{console_port}; proxy_bind 127.0.0.3;",
            ":8766;": f":{gateway_port}; proxy_bind 127.0.0.3;",
            "timeout 300s": f"timeout {read_timeout or '300s'}",
            "timeout 60s": f"timeout {read_timeout or '60s'}",
        }.items():
            assert written in example
            example = example.replace(written, here)
        spools = "".join(f"{kind}_temp_path {kind};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
        main = "daemon off; master_process off; pid pid; error_log main.log info; events {}"
        logs = "access_log http.log; error_log http.log info;"
        (self.directory / "nginx.conf").write_text(f"{main} http {{ {logs} {spools}\n{example} }}")
        command = [self.program, "-p", self.directory, "-e", "stderr", "-c", self.directory / "nginx.conf"]
        with subprocess.Popen(command) as proxy:
            try:
                eventually(lambda: (self.directory / "pid").exists() or proxy.poll() is not None)
                assert proxy.poll() is None
                yield
            finally:
                proxy.terminate()

    def send(self, host, line, header="Content-Length: 0", tls=True):
        conn = socket.create_connection(("127.0.0.1", self.port), 60)
        with self.trusting.wrap_socket(conn, server_hostname="127.0.0.1") if tls else conn as conn:
            conn.sendall(f"{line} HTTP/1.1\r\nHost: {host}\r\n{header}\r\n\r\n".encode())
            answer = http.client.HTTPResponse(conn)
            answer.begin()
            return answer, answer.read().decode()

    def logged(self):
        return "".join(log.read_text() for log in self.directory.glob("*.log"))


@pytest.fixture(params=["down", "silent"])
def stranded(request, tmp_path):
    """nginx, with a port behind it that refuses connections, or takes them and never answers."""
    nginx = Nginx(tmp_path)
    with socket.socket() as upstream:
        upstream.bind(("127.0.0.1", 0))
        if request.param == "silent":
            upstream.listen()
        port = upstream.getsockname()[1]
        with nginx.running(port, port, read_timeout="50ms"):
            yield nginx


def test_no_error_puts_an_address_into_a_log(stranded):
    for host in ("audit.example.org", "staff.example.org", "unknown.example.org"):
        for path in ("/sagdb/people?q=Sentinel", "/sagdb/reply/Sentinel"):
            answers = [
                stranded.send(host, f"GET {path}", f"Referer: https://{host}{path}"),
                stranded.send(host, f"POST {path}", "Content-Length: 2000000"),
                stranded.send(host, f"POST {path}", "Content-Length: Sentinel"),
                stranded.send(host, f"GET /..{path}"),
                stranded.send(host, f"GET {path}{'x' * 9000}"),
                stranded.send(host, f"GET /elsewhere{path}"),
                stranded.send(host, f"GET {path}", tls=False),
            ]
            statuses = [answer.status for answer, _ in answers]
            assert statuses[0] > 500 and statuses[1:] == [413, 400, 400, 414, 404, 400]
    assert "Sentinel" not in stranded.logged()
    assert " 413 " in stranded.logged()


def test_without_the_gateway_a_program_gets_a_problem_and_a_person_a_page(stranded):
    for line in (
        "POST /v1/requests",
        "GET /v1/openapi.json",
        "POST /cds-services/sagdb",
        "GET /health",
        "GET /v1/a.html",
    ):
        answer, text = stranded.send("staff.example.org", line.replace(" ", " /sagdb"))
        assert (answer.status, answer.headers["Content-Type"]) == (503, "application/problem+json")
        assert json.loads(text)["status"] == 503 and answer.headers["Retry-After"] == "5"
    for method in ("GET", "POST"):
        answer, text = stranded.send("staff.example.org", f"{method} /sagdb/reply/link")
        assert (answer.status, answer.headers["Content-Type"]) == (503, "text/html")
        assert "reload it" in text and answer.headers["Retry-After"] == "60"


@pytest.mark.slow
def test_the_example_carries_logins_replies_requests_and_hooks_over_tls(prepared, post, tmp_path):
    site, nginx = prepared(with_hooks), Nginx(tmp_path)
    trusting, outer = nginx.trusting, nginx.port
    origin = f"https://127.0.0.1:{outer}"
    arguments = ("serve", "--public-url", f"{origin}/sagdb", "--port", "0", "--proxy", "127.0.0.3")
    console = site.spawn(*arguments, dsn=site.dsn("no_such_role"), stdout=subprocess.PIPE)
    inner = int(console.stdout.readline().split(" port ")[1].split(",")[0])
    staff = f"staff.example.org:{outer}"
    arguments = ("gateway", "--public-url", f"https://{staff}/sagdb", "--port", "0", "--proxy", "127.0.0.3")
    (keys := tmp_path / "jwks.json").write_text(jwks(signer := Signer()))
    env = os.environ | {"SAGDB_GATEWAY_TOKENS": f"portal:{TOKEN}"}
    gateway = site.spawn(
        *arguments, "--cds-issuer", f"{ISSUER}={keys}", dsn=site.dsn("app"), env=env, stdout=subprocess.PIPE
    )
    gateway_port = int(gateway.stdout.readline().split(" port ")[1].split(",")[0])
    site.log((1, 777))
    site.work()
    token = mail.token_in(post[0])

    def fetch(path, source, form=None, direct=False, **headers):
        if direct:
            conn = http.client.HTTPConnection("127.0.0.1", inner, source_address=(source, 0))
        else:
            conn = http.client.HTTPSConnection("127.0.0.1", outer, source_address=(source, 0), context=trusting)
        headers = {"Host": f"127.0.0.1:{outer}", "Origin": origin, "X-Forwarded-For": "192.0.2.9"} | headers
        headers["Content-Type"] = "application/x-www-form-urlencoded"
        with closing(conn):
            conn.request("POST" if form else "GET", path, form and urlencode(form), headers)
            response = conn.getresponse()
            return response, response.read().decode()

    def login(source, password, direct=False):
        response, page = fetch("/sagdb/login", source, direct=direct)
        form = {"role": "omar", "password": password, "csrf_token": token_in(page)}
        return fetch("/sagdb/login", source, form, direct, Cookie=response.headers["Set-Cookie"].split(";")[0])[0]

    def reply(source, link):
        return fetch(f"/sagdb/reply/{link}", source, {"text": "On call"}, Host=staff, Origin="null")[0].status

    def call(path, body, bearer):
        with closing(http.client.HTTPSConnection("127.0.0.1", outer, context=trusting)) as conn:
            conn.request(
                "POST", f"/sagdb{path}", json.dumps(body), {"Host": staff, "Authorization": f"Bearer {bearer}"}
            )
            response = conn.getresponse()
            return response.status, response.read()

    signed = signer.token(f"https://{staff}/sagdb/cds-services/sagdb")
    with officers(site), nginx.running(inner, gateway_port):
        assert [login("127.0.0.2", "bad-secret").status for _ in range(6)] == [403] * 5 + [429]
        assert login("127.0.0.2", PASSWORDS["omar"], direct=True).status == 429
        entered = login("127.0.0.1", PASSWORDS["omar"])
        cookie, *attributes = entered.headers["Set-Cookie"].split("; ")
        assert set(attributes) == {"Secure", "HttpOnly", "Path=/sagdb", "SameSite=Lax"}
        assert "omar · " in fetch(entered.headers["Location"], "127.0.0.1", Cookie=cookie)[1]
        assert [reply("127.0.0.2", f"guess{n}") for n in range(21)] == [404] * 20 + [429]
        assert reply("127.0.0.1", token) == 200 and site.one("SELECT text FROM sagdb.reply") == "On call"
        status, decision = call("/v1/requests", {"actor": 11, "subject": ORDINARY}, TOKEN)
        assert (status, json.loads(decision)["outcome"]) == (200, "allow")
        assert json.loads(call("/v1/requests", "x" * (1 << 20), TOKEN)[1])["status"] == 413
        status, hook = call("/cds-services/sagdb", view(2, 777), signed)
        assert (status, len(json.loads(hook)["cards"])) == (200, 1)
        assert call("/cds-services/sagdb", view(2, 777), signed)[0] == 401
        gateway.terminate()
        assert gateway.wait() == 0 and reply("127.0.0.1", token) == 503
    calls = (tmp_path / "sagdb-gateway.log").read_text()
    logged = nginx.logged() + gateway.stderr.read()
    assert "POST 401" in calls and not any(secret in logged for secret in (token, TOKEN, signed, ACCESS_TOKEN))
    console.terminate()
    log = console.stderr.read()
    assert "refused a login from 127.0.0.2" in log and "'omar' logged in from 127.0.0.1" in log
    assert "secret" not in log and console.wait() == 0
