"""A worker whose connection is sound, and whose statements fail."""

import json
import logging

import pytest

from sagdb.errors import SchemaError
from sagdb.worker.attending import running_apart
from sagdb.worker.duties import Duty
from sagdb.worker.logs import _Formatter
from sagdb.worker.monitor import Monitor
from tests.support import VIP, eventually, refusal
from tests.worker.test_service import fetch

FAIL = """CREATE FUNCTION fail() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
              RAISE EXCEPTION 'Secretname' USING ERRCODE = '{}';
          END $$;
          CREATE TRIGGER fail BEFORE {} EXECUTE FUNCTION fail()"""
MEND = "DROP FUNCTION fail CASCADE"
HANG_UP = FAIL.replace("RAISE", "PERFORM pg_terminate_backend(pg_backend_pid()), pg_sleep(5); RAISE").replace(
    "plpgsql", "plpgsql SECURITY DEFINER"
)


class Watched:
    def __init__(self, caplog):
        self.monitor, self._caplog = Monitor(), caplog
        self._port = self.monitor.serve("127.0.0.1", 0)

    def health(self):
        code, body = fetch(self._port, "/health")
        return json.loads(body) | {"code": code}

    def metrics(self):
        return fetch(self._port, "/metrics")[1]

    def log(self):
        return "\n".join(map(_Formatter(as_json=False).format, self._caplog.records))


@pytest.fixture
def watched(caplog, monkeypatch):
    monkeypatch.setattr("sagdb.worker.duties.GRACE_SECONDS", 0.3)
    logger = logging.getLogger("sagdb.worker")
    monkeypatch.setattr(logger, "handlers", [caplog.handler])
    monkeypatch.setattr(logger, "propagate", False)
    with caplog.at_level(logging.INFO, "sagdb.worker"):
        yield Watched(caplog)


def workers(site):
    return site.one("SELECT workers FROM sagdb.health")


@pytest.mark.parametrize(
    ("duty", "fault", "cause"),
    [
        ("tidy", FAIL.format("disk_full", "DELETE ON sagdb.permit"), "DiskFull"),
        ("tidy", FAIL.format("read_only_sql_transaction", "DELETE ON sagdb.permit"), "ReadOnlySqlTransaction"),
        ("rescreen", "ALTER TABLE sagdb.unscreened RENAME retry_at TO gone", "UndefinedColumn"),
        ("partitions", "REVOKE ALL ON FUNCTION sagdb.make_partitions_ahead FROM worker", "InsufficientPrivilege"),
    ],
    ids=["disk full", "one statement read-only", "missing column", "revoked"],
)
def test_failing_upkeep_is_shown_and_does_not_stop_deciding(site, watched, duty, fault, cause):
    site.sql(fault)
    with site.workers(monitor=watched.monitor):
        ticket, *_ = site.request(1, VIP)
        eventually(lambda: site.decision(ticket)[1] == "warn")
        health, metrics = watched.health(), watched.metrics()
        assert (health["code"], list(health["failing"]), workers(site)) == (200, [duty], 1)
    assert cause in health["failing"][duty] and f'sagdb_duty_failing{{duty="{duty}"}} 1.0' in metrics
    assert f"duty={duty} cause={cause}" in watched.log() and "lost" not in watched.log()
    assert "Secretname" not in f"{health} {metrics} {watched.log()}"


def test_upkeep_that_waits_for_a_lock_is_tried_again_later(site, watched):
    holder = site.connect()
    holder.execute("LOCK TABLE sagdb.permit IN SHARE MODE")
    with site.workers(monitor=watched.monitor):
        assert "LockNotAvailable" in watched.health()["failing"]["tidy"]
        holder.rollback()
        eventually(lambda: watched.health()["failing"] == {})
    assert 'sagdb_duty_failing{duty="tidy"} 0.0' in watched.metrics()


