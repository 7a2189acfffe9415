"""The Django example, set up by the manual's commands and used through its web server."""

import re
import subprocess
import sys
from contextlib import contextmanager
from urllib.error import HTTPError, URLError
from urllib.parse import urlencode
from urllib.request import HTTPCookieProcessor, ProxyHandler, build_opener

import pytest

from tests.applications.pages import EXAMPLES, blocks, environment
from tests.support import eventually, free_port

PROJECT = EXAMPLES / "django"
WARNING = "may be audited"


class Browser:
    def __init__(self, port):
        self._root, self._opener = f"http://127.0.0.1:{port}", build_opener(ProxyHandler({}), HTTPCookieProcessor())

    def get(self, path, data=None):
        with self._opener.open(self._root + path, data, timeout=30) as response:
            return response.read().decode()

    def post(self, path, **fields):
        (token,) = re.findall(r'name="csrfmiddlewaretoken" value="(\w+)"', self.get("/login/"))
        return self.get(path, urlencode(fields | {"csrfmiddlewaretoken": token}).encode())

    def is_served(self):
        try:
            return self.get("/login/")
        except URLError:
            return False


@contextmanager
def browsing(site):
    port, variables = free_port(), environment(site, PGUSER="app", DJANGO_SECRET_KEY="for this test")
    command = [sys.executable, "manage.py", "runserver", "--noreload", f"127.0.0.1:{port}"]
    with subprocess.Popen(command, cwd=PROJECT, env=variables) as server:
        try:
            browser = Browser(port)
            eventually(lambda: server.poll() is not None or browser.is_served())
            yield browser
        finally:
            server.kill()


@pytest.mark.slow
def test_a_nurse_admits_lists_is_warned_and_writes(empty):
    site = empty
    subprocess.run(["bash", "-ec", "".join(blocks("django.md", "sh"))], cwd=PROJECT, env=environment(site), check=True)
    with site.workers(), browsing(site) as browser:
        assert "Ward" in browser.post("/login/", username="nurse", password="try-it-here")
        assert "<h1>Bo Okafor" in browser.post("/admit/", first_name="Bo", last_name="Okafor", bed=1)
        assert "&lt;b&gt;Stable" in browser.post("/patient/1/", text="<b>Stable")
        site.sql("INSERT INTO clinic_patient VALUES (7, 'Ana', 'López'); INSERT INTO clinic_stay VALUES (7, 2, 7)")

        ward = browser.get("/")
        assert "Okafor" in ward and "Open to see" in ward and "Ana" not in ward and site.alerts() == []
        assert WARNING in browser.get("/patient/7/")
        assert WARNING in browser.post("/patient/7/name/", first_name="Eve", last_name="López")
        assert "Open to see" in browser.post("/patient/7/", answer="quit")
        assert "<h1>Ana" in browser.post("/patient/7/", answer="proceed", reason="On call")
        assert "<h1>Anna" in browser.post("/patient/7/name/", first_name="Anna", last_name="López")
        assert "Anna" in browser.get("/")

        # A view that fails is rolled back, and its trace is not.
        before = site.count("sagdb.accesses")
        site.sql("ALTER TABLE clinic_note ADD CHECK (text <> 'refused')")
        with pytest.raises(HTTPError, match="500"):
            browser.post("/patient/1/", text="refused")
        assert site.count("sagdb.accesses") == before + 1
    assert [(a["subject"], a["response"]) for a in site.alerts()] == [("7", "proceed")]
    assert site.sql("SELECT proceed, reason FROM sagdb.response ORDER BY 1") == [(False, None), (True, "On call")]
    assert site.findings("fail") == "" and "can change" not in site.findings("warn")


@pytest.mark.slow
def test_its_own_tests_pass_and_leave_the_real_database_alone(site):
    variables = environment(site, PGUSER="postgres", DJANGO_SECRET_KEY="for this test", SAGDB_DSN=site.dsn("app"))
    done = subprocess.run([sys.executable, "manage.py", "test"], cwd=PROJECT, env=variables, capture_output=True)
    assert done.returncode == 0 and b"Ran 2 tests" in done.stderr, done.stderr
    assert site.count("sagdb.accesses") == 0
