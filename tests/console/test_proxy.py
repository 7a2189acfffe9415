"""The example for nginx, in front of the real commands."""

import http.client
import json
import os
import shutil
import ssl
import subprocess
from contextlib import closing
from urllib.parse import urlencode

import pytest

from tests.console.team import PASSWORDS, officers, token_in
from tests.gateway.ehr import ACCESS_TOKEN, ISSUER, TOKEN, Signer, jwks, view
from tests.gateway.test_cds import with_hooks
from tests.mail import post as mail
from tests.support import ORDINARY, ROOT, eventually, free_port

pytestmark = pytest.mark.slow


def test_the_example_carries_logins_replies_requests_and_hooks_over_tls(prepared, post, tmp_path):
    site = prepared(with_hooks)
    nginx, openssl = shutil.which("nginx") or shutil.which("nginx", path="/usr/sbin"), shutil.which("openssl")
    if not (nginx and openssl):
        pytest.skip("nginx and openssl are not installed")
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key.pem -out fullchain.pem"
    names = "-subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([openssl, *request.split(), *names.split()], cwd=tmp_path, check=True, capture_output=True)
    trusting, outer = ssl.create_default_context(cafile=tmp_path / "fullchain.pem"), free_port()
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

    example = (ROOT / "examples" / "nginx.conf").read_text()
    for written, here in {
        "listen 443": f"listen 127.0.0.1:{outer}",
        "/etc/ssl/sagdb": str(tmp_path),
        "/var/log/nginx": str(tmp_path),
        ":8765;": f":{inner}; proxy_bind 127.0.0.3;",
        ":8766;": f":{gateway_port}; proxy_bind 127.0.0.3;",
    }.items():
        assert written in example
        example = example.replace(written, here)
    spools = "".join(f"{kind}_temp_path {kind};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
    logs = "access_log log; error_log log info;"
    main = f"daemon off; master_process off; pid pid; events {{}} http {{ {logs} {spools}\n{example} }}"
    (tmp_path / "nginx.conf").write_text(main)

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
    command = [nginx, "-p", tmp_path, "-e", "stderr", "-c", tmp_path / "nginx.conf"]
    with officers(site), subprocess.Popen(command) as proxy:
        try:
            eventually(lambda: (tmp_path / "pid").exists() or proxy.poll() is not None)
            assert proxy.poll() is None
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
            assert gateway.wait() == 0 and reply("127.0.0.1", token) == 502
        finally:
            proxy.terminate()
    calls = (tmp_path / "sagdb-gateway.log").read_text()
    logged = calls + (tmp_path / "log").read_text() + gateway.stderr.read()
    assert "POST 401" in calls and not any(secret in logged for secret in (token, TOKEN, signed, ACCESS_TOKEN))
    console.terminate()
    log = console.stderr.read()
    assert "refused a login from 127.0.0.2" in log and "'omar' logged in from 127.0.0.1" in log
    assert "secret" not in log and console.wait() == 0
