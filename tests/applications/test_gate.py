import asyncio
from concurrent.futures import ThreadPoolExecutor

import pytest
from sqlalchemy import URL

from sagdb import AsyncGate, Gate, GateError, SagdbError
from tests.support import ORDINARY, VIP


def sqlalchemy_url(site):
    return URL.create("postgresql+psycopg", "app", database=site.dbname, query={"host": str(site.server.directory)})


def test_request_and_respond(site):
    with site.workers(), Gate(site.dsn("app")) as gate:
        assert gate.request(1, ORDINARY).outcome == "allow"
        decision = gate.request(1, VIP, "print", {"ward": "7 é"})
        assert (decision.outcome, decision.message) == ("warn", "A VIP. Go on?")
        assert gate.respond(str(decision.ticket), proceed=True, reason="On call").outcome == "allow"
    assert site.one("SELECT context FROM sagdb.accesses WHERE action = 'print'") == {"ward": "7 é"}
    with pytest.raises(GateError, match="closed"):
        gate.request(1, 1)


def test_the_async_gate(site):
    async def visit():
        async with AsyncGate(sqlalchemy_url(site)) as gate:
            decisions = await asyncio.gather(*(gate.request(actor, VIP) for actor in range(1, 16)))
            with pytest.raises(GateError, match="too long"):
                await gate.request("x" * 600, 1)
            return [(await gate.respond(d.ticket, d is decisions[0])).outcome for d in decisions]

    with site.workers():
        assert asyncio.run(visit()) == ["allow"] + ["deny"] * 14


def test_every_way_of_naming_the_database(site, monkeypatch):
    monkeypatch.setenv("SAGDB_DSN", site.dsn("app"))
    url = sqlalchemy_url(site)
    for dsn in (None, url, str(url), f"postgresql://app@/{site.dbname}?host={site.server.directory}"):
        with Gate(dsn) as gate:
            gate.request(1, ORDINARY)
    assert site.count("sagdb.accesses WHERE origin = 'app'") == 4


def test_the_hosts_rollback_or_read_only_transaction_does_not_touch_the_log(site):
    host = site.connect("app")
    host.read_only = True
    host.execute("SELECT 1")
    with site.workers(), Gate(site.dsn("app")) as gate:
        gate.request(1, VIP)
    host.rollback()
    assert (site.count("sagdb.accesses"), len(site.alerts())) == (1, 1)


def test_without_a_worker_a_request_gets_the_timeout_outcome(site):
    site.apply(cycle={"timeout": "30 ms", "on_timeout": "deny"})
    with Gate(site.dsn("app")) as gate:
        assert gate.request(1, 1).outcome == "deny"


def test_200_accesses_on_8_connections_are_one_alert_and_one_charge(site):
    with site.workers(2), Gate(site.dsn("app"), pool_size=8) as gate, ThreadPoolExecutor(8) as pool:
        decisions = set(pool.map(lambda _: gate.request(1, VIP), range(200)))
        site.drained()
    assert (len(decisions), site.count("sagdb.accesses"), site.one("SELECT step FROM sagdb.budget")) == (1, 200, 1)
    site.check_invariants()


def test_a_database_with_unusual_defaults(site):
    for setting in ("default_transaction_isolation = serializable", "datestyle = German", "extra_float_digits = 0"):
        site.sql(f"ALTER DATABASE {site.dbname} SET {setting}")
    with site.workers(), Gate(site.dsn("app")) as gate:
        assert gate.request(1, VIP).outcome == "warn"
    assert len(site.json("close-cycle", "--now", role="auditor")) == 1
    assert site.cli("verify", role="auditor").exit_code == 0


def test_a_cut_connection_is_replaced(site):
    with Gate(site.dsn("app")) as gate:
        gate.request(1, ORDINARY)
        query = "SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE usename = 'app'"
        site.sql(query, role="postgres")
        assert gate.request(1, ORDINARY).outcome == "allow"


def test_bad_input_is_refused_clearly(site):
    with Gate(site.dsn("app")) as gate:
        for arguments, cause in [
            (("a\0b", 1), "NUL"),
            (("\ud800", 1), "Unicode"),
            ((1, 1, "read", {"x": float("nan")}), "JSON"),
        ]:
            with pytest.raises(GateError, match=cause):
                gate.request(*arguments)
        with pytest.raises(GateError, match="unknown"):
            gate.respond(None, True)


def test_connection_errors_give_the_cause_and_never_the_password(tmp_path):
    with pytest.raises(GateError, match="cannot reach the database") as caught:
        Gate(f"host={tmp_path} password=hunter2").request(1, 1)
    with pytest.raises(SagdbError, match="malformed") as malformed:
        Gate("postgres//me:hunter2@somewhere")
    assert "hunter2" not in f"{caught.value} {malformed.value}"
