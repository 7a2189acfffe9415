"""Ways to read a protected table's rows without passing its policy."""

import subprocess

import pytest
from psycopg import errors

from sagdb.errors import ConfigError
from tests.support import PROTECT

NOTES = """CREATE TABLE note (patient_id int) PARTITION BY RANGE (patient_id);
           CREATE TABLE note_1 PARTITION OF note DEFAULT; INSERT INTO note VALUES (1); GRANT SELECT ON note TO app"""


def protecting(*tables, subject="patient_id"):
    return [{"table": table, "subject": subject} for table in tables]


def leaks(site, query, role="app"):
    try:
        return any(key for key, *_ in site.sql(query, role=role))
    except errors.InsufficientPrivilege:
        return False


@pytest.mark.many_cases
@pytest.mark.parametrize(
    "shape",
    [
        NOTES,
        "CREATE TABLE note (patient_id int); CREATE TABLE note_1 () INHERITS (note)",
        """CREATE TABLE note (patient_id int); CREATE TABLE note_1 (patient_id int);
           CREATE TABLE shared () INHERITS (note, note_1)""",
    ],
    ids=["partition", "child", "second parent"],
)
def test_a_table_that_is_read_through_a_parent_is_refused_alone(site, shape):
    site.sql(shape)
    with pytest.raises(ConfigError, match=r"protect public\.note,"):
        site.apply(protect=protecting("note_1"))
    site.apply(protect=protecting("note_1", "note"))
    assert site.faults() == ""


def test_a_protected_table_that_is_attached_later_is_reported(site):
    site.apply(protect=PROTECT)
    site.sql(
        "CREATE TABLE whole (LIKE chart) PARTITION BY LIST (summary); ALTER TABLE whole ATTACH PARTITION chart DEFAULT"
    )
    assert "through its parent public.whole" in site.faults()
    site.apply(protect=protecting("whole"))
    assert site.faults() == ""


KEYS = """
    ALTER TABLE patient ADD mrn int UNIQUE; CREATE VIEW people AS SELECT patient_id AS "Key", * FROM patient;
    CREATE VIEW more_people AS SELECT "Key" AS patient_id, last_name, vip FROM people;
    CREATE TABLE copy AS TABLE patient; CREATE TABLE names (LIKE patient, FOREIGN KEY (patient_id) REFERENCES patient);
    CREATE TABLE detail (patient_id int PRIMARY KEY REFERENCES patient);
    CREATE TABLE encounter (id int PRIMARY KEY, patient_id int REFERENCES patient, UNIQUE (id, patient_id));
    CREATE TABLE lab (encounter_id int REFERENCES encounter, mrn int REFERENCES patient (mrn),
                      author int REFERENCES staff, patient_id int REFERENCES detail, paired int,
                      FOREIGN KEY (encounter_id, paired) REFERENCES encounter (id, patient_id))"""


@pytest.mark.many_cases
@pytest.mark.parametrize("subjects", ["patient", "more_people", "names"])
def test_a_column_must_lead_to_the_subjects_key_if_it_leads_anywhere(site, subjects):
    site.sql(KEYS)
    for column, target in (("encounter_id", "encounter.id"), ("mrn", "patient.mrn"), ("author", "staff.staff_id")):
        with pytest.raises(ConfigError, match=f"refers to public.{target}, .* name patient_id instead"):
            site.apply(subjects={"table": subjects}, protect=protecting("lab", subject=column))
    for column in ("patient_id", "paired"):
        applied = site.apply(subjects={"table": subjects}, protect=protecting("lab", subject=column))
        assert not [warning for warning in applied.warnings if "lab" in warning]


def test_a_doubtful_column_is_taken_with_a_word(site):
    site.sql(KEYS)
    assert "it is patient_id that refers to" in site.run_apply(protect=protecting("encounter", subject="id")).stderr
    assert (
        "taken to hold the same keys" in site.run_apply(subjects={"table": "copy"}, protect=protecting("detail")).stderr
    )


def test_a_foreign_key_that_is_added_later_is_reported(site):
    site.apply(protect=PROTECT)
    site.sql("CREATE TABLE encounter (id int PRIMARY KEY, patient_id int REFERENCES patient)")
    site.sql("ALTER TABLE chart ADD FOREIGN KEY (patient_id) REFERENCES encounter NOT VALID")
    assert "refers to public.encounter.id" in site.findings("fail")


