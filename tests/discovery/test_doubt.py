"""Hosts that mislead: the rows decide, and the file names its rivals and what it passed over."""

import tomllib

import pytest

from sagdb.errors import SagdbError
from tests.discovery.hosts import switched_on
from tests.support import ROOT, refusal, run_cli

PARTIES = """
    CREATE TABLE users (id int PRIMARY KEY, username text UNIQUE, last_name text);
    CREATE TABLE patients (id int PRIMARY KEY, last_name text, born_on date);
    INSERT INTO users SELECT n, 'u' || n, 'Worker' || chr(96 + n) FROM generate_series(1, 6) n;
    INSERT INTO patients SELECT n, CASE n WHEN 1 THEN 'Workera' ELSE 'Case' || chr(96 + n) END
    FROM generate_series(1, 12) n;"""


def case(name):
    return (ROOT / "tests" / "data" / "schemas" / f"{name}.sql").read_text(encoding="utf-8")


def test_the_actors_own_profiles_are_no_subjects(host):
    with pytest.raises(SagdbError, match=r"candidates: public\.enrolledentity.*profileinfo holds the actors again"):
        host.discover(case("staff_profile_taken_for_patients"))
    assert "holds the actors again" in host.discover(subjects="profileinfo").prose
    host.discover("ALTER TABLE enrolledentity ADD surname text DEFAULT 'Iwu'", subjects="enrolledentity")
    host.apply("watch")
    host.site.sql("INSERT INTO enrolledentityaudit VALUES (99, 'ent1', 'quillon', now())")
    assert host.logged() == [("101", "201")]


def test_a_web_visit_is_no_clinic_visit(host):
    host.discover(case("web_visit_taken_for_clinic_visit"))
    assert "clinic_visits" not in host.entries("watch")["web_events"]["subject"]
    host.apply("watch")
    host.site.sql("""INSERT INTO web_events (visit_id, user_id, time, properties)
                     SELECT 9, 1, now(), jsonb_build_object('patient_id', url_id) FROM patients WHERE id = 1""")
    assert host.logged() == [("1", "1")]
    host.discover("""ALTER TABLE web_visits RENAME TO site_visits; ALTER TABLE web_events DROP properties;
                     DELETE FROM web_events WHERE visit_id = 9""")
    assert host.entries("watch") == {} and "found in them: public.web_events" in host.prose


@pytest.mark.parametrize("change", [";", "ALTER TABLE history DROP CONSTRAINT history_ref_table_fkey"])
def test_a_trail_that_numbers_its_tables(host, change):
    host.discover(case("numbered_audit_trail_missed") + change)
    host.apply("watch")
    host.site.sql("INSERT INTO history VALUES (99, 1, 15, 3, now(), 'U'), (98, 1, 1, 4, now(), 'U')")
    assert [row for row in host.logged() if row[1]] == [("1", "3")] and "exemptions" not in host.whole


def test_authors_editors_bookmarks_enums_and_deleted_rows_exempt_nobody(host):
    host.discover(f"""{case("exemptions_that_exempt_the_snooper")}
        CREATE TABLE letters (patient_id int REFERENCES patients, author_id int REFERENCES users);
        CREATE TABLE notes (patient_id int REFERENCES patients, user_id int REFERENCES users, body text);
        CREATE TABLE my_patients (patient_id int REFERENCES patients, user_id int REFERENCES users);
        CREATE TABLE doses (patient_id int REFERENCES patients, provider int);
        INSERT INTO doses VALUES (1, 1), (2, 2);
        CREATE TABLE stays (id int PRIMARY KEY, patient_id int REFERENCES patients, voided bool);
        CREATE TABLE rounds (stay_id int REFERENCES stays, surgeon_id int REFERENCES users, deleted_at date)""")
    assert list(host.whole["exemptions"]) == ["rounds"] and "public.patient_favourites.user_id" in host.prose
    host.apply("exemptions")
    host.site.sql("INSERT INTO stays VALUES (1, 1, true), (2, 1, false)")
    host.site.sql("INSERT INTO rounds VALUES (1, 1, NULL), (2, 1, now())")
    assert host.rules(1, 1) == ["same_last_name"]
    host.site.sql("UPDATE rounds SET deleted_at = NULL")
    assert host.rules(1, 1) == []


