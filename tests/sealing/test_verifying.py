from datetime import timedelta

import pytest

from sagdb.db import cycles
from sagdb.sealing import seals
from sagdb.sealing.closing import seal_hash
from tests.support import MORNING, VIP, Site, connect_plain, create_roles, new_server


def busy_cycle(site, close=True):
    site.sql("SELECT sagdb.request_access('1', n::text) FROM generate_series(1, 60) n", role="app")
    site.log(*[(2, subject) for subject in range(1, 41)])
    site.respond(site.decided(3, VIP)[0], True, "On call")
    site.respond(site.decided(4, VIP)[0], False)
    site.work()
    if close:
        site.close()


def seal_two(site):
    """Two sealed cycles, the second with a verdict and an import in it."""
    busy_cycle(site)
    site.sql("SELECT sagdb.record_verdict(ticket, 'violation') FROM sagdb.audits LIMIT 1", role="auditor")
    site.json("import", "-", stdin="actor,subject,at\n1,1,2029-01-01\n")
    busy_cycle(site)


@pytest.fixture
def sealed(prepared):
    return prepared(Site.configure, seal_two)


def first(table, where="true"):
    return f"ctid = (SELECT min(ctid) FROM sagdb.{table} WHERE {where})"


def copy_of(table, where="true", **changes):
    sets = ", ".join(f"{column} = {value}" for column, value in changes.items())
    return f"""CREATE TEMP TABLE copy ON COMMIT DROP AS SELECT * FROM sagdb.{table} WHERE {where} LIMIT 1;
               UPDATE copy SET {sets}; INSERT INTO sagdb.{table} OVERRIDING SYSTEM VALUE TABLE copy"""


TAMPERINGS = [
    ("UPDATE sagdb.access SET actor = '9' WHERE actor = '3'", "accesses were altered"),
    ("DELETE FROM sagdb.access WHERE actor = '4'", "accesses were altered, added or removed"),
    (copy_of("access", "import_id IS NULL", access_id=10**6, writer="pg_current_xact_id()"), "accesses were added"),
    (copy_of("access", import_id=77), "accesses of no import"),
    ("DELETE FROM sagdb.access WHERE import_id = 1", "imported accesses were removed"),
    (f"UPDATE sagdb.alert SET subject = '0' WHERE {first('alert')}", "was altered"),
    (f"DELETE FROM sagdb.alert WHERE {first('alert')}", "was removed"),
    (copy_of("alert", ticket="gen_random_uuid()", actor="'x'"), "was added"),
    (copy_of("alert", ticket="gen_random_uuid()", cycle_id=99), "alerts of no cycle"),
    (
        "UPDATE sagdb.alert SET signal = 'silent' WHERE signal = 'warn' AND basis = 'drawn'",
        "not the one that the secret",
    ),
    ("UPDATE sagdb.alert SET audit_probability = 0.5 WHERE signal = 'none'", "not charged what it was promised"),
    ("UPDATE sagdb.response SET reason = 'Other' WHERE proceed", "response"),
    ("DELETE FROM sagdb.response WHERE NOT proceed", "response"),
    (copy_of("response", response_id=10**6), "response 1000000 was added"),
    ("DELETE FROM sagdb.ledger WHERE kind = 'quit'", "the remaining budget is"),
    (f"UPDATE sagdb.draw SET drawn = false WHERE {first('draw', 'drawn')}", "the audit draw does not replay"),
    (f"UPDATE sagdb.draw SET drawn = true WHERE {first('draw', 'NOT drawn')}", "the audit draw does not replay"),
    (f"DELETE FROM sagdb.draw WHERE {first('draw', 'drawn')}", "the audit draw does not replay"),
    ("UPDATE sagdb.verdict SET verdict = 'appropriate'", "verdict"),
    ("UPDATE sagdb.secret SET secret = sha256(secret) WHERE cycle_id = 1", "does not match the commitment"),
    ("DELETE FROM sagdb.secret WHERE cycle_id = 1", "does not match the commitment"),
    ("UPDATE sagdb.cycle SET budget = 30 WHERE cycle_id = 1", "cycle 1 was altered"),
    ("UPDATE sagdb.cycle SET closed_at = NULL WHERE cycle_id = 2", "time of closing"),
    ("UPDATE sagdb.budget SET remaining = 19 WHERE cycle_id = 3", "the remaining budget is 19"),
    ("DELETE FROM sagdb.cycle WHERE cycle_id = 1", "cycle 1 was removed"),
    ("UPDATE sagdb.rule SET condition = 'false'", "rules of configuration 1 was altered"),
    ("UPDATE sagdb.alert_type SET audit_cost = 2", "types of configuration 1 was altered"),
    ("UPDATE sagdb.config SET document = '{}'", "configuration 1 was altered"),
    ("UPDATE sagdb.seal SET manifest = manifest - 'alert' WHERE cycle_id = 1", "not the hash"),
    ("UPDATE sagdb.seal SET manifest = '[]' WHERE cycle_id = 1", "malformed"),
    ("UPDATE sagdb.seal SET seal = repeat('0', 64) WHERE cycle_id = 1", "the chain is broken"),
    ("DELETE FROM sagdb.seal WHERE cycle_id = 2", "its seal was removed"),
]


