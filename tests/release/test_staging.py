"""The commands of docs/staging.md, as they are written, from one server to another."""

import os
import subprocess

import pytest

from benchmarks.released import LATEST
from tests.applications.pages import blocks
from tests.mail.post import NOTICES, add_addresses
from tests.release.sites import by_migrate, close_and_verify, succeed
from tests.support import GRANTS, ROOT, VIP, Site, create_roles, midday_zone, new_server

(COMMANDS,) = blocks("staging.md", "sh")
UNREVEALED = """SELECT secret FROM sagdb.secret JOIN sagdb.cycle USING (cycle_id) WHERE closed_at IS NULL
                UNION ALL SELECT ticket_salt FROM sagdb.installation"""


@pytest.fixture
def staging():
    with new_server(fsync="off") as server:
        create_roles(server)
        with Site(server, "postgres") as site:
            yield site


@pytest.fixture
def shell(staging, tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")

    def run(commands, source, target):
        env = {"PRODUCTION": source.dsn("postgres"), "STAGING": target.dsn("postgres")}
        env["PATH"] = f"{staging.server.bindir}:{os.environ['PATH']}"
        return subprocess.run(["sh", "-c", commands], cwd=tmp_path, env=env, capture_output=True, text=True)

    return run


def unrevealed(site):
    return {secret for (secret,) in site.sql(UNREVEALED)}


def seals(site):
    return [seal for (seal,) in site.sql("SELECT seal FROM sagdb.seal")]


def a_day(site):
    """Signals by chance, and a notice."""
    for subject in range(1, 41):
        site.request(1, subject)
    site.log((2, site.count("sagdb.cycle")))
    site.work()
    running = "basis = 'drawn' AND cycle_id = (SELECT max(cycle_id) FROM sagdb.cycle)"
    assert {alert["signal"] for alert in site.alerts(running)} == {"warn", "silent"}


def dump(site):
    lines = site.program("pg_dump", site.dsn("postgres")).splitlines()
    # These two lines hold a random key.
    return [line for line in lines if not line.startswith(("\\restrict", "\\unrestrict"))]


def check_in_use(staging, kept):
    succeed(staging, "verify", *(f"--seal={seal}" for seal in kept), role="auditor")
    with staging.workers():
        ticket, *_ = staging.request(5, VIP)
        staging.drained()
        assert staging.decision(ticket)[1] == "warn"
        assert close_and_verify(staging, *kept)
        succeed(staging, "doctor")
    staging.check_invariants()


@pytest.mark.thorough
def test_a_copy_works_and_can_harm_nobody(bare, staging, shell, post, monkeypatch, tmp_path):
    production = bare
    add_addresses(production)
    # Not `configure`, whose seeded secrets would be the same on both servers.
    production.apply(cycle={"timezone": midday_zone(), "budget": 18}, cds_hooks={}, **NOTICES)
    for holder, role in GRANTS.items():
        production.sql("SELECT sagdb.set_roles(%s, %s)", holder, [role])
    with monkeypatch.context() as without_mail:
        without_mail.delenv("SAGDB_SMTP")
        a_day(production)
        production.close()
        a_day(production)
    production.sql("SELECT sagdb.patient_view('Practitioner/3', 'Patient/3', NULL, 'ehr', sha256('card'))", role="app")
    production.sql("SELECT sagdb.use_token('jwt', now())", role="app")
    production.sql("SELECT sagdb.end_cycle_now()", role="auditor")
    production.request(4, 4)
    hidden, kept, waiting = unrevealed(production), seals(production), production.count("sagdb.outbox")
    assert (len(hidden), waiting, production.count("sagdb.link")) == (3, 3, 1)

    # With the wrong target, neither the whole nor its last step changes production.
    copy, script = COMMANDS.split("psql", 1)
    script, before = "psql" + script, dump(production)
    assert "already exists" in shell(COMMANDS, production, production).stderr
    assert "may be production" in shell(script, production, production).stderr
    assert dump(production) == before

    assert shell(copy + " true", production, staging).returncode == 0
    dumped = staging.program("pg_restore", "-f", "-", tmp_path / "staging.dump")
    assert "not on standard input" in shell('psql "$STAGING" -f examples/staging.sql </dev/null', bare, staging).stderr
    # While the copy is made, one cycle closes and another opens.
    succeed(production, "close-cycle", "--cycle", 2, role="auditor")
    production.sql("SELECT sagdb.end_cycle_now()", role="auditor")
    done = shell(script, production, staging)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
    assert "may be production" in shell(script, production, staging).stderr

    # Staging's files include its WAL and its dead rows. The closed cycle's secret shows that the search can find one.
    staging.sql("CHECKPOINT", role="postgres")
    files = b"".join(path.read_bytes() for path in staging.server.data.rglob("*") if path.is_file())
    assert production.one("SELECT secret FROM sagdb.secret WHERE cycle_id = 1") in files
    for secret in unrevealed(production):
        assert secret not in files and secret.hex().encode() not in files
    assert not any(secret.hex() in dumped for secret in hidden)
    assert len(unrevealed(staging) - hidden) == 3

    assert staging.sql("SELECT * FROM sagdb.open_link(sha256('card'))", role="app") == []
    assert not staging.one("SELECT sagdb.use_token('jwt', now())", role="app")
    assert staging.count("sagdb.delivery WHERE cause = 'this is a staging copy'") == waiting
    staging.log((6, 6))
    check_in_use(staging, kept)
    staging.work()
    assert post == [] and {row["kind"] for row in staging.json("mail") if row["state"] == "waiting"} >= {"notice"}
    assert "not in the chain" in "".join(production.problems(seals(staging)[-1]))


@pytest.mark.slow
def test_an_upgrade_is_rehearsed_from_a_base_backup(history, copies, server, staging, shell):
    filled = history.filled(LATEST)
    with copies.of(filled.dbname) as production:
        backup = new_server().create(standby_of=server)
        try:
            backup.run("pg_ctl", "promote", "-w", "-D", backup.data)
            with Site(backup, production.dbname, owned=False) as restored:
                refused = shell('psql "$STAGING" -f examples/staging.sql </dev/null', restored, restored)
                assert "may be production" in refused.stderr
                done = shell(COMMANDS, restored, staging)
        finally:
            backup.stop()
        assert (done.returncode, done.stderr) == (0, "")
        assert not unrevealed(staging) & unrevealed(production)
    assert "Cycle" in history.release(LATEST).sagdb("status", "--dsn", staging.dsn())
    by_migrate(staging)
    check_in_use(staging, filled.seals)
