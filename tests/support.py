"""A small hospital on a real PostgreSQL, and ways to drive it."""

import atexit
import copy
import json
import os
import shutil
import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime
from functools import cache
from pathlib import Path

import psycopg
import pytest
from click.testing import CliRunner

from sagdb.commands import cli
from sagdb.config import from_document
from sagdb.db import clock
from sagdb.db.connection import rows
from sagdb.embedded import Server
from sagdb.installation import applying
from sagdb.sealing import closing, verifying
from sagdb.worker import Worker

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
BINDIR = os.environ.get("SAGDB_TEST_PG_BIN")
MORNING = datetime(2030, 3, 5, 9, tzinfo=UTC)
GRANTS = {"app": "app", "app2": "app", "alice": "user", "bob": "user", "worker": "worker", "auditor": "auditor"}

# Staff 1 to 10 and patients 1 to 1000 are Smiths. Patient 2000 is a VIP.
HOST_SCHEMA = """
    CREATE TABLE staff (staff_id integer PRIMARY KEY, last_name text, login text);
    CREATE TABLE patient (patient_id bigint PRIMARY KEY, last_name text, vip boolean, weight integer);
    CREATE TABLE chart (patient_id integer PRIMARY KEY, summary text);
    CREATE TABLE access_log (staff_id integer, patient_id bigint, seen_at timestamptz);
    INSERT INTO staff SELECT n, CASE WHEN n <= 10 THEN 'Smith' ELSE 'Jones' END, (ARRAY['alice', 'bob'])[n]
        FROM generate_series(1, 20) n;
    INSERT INTO patient SELECT n, CASE WHEN n <= 1000 THEN 'SMITH' ELSE 'Brown' END, n = 2000, 1
        FROM generate_series(1, 2000) n;
    INSERT INTO chart SELECT n, 'chart ' || n FROM generate_series(1, 2000) n;
    GRANT SELECT ON chart TO app, app2, alice, bob;
    GRANT INSERT ON access_log TO app, stranger;
    ANALYZE staff, patient, chart"""

PAYOFFS = {"auditor_caught": 100, "auditor_missed": -400, "attacker_caught": -2000, "attacker_missed": 400}
DOCUMENT = {
    "cycle": {"budget": 20, "timeout": "30 s"},
    "actors": {"table": "staff", "key": "staff_id", "login": "login"},
    "subjects": {"table": "public.patient", "key": "patient_id"},
    "rules": {
        "name": {"when": "sagdb.same_name(actor.last_name, subject.last_name)", "explain": "They share a name."},
        "vip": {"when": "subject.vip"},
    },
    "types": {
        "family": {"rules": ["name"], "expected_alerts": 200, **PAYOFFS},
        "vip": {"rules": ["vip"], "expected_alerts": 2, "warn": "always", "message": "A VIP. Go on?", **PAYOFFS},
    },
    "watch": [{"table": "access_log", "actor": "staff_id", "subject": "patient_id", "at": "seen_at"}],
}
PROTECT = [{"table": "chart", "subject": "patient_id"}]
VIP, ORDINARY = 2000, 1500
# A few rows take one way through a trigger, and many another.
SIZES = pytest.mark.parametrize("filler", [0, 50], ids=["few", "many"])


def merged(base, changes):
    """`changes` laid over `base`, table by table. None removes a key."""
    result = copy.deepcopy(base)
    for key, value in changes.items():
        if value is None:
            result.pop(key, None)
        elif isinstance(value, dict) and isinstance(result.get(key), dict):
            result[key] = merged(result[key], value)
        else:
            result[key] = value
    return result


def with_rule(name, when, **payoffs):
    return {
        "rules": {name: {"when": when}},
        "types": {name: {"rules": [name], "expected_alerts": 1, **PAYOFFS, **payoffs}},
    }


# An export is graver than a namesake's chart, and is always warned.
EXPORT = with_rule("export", "access.action = 'export'", auditor_missed=-2000, attacker_missed=800, warn="always")


