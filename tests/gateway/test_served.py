"""The gate over HTTP as a real process serves it, under a path, and the manual's examples against it."""

import json
import os
import re
import runpy
import shutil
import socket
import subprocess
import sys
import uuid
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPConnection, HTTPResponse

import pytest

from tests.applications.pages import EXAMPLES, blocks
from tests.faults.test_infrastructure import pgbouncer
from tests.gateway.ehr import TOKEN
from tests.support import ORDINARY, VIP, connect_plain, free_port

GOOD = {"actor": 11, "subject": ORDINARY}
OTHER = TOKEN[::-1]


class Gateway:
    def __init__(self, site, directory, dsn=None, options=()):
        self.port, self.log = free_port(), directory / "gateway.log"
        self.url = f"http://127.0.0.1:{self.port}/staff/sagdb"
        arguments = ("gateway", "--public-url", self.url, "--port", str(self.port), *options)
        variables = os.environ | {"SAGDB_GATEWAY_TOKENS": f"portal:{TOKEN},lab:{OTHER}"}
        with self.log.open("w") as log:
            self.process = site.spawn(
                *arguments, dsn=dsn or site.dsn("app"), env=variables, stdout=subprocess.PIPE, stderr=log
            )
        assert "listens" in self.process.stdout.readline()

    def call(self, route, body=None, token=TOKEN):
        conn = HTTPConnection("127.0.0.1", self.port, timeout=60)
        data = json.dumps(body) if isinstance(body, dict) else body
        try:
            conn.request("POST" if body else "GET", f"/staff/sagdb/{route}", data, {"Authorization": f"Bearer {token}"})
            return read(conn.getresponse())
        finally:
            conn.close()

    def raw(self, rest):
        head = f"POST /staff/sagdb/v1/requests HTTP/1.1\r\nHost: 127.0.0.1:{self.port}\r\n"
        with socket.create_connection(("127.0.0.1", self.port), 60) as conn:
            conn.sendall(f"{head}Authorization: Bearer {TOKEN}\r\n{rest}".encode())
            answer = HTTPResponse(conn)
            answer.begin()
            return read(answer)

    def keeps_secrets(self):
        return not re.search(f"{TOKEN}|{OTHER}|private", self.log.read_text())


def read(answer):
    found = json.load(answer)
    if answer.status != 200 and found != {"status": "unavailable"}:
        assert answer.headers["Content-Type"] == "application/problem+json" and found["status"] == answer.status
    return answer.status, found


def test_what_is_too_large_malformed_or_deep_is_a_problem(site, tmp_path):
    gateway, mib, chunked = Gateway(site, tmp_path), 2**20, "Transfer-Encoding: chunked\r\n\r\n"
    for rest, status in [
        (f"Content-Length: {mib + 1}\r\n\r\n", 413),
        (f"{chunked}200000\r\n{' ' * (mib - 7)}", 413),
        (f"{chunked}private\r\n", 400),
        ("Content-Length: private\r\n\r\n", 400),
        ("private\r\n\r\n", 400),
        ("Transfer-Encoding: private\r\n\r\n", 400),
    ]:
        assert gateway.raw(rest)[0] == status, rest[:50]
    assert site.count("sagdb.access") == 0
    assert gateway.call("v1/requests", iter([json.dumps(GOOD).encode()]))[1]["outcome"] == "allow"
    assert gateway.call("v1/requests", json.dumps(GOOD).ljust(mib))[1]["outcome"] == "allow"
    assert gateway.call("v1/openapi.json")[1]["servers"] == [{"url": gateway.url}]
    with site.workers():
        for actor, depth in enumerate((100, 300, 900, 990, 1400, 3000, 9000, 30_000), start=1):
            for deep in ('{"a":' * depth + '"private"' + "}" * depth, '{"a":' + "[" * depth + "]" * depth + "}"):
                status, found = gateway.call("v1/requests", f'{{"actor":{actor},"subject":{VIP},"context":{deep}}}')
                assert (status, found.get("outcome")) in [(200, "warn"), (400, None)], depth
                assert gateway.call("v1/requests", f'{{"actor":{deep},"subject":1}}')[0] == 400, depth
        # Checking a value can take more of the stack than reading it.
        for depth in range(900, 1000, 3):
            assert gateway.call("v1/requests", f'{{"actor":{"[" * depth}{"]" * depth},"subject":1}}')[0] == 400, depth
    assert site.close() and site.problems() == []
    assert gateway.keeps_secrets()


