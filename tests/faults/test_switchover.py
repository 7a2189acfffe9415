"""The gates and the worker follow the primary while the old one stays up."""

import asyncio
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest

from sagdb import AsyncGate, Gate, GateError
from sagdb.embedded import PORT
from tests.support import ORDINARY, VIP, Site, eventually, new_server


def set_read_only(site, setting):
    site.sql(f"ALTER SYSTEM SET default_transaction_read_only = {setting}", role="postgres")
    site.sql("SELECT pg_reload_conf()", role="postgres")
    eventually(lambda: site.one("SHOW transaction_read_only") == setting)


def test_they_follow_a_switchover_wherever_the_hosts_are_listed(own_site, tmp_path, monkeypatch):
    old = own_site.configure()
    spare = new_server().create(standby_of=old.server)
    hosts = f"{old.server.directory},{spare.directory}"
    (tmp_path / "services").write_text(f"[both]\nhost={hosts}\nport={PORT}\ndbname=postgres\n")
    monkeypatch.setenv("PGSERVICEFILE", str(tmp_path / "services"))
    monkeypatch.setenv("PGHOST", hosts)
    rest = f"port={PORT} dbname=postgres user=app"
    dsns = ["service=both user=app", f"host={hosts} {rest}", rest]
    try:
        with Site(spare, "postgres", owned=False) as new, old.workers(dsn="service=both user=worker"):
            gates, waiting = [Gate(dsn) for dsn in dsns], [AsyncGate(dsn) for dsn in dsns]

            def outcomes(subject):
                found = [gate.request(1, subject) for gate in gates]
                return {d.outcome for d in found + [asyncio.run(gate.request(2, subject)) for gate in waiting]}

            assert outcomes(ORDINARY) == {"allow"}
            set_read_only(old, "on")
            eventually(lambda: new.count("sagdb.access") == 6)
            spare.run("pg_ctl", "promote", "-w", "-D", spare.data)
            assert outcomes(VIP) == {"warn"}
            assert (old.count("sagdb.access"), new.count("sagdb.access")) == (6, 12)
    finally:
        spare.stop()


def test_a_gate_waits_while_its_one_host_takes_no_writes(own_site):
    site = own_site.configure()
    set_read_only(site, "on")
    with Gate(site.dsn("app"), timeout=0.5) as gate, pytest.raises(GateError, match="read-only"):
        gate.request(1, ORDINARY)
    log = site.server.directory / "server.log"
    refusals = log.read_text().count("ERROR")
    with Gate(site.dsn("app")) as gate, ThreadPoolExecutor() as threads:
        asked = threads.submit(gate.request, 1, ORDINARY)
        eventually(lambda: log.read_text().count("ERROR") > refusals)
        set_read_only(site, "off")
        assert (asked.result().outcome, site.count("sagdb.access")) == ("allow", 1)


@pytest.mark.slow
def test_a_silent_host_in_a_service_file_is_passed_over(site, tmp_path, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        hosts = f"host=127.0.0.1,{site.server.directory}\nport={silent.getsockname()[1]},{PORT}"
        (tmp_path / "services").write_text(f"[both]\n{hosts}\n")
        monkeypatch.setenv("PGSERVICEFILE", str(tmp_path / "services"))
        with Gate(f"service=both dbname={site.dbname} user=app", timeout=8) as gate:
            assert gate.request(1, ORDINARY).outcome == "allow"
