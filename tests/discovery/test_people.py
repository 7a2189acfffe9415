"""Finding the parties, and the rules between them."""

import json

import pytest

from sagdb.discovery.probe import BIG
from sagdb.errors import SagdbError
from tests.discovery.hosts import PEOPLE


def test_every_ready_rule_and_the_papers_types(host):
    host.discover("""
        CREATE SCHEMA "EHR";
        CREATE TABLE "EHR"."tblPatients" ("PatientID" int PRIMARY KEY, "LastName" text, "EmailAddress" text,
            "HomeAddress" text, "ZipCode" text, "Lat" text, "Lng" text, "Dept" varchar, "IsVIP" char);
        CREATE TABLE "EHR"."Employees" ("EmpNo" int PRIMARY KEY, "LastLogin" text, "Surname" text, "Street" text,
            "PostalCode" int, "Latitude" real, "Longitude" real, "Department" text,
            "PatientID" int REFERENCES "EHR"."tblPatients");
        INSERT INTO "EHR"."tblPatients" VALUES
            (1, 'QUILL', 'x', '12 Elm St.', '37203-1111', '36,1', '-86,8', NULL, 'N'),
            (2, 'Brandt', 'x', '12 Elm St', '99999', 'n/a', '', 'Lab', 'N'),
            (3, 'Okafor', 'x', '7 Oak Rd', NULL, '1e999', '10', '', 'Y');
        INSERT INTO "EHR"."Employees" VALUES (7, 'x', 'Quill', '12 Elm Street', 37203, 36.1, -86.8, 'Lab', NULL),
            (8, 'x', 'Marsh', '1 Ash Way', NULL, 10, 10, '', 2)""")
    assert host.parties == [('"EHR"."Employees"', "EmpNo"), ('"EHR"."tblPatients"', "PatientID")]
    assert len(host.file["types"]) == 9
    assert [name for name, kind in host.file["types"].items() if "warn" in kind] == ["household"]
    assert host.pair == ("7", "1", "household")
    assert not any(datum in host.text for datum in ("Quill", "QUILL", "Elm", "37203", "Lab", "86.8"))
    host.apply()
    assert host.rules(7, 1) == ["neighbour", "same_address", "same_last_name"]
    assert [host.rules(*pair) for pair in ((7, 2), (8, 2), (8, 3))] == [["coworker"], ["own_record"], ["vip"]]


@pytest.mark.parametrize(
    ("staff", "patients", "last", "street"),
    [
        ("mitarbeiter", "patienten", "nachname", '"Straße"'),
        ("usuarios", "pacientes", "apellidos", '"dirección"'),
        ("utilisateurs", "patients", "nom", "adresse"),
    ],
)
def test_other_languages(host, staff, patients, last, street):
    for table in (staff, patients):
        host.site.sql(f"""CREATE TABLE {table} (id int, {last} text, {street} text);
                          INSERT INTO {table} VALUES (1, 'Quill', '4 Ulmenweg'), (2, '{table}', '{table}')""")
    assert host.discover().pair == ("1", "1", "name_and_address")
    assert host.parties == [(f"public.{staff}", "id"), (f"public.{patients}", "id")]


@pytest.mark.parametrize("keys", [True, False], ids=["keys", "no keys"])
def test_details_behind_a_shared_person_table(host, keys):
    to = (lambda table: f"REFERENCES {table}") if keys else (lambda _: "")
    host.discover(f"""
        CREATE TABLE address (address_id int PRIMARY KEY, line1 text);
        CREATE TABLE person (person_id int PRIMARY KEY, address_id int {to("address")});
        CREATE TABLE person_name (id int PRIMARY KEY, person_id int {to("person")}, family_name text);
        CREATE TABLE users (user_id int PRIMARY KEY, person_id int {to("person")}, username text);
        CREATE TABLE patient (id int PRIMARY KEY, person_id int {to("person")}, created_by int {to("users")});
        CREATE TABLE patient_contact (patient_id int {to("patient")}, last_name text);
        INSERT INTO address VALUES (1, '12 Elm St'), (2, '3 Oak Rd'), (3, '9 Ash Way');
        INSERT INTO person VALUES (101, 1), (102, 2), (103, 1), (104, 3);
        INSERT INTO person_name VALUES (1, 101, 'Quill'), (2, 102, 'Marsh'), (3, 102, 'Quill'), (4, 103, 'Brandt');
        INSERT INTO users VALUES (1, 101, 'aquill');
        INSERT INTO patient VALUES (20, 102, 1), (21, 103, 1), (22, 101, 1), (23, 104, 1);
        INSERT INTO patient_contact VALUES (23, 'Quill')""")
    assert host.parties == [("public.users", "user_id"), ("public.patient", "id")]
    host.apply_all()
    assert [host.rules(1, subject) for subject in (20, 21, 23)] == [["same_last_name"], ["same_address"], []]
    assert "own_record" in host.rules(1, 22)
    assert host.site.one("SELECT sagdb.subject_name('20')") == "Marsh / Quill"