@pytest.mark.many_cases
@pytest.mark.parametrize(("statement", "named"), TAMPERINGS, ids=lambda value: value[:40])
def test_tampering_is_caught_and_named(sealed, statement, named):
    sealed.tamper(statement)
    result = sealed.cli("verify", role="auditor")
    assert result.exit_code == 1 and named in result.stdout


def test_every_column_of_the_evidence_is_sealed(site):
    # The count of warnings only steers a running cycle, and follows from its alerts.
    sealed_names = {"sagdb.budget": {"warnings"}}
    for part in (*seals.OF_CYCLE, *seals.OF_WINDOW, seals.ACCESSES):
        for table in (word for word in part.origin.split() if word.startswith("sagdb.")):
            sealed_names.setdefault(table, {"version", "closed_at"}).update(
                c.split(":")[-1] for c in part.columns.split()
            )
    for table, names in sealed_names.items():
        assert {column.name for column in site.conn().execute(f"TABLE {table}").description} <= names, table


def test_honest_evidence_verifies_in_any_zone_and_against_a_kept_seal(sealed, monkeypatch):
    kept = sealed.one("SELECT seal FROM sagdb.cycles WHERE cycle_id = 2")
    assert kept in sealed.cli("close-cycle", "--cycle", 2).stderr
    expected = sealed.json("verify", "--seal", kept, role="auditor")
    assert [row["status"] for row in expected] == ["ok"] * 3
    monkeypatch.setenv("PGOPTIONS", "-c timezone=Asia/Kathmandu -c datestyle=SQL,DMY -c extra_float_digits=-3")
    assert sealed.json("verify", role="auditor") == expected


def test_a_rewritten_seal_is_caught_by_the_kept_one(sealed):
    kept, conn = sealed.one("SELECT seal FROM sagdb.cycles WHERE cycle_id = 2"), sealed.conn("postgres")
    sealed.tamper("DELETE FROM sagdb.verdict")
    seal = seals.stored_one(conn, 2)
    with conn.transaction():
        seal["manifest"] = seals.manifest(conn, 2, seals.window(conn, cycles.find(conn, 2), seal["in_flight"]))
    sealed.tamper(
        f"UPDATE sagdb.seal SET manifest = manifest - 'verdict', seal = '{seal_hash(seal)}' WHERE cycle_id = 2"
    )
    assert sealed.problems() == []
    assert "is not in the chain" in sealed.problems(kept)[0]


def test_a_row_that_commits_after_two_closes_is_sealed_by_the_third(site):
    slow = site.connect("app")
    site.log((11, 1), conn=slow)
    site.close()
    site.close()
    slow.commit()
    assert site.problems() == []
    site.close()
    site.tamper("DELETE FROM sagdb.access")
    assert "accesses were removed" in site.problems()[0]


@pytest.mark.slow
def test_dump_in_mid_cycle_restore_elsewhere_and_close(sealed):
    busy_cycle(sealed, close=False)
    sealed.log((5, 5))
    dump = sealed.program("pg_dump", sealed.dsn("postgres"))
    with new_server(fsync="off", timezone="Asia/Tokyo") as elsewhere:
        create_roles(elsewhere)
        with connect_plain(elsewhere.dsn()) as conn:
            conn.execute("SELECT lo_create(0) FROM generate_series(1, 77)")  # so that no OID lines up
        with Site(elsewhere, "postgres") as restored:
            restored.program("psql", "-Xq", "-vON_ERROR_STOP=1", restored.dsn("postgres"), stdin=dump)
            assert restored.json("verify", role="auditor") == sealed.json("verify", role="auditor")
            for site in (sealed, restored):
                site.set_clock(MORNING + timedelta(hours=1))
                site.log((6, 6))
                site.close()
            for query in (
                "SELECT ticket, signal, audit_probability FROM sagdb.alerts ORDER BY 1",
                "SELECT remaining FROM sagdb.cycles ORDER BY cycle_id",
                "SELECT ticket, probability FROM sagdb.audits ORDER BY 1",
            ):
                assert restored.sql(query) == sealed.sql(query)
            assert (restored.problems(), restored.findings("fail")) == ([], "")


def test_the_documented_data_only_restore_raises_no_alert(site):
    site.log((1, 1))
    site.close()
    data = site.program("pg_dump", "--data-only", "--table=access_log", site.dsn())
    script = f"""BEGIN; TRUNCATE access_log; ALTER TABLE access_log DISABLE TRIGGER USER;
                 {data}
                 ALTER TABLE public.access_log ENABLE TRIGGER USER; COMMIT;"""
    site.program("psql", "-Xq", "-vON_ERROR_STOP=1", site.dsn(), stdin=script)
    assert (site.count("access_log"), len(site.alerts()), site.findings("fail")) == (1, 1, "")
