"""`sagdb start` as a process with a database of its own, by the commands of docs/exports.md."""

import csv
import os
import re
import shlex
import signal
import stat
import subprocess
import sys
import urllib.request
from contextlib import ExitStack, suppress
from pathlib import Path

import psycopg
import pytest
from selenium.webdriver.common.by import By

from sagdb.embedded import Server, unprivileged
from sagdb.starting.database import Database
from tests.applications.pages import blocks
from tests.console.test_browser import browser  # noqa: F401
from tests.exports.conftest import drop
from tests.support import ROOT, eventually, free_port, midday_zone, shared_data

pytestmark = pytest.mark.slow

FIRST, BACK_UP, RESTORE, MOVE = blocks("exports.md", "sh")
DEBIANS = Path("/usr/lib/postgresql/15/bin")


class Machine:
    def __init__(self, here, exits):
        self.here, self.exits, self.dsn, self.runs = here, exits, "", 0
        exits.callback(Database(here / "sagdb-site").close)

    def _shell(self, **more):
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        return {"cwd": self.here, "env": os.environ | {"PATH": path, "PYTHONPATH": str(ROOT)} | more, "text": True}

    def run(self, script, status=0, **more):
        done = subprocess.run(["bash", "-ec", script], capture_output=True, **self._shell(SAGDB_DSN=self.dsn, **more))
        assert done.returncode == status, done.stdout + done.stderr
        return done.stdout + done.stderr

    def start(self, options=""):
        self.runs += 1
        self.log = self.here / f"start-{self.runs}.log"
        command = f"exec {FIRST.strip().replace('America/Chicago', midday_zone())} --port 0 {options}"
        with self.log.open("w") as log:
            self.process = subprocess.Popen(["bash", "-c", command], stdout=log, stderr=log, **self._shell())
        self.exits.enter_context(self.process)
        self.exits.callback(self.process.kill)
        eventually(lambda: "token=" in self.log.read_text() or self.process.poll() is not None, 120)
        said = self.log.read_text()
        assert "token=" in said, said
        if found := re.search("export SAGDB_DSN=(.*)", said):
            (self.dsn,) = shlex.split(found[1])
        return re.search(r"http\S+token=\S+", said)[0]

    def stop(self):
        self.process.terminate()
        assert self.process.wait(60) == 0, self.log.read_text()

    def one(self, query):
        with suppress(psycopg.OperationalError), psycopg.connect(self.dsn) as conn:
            return conn.execute(query).fetchone()[0]

    def night(self, day):
        """Drop a log in which someone reads a VIP's record, and wait until it is in."""
        vip, login = self.one("SELECT min(patient_id) FROM patient WHERE vip"), self.one("SELECT min(login) FROM staff")
        drop(
            self.here / "exports", f"access_log_{day}.csv", f"Access Time,User,MRN\n2026-12-{day} 09:00,{login},{vip}\n"
        )
        return lambda: self.one(
            f"SELECT count(*) FROM sagdb.accesses WHERE at::date >= '2026-12-{day - 1}' AND origin LIKE '%_{day}.csv'"
        )


@pytest.fixture
def machine(tmp_path):
    for file in (ROOT / "examples" / "sample").glob("*.csv"):
        drop(tmp_path / "exports", file.name, file.read_bytes())
    with ExitStack() as exits:
        yield Machine(tmp_path, exits)