def test_fhir_resources(host):
    def resource(kind, families, line, latitude):
        point = [{"url": "latitude", "valueDecimal": latitude}, {"url": "longitude", "valueDecimal": 5}]
        address = [{"line": line, "extension": [{"url": "geolocation", "extension": point}]}]
        names = [{"family": family, "given": ["A"]} for family in families]
        contact = [{"name": {"family": "Quill"}}]
        return json.dumps({"resourceType": kind, "name": names, "address": address, "contact": contact})

    host.discover(f"""
        CREATE TABLE practitioner (id text PRIMARY KEY, resource jsonb);
        CREATE TABLE patient (LIKE practitioner INCLUDING ALL);
        CREATE TABLE patient_history (LIKE practitioner);
        CREATE TABLE auditevent (LIKE practitioner);
        CREATE TABLE observation (LIKE practitioner);
        INSERT INTO practitioner VALUES ('d1', '{resource("Practitioner", ["Quill"], ["1 Elm St", "Apt 2"], 50)}');
        INSERT INTO patient VALUES ('p1', '{resource("Patient", ["Marsh", "Quill"], ["1 Elm St", "Apt 3"], 50)}'),
            ('p2', '{resource("Patient", ["Brandt"], ["1 Elm Street Apt 2"], 20)}'),
            ('p3', '{{"name": "odd", "address": [7]}}'), ('p4', '[]');
        INSERT INTO observation VALUES ('o1', '{{"subject": {{"reference": "Patient/p1"}}}}');
        INSERT INTO auditevent VALUES ('e1', '{{"recorded": "2030-01-02T03:04:05Z",
            "agent": [{{"who": {{"reference": "Practitioner/d1"}}}}],
            "entity": [{{"what": {{"reference": "Observation/o1"}}}}, {{"what": {{"reference": "Patient/p1"}}}},
                       {{"what": {{"reference": "https://example.org/Patient/p2/_history/4"}}}}]}}')""")
    assert host.parties == [("public.practitioner", "id"), ("public.patient", "id")]
    assert host.pair == ("d1", "p1", "name_and_neighbour")
    assert list(host.entries("protect")) == ["observation"]
    host.apply_all()
    assert [host.rules("d1", key) for key in ("p2", "p3", "p4")] == [["same_address"], [], []]
    host.site.sql("INSERT INTO auditevent SELECT * FROM auditevent")
    assert host.logged() == [("d1", "p1"), ("d1", "p2")]


@pytest.mark.parametrize("names", [("Quill, Ann", "Marsh, Bo"), ("Ann Quill Jr.", "Bo Marsh, MD"), ("QUILL^A", "M^B")])
def test_a_full_name(host, names):
    host.site.sql(f"{PEOPLE} ALTER TABLE staff RENAME last_name TO name")
    host.site.sql("UPDATE staff SET name = (%s::text[])[staff_id]", list(names))
    assert host.discover().pair == ("1", "11", "same_last_name")


def test_a_key_that_repeats(host):
    host.discover(f"""{PEOPLE} DROP TABLE patient;
        CREATE TABLE patient_names (id serial PRIMARY KEY, patient_id int, last_name text);
        INSERT INTO patient_names (patient_id, last_name) VALUES (5, 'Brandt'), (5, 'Quill'), (6, 'Okafor')""")
    assert host.file["subjects"]["key"] == "patient_id" and host.file["subjects"]["several_rows"]
    assert "several_rows" not in host.file["actors"] and host.pair == ("1", "5", "same_last_name")


