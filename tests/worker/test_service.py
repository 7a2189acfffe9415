import json
import signal
import urllib.error
import urllib.request

import pytest

from sagdb import Gate
from sagdb.worker.monitor import Monitor
from tests.support import VIP, eventually, refusal, run_cli


def fetch(port, path):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with opener.open(f"http://127.0.0.1:{port}{path}", timeout=10) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        with error:
            return error.code, error.read().decode()


def test_a_service_with_metrics_and_json_logs_stops_cleanly(site):
    site.sql("INSERT INTO patient VALUES (987654321, 'Secretname', true)")
    dsn = site.dsn("worker") + " password=hunter2"
    worker = site.spawn("worker", "--metrics-port", "0", "--log-format", "json", dsn=dsn)
    port = json.loads(worker.stderr.readline())["port"]
    with Gate(site.dsn("app")) as gate:
        assert gate.request(1, 987654321).outcome == "warn"
    eventually(lambda: 'sagdb_decisions_total{signal="warn"} 1.0' in fetch(port, "/metrics")[1])
    metrics, (code, health) = fetch(port, "/metrics")[1], fetch(port, "/health")
    for name in ("queue_age_seconds", "decision_latency_seconds_count", "timeouts_total", "budget_remaining"):
        assert f"\nsagdb_{name} " in metrics
    assert code == 200 and json.loads(health)["healthy"]
    assert site.json("status")[0]["workers"] == 1 and site.findings("warn").count("worker") == 0

    worker.send_signal(signal.SIGTERM)
    assert worker.wait() == 0
    log = worker.stderr.read()
    assert [json.loads(line)["message"] for line in log.splitlines()] == ["connected and listening", "stopped"]
    assert not any(secret in log + metrics + health for secret in ("987654321", "Secretname", "hunter2"))
    assert "no worker is running" in site.findings("warn")


@pytest.mark.parametrize(("state", "problem"), [(None, "no contact"), ({"queue_age": 61}, "not moving")])
def test_an_unhealthy_worker_says_why(state, problem):
    monitor = Monitor()
    if state:
        monitor.observe_state(state, None)
    code, body = fetch(monitor.serve("127.0.0.1", 0), "/health")
    assert code == 503 and problem in body


def test_a_worker_waits_for_the_first_apply(bare):
    with bare.workers(dsn=bare.dsn()):
        ticket, *_ = bare.configure().request(1, VIP)
        eventually(lambda: bare.decision(ticket)[1] == "warn")
    assert len(bare.alerts()) == 1


def test_a_wrong_address_is_one_line(tmp_path):
    assert "cannot reach the database" in refusal(run_cli("worker", "--dsn", f"host={tmp_path}"))


def test_a_faulty_installation_shows_in_health_and_the_metrics_while_deciding_goes_on(site, monkeypatch):
    monkeypatch.setattr("sagdb.worker.inspector.EVERY_SECONDS", 0.05)
    monitor = Monitor()
    port = monitor.serve("127.0.0.1", 0)
    with site.workers(monitor=monitor), Gate(site.dsn("app")) as gate:
        assert fetch(port, "/health")[0] == 200 and "\nsagdb_faults 0.0" in fetch(port, "/metrics")[1]
        site.sql("ALTER TABLE access_log DISABLE TRIGGER USER")
        eventually(lambda: fetch(port, "/health")[0] == 503)
        assert "public.access_log is disabled" in json.loads(fetch(port, "/health")[1])["problem"]
        assert "\nsagdb_faults 1.0" in fetch(port, "/metrics")[1] and gate.request(1, VIP).outcome == "warn"
        site.apply()
        eventually(lambda: fetch(port, "/health")[0] == 200)
        site.sql("REVOKE SELECT ON sagdb.faults FROM worker")
        eventually(lambda: "cannot check the installation" in fetch(port, "/health")[1])