def test_synthea_to_a_case_in_the_console(tmp_path, browser):  # noqa: F811
    for file in shared_data("synthea").iterdir():
        drop(tmp_path / "exports", file.name, file.read_bytes())
    with (tmp_path / "exports" / "encounters.csv").open() as file:
        visits = list(csv.DictReader(file))
    # Each provider reads the record at the visit, and again long after.
    rows = [f"{v['PROVIDER']},{v['PATIENT']},{at}\n" for v in visits for at in (v["START"], "2026-06-01T12:00:00Z")]
    drop(tmp_path / "exports", "trail.csv", "user,patient,time\n" + "".join(rows))
    with ExitStack() as exits:
        machine = Machine(tmp_path, exits)
        link = machine.start()
        assert "Visits explain 20 of the 23 alerts" in machine.log.read_text()
        assert machine.one("SELECT count(*) FROM sagdb.audits WHERE type = 'neighbour'") == 3
        browser.get(link)
        browser.get(link.partition("?")[0] + "alerts/" + str(machine.one("SELECT ticket FROM sagdb.audits")))
        assert "within half a mile" in browser.find_element(By.TAG_NAME, "main").text
        assert not re.search(r"\b999-\d\d-\d{4}\b", machine.run('sagdb-site/bin/pg_dump "$SAGDB_DSN"')), "an SSN"
        machine.stop()


def test_it_carries_on_after_a_kill_and_a_reboot(machine, post):
    machine.start()
    home = machine.here / "sagdb-site"
    assert "another `sagdb start` is running" in machine.run(FIRST, 1)
    assert stat.S_IMODE((home / "database").stat().st_mode) == 0o700
    settings = (
        "SELECT array_agg(current_setting(name)) FROM unnest('{listen_addresses,fsync,is_superuser}'::text[]) name"
    )
    assert machine.one(settings) == ["", "on", "off"]
    eventually(machine.night(16))
    assert " fail " not in machine.run("sagdb doctor")

    machine.process.kill()
    arrived = machine.night(17)
    machine.start()
    eventually(arrived)

    # A reboot ends the server too, and gives its process number to another program.
    machine.process.kill()
    arrived, lock = machine.night(18), home / "database" / "data" / "postmaster.pid"
    number, _, rest = lock.read_text().partition("\n")
    os.kill(int(number), signal.SIGQUIT)
    eventually(lambda: not lock.exists())
    other = machine.exits.enter_context(subprocess.Popen(["sleep", "600"], **unprivileged()))
    machine.exits.callback(other.kill)
    lock.write_text(f"{other.pid}\n{rest}")
    url = f"http://127.0.0.1:{(port := free_port())}"
    text = re.sub(r"(?m)^# (?=\[mail|sender|office|gateway_url)", "", (home / "sagdb.toml").read_text())
    (home / "sagdb.toml").write_text(text.replace("https://staff.hospital.example/sagdb", url))
    machine.start(f"--gateway-port {port}")
    eventually(arrived)
    eventually(lambda: "The gateway for" in machine.log.read_text())
    with pytest.raises(urllib.error.HTTPError, match="404"):
        urllib.request.urlopen(f"{url}/nothing")

    machine.one("SELECT sagdb.end_cycle_now()")
    eventually(lambda: "privacy" in post.recipients())
    assert "Cycle 2 is closed" in machine.log.read_text() and other.poll() is None
    machine.run("sagdb verify")
    machine.stop()
    assert machine.one("SELECT 1") is None


def test_backup_restore_and_the_move_to_a_real_server(machine):
    machine.start()
    seal = machine.one("SELECT seal FROM sagdb.seal")
    machine.run(BACK_UP)
    eventually(arrived := machine.night(16))
    machine.stop()
    machine.run(RESTORE)
    machine.start()
    eventually(arrived)
    machine.run(f"sagdb verify --seal {seal}")

    with Server(DEBIANS if DEBIANS.exists() else None) as server:
        with psycopg.connect(server.dsn(), autocommit=True) as conn:
            conn.execute("CREATE ROLE me LOGIN")
            conn.execute("CREATE DATABASE hospital OWNER me")
        new = server.dsn("hospital", "me")
        machine.run(MOVE, NEW_DSN=new)
        machine.stop()
        machine.run("rm -r sagdb-site/database")
        assert "but no database" in machine.run(f"unset SAGDB_DSN; {FIRST}", 1)
        machine.dsn = new
        machine.start(f"--dsn {shlex.quote(new)}")
        eventually(machine.night(17))
        machine.run(f"sagdb verify --seal {seal}; sagdb doctor")
        machine.stop()