def test_a_key_that_repeats_between_tenants_is_not_one_person(host):
    with pytest.raises(SagdbError, match="different people for one; create a view"):
        host.discover(f"""{PEOPLE} DROP TABLE patient;
            CREATE TABLE patient (tenant_id int, id int, last_name text, PRIMARY KEY (tenant_id, id));
            INSERT INTO patient VALUES (1, 1, 'Quill'), (2, 1, 'Brandt')""")
    host.site.sql("CREATE VIEW everyone AS SELECT tenant_id || ':' || id AS id, last_name FROM patient")
    assert host.discover(subjects="everyone").pair == ("1", "1:1", "same_last_name")


def test_a_login_needs_roles_of_those_names(host):
    host.discover(f"{PEOPLE} ALTER TABLE staff ADD username text; UPDATE staff SET username = 'u' || staff_id")
    assert "login" not in host.file["actors"] and host.whole["actors"]["login"] == "username"
    host.discover("UPDATE staff SET username = (ARRAY['alice', 'bob'])[staff_id]")
    assert host.file["actors"]["login"] == "username"


def test_a_merge_column_of_a_big_table_needs_an_index(host):
    host.discover(f'{PEOPLE} ALTER TABLE patient ADD merged_by int, ADD "merged\ninto" int')
    assert host.file["subjects"]["merged_into"] == "merged\ninto"
    host.discover(f"INSERT INTO patient SELECT n, 'P' || n FROM generate_series(100, {BIG + 100}) n; ANALYZE patient")
    assert "merged_into" not in host.file["subjects"] and "merged_into" in host.whole["subjects"]
    (statement,) = [line[2:] for line in host.text.splitlines() if "CREATE INDEX" in line]
    assert "merged_into" in host.discover(statement).file["subjects"]


def test_columns_that_are_null_or_constant_switch_their_rules_off(host):
    host.discover(f"""{PEOPLE}
        INSERT INTO staff SELECT n, 'S' || n FROM generate_series(3, 9) n;
        INSERT INTO patient SELECT n, 'P' || n FROM generate_series(3, 9) n;
        ALTER TABLE staff ADD address text DEFAULT '1 Elm St', ADD department text DEFAULT 'Main', ADD lat date;
        ALTER TABLE patient ADD address text, ADD department text DEFAULT 'Main', ADD lat real, ADD lon real""")
    assert list(host.file["rules"]) == ["same_last_name"]
    assert "NULL or blank for all the sampled subjects" in host.prose and "match every access" in host.prose
    assert "neighbour: found no latitude and longitude for the actors" in host.prose
    assert len(host.draft.warnings) == host.apply_each() == 2


def test_without_a_matching_pair_the_gravest_type_always_warns(host):
    host.discover(f"{PEOPLE} ALTER TABLE patient ADD vip boolean DEFAULT false; TRUNCATE staff")
    assert host.pair is None and host.file["types"]["vip"]["warn"] == "always"
    assert "No actors could be sampled" in host.prose


def test_the_key_is_the_column_that_other_tables_carry(host):
    host.discover(f"""{PEOPLE} DROP TABLE patient;
        CREATE TABLE patient_data (id int PRIMARY KEY, pid int, lname text);
        CREATE TABLE vitals (pid int); CREATE TABLE issues (pid int); CREATE TABLE drugs (patient_id int);
        CREATE TABLE forms (pid int);
        INSERT INTO patient_data VALUES (1, 2, 'Quill'), (2, 1, 'Brandt');
        INSERT INTO vitals VALUES (1); INSERT INTO drugs VALUES (2)""")
    assert host.pair == ("1", "2", "same_last_name")
    assert host.entries("protect")["drugs"]["subject"] == "patient_id"


def test_a_table_of_names_that_serves_both_parties_by_uuid(host):
    host.discover("""
        CREATE TABLE "Practitioner" (id uuid PRIMARY KEY); CREATE TABLE "Patient" (id uuid PRIMARY KEY);
        CREATE TABLE "HumanName" ("resourceId" uuid, family text);
        INSERT INTO "HumanName" VALUES (md5('a')::uuid, 'Quill'), (md5('b')::uuid, 'Quill'), (md5('c')::uuid, 'Marsh');
        INSERT INTO "Practitioner" VALUES (md5('a')::uuid);
        INSERT INTO "Patient" VALUES (md5('b')::uuid), (md5('c')::uuid)""")
    assert host.pair == (*host.site.sql("SELECT md5('a')::uuid::text, md5('b')::uuid::text")[0], "same_last_name")
