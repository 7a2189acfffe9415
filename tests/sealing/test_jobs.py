"""`verify --jobs`, `--since` and `--keep`, and the nightly job."""

import os
import signal
import subprocess
import sys
from datetime import timedelta
from pathlib import Path

import pytest

from sagdb.errors import SagdbError
from sagdb.sealing import seals, snapshot
from sagdb.sealing.verifying import verify
from tests.faults.test_infrastructure import pgbouncer
from tests.support import MORNING, ROOT, Site, eventually, new_server, refusal, run_cli

OTHERS = "pg_stat_activity WHERE datname = current_database() AND application_name = 'sagdb'"


def four_cycles(site):
    for actor in range(1, 5):
        site.log((actor, 1), (actor, 2))
        site.close()


@pytest.fixture
def sealed(prepared):
    return prepared(Site.configure, four_cycles)


def seal_of(site, cycle_id):
    return site.one("SELECT seal FROM sagdb.seal WHERE cycle_id = %s", cycle_id)


def test_any_number_of_jobs_gives_the_same_output(sealed):
    def outputs():
        results = (sealed.cli("verify", "--jobs", jobs, role="auditor") for jobs in (1, 2, 50))
        (only,) = {(result.exit_code, result.output) for result in results}
        return only

    assert outputs()[0] == 0
    sealed.tamper("UPDATE sagdb.access SET subject = '9' WHERE actor IN ('2', '4'); UPDATE sagdb.draw SET cycle_id = 9")
    code, output = outputs()
    assert code == 1 and output.count("accesses were altered") == 2 and "draws of no sealed cycle" in output
    for bad in ("0", "-1", "two", "1.5"):
        assert "--jobs" in refusal(sealed.cli("verify", "--jobs", bad))


def test_the_jobs_share_one_snapshot(sealed):
    def change(_):
        sealed.tamper("DELETE FROM sagdb.alert")
        sealed.sql("SELECT sagdb.end_cycle_now()")

    results = verify(sealed.conn("auditor"), begin=change, jobs=3)
    assert [result.problems for result in results] == [[]] * 5 and sealed.problems()


def test_a_prune_cannot_drop_a_month_from_under_the_snapshot(sealed, monkeypatch):
    sealed.sql("SELECT sagdb.record_verdict(ticket, 'appropriate') FROM sagdb.audits")
    sealed.apply(cycle={"length": "1 month"})
    sealed.set_clock(MORNING + timedelta(days=40))
    sealed.close(now=False)
    monkeypatch.setattr("sagdb.db.locks.time.sleep", lambda _: None)
    tried = []
    results = verify(
        sealed.conn("auditor"), begin=lambda _: tried.append(sealed.cli("prune", "--older-than", "1 day")), jobs=2
    )
    assert "gave up on a lock" in refusal(tried[0]) and not any(result.problems for result in results)


def test_a_failing_job_and_a_refused_connection_end_it_cleanly(sealed, monkeypatch):
    sealed.role("limited", "CONNECTION LIMIT 2 IN ROLE auditor")
    assert "lower --jobs" in refusal(sealed.cli("verify", "--jobs", 3, role="limited"))
    monkeypatch.setattr(
        seals, "strays", lambda conn: conn.execute("SELECT pg_terminate_backend(pg_backend_pid()), pg_sleep(1)")
    )
    assert "terminating connection" in refusal(sealed.cli("verify", "--jobs", 2, role="auditor"))
    eventually(lambda: sealed.count(OTHERS) == 0)
    with pytest.raises(SagdbError, match="at least one job"):
        verify(sealed.conn(), jobs=0)


def test_ctrl_c_cancels_every_job(sealed):
    sealed.connect().execute("LOCK sagdb.ledger")
    process = sealed.spawn("verify", "--jobs", "2", dsn=sealed.dsn("auditor"))
    eventually(lambda: sealed.count("pg_locks WHERE NOT granted AND relation = 'sagdb.ledger'::regclass") == 2)
    process.send_signal(signal.SIGINT)
    assert (process.wait(30), process.stderr.read().strip()) == (1, "Aborted!")
    eventually(lambda: sealed.count(OTHERS) == 0)


@pytest.mark.slow
def test_behind_a_pooler_it_works_or_asks_for_more_connections(sealed, monkeypatch):
    monkeypatch.setattr(snapshot, "_JOIN_SECONDS", 1)
    with pgbouncer(sealed, size=2) as dsn:
        assert run_cli("verify", "--jobs", 2, "--dsn", dsn("auditor")).output == sealed.cli("verify").output
        assert "give a pooler more" in refusal(run_cli("verify", "--jobs", 3, "--dsn", dsn("auditor")))


@pytest.mark.slow
def test_on_a_standby(own_site):
    four_cycles(own_site.configure())
    spare = new_server().create(standby_of=own_site.server)
    try:
        with Site(spare, "postgres", owned=False) as standby:
            assert standby.cli("verify", "--jobs", 2, role="auditor").output == own_site.cli("verify").output
    finally:
        spare.stop()


def test_since_checks_the_kept_seal_and_only_what_follows_it(sealed):
    def since(seal, *more):
        return sealed.cli("verify", "--since", seal, *more, role="auditor")

    kept = seal_of(sealed, 2)
    sealed.tamper("DELETE FROM sagdb.access WHERE actor = '2'")
    assert [row["cycle_id"] for row in sealed.json("verify", "--since", kept.upper())] == [3, 4, 5]
    result = since(kept, "--jobs", 2)
    assert result.exit_code == 0 and "partial" in result.stderr and seal_of(sealed, 4) in result.stderr
    assert "accesses were removed" in since(seal_of(sealed, 1)).stdout
    assert "not in the chain" in since("0" * 64).stdout
    assert "whole seal" in refusal(since("")) and "none of" in refusal(since(kept, "--cycle", 1))
    sealed.tamper("UPDATE sagdb.seal SET previous = seal WHERE cycle_id = 3")
    assert "the chain is broken" in since(kept).stdout
    sealed.tamper("UPDATE sagdb.seal SET manifest = manifest - 'accesses' WHERE cycle_id = 2")
    assert since(kept).exit_code == 1 and "not in the chain" in since(kept).stdout


@pytest.mark.slow
def test_the_nightly_job_keeps_the_newest_seal_only_after_a_success(sealed, tmp_path):
    def night(day):
        (tmp_path / "date").write_text(f"#!/bin/sh\necho {day}\n")
        (tmp_path / "date").chmod(0o755)
        path = os.pathsep.join([str(tmp_path), str(Path(sys.executable).parent), os.environ["PATH"]])
        environment = os.environ | {"PATH": path, "SAGDB_DSN": sealed.dsn("auditor")}
        command = ["sh", ROOT / "examples" / "verify.sh", tmp_path / "seals", "--jobs", "2"]
        done = subprocess.run(command, env=environment, capture_output=True, text=True)
        return done.returncode, (tmp_path / "seals").read_text().split()

    assert night("17") == (0, [seal_of(sealed, 4)])
    sealed.tamper("DELETE FROM sagdb.access WHERE actor = '1'")
    sealed.close()
    kept = [seal_of(sealed, 4), seal_of(sealed, 5)]
    assert night("18") == (0, kept)
    sealed.close()
    assert night("01") == (1, kept)
