"""Layouts of real systems: inherited tables, a table of people for both parties, and names that run together."""

from tests.discovery.test_doubt import PARTIES

IDENTITIES = """
    CREATE TABLE identity (id int PRIMARY KEY, last_name text);
    CREATE TABLE lnk_person_address (id int PRIMARY KEY, identity_id int REFERENCES identity);
    CREATE TABLE staff (id int PRIMARY KEY, identity_id int UNIQUE REFERENCES identity);
    CREATE TABLE patient (id int PRIMARY KEY, identity_id int UNIQUE REFERENCES identity);
    INSERT INTO identity VALUES (1, 'Quill'), (2, 'Marsh'), (3, 'Iwu'); INSERT INTO lnk_person_address VALUES (1, 2);
    INSERT INTO staff VALUES (1, 1), (2, 2); INSERT INTO patient VALUES (11, 1), (13, 3);"""


def test_a_child_is_left_only_to_a_parent_that_leads_to_the_subject(host):
    host.discover(f"""{PARTIES} CREATE TABLE stamped (stamp date);
        CREATE TABLE visits (patient_id int REFERENCES patients) INHERITS (stamped);
        CREATE TABLE home_visits () INHERITS (visits); CREATE TABLE access_log (what text) INHERITS (stamped);
        CREATE TABLE log_visits (LIKE visits, user_id int REFERENCES users);
        CREATE TABLE chart_log (patient_id int REFERENCES patients, user_id int REFERENCES users) INHERITS (stamped)""")
    assert list(host.entries("watch")) == ["chart_log"] and "another table's rows: public.log_visits" in host.prose
    assert "only with its parent: public.visits" in host.prose and "inherit from: public.home_visits" in host.prose
    assert "found in them: public.access_log" in host.prose
    host.apply_all()


def test_own_record_goes_through_the_table_that_everybody_reaches(host):
    host.discover(IDENTITIES, actors="staff", subjects="patient").apply()
    assert "own_record" in host.rules(1, 11) and host.rules(1, 13) == []


def test_an_untried_path_to_anybody_comes_last_and_says_so(host):
    tables = """CREATE TABLE lab (id int PRIMARY KEY, boss int REFERENCES identity, deputy int REFERENCES identity);
        CREATE TABLE batch (lab_id int REFERENCES lab, staff_id int REFERENCES staff, at timestamp);
        CREATE TABLE stay (id int PRIMARY KEY, patient_id int REFERENCES patient);
        CREATE TABLE test (lab_id int REFERENCES lab, stay_id int REFERENCES stay)"""
    host.discover(IDENTITIES + tables, actors="staff", subjects="patient")
    assert list(host.entries("protect")) == ["stay", "test", "lab", "batch"] and not host.entries("watch")
    assert "stay" in host.entries("protect")["test"]["subject"]
    assert "untried, as no row was sampled. Also possible: lab_id through lab.deputy" in host.prose


def test_a_person_who_names_their_account(host):
    setup = """CREATE TABLE users (id int PRIMARY KEY, profile_id int);
        CREATE TABLE profile (id int PRIMARY KEY, last_name text);
        CREATE TABLE party (id int PRIMARY KEY, last_name text, internal_user int UNIQUE REFERENCES users);
        CREATE TABLE patient (id int PRIMARY KEY, party int UNIQUE REFERENCES party);
        CREATE TABLE doctor (id int PRIMARY KEY, party int UNIQUE REFERENCES party);
        CREATE TABLE appointment (patient int REFERENCES patient, doctor int REFERENCES doctor);
        INSERT INTO users VALUES (1); INSERT INTO party VALUES (5, 'Quill', 1), (6, 'Quill', NULL), (7, 'Quill', NULL),
            (8, 'Iwu', NULL);
        INSERT INTO patient VALUES (16, 6), (17, 7), (18, 8); INSERT INTO doctor VALUES (3, 5);
        INSERT INTO appointment VALUES (16, 3)"""
    host.discover(setup, actors="users", subjects="patient").apply("exemptions")
    assert "internal_user" in host.file["actors"]["display"][0]
    assert host.rules(1, 16) == [] and host.rules(1, 17) == ["same_last_name"]


def test_a_log_whose_words_run_together(host):
    host.discover(f"""{PARTIES}
        CREATE TABLE app_patientrecordaccess (user_id int REFERENCES users, patient_id int REFERENCES patients)""")
    assert "is named like a log" in host.prose and not host.entries("protect") and "exemptions" not in host.whole
