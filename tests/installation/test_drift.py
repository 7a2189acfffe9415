"""Whatever is done to sagdb's triggers, policies and functions shows everywhere, and `apply` puts it right."""

import pytest

from sagdb.reporting.status import concerns
from tests.support import ORDINARY, PROTECT, watching

TRIGGER = "(SELECT tgname FROM pg_trigger WHERE tgrelid = 'access_log'::regclass)"
FUNCTION = "(SELECT tgfoid::regproc FROM pg_trigger WHERE tgrelid = 'access_log'::regclass)"
SWAP = """CREATE TABLE fresh (LIKE chart INCLUDING ALL); INSERT INTO fresh TABLE chart; GRANT SELECT ON fresh TO app;
          ALTER TABLE chart RENAME TO chart_old; ALTER TABLE fresh RENAME TO chart"""


def on_trigger(statement):
    return f"DO $$ BEGIN EXECUTE format('{statement}', {TRIGGER}, {FUNCTION}); END $$"


@pytest.fixture
def site(protected):
    return protected


@pytest.mark.many_cases
@pytest.mark.parametrize(
    "damage",
    [
        "ALTER POLICY sagdb_protect ON chart TO app2",
        "ALTER POLICY sagdb_protect ON chart USING (true OR patient_id = ANY (sagdb.permitted(NULL::bigint[])))",
        "ALTER POLICY sagdb_protect ON chart RENAME TO other; DROP POLICY other ON chart",
        "ALTER POLICY sagdb_open ON chart USING (patient_id < 10)",
        "ALTER POLICY sagdb_open ON chart WITH CHECK (false)",
        "ALTER POLICY sagdb_open ON chart TO app2",
        "DROP POLICY sagdb_open ON chart",
        "DROP POLICY sagdb_open ON chart; DROP POLICY sagdb_protect ON chart",
        "ALTER TABLE chart DISABLE ROW LEVEL SECURITY",
        SWAP,
        "ALTER TABLE access_log DISABLE TRIGGER USER",
        on_trigger("ALTER TABLE access_log ENABLE REPLICA TRIGGER %I"),
        on_trigger("DROP TRIGGER %I ON access_log"),
        on_trigger("ALTER TRIGGER %I ON access_log RENAME TO mine"),
        on_trigger("CREATE OR REPLACE TRIGGER %I AFTER UPDATE ON access_log EXECUTE FUNCTION %s()"),
        on_trigger(
            "CREATE OR REPLACE TRIGGER %I AFTER INSERT ON access_log REFERENCING NEW TABLE sagdb_rows "
            "FOR EACH STATEMENT WHEN (false) EXECUTE FUNCTION %s()"
        ),
        on_trigger("DROP FUNCTION %2$s CASCADE"),
        on_trigger("ALTER FUNCTION %2$s SECURITY INVOKER"),
        "CREATE OR REPLACE FUNCTION sagdb.protects() RETURNS boolean LANGUAGE sql RETURN false",
        "ALTER TABLE sagdb.verdict DISABLE TRIGGER append_only",
        "DROP TRIGGER final_when_closed ON sagdb.cycle",
    ],
)
def test_an_edit_is_reported_and_apply_restores_it(site, damage):
    assert (site.faults(), site.apply(protect=PROTECT).changes) == ("", [])
    site.sql(damage)
    (state,) = site.json("status", role="auditor")
    assert state["faults"] and state["faults"][0] in site.faults() and state["faults"][0] in site.findings("fail")
    assert any("faulty" in concern for concern in concerns(state))
    assert "would change nothing" not in site.run_apply("--dry-run", protect=PROTECT).stdout

    assert site.apply(protect=PROTECT).changes
    assert site.sql("SELECT faults, cautions FROM sagdb.health") == [([], [])]
    site.log((1, 1))
    site.request(1, ORDINARY)
    assert (site.pairs(), site.count("sagdb.accesses"), site.visible(1)) == ([("1", "1")], 2, [ORDINARY])


def test_a_table_restored_by_itself_is_reported(site, tmp_path):
    site.program("pg_dump", "-Fc", "-f", tmp_path / "dump", site.dsn())
    site.program("pg_restore", "--clean", "-t", "chart", "-d", site.dsn(), tmp_path / "dump")
    assert "the policy on public.chart is missing" in site.faults()
    assert "public.chart" in site.cli("status", role="auditor").stdout


