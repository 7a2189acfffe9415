"""Poolers, restarts, failover, and workers that die or freeze."""

import shutil
import signal
import subprocess
from contextlib import contextmanager

import pytest
from psycopg import errors
from psycopg.conninfo import make_conninfo

from sagdb import Gate
from sagdb.embedded import PORT, unprivileged
from tests.support import ORDINARY, PROTECT, VIP, Site, eventually, new_server, run_cli

pytestmark = pytest.mark.slow

BACKLOG = "SELECT sagdb.request_access(a::text, s::text) FROM generate_series(1, 5) a, generate_series(1, 1000) s"


@contextmanager
def pgbouncer(site, *, size=2, resets=True):
    """Yields a function from a role to its DSN through a pooler in transaction mode."""
    program = shutil.which("pgbouncer") or shutil.which("pgbouncer", path="/usr/sbin")
    if not program:
        pytest.skip("pgbouncer is not installed")
    home = site.server.directory
    (home / "users.txt").write_text("".join(f'"{role}" ""\n' for role in ("app", "worker", "auditor", "owner")))
    (home / "pgbouncer.ini").write_text(
        f"[databases]\n* = host={home} port={PORT}\n[pgbouncer]\nunix_socket_dir = {home}\nlisten_port = 6432\n"
        f"pool_mode = transaction\ndefault_pool_size = {size}\nauth_type = trust\nauth_file = {home}/users.txt\n"
        # The harshest setting: nothing that a session sets, LISTEN included, outlives its transaction.
        f"server_reset_query_always = {int(resets)}\n"
    )
    with subprocess.Popen([program, "-q", home / "pgbouncer.ini"], **unprivileged()) as pooler:
        try:
            eventually((home / ".s.PGSQL.6432").exists)
            yield lambda role: make_conninfo(site.dsn(role), port=6432)
        finally:
            pooler.terminate()


def test_behind_pgbouncer_decisions_arrive_by_polling(site):
    with pgbouncer(site) as pooled:
        with site.workers(2, dsn=pooled("worker")), Gate(pooled("app")) as gate:
            decisions = [gate.request(actor, VIP) for actor in range(1, 13)]
            assert gate.respond(decisions[0].ticket, True).outcome == "allow"
        assert run_cli("close-cycle", "--now", "--dsn", pooled("auditor")).exit_code == 0
    assert ([a["signal"] for a in site.alerts()], site.problems()) == (["warn"] * 12, [])


def test_after_a_crash_the_worker_reconnects_listens_and_drains(own_site):
    site = own_site.configure()
    worker = site.spawn("worker")
    assert "listening" in worker.stderr.readline()
    with Gate(site.dsn("app")) as gate:
        gate.request(1, VIP)
        site.sql(BACKLOG, role="app")
        site.server.halt()
        site.server.start()
        site.reconnect()
        assert gate.request(2, VIP).outcome == "warn"
    assert any("connected and listening" in line for line in worker.stderr)
    site.drained()
    assert len(site.alerts()) == 5002
    site.check_invariants()


def test_a_standby_serves_reads_and_takes_over_when_promoted(own_site):
    site = own_site.configure(protect=PROTECT)
    spare = new_server().create(standby_of=site.server)
    try:
        hosts = {"host": f"{spare.directory},{site.server.directory}", "port": f"{PORT},{PORT}"}
        standby = Site(spare, "postgres", owned=False)
        with (
            standby,
            site.workers(dsn=make_conninfo(site.dsn("worker"), **hosts)),
            Gate(make_conninfo(site.dsn("app"), **hosts)) as gate,
        ):
            gate.request(1, ORDINARY)
            warning = gate.request(1, VIP)
            eventually(lambda: standby.count("sagdb.alert") == 1)
            with standby.conn("app").transaction():
                standby.sql("SELECT sagdb.act_as('1')", role="app")
                assert standby.sql("SELECT patient_id FROM chart", role="app") == [(ORDINARY,)]
            with pytest.raises(errors.ReadOnlySqlTransaction, match="standby"):
                standby.request(1, 1)
            for command in ("status", "report", "review", "verify"):
                assert standby.cli(command, role="auditor").exit_code == 0

            site.server.halt()
            spare.run("pg_ctl", "promote", "-w", "-D", spare.data)
            assert gate.request(1, VIP) == warning
            assert gate.request(2, VIP).outcome == "warn"
            assert gate.respond(warning.ticket, True).outcome == "allow"
            standby.close()
            assert ([a["signal"] for a in standby.alerts()], standby.problems()) == (["warn"] * 2, [])
    finally:
        spare.stop()


@pytest.mark.parametrize("fate", [signal.SIGKILL, signal.SIGSTOP], ids=["killed", "frozen"])
def test_another_worker_finishes_a_batch_that_one_was_in_the_middle_of(site, fate):
    site.sql(BACKLOG, role="app")
    # Hold the first batch inside its recording, after the budget row has been locked.
    site.sql(
        """CREATE FUNCTION stall() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
               WHILE NOT pg_try_advisory_xact_lock_shared(1) LOOP PERFORM pg_sleep(0.01); END LOOP; RETURN NULL;
           END $$;
           CREATE TRIGGER stall BEFORE INSERT ON sagdb.alert EXECUTE FUNCTION stall(); SELECT pg_advisory_lock(1)"""
    )
    victim = site.spawn("worker")
    eventually(lambda: site.sql("SELECT FROM pg_stat_activity WHERE wait_event = 'PgSleep'", role="postgres"))
    victim.send_signal(fate)
    site.sql("SELECT pg_advisory_unlock(1)")
    with site.workers():
        site.drained()
    assert len(site.alerts()) == site.one("SELECT step FROM sagdb.budget") == 5000
    site.check_invariants()


def test_while_the_budget_row_is_held_requests_time_out_and_nothing_is_lost(site):
    site.apply(cycle={"timeout": "100 ms", "on_timeout": "deny"})
    holder = site.connect()
    with site.workers(), Gate(site.dsn("app")) as gate:
        holder.execute("SELECT FROM sagdb.budget FOR UPDATE")
        assert gate.request(1, VIP).outcome == "deny"
        holder.rollback()
        site.drained()
    assert [a["signal"] for a in site.alerts()] == ["none"]


def test_an_old_snapshot_over_50000_alerts_leaves_claiming_cheap_and_it_recovers(own_site):
    def pages_to_claim():
        (plan,) = site.one("EXPLAIN (ANALYZE, BUFFERS, FORMAT JSON) SELECT * FROM sagdb.claim(100)")
        return plan["Plan"]["Shared Hit Blocks"] + plan["Plan"]["Shared Read Blocks"]

    site = own_site.configure()
    site.sql("INSERT INTO staff SELECT n, 'Smith' FROM generate_series(101, 150) n")
    old = site.connect()
    old.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ; SELECT FROM staff")
    site.sql("INSERT INTO access_log SELECT a, s FROM generate_series(101, 150) a, generate_series(1, 1000) s")
    assert site.work() == 50000
    site.sql("VACUUM sagdb.queue")
    pages_to_claim()
    # One pass over the dead rows' pages, and a few for the cycle.
    size = site.one("SELECT pg_table_size('sagdb.queue') + pg_table_size('sagdb.queue_order')")
    assert pages_to_claim() < size / 8192 + 50
    assert site.decided(1, VIP)[1] == "warn"
    old.rollback()
    eventually(lambda: site.sql("VACUUM sagdb.queue") or pages_to_claim() < 50)