def test_each_table_about_a_subject_is_offered_or_listed_as_open(host):
    host.discover(f"""{case("tables_left_open_unmentioned")}
        CREATE TABLE samples (patient_id int REFERENCES patients, episode_id int REFERENCES episodes);
        CREATE TABLE stock (patient_id int REFERENCES patients);
        INSERT INTO samples SELECT NULL, id FROM episodes; INSERT INTO stock SELECT NULL FROM episodes""")
    assert set(host.entries("protect")) == {"access_fistulas", "episodes", "samples"} and not host.entries("watch")
    assert "episodes" in host.entries("protect")["samples"]["subject"]
    assert "not of an access: public.access_fistulas" in host.prose
    assert "hidden from everybody: public.stock" in host.prose
    assert "themselves: public.addresses, public.symptom_sets" in host.prose


@pytest.mark.parametrize(
    ("created_by", "user_id", "chosen", "rival"),
    [
        ("1 + id % 3", "1 + id % 6", "user_id", "created_by"),
        ("1", "CASE WHEN id > 4 THEN 1 + id % 6 END", "user_id", "created_by"),
        ("1 + id % 6", "CASE WHEN id = 4 THEN 1 END", "created_by", "user_id"),
        ("1 + id % 6", "1", "created_by", "user_id"),
    ],
)
def test_the_rows_choose_between_two_columns_of_a_log(host, created_by, user_id, chosen, rival):
    host.discover(f"""{PARTIES}
        CREATE TABLE a_log (user_id int REFERENCES users, patient_id int REFERENCES patients);
        CREATE TABLE chart_log (created_by int REFERENCES users, user_id int REFERENCES users, patient_id int);
        INSERT INTO chart_log SELECT {created_by}, {user_id}, id FROM patients""")
    assert list(host.entries("watch")) == ["chart_log", "a_log"]
    assert host.entries("watch")["chart_log"]["actor"] == chosen and f"Also possible: {rival}" in host.prose


def test_doubtful_logs_are_named_as_such(host):
    host.discover(f"""{PARTIES} ALTER TABLE patients ADD token uuid UNIQUE DEFAULT gen_random_uuid();
        CREATE TABLE fluid_log (patient_id int REFERENCES patients, created_by int REFERENCES users, ml int);
        CREATE TABLE changes (user_id int REFERENCES users, table_no int, row_id int, at timestamp);
        CREATE TABLE page_views (user_id int REFERENCES users, params jsonb);
        INSERT INTO page_views SELECT 1, jsonb_build_object('slug', token) FROM patients""")
    assert list(host.entries("watch")) == ["page_views", "fluid_log"] and list(host.entries("protect")) == ["fluid_log"]
    assert "those of a clinical record" in host.prose and "found in them: public.changes" in host.prose


def test_only_a_one_to_one_link_means_own_record(host):
    host.discover(f"{PARTIES} ALTER TABLE patients ADD user_id int REFERENCES users; UPDATE patients SET user_id = 2")
    assert "own_record" not in host.whole["rules"] and "is not one-to-one" in host.prose
    host.discover("UPDATE patients SET user_id = CASE WHEN id <= 6 THEN id END")
    assert "own_record" not in host.whole["rules"] and "different last names" in host.prose
    assert "own_record" in host.discover("UPDATE patients SET user_id = NULL WHERE id > 1").file["rules"]
    assert "own_record" not in host.discover("TRUNCATE patients").whole["rules"]


@pytest.mark.thorough
def test_the_file_for_300_tables_is_short_and_all_gives_the_rest(host):
    names = [f"{'chart_log' if n % 10 == 0 else 'form'}_{n}" for n in range(300)]
    columns = "patient_id int REFERENCES patients, doctor_id int REFERENCES users, at date"
    host.discover(PARTIES + "".join(f"CREATE TABLE {name} ({columns});" for name in names))
    assert len(host.text.splitlines()) < 400 and "More to protect, which --all writes out" in host.prose
    whole = tomllib.loads(switched_on(host.site.cli("init", "--discover", "--all", "-").stdout))
    assert [len(host.whole[kind]) for kind in ("watch", "exemptions", "protect")] == [3, 5, 10]
    assert [len(whole[kind]) for kind in ("watch", "exemptions", "protect")] == [30, 270, 270]
    assert "--discover" in refusal(run_cli("init", "--all", "-"))
