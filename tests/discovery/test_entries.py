"""The watches, protected tables and exemptions that are offered, switched on and used."""

from datetime import UTC, datetime

import pytest

from sagdb.installation import roles
from tests.discovery.hosts import PEOPLE

RECORDS = """
    CREATE TABLE encounter (id int PRIMARY KEY, patient_id int {patient}, created_by int {staff});
    CREATE TABLE lab_orders (id int PRIMARY KEY, encounter_id int {encounter});
    CREATE TABLE lab_result (id int PRIMARY KEY, lab_order_id int {lab_orders});
    CREATE TABLE care_team (staff_id int {staff}, patient_id int {patient});
    CREATE TABLE shift (staff_id int {staff});
    INSERT INTO encounter VALUES (100, 10, 1), (101, 11, 1);
    INSERT INTO lab_orders VALUES (200, 100), (201, 101);
    INSERT INTO lab_result VALUES (300, 200), (301, 201);
    INSERT INTO care_team VALUES (2, 10);"""
TABLES = ("patient", "staff", "encounter", "lab_orders")


def records(keys=True):
    return PEOPLE + RECORDS.format(**{table: f"REFERENCES {table}" if keys else "" for table in TABLES})


@pytest.mark.parametrize("keys", [True, False], ids=["keys", "no keys"])
def test_tables_that_reach_the_subject_and_a_care_team(host, keys):
    host.discover(records(keys))
    assert not {"watch", "protect", "exemptions"} & set(host.file)
    assert set(host.entries("protect")) == {"encounter", "lab_orders", "lab_result", "care_team"}
    assert list(host.whole["exemptions"]) == ["care_team"]
    if keys:
        assert host.apply_each() == 5
    host.apply_all()
    site = host.site
    assert host.rules(1, 11) == ["same_last_name"]
    site.sql("INSERT INTO care_team VALUES (1, 11); GRANT SELECT ON ALL TABLES IN SCHEMA public TO app")
    assert host.rules(1, 11) == []
    roles.set_role(site.conn(), "app", "app", held=True)
    site.request(2, 10)
    with site.conn("app").transaction():
        site.sql("SELECT sagdb.act_as('2')", role="app")
        assert site.sql("SELECT id FROM lab_result", role="app") == [(300,)]


def test_a_name_that_the_values_belie_is_no_link(host):
    host.discover(f"{PEOPLE} CREATE TABLE imported (patient_id int); INSERT INTO imported VALUES (900), (901), (10)")
    assert host.entries("protect") == {}


def test_a_log_with_a_login_name_a_record_type_and_epoch_time(host):
    host.discover(f"""{records()}
        ALTER TABLE staff ADD login text; UPDATE staff SET login = lower(last_name);
        CREATE TABLE audit_trail (username text, record_type text, record_id text, ts bigint, action text, ip text);
        INSERT INTO audit_trail SELECT 'quill', kind, id, 1893553445000, 'view', '192.0.2.1' FROM (VALUES
            ('Patient', '12'), ('LabOrder', '201'), ('encounter', '100'), ('Okafor', 'x')) v (kind, id)""")
    assert "Okafor" not in host.text and "1 of 4 sampled rows name no known actor or subject" in host.prose
    assert "audit_trail" not in host.entries("protect")
    host.apply("watch")
    host.site.sql("INSERT INTO audit_trail SELECT * FROM audit_trail WHERE record_id <> 'x'")
    assert host.logged() == [("1", "10"), ("1", "11"), ("1", "12")]
    assert host.site.sql("SELECT DISTINCT at, action, context FROM sagdb.access") == [
        (datetime(2030, 1, 2, 3, 4, 5, tzinfo=UTC), "view", {"ip": "192.0.2.1"})
    ]


def test_logs_with_a_reference_an_array_and_a_child_record(host):
    host.discover(f"""{records()}
        CREATE TABLE api_log (agent text, target text, recorded text);
        CREATE TABLE search_log (user_id int, patient_ids int[]);
        CREATE TABLE result_views (viewer_id int REFERENCES staff, result int REFERENCES lab_result);
        CREATE TABLE error_log (message text);
        INSERT INTO api_log VALUES ('Practitioner/1', 'Patient/12', '2030-01-02 03:04:05+00');
        INSERT INTO search_log VALUES (2, '{{10, 11}}');
        INSERT INTO result_views VALUES (1, 300)""")
    assert set(host.entries("watch")) == {"api_log", "search_log", "result_views"}
    assert "no actor with a subject was found in them: public.error_log" in host.prose
    host.apply("watch")
    for table in host.entries("watch"):
        host.site.sql(f"INSERT INTO {table} SELECT * FROM {table}")
    assert host.logged() == [("1", "10"), ("1", "12"), ("2", "10"), ("2", "11")]


def test_what_could_not_be_applied_is_named_and_not_offered(host):
    host.site.sql(f"""{PEOPLE}
        CREATE TABLE note (patient_id int REFERENCES patient) PARTITION BY LIST (patient_id);
        CREATE TABLE note_10 PARTITION OF note FOR VALUES IN (10);
        CREATE TABLE sleeping (patient_id int REFERENCES patient);
        CREATE POLICY own ON sleeping USING (true)""")
    host.site.sql(
        """CREATE TABLE access_log (staff_id int REFERENCES staff, patient_id int REFERENCES patient);
           CREATE TABLE theirs (patient_id int REFERENCES patient);
           CREATE TABLE bundled (patient_id int REFERENCES patient);
           ALTER EXTENSION plpgsql ADD TABLE bundled;
           GRANT SELECT ON access_log, theirs TO owner""",
        role="postgres",
    )
    host.discover()
    assert list(host.entries("protect")) == ["note"] and host.entries("watch") == {}
    assert all(f"public.{name}" in host.prose for name in ("access_log", "theirs", "sleeping"))
    assert "bundled" not in host.text and "note_10" not in host.text
    host.apply_all()
    assert host.discover().entries("protect").keys() == {"note"}


def test_odd_names_stay_text(host):
    odd = """"'\\\n[types.x] %s {{é}}\u2028""".replace('"', '""')
    staff, patient, visit, log = (f'"s {odd}"."{name}{odd}"' for name in ("a", "b", "c", "log "))
    host.discover(
        f"""CREATE SCHEMA "s {odd}";
            CREATE TABLE {staff} ("select" int PRIMARY KEY, "last\n'name""\\" text COLLATE "C");
            CREATE TABLE {patient} ("k{odd}" int PRIMARY KEY, "Last % Name" text COLLATE "POSIX");
            CREATE TABLE {visit} ("order" int PRIMARY KEY, "p{odd}" int REFERENCES {patient},
                                  "user" int REFERENCES {staff});
            CREATE TABLE {log} ("v{odd}" int REFERENCES {visit}, "from" int REFERENCES {staff}, "t{odd}" date);
            INSERT INTO {staff} VALUES (1, 'Quill'), (2, 'Marsh');
            INSERT INTO {patient} VALUES (5, 'Quill');
            INSERT INTO {visit} VALUES (9, 5, 2)""",
        actors=staff,
        subjects=patient,
    )
    assert list(host.whole["types"]) == ["same_last_name"] and host.pair == ("1", "5", "same_last_name")
    assert all(line.isprintable() for line in host.text.split("\n"))
    assert host.apply_each() == 3
    host.site.sql(f"INSERT INTO {log} VALUES (9, 1, now())")
    assert host.logged() == [("1", "5")] and host.rules(1, 5) == ["same_last_name"]