@pytest.mark.many_cases
@pytest.mark.parametrize(
    "way",
    [
        "CREATE VIEW way AS TABLE note; GRANT SELECT ON way TO PUBLIC",
        "CREATE VIEW under AS TABLE note; CREATE VIEW way AS TABLE under; GRANT SELECT ON way TO app",
        "CREATE VIEW way AS TABLE note; GRANT SELECT (patient_id) ON way TO app",
        "CREATE VIEW way AS TABLE note_1; GRANT SELECT ON way TO app",
        "CREATE VIEW way AS SELECT (SELECT max(patient_id) FROM note) AS patient_id; GRANT SELECT ON way TO app",
        "CREATE MATERIALIZED VIEW way AS TABLE note; GRANT SELECT ON way TO app",
        "CREATE MATERIALIZED VIEW under AS TABLE note; CREATE VIEW way AS TABLE under; GRANT SELECT ON way TO app",
    ],
)
def test_a_view_that_leaks_is_reported_with_a_mend_that_closes_it(site, way):
    site.sql(f"{NOTES}; {way}")
    assert any("view public.way bypasses" in warning for warning in site.apply(protect=protecting("note")).warnings)
    assert leaks(site, "TABLE way") and "public.way" in site.cli("status").stdout
    site.mend("public.way bypasses")
    assert not leaks(site, "TABLE way") and site.one("SELECT cautions FROM sagdb.health") == []


def test_a_view_that_does_not_leak_is_not_reported(site):
    site.needs_version(15)
    site.sql(
        """CREATE VIEW own AS TABLE chart; CREATE VIEW under WITH (security_invoker) AS TABLE chart;
           CREATE VIEW way AS TABLE under; GRANT SELECT ON under, way TO app"""
    )
    site.apply(protect=PROTECT)
    assert not leaks(site, "TABLE way") and "view" not in site.findings("warn")


def test_a_view_without_grants_leaks_to_whoever_reads_all_data(site):
    site.sql("CREATE VIEW way AS TABLE chart")
    site.apply(protect=PROTECT)
    assert leaks(site, "TABLE way", site.role("analyst", "IN ROLE pg_read_all_data"))
    assert "for analyst (by pg_read_all_data)" in site.findings("warn")


@pytest.mark.parametrize(
    "body", ["AS 'SELECT patient_id FROM CHART'", "BEGIN ATOMIC SELECT patient_id FROM chart; END"]
)
def test_a_definer_function_that_reads_the_table_is_reported(site, body):
    site.apply(protect=PROTECT)
    site.sql(f"CREATE FUNCTION way() RETURNS SETOF int LANGUAGE sql SECURITY DEFINER {body}")
    assert leaks(site, "SELECT way()")
    site.mend("function public.way()")
    assert not leaks(site, "SELECT way()")


def test_a_member_of_a_gate_role_that_can_become_a_free_reader_fails(site):
    site.apply(protect=PROTECT)
    site.sql(f"GRANT SELECT ON chart TO {site.role('free', 'BYPASSRLS')}")
    site.role("web", "NOINHERIT IN ROLE app, free")
    assert "web (as a member of free, BYPASSRLS) bypasses" in site.faults()


def test_the_roles_that_protection_gets_in_the_way_of_are_named_with_the_way_out(site):
    site.role("backup", "IN ROLE pg_read_all_data")
    site.sql(f"GRANT SELECT ON chart TO stranger, {site.role('feed', 'REPLICATION')}; GRANT INSERT ON chart TO app")
    for printed in (site.run_apply(protect=PROTECT).stderr, site.cli("doctor").stdout):
        assert "first copy of it, fail or come out empty as backup, feed" in printed
        assert "lack of a sagdb role as stranger" in printed and "COPY FROM into public.chart fails as app" in printed
    with pytest.raises(subprocess.CalledProcessError):
        site.program("pg_dump", site.dsn("backup"))
    site.mend("pg_dump of")
    assert "chart 2000" in site.program("pg_dump", site.dsn("backup"))

    site.request(1, 5001)
    site.sql(
        """CREATE TEMP TABLE staged AS SELECT 5000 AS id, 'new'; INSERT INTO chart TABLE staged;
           SELECT sagdb.act_as('1');
           INSERT INTO chart VALUES (5001, 'new') ON CONFLICT (patient_id) DO NOTHING RETURNING patient_id""",
        role="app",
    )
    assert site.count("chart") == 2002