def watching(table, **more):
    return [{"table": table, "actor": "staff_id", "subject": "patient_id", **more}]


def toml(document):
    def value(item):
        if isinstance(item, dict):
            return "{" + ", ".join(f"{json.dumps(key)} = {value(each)}" for key, each in item.items()) + "}"
        return "[" + ", ".join(map(value, item)) + "]" if isinstance(item, list) else json.dumps(item)

    return "".join(f"{key} = {value(item)}\n" for key, item in document.items())


def midday_zone():
    """A zone whose midnight is far off, for tests on the real clock."""
    return f"Etc/GMT{-((12 - datetime.now(UTC).hour + 11) % 24 - 11):+d}"


def shared_data(name):
    """Public data, which the repository does not hold. The made-up cases are in DATA."""
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"the public data set {name} is not beside the checkout")
    return path


def force_parallel(conn):
    """The statement that has every query which may run in a parallel worker do so. Its setting was renamed in 16."""
    return f"SET {'debug_parallel_query' if conn.info.server_version >= 160000 else 'force_parallel_mode'} = on"


@cache
def _binaries():
    """Under root, a server copies the embedded binaries to where it can reach them. One copy does for all."""
    if BINDIR:
        return Path(BINDIR)
    holder, process = Server(), os.getpid()
    atexit.register(lambda: os.getpid() == process and holder.stop())
    return holder.bindir


def _memory():
    """A directory in memory, if there is one with room. A container's is often too small."""
    path = Path("/dev/shm")
    return path if os.access(path, os.W_OK) and shutil.disk_usage(path).free > 4 * 2**30 else None


def new_server(**settings):
    """One that need not be durable keeps its files in memory, where databases are quicker to copy and drop."""
    return Server(_binaries(), settings, parent=_memory() if settings.get("fsync") == "off" else None)


def connect_plain(dsn, autocommit=True):
    return psycopg.connect(dsn, autocommit=autocommit)


def create_roles(server):
    with connect_plain(server.dsn()) as conn:
        for role in ("owner", "stranger", *GRANTS):
            conn.execute(f"CREATE ROLE {role} LOGIN NOSUPERUSER NOCREATEROLE")


def eventually(check, seconds=30):
    """Wait for another process. The limit only ends a test that would hang."""
    deadline = time.monotonic() + seconds
    while not (result := check()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)
    return result


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as holder:
        return holder.getsockname()[1]


def run_cli(*arguments, stdin=None):
    return CliRunner().invoke(cli, list(map(str, arguments)), input=stdin, catch_exceptions=False, prog_name="sagdb")


def refusal(result):
    """The one line with which a command refused."""
    assert result.exit_code != 0, result.output
    (line,) = result.stderr.splitlines()
    return line