def test_a_whole_restore_is_no_fault(site, empty):
    empty.program("psql", "-Xq", empty.dsn("postgres"), stdin=site.program("pg_dump", site.dsn()))
    assert empty.sql("SELECT faults, cautions FROM sagdb.health") == [([], [])]
    assert "compiled" not in empty.findings("warn")


def test_the_old_copy_of_a_swapped_table_stays_closed_until_the_entry_goes(site):
    site.sql(SWAP)
    site.apply(protect=PROTECT)
    assert site.visible(1, "chart_old") == [] and "public.chart_old was part of" in site.findings("ok")
    site.apply()
    assert len(site.visible(1, "chart_old")) == 2000


def test_a_policy_that_the_host_adds_later_comes_into_force(site):
    site.sql("CREATE POLICY even ON chart USING (patient_id % 2 = 0)")
    assert "sagdb_open lets through" in site.faults()
    (change,) = site.apply(protect=PROTECT).changes
    site.request(1, 1501)
    site.request(1, 1502)
    assert "drop sagdb_open" in change and (site.visible(1), site.faults()) == ([1502], "")
    site.sql("DROP POLICY even ON chart")
    assert (site.apply(protect=PROTECT).changes, site.visible(1)) == ([], [])
    site.mend("no permissive policy")
    assert site.visible(1) == [1501, 1502]


def test_a_restrictive_policy_of_the_hosts_needs_no_mend_and_outlives_sagdbs(site):
    site.sql("CREATE POLICY even ON chart AS RESTRICTIVE USING (patient_id % 2 = 0)")
    assert site.faults() == ""
    site.apply()
    assert len(site.visible(1)) == 1000


def test_forcing_security_on_a_table_that_rules_read_is_reported(site):
    document = {"protect": PROTECT, "rules": {"vip": {"when": "exists (select from chart where summary = 'x')"}}}
    site.apply(**document)
    site.sql("UPDATE chart SET summary = 'x' WHERE patient_id = 1; ALTER TABLE chart FORCE ROW LEVEL SECURITY")
    assert "now forces" in site.faults()
    assert not [warning for warning in site.apply(**document).warnings if "hide" in warning]
    assert site.request(11, ORDINARY)[1] == "pending"


def test_a_policy_of_the_hosts_that_hides_rows_from_a_rule_is_warned_of(site):
    site.sql(
        """CREATE TABLE kin (patient_id int); CREATE VIEW relatives AS TABLE kin;
           ALTER TABLE kin ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY"""
    )
    site.apply(rules={"vip": {"when": "subject.patient_id IN (TABLE relatives)"}})
    assert "the policies of public.kin apply to sagdb's owner" in site.findings("warn")


def test_a_locked_table_is_said_to_be_unchecked_and_blocks_nobody(site):
    site.connect().execute("LOCK TABLE chart")
    assert site.one("SELECT cautions FROM sagdb.health") == ["public.chart is locked, so it could not be checked"]


def test_a_disabled_partition_and_a_table_that_is_not_ours_are_mended(site):
    site.sql(
        """CREATE TABLE trail (staff_id int, patient_id int) PARTITION BY LIST (staff_id);
           CREATE TABLE part PARTITION OF trail DEFAULT; GRANT TRIGGER ON trail, part TO owner""",
        role="postgres",
    )
    site.apply(watch=watching("trail"))
    site.sql("ALTER TABLE part DISABLE TRIGGER USER", role="postgres")
    assert "on public.part is disabled" in site.faults()
    site.apply(watch=watching("trail"))
    site.sql("INSERT INTO trail VALUES (1, 1)", role="postgres")
    assert (site.pairs(), site.faults()) == ([("1", "1")], "")


def test_a_role_that_poses_as_replication_is_reported(site):
    site.sql(f"ALTER ROLE {site.role('loader')} SET session_replication_role = replica", role="postgres")
    site.mend("session_replication_role")
    assert "session_replication_role" not in site.findings("warn")


def test_reading_only_the_other_columns_of_health_makes_no_comparison(site):
    assert "present_faults" not in str(site.sql("EXPLAIN SELECT workers, queued FROM sagdb.health"))
    assert "present_faults" in str(site.sql("EXPLAIN SELECT faults FROM sagdb.health"))


def test_no_setting_of_the_session_makes_a_fault(site):
    site.sql("SET IntervalStyle = iso_8601; SET quote_all_identifiers = on; SET search_path = sagdb", role="worker")
    assert site.sql("SELECT faults, cautions FROM sagdb.health", role="worker") == [([], [])]
