"""Each recipe of docs/recipes.md, as it is written, on tests/hospital.sql."""

import os
import re
import subprocess
import sys
import tomllib
from datetime import UTC, datetime
from pathlib import Path

import pytest

from tests.support import DOCUMENT, MORNING, ROOT, SIZES, merged, toml

SECTIONS = dict(re.findall(r"(?ms)^## (.*?)\n(.*?)(?=^## |\Z)", (ROOT / "docs/recipes.md").read_text(encoding="utf-8")))
BASE = {
    "actors": {"table": "users", "key": "id", "login": None},
    "subjects": {"table": "patients", "key": "id"},
    "rules": {"vip": None},
    "types": {"vip": None},
    "watch": None,
}


def block(title, language):
    (found,) = [text for heading, text in SECTIONS.items() if heading.startswith(title)]
    return "".join(re.findall(rf"(?s)```{language}\n(.*?)```", found))


@pytest.fixture
def hospital(site):
    site.apply(watch=None)
    site.sql("DROP TABLE access_log")
    site.sql((ROOT / "tests/hospital.sql").read_text(encoding="utf-8"))
    site.sql("GRANT SELECT ON encounter, lab_request, lab_result, observation TO app")
    return site


def follow(site, title):
    if statements := block(title, "sql"):
        site.sql(statements)
    recipe = tomllib.loads(block(title, "toml"))
    kept = {key: BASE[key] | recipe[key] for key in ("actors", "rules", "types") if key in recipe}
    site.apply(**BASE | recipe | kept)


def shown(site, actor, query):
    with site.conn("app").transaction():
        site.sql("SELECT sagdb.act_as(%s)", str(actor), role="app")
        return [found for (found,) in site.sql(query, role="app")]


def test_every_recipe_has_a_test():
    source = Path(__file__).read_text(encoding="utf-8")
    titles = re.findall(r'(?:follow\(hospital, |block\()"([^"]+)"', source)
    assert [heading for heading in SECTIONS if not heading.startswith(tuple(titles))] == []


@SIZES
def test_record_types(hospital, filler):
    follow(hospital, "A log of record types")
    hospital.sql(
        """INSERT INTO access_log (user_id, record_type, record_id, workstation)
           VALUES (1, 'Patient', 1, 'W1'), (1, 'Encounter', 98, 'W1'), (1, 'LabRequest', 97, 'W1'),
                  (1, 'Setting', 1, 'W1'), (1, 'Invoice', 1, 'W1')
           UNION ALL SELECT 2, 'Encounter', 5, 'W2' FROM generate_series(1, %s)""",
        filler,
    )
    assert hospital.pairs() == [("1", "1"), ("1", "2"), ("1", "3")]
    assert (hospital.count("sagdb.accesses"), hospital.count("sagdb.unscreened")) == (4 + filler, 1)
    context = {"record_type": "Encounter", "workstation": "W1", "client_ip": None}
    assert hospital.one("SELECT context FROM sagdb.accesses WHERE subject = '2'") == context
    assert "Invoice" in hospital.json("dismiss")[0]["key"]

    (result,) = hospital.json("import", "--table", "access_log")
    assert (result["added"], result["already_stored"]) == (86, 4 + filler)
    assert hospital.count("sagdb.accesses WHERE source = 'import' AND context ? 'record_type'") == 86


@SIZES
def test_login_reference_and_unix_time(hospital, filler):
    follow(hospital, "A login name")
    hospital.sql(
        """INSERT INTO audit_event VALUES ('aquill', 'Patient/1', 1900000000), ('aquill', 'Device/x', 0)
           UNION ALL SELECT 'user2', 'Patient/9', 1900000000 FROM generate_series(1, %s)""",
        filler,
    )
    assert (hospital.pairs(), hospital.count("sagdb.accesses")) == ([("1", "1")], 1 + filler)
    assert hospital.one("SELECT DISTINCT at FROM sagdb.accesses") == datetime.fromtimestamp(1900000000, UTC)


def test_json(hospital):
    follow(hospital, "JSON")
    hospital.sql(
        """INSERT INTO event_store
           VALUES ('{"user": 1, "patient": {"id": "1"}, "verb": "print", "client": {"os": "x"}}'),
                  ('{"user": "1", "patient": {"id": [2, 9]}}')"""
    )
    assert hospital.sql("SELECT actor, subject, action, context, at FROM sagdb.accesses ORDER BY 2") == [
        ("1", "1", "print", {"os": "x"}, MORNING),
        ("1", "2", "insert", None, MORNING),
        ("1", "9", "insert", None, MORNING),
    ]
    assert hospital.pairs() == [("1", "1"), ("1", "2")]