@pytest.mark.slow
def test_nothing_is_allowed_while_the_database_is_stopped_or_refusing(own_site, tmp_path):
    site = own_site.configure()
    gateway = Gateway(site, tmp_path)
    calls = [
        ("v1/requests", GOOD | {"actor": "private"}),
        ("v1/lists", {"actor": 11, "subjects": [ORDINARY, "private"]}),
        (f"v1/requests/{uuid.uuid4()}/response", {"proceed": True, "reason": "private"}),
        ("health", None),
    ]

    def statuses():
        with ThreadPoolExecutor() as threads:
            return [status for status, _ in threads.map(lambda call: gateway.call(*call), calls)]

    assert gateway.call("v1/requests", GOOD)[1]["outcome"] == "allow"
    site.server.halt()
    assert statuses() == [503] * 4
    site.server.start()
    assert gateway.call("v1/requests", GOOD)[1]["outcome"] == "allow"
    with connect_plain(site.dsn("postgres")) as conn:
        conn.execute("ALTER ROLE app NOLOGIN")
        conn.execute("SELECT pg_terminate_backend(pid, 30000) FROM pg_stat_activity WHERE usename = 'app'")
        assert statuses() == [503] * 4
        conn.execute("ALTER ROLE app LOGIN")
    assert gateway.call("v1/requests", GOOD)[1]["outcome"] == "allow" and gateway.call("health")[0] == 200
    site.reconnect()
    assert site.count("sagdb.access") == 3 and "could not be answered" in gateway.log.read_text()
    assert gateway.keeps_secrets()


def test_behind_pgbouncer_each_access_keeps_its_own_client(site, tmp_path):
    with pgbouncer(site, size=1, resets=False) as pooled, connect_plain(pooled("app")) as neighbour:
        gateway = Gateway(site, tmp_path, pooled("app"))
        assert gateway.call("v1/requests", GOOD | {"actor": 11})[0] == 200
        neighbour.execute(f"SELECT sagdb.request_access(12, {ORDINARY})")
        assert gateway.call("v1/lists", {"actor": 13, "subjects": [ORDINARY]}, OTHER)[0] == 200
        assert gateway.call("v1/requests", GOOD | {"subject": "é" * 300})[0] == 413
        neighbour.execute(f"SELECT sagdb.request_access(14, {ORDINARY})")
    origins = site.sql("SELECT origin FROM sagdb.access ORDER BY actor")
    assert origins == [("app for portal",), ("app",), ("app for lab",), ("app",)]


def test_the_examples_in_curl_and_flask(site, tmp_path, monkeypatch):
    site.apply(types={"vip": {"message": "A <b>VIP</b>"}})
    gateway = Gateway(site, tmp_path)
    for name, text in {"GATEWAY": gateway.url, "TOKEN": TOKEN, "SECRET_KEY": "made-up", "no_proxy": "*"}.items():
        monkeypatch.setenv(name, text)
    client, path = runpy.run_path(str(EXAMPLES / "warning_dialog.py"))["app"].test_client(), f"/charts/{VIP}"

    def sign_in(actor):
        with client.session_transaction() as session:
            session["staff_id"] = actor

    def warned():
        page = client.get(path)
        assert (
            "A &lt;b&gt;VIP" in page.text and "chart of" not in page.text and TOKEN not in f"{page.text}{page.headers}"
        )
        return {"nonce": re.search(r'"nonce" value="(\w+)', page.text)[1], "reason": "Covering", "proceed": "yes"}

    assert client.get(path).status_code == 401
    sign_in(12)
    assert client.get(f"/charts/{ORDINARY}?actor=1").text == f"The chart of patient {ORDINARY}"
    with site.workers():
        assert client.post(path, data=warned() | {"proceed": "no"}).text == "The chart stays closed."
        form = warned()
        assert client.post("/charts/7", data=form).status_code == 400
        assert client.post(path, data=form | {"nonce": "other"}).status_code == 400
        sign_in(13)
        assert client.post(path, data=form).status_code == 400
        sign_in(12)
        assert client.post(path, data=form).text == f"The chart of patient {VIP}"
        site.sql("SELECT sagdb.set_roles('app', '{}')")
        assert client.get(path).status_code == 503
        site.sql("SELECT sagdb.set_roles('app', '{app}')")
        if not (shutil.which("curl") and shutil.which("jq")):
            pytest.skip("curl or jq is not installed")
        (script,) = blocks("http.md", "sh")
        assert subprocess.check_output(["bash", "-ec", script], text=True) == "A <b>VIP</b>\nallow\n"
    assert site.pairs() == [("11", str(VIP)), ("12", str(VIP))]


@pytest.mark.slow
def test_the_openapi_document_is_true(site, tmp_path):
    gateway = Gateway(site, tmp_path)
    # A schema counts characters and the limits count bytes, so valid input can still be too long.
    (tmp_path / "schemathesis.toml").write_text(
        '[checks.positive_data_acceptance]\nexpected-statuses = ["200", "404", "413"]\n'
    )
    command = [sys.executable, "-m", "schemathesis.cli", "run", f"{gateway.url}/v1/openapi.json", "--url", gateway.url]
    options = ["--checks=all", "--seed=1", "--max-examples=20", "--generation-database=none", "--no-shrink"]
    with site.workers():
        done = subprocess.run(
            [*command, *options, "--phases=coverage,fuzzing", "--header", f"Authorization: Bearer {TOKEN}"],
            cwd=tmp_path,
            env=os.environ | {"no_proxy": "*"},
            capture_output=True,
            text=True,
        )
    assert done.returncode == 0 and "Tested: 3" in done.stdout, done.stdout + done.stderr
    assert site.count("sagdb.access") > 0 and gateway.keeps_secrets()