@pytest.mark.many_cases
@pytest.mark.parametrize(
    ("fault", "mend", "cause"),
    [
        (FAIL.format("disk_full", "INSERT ON sagdb.alert"), MEND, "DiskFull"),
        (FAIL.format("query_canceled", "INSERT ON sagdb.alert"), MEND, "QueryCanceled"),
        (
            "REVOKE ALL ON FUNCTION sagdb.claim FROM worker",
            "GRANT ALL ON FUNCTION sagdb.claim TO worker",
            "InsufficientPrivilege",
        ),
        ("BEGIN; SELECT FROM sagdb.budget FOR UPDATE", "ROLLBACK", "LockNotAvailable"),
        (HANG_UP.format("disk_full", "INSERT ON sagdb.alert"), MEND, "AdminShutdown"),
    ],
    ids=["disk full", "timeout", "revoked", "locked", "loses every connection"],
)
def test_a_worker_that_cannot_decide_is_unhealthy_until_it_can(site, watched, fault, mend, cause):
    with site.workers(monitor=watched.monitor):
        site.sql(fault, role="postgres")
        ticket, *_ = site.request(1, VIP)
        eventually(lambda: f"cannot decide: {cause}" in (watched.health()["problem"] or ""))
        eventually(lambda: workers(site) == 0)
        assert watched.health()["code"] == 503 and "worker" in site.findings("warn")
        site.sql(mend, role="postgres")
        eventually(lambda: site.decision(ticket)[1] == "warn")
        eventually(lambda: (watched.health()["code"], workers(site)) == (200, 1))
    assert ("lost the database" in watched.log()) == (cause == "AdminShutdown")
    assert "Secretname" not in watched.log()
    site.check_invariants()


def test_a_worker_that_sets_everything_aside_is_unhealthy(site, watched):
    site.sql(FAIL.format("raise_exception", "INSERT ON sagdb.alert"))
    with site.workers(monitor=watched.monitor):
        site.log((1, 1), (1, 2), (1, 3))
        eventually(lambda: "cannot decide: RaiseException" in (watched.health()["problem"] or ""))
        site.sql(MEND)
        site.log((1, 4))
        eventually(lambda: (watched.health()["code"], workers(site)) == (200, 1))


def test_a_caller_who_sits_on_an_answer_does_not_make_the_worker_unhealthy(site, watched):
    site.apply(cycle={"timeout": "10 ms"})
    ticket, *_ = site.request(1, VIP)
    caller = site.connect("app")
    eventually(lambda: caller.execute("SELECT outcome FROM sagdb.decision(%s)", [ticket]).fetchone() != ("pending",))
    with site.workers(monitor=watched.monitor):
        site.log((1, 1))
        eventually(lambda: site.count("sagdb.alert") == 1)
    assert "failed" not in watched.log()


def test_a_server_that_turns_read_only_is_left_and_tried_again(site, watched):
    cut = "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE usename = 'worker'"
    with site.workers(monitor=watched.monitor):
        site.sql(f"ALTER ROLE worker IN DATABASE {site.dbname} SET default_transaction_read_only = on", role="postgres")
        site.sql(cut, role="postgres")
        eventually(lambda: "read-only" in (watched.health()["problem"] or ""))
        site.sql(f"ALTER ROLE worker IN DATABASE {site.dbname} RESET ALL", role="postgres")
        eventually(lambda: watched.health()["code"] == 200)


def test_once_drains_the_queue_and_then_tells_of_failed_upkeep(site):
    site.sql(FAIL.format("disk_full", "DELETE ON sagdb.permit"))
    site.request(1, VIP)
    line = refusal(site.cli("worker", "--once", role="worker"))
    assert "tidy with DiskFull" in line and "Secretname" not in line and len(site.alerts()) == 1


def test_a_role_that_is_no_worker_is_refused_at_the_start(site):
    assert "sagdb grant" in site.spawn("worker", dsn=site.dsn("app")).communicate(timeout=30)[1]


def test_a_duty_that_runs_apart_outlives_any_error(site, watched):
    errors = [KeyError("Secretname"), SchemaError("Secretname")]

    def task(conn):
        if errors:
            raise errors.pop(0)

    duty = Duty("odd", 60, 0.01, 0.01, task=task, apart=1)
    with running_apart(site.dsn("worker"), watched.monitor, duty):
        eventually(lambda: "a duty works again duty=odd" in watched.log())
    assert "cause=KeyError" in watched.log() and "cause=SchemaError" in watched.log()
    assert "Secretname" not in watched.log()