def test_a_child_table_and_a_text_time(hospital):
    follow(hospital, "A child table")
    hospital.sql("INSERT INTO lab_view VALUES (1, 99, '02/03/2030 14:30')")
    assert hospital.pairs() == [("1", "1")]
    assert hospital.one("SELECT at FROM sagdb.accesses") == datetime(2030, 3, 2, 14, 30, tzinfo=UTC)


def test_many_patients(hospital):
    follow(hospital, "Many patients")
    hospital.sql("INSERT INTO export_job VALUES (1, ARRAY(SELECT generate_series(1, 60))), (1, '{}'), (1, NULL)")
    assert (hospital.count("sagdb.accesses WHERE action = 'export'"), hospital.count("sagdb.unscreened")) == (61, 1)
    assert len(hospital.pairs()) == 3


def test_protecting_through_other_tables(hospital):
    hospital.sql(f"GRANT SELECT ON lab_request TO {hospital.role('reporting')}; REVOKE SELECT ON encounter FROM app")
    follow(hospital, "Protecting a table")
    hospital.request(2, 90)
    for table in ("lab_request", "lab_result"):
        assert [shown(hospital, actor, f"SELECT id FROM {table}") for actor in (2, 3)] == [[10], []]
    assert hospital.one("SELECT count(*) FROM lab_request", role="reporting") == 99
    assert "reporting (exempt_roles)" in hospital.findings("ok") and "reporting" not in hospital.findings("warn")


def test_a_fhir_store(hospital):
    follow(hospital, "A FHIR store")
    hospital.request(2, 90)
    assert shown(hospital, 2, "SELECT id FROM observation") == [90]
    assert hospital.one("SELECT sagdb.subject_name('1')") == "Quill"


def test_a_tenant_with_an_id(hospital):
    follow(hospital, "A tenant")
    hospital.sql("GRANT USAGE ON SCHEMA clinics TO app; GRANT SELECT ON clinics.note TO app")
    hospital.sql("INSERT INTO clinics.trail VALUES (1, 1, 1), (2, 1, 1)")
    hospital.request("2:1", "2:1")
    assert hospital.pairs() == [("1:1", "1:1")]
    assert shown(hospital, "2:1", "SELECT body FROM clinics.note") == ["Second clinic"]


def test_merged_records(hospital):
    follow(hospital, "Merged records")
    assert hospital.request(1, 3)[0] == hospital.request(1, 4)[0]
    assert hospital.pairs() == [("1", "4")]


@pytest.mark.thorough
def test_a_migration_of_the_hosts(hospital, tmp_path):
    document = BASE | {"protect": [{"table": "encounter", "subject": "patient_id"}]}
    hospital.apply(**document)
    hospital.request(2, 90)
    (tmp_path / "sagdb.toml").write_text(toml(merged(DOCUMENT, document)))
    path = os.pathsep.join([str(Path(sys.executable).parent), str(hospital.server.bindir), os.environ["PATH"]])
    environment = os.environ | {"SAGDB_DSN": hospital.dsn(), "PATH": path}
    subprocess.run(["bash", "-ec", block("Your own migrations", "sh")], cwd=tmp_path, env=environment, check=True)
    assert shown(hospital, 2, "SELECT pg_typeof(patient_id)::text FROM encounter") == ["bigint"]
    assert hospital.sql("SELECT faults, cautions FROM sagdb.health") == [([], [])]


def test_rare_and_common_names(hospital):
    hospital.sql("UPDATE patients SET last_name = 'SMITH' WHERE id > 60")
    hospital.sql("UPDATE users SET last_name = 'Smith' WHERE id = 2")
    follow(hospital, "Rare and common")
    for actor, subject, kind, count in ((1, 1, "family", 3), (2, 61, "namesake", 40)):
        ticket, *_ = hospital.decided(actor, subject)
        assert hospital.one("SELECT type FROM sagdb.alerts WHERE ticket = %s", ticket) == kind
        assert re.search(rf"patients of that name\W+{count}\b", hospital.cli("review", ticket).stdout)