class Site:
    def __init__(self, server, dbname, owned=True):
        self.server, self.dbname = server, dbname
        self._connections, self._exits = {}, ExitStack()
        if owned:
            self.sql(f"ALTER DATABASE {dbname} OWNER TO owner", role="postgres")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._exits.close()

    def dsn(self, role="owner"):
        return self.server.dsn(self.dbname, role)

    def connect(self, role="owner", autocommit=False):
        """A connection of its own, by default with open-ended transactions."""
        conn = connect_plain(self.dsn(role), autocommit)
        self._exits.callback(conn.close)
        return conn

    def conn(self, role="owner"):
        if role not in self._connections or self._connections[role].closed:
            self._connections[role] = self.connect(role, autocommit=True)
        return self._connections[role]

    def reconnect(self):
        self._connections = {}

    def sql(self, query, *parameters, role="owner"):
        cursor = self.conn(role).execute(query, parameters or None)
        return cursor.fetchall() if cursor.description is not None else None

    def one(self, query, *parameters, role="owner"):
        ((found,),) = self.sql(query, *parameters, role=role)
        return found

    def count(self, relation):
        return self.one(f"SELECT count(*) FROM {relation}")

    def alerts(self, where="true"):
        return rows(self.conn(), f"SELECT * FROM sagdb.alerts WHERE {where} ORDER BY cycle_id, raised_at, decided_at")

    def configure(self, at=MORNING, **changes):
        # Seeded secrets, so that every run draws the same signals and audits.
        seeded = "RETURN sha256(int8send((SELECT count(*) FROM sagdb.secret)))"
        self.sql(f"CREATE OR REPLACE FUNCTION sagdb.new_secret() RETURNS bytea LANGUAGE sql {seeded}")
        if at:
            self.set_clock(at)
        self.apply(**changes)
        for holder, role in GRANTS.items():
            self.sql("SELECT sagdb.set_roles(%s, %s)", holder, [role])
        return self

    def apply(self, **changes):
        return applying.apply(self.conn(), from_document(merged(DOCUMENT, changes)))

    def set_clock(self, moment):
        clock.set_clock(self.conn(), moment)

    def request(self, actor, subject, role="app", action="read"):
        query = "SELECT * FROM sagdb.request_access(%s, %s, %s)"
        return self.sql(query, str(actor), str(subject), action, role=role)[0]

    def decision(self, ticket, role="app"):
        return self.sql("SELECT * FROM sagdb.decision(%s)", ticket, role=role)[0]

    def respond(self, ticket, proceed, reason=None, role="app"):
        return self.sql("SELECT * FROM sagdb.respond(%s, %s, %s)", ticket, proceed, reason, role=role)[0]

    def decided(self, actor, subject, role="app", action="read"):
        """Request, let the worker run, and return the decision."""
        ticket, *_ = self.request(actor, subject, role, action)
        self.work()
        return self.decision(ticket, role)

    def log(self, *pairs, conn=None):
        """Write to the watched table, in one statement."""
        actors, subjects = zip(*pairs, strict=True)
        query = "INSERT INTO access_log SELECT * FROM unnest(%s::integer[], %s::bigint[])"
        (conn or self.conn("app")).execute(query, [list(actors), list(subjects)])

    def work(self):
        return Worker(self.dsn("worker")).run_once()

    def close(self, now=True):
        return closing.close_cycles(self.conn("auditor"), now=now)

    def problems(self, *kept_seals):
        results = verifying.verify(self.conn("auditor"), kept_seals=kept_seals)
        return [problem for result in results for problem in result.problems]

    def cli(self, *arguments, role="owner", stdin=None):
        return run_cli(*arguments, "--dsn", self.dsn(role), stdin=stdin)

    def json(self, *arguments, role="owner", stdin=None):
        result = self.cli(*arguments, "--format", "json", role=role, stdin=stdin)
        assert result.stdout, result.stderr
        return json.loads(result.stdout)

    def findings(self, status):
        return " | ".join(f["detail"] for f in self.json("doctor") if f["status"] == status)

    def mend(self, naming):
        """Run, as a superuser, the SQL that `doctor` gives for the one finding that holds these words."""
        (finding,) = [f for f in self.json("doctor") if f["status"] != "ok" and naming in f["detail"]]
        self.sql(finding["mend"], role="postgres")

    def faults(self):
        return " | ".join(self.one("SELECT faults FROM sagdb.health", role="worker"))

    def role(self, name, options=""):
        """A login for this test alone: roles belong to the whole server."""

        def drop():
            with connect_plain(self.dsn("postgres")) as conn:
                conn.execute(f"DROP OWNED BY {name} CASCADE; DROP ROLE {name}")

        self.sql(f"CREATE ROLE {name} LOGIN {options}", role="postgres")
        self._exits.callback(drop)
        return name

    def pairs(self):
        return sorted((a["actor"], a["subject"]) for a in self.alerts())

    def visible(self, actor, table="chart", role="app"):
        with self.conn(role).transaction():
            self.sql("SELECT sagdb.act_as(%s)", str(actor), role=role)
            return [key for (key,) in self.sql(f"SELECT patient_id FROM {table} ORDER BY 1", role=role)]

    def needs_version(self, major):
        if self.conn().info.server_version < major * 10000:
            pytest.skip(f"it takes PostgreSQL {major}")

    def run_apply(self, *options, **changes):
        """`sagdb apply`, on a file."""
        path = self.server.directory / f"{self.dbname}.toml"
        path.write_text(toml(merged(DOCUMENT, changes)))
        return self.cli("apply", path, *options)

    def tamper(self, statement):
        """As a superuser who switches the guards off."""
        with self.conn("postgres").transaction():
            self.sql("SET LOCAL session_replication_role = replica", role="postgres")
            assert self.conn("postgres").execute(statement).rowcount != 0

    def program(self, name, *arguments, stdin=None):
        command = [self.server.bindir / name, *arguments]
        return subprocess.run(command, input=stdin, capture_output=True, text=True, check=True).stdout

    @contextmanager
    def workers(self, count=1, dsn=None, **options):
        workers = [Worker(dsn or self.dsn("worker"), **options) for _ in range(count)]
        threads = [threading.Thread(target=worker.run, daemon=True) for worker in workers]
        for thread in threads:
            thread.start()
        try:
            assert all(worker.ready.wait(30) for worker in workers)
            yield
            assert all(thread.is_alive() for thread in threads)
        finally:
            for worker in workers:
                worker.stop()
            for thread in threads:
                thread.join(30)

    def spawn(self, *arguments, dsn=None, **options):
        """A sagdb process, which is killed when the test ends."""
        command = [sys.executable, ROOT / "cli.py", *arguments, "--dsn", dsn or self.dsn("worker")]
        process = subprocess.Popen(command, text=True, **({"stderr": subprocess.PIPE} | options))
        self._exits.enter_context(process)
        self._exits.callback(process.kill)
        return process

    def drained(self):
        return eventually(lambda: self.count("sagdb.queue") == 0)

    def check_invariants(self):
        assert (
            self.count("(SELECT FROM sagdb.alerts GROUP BY cycle_id, actor, subject, type HAVING count(*) > 1) d") == 0
        )
        drawn = "sagdb.draw d JOIN sagdb.alert a USING (ticket) GROUP BY a.cycle_id, actor, subject"
        assert self.count(f"(SELECT FROM {drawn} HAVING count(*) > 1) d") == 0
        assert self.count("(SELECT FROM sagdb.alerts GROUP BY ticket HAVING count(*) > 1) d") == 0
        books = self.sql(
            """SELECT budget * (1 - reserve), remaining,
                      (SELECT coalesce(sum(charge), 0) FROM sagdb.alert WHERE cycle_id = c.cycle_id)
                      + (SELECT coalesce(sum(CASE kind WHEN 'quit' THEN -amount ELSE amount END), 0)
                         FROM sagdb.ledger WHERE cycle_id = c.cycle_id)
               FROM sagdb.cycles c"""
        )
        for spendable, remaining, net in books:
            assert remaining >= 0
            assert spendable == pytest.approx(remaining + net, abs=1e-6)
        bluffs = """sagdb.alert a JOIN sagdb.seal USING (cycle_id)
                    WHERE NOT EXISTS (SELECT FROM sagdb.ledger l WHERE l.ticket = a.ticket AND l.kind = 'quit')
                      AND NOT EXISTS (SELECT FROM sagdb.alert o JOIN sagdb.draw d USING (ticket)
                                      WHERE (o.cycle_id, o.actor, o.subject) = (a.cycle_id, a.actor, a.subject)
                                        AND d.probability >= a.audit_probability - 1e-9)"""
        assert self.count(bluffs) == 0
        assert self.count("sagdb.alert WHERE signal = 'silent' AND source <> 'gate'") == 0
