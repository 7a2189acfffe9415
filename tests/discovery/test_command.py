"""The command, its refusals, and its care for the host."""

import tomllib

from sagdb.discovery import Limits
from tests.discovery.hosts import PEOPLE, Host
from tests.support import refusal, run_cli


def test_before_migrate_it_writes_a_file_and_the_next_steps(empty, tmp_path):
    empty.sql(PEOPLE)
    path = tmp_path / "my site.toml"
    done = empty.cli("init", "--discover", path)
    assert done.exit_code == 0 and done.stdout == ""
    for step in ("sagdb migrate", f"sagdb apply '{path}'", "sagdb explain 1 11", "CALL sagdb.ask('1', '11');"):
        assert f"  {step}\n" in done.stderr
    assert "--force" in refusal(empty.cli("init", "--discover", path))
    assert empty.cli("init", "--discover", "--force", path).exit_code == 0
    assert empty.cli("init", "--discover", "-").stdout == path.read_text(encoding="utf-8")


def test_it_chooses_targeted_with_a_floor_and_says_why(host):
    host.site.sql(PEOPLE)
    text = host.site.cli("init", "--discover", "-").stdout
    cycle = tomllib.loads(text)["cycle"]
    assert (cycle["policy"], cycle["even_share"]) == ("targeted", 0.2)
    assert "one particular record" in text and "spread evenly" in text


def test_where_it_cannot_tell_it_lists_the_candidates(host, tmp_path):
    site, path = host.site, tmp_path / "sagdb.toml"
    assert "no candidate" in refusal(site.cli("init", "--discover", path))
    site.sql(f"{PEOPLE} CREATE TABLE employees (LIKE staff INCLUDING ALL); INSERT INTO employees TABLE staff")
    line = refusal(site.cli("init", "--discover", path))
    assert all(words in line for words in ("public.employees", "public.staff", "--actors", "--subjects"))
    assert not path.exists()
    assert "no table or view staf;" in refusal(site.cli("init", "--discover", "--actors", "staf", path))
    chosen = site.cli("init", "--discover", "--actors", "employees", "-")
    assert tomllib.loads(chosen.stdout)["actors"]["table"] == "public.employees"
    assert "--discover" in refusal(run_cli("init", "--actors", "staff", path))


def test_it_refuses_when_no_rule_is_possible(host):
    host.site.sql(f"{PEOPLE} ALTER TABLE patient DROP last_name")
    line = refusal(host.site.cli("init", "--discover", "-"))
    assert "no rule is possible" in line and "found no last name for the subjects" in line


def test_it_says_what_it_could_not_read_and_writes_nothing(host):
    site = host.site
    site.sql(f"""{PEOPLE}
        CREATE TABLE busy (patient_id int); CREATE TABLE secret (patient_id int); CREATE TABLE traces (n int);
        CREATE FUNCTION trace() RETURNS int LANGUAGE sql SECURITY DEFINER
            AS 'INSERT INTO traces VALUES (1) RETURNING n';
        CREATE VIEW slow_patients AS SELECT p.* FROM patient p, pg_sleep(600);
        CREATE VIEW writing_patients AS SELECT trace() AS id, last_name FROM patient;
        GRANT SELECT ON patient, busy, slow_patients, writing_patients TO stranger;
        ALTER TABLE staff ADD address text;
        GRANT SELECT (staff_id, last_name) ON staff TO stranger""")
    site.connect().execute("LOCK busy")
    host.discover(role="stranger", limits=Limits(statement=0.4, lock=0.01))
    assert host.pair == ("1", "11", "same_last_name")
    for told in (host.prose, " ".join(host.draft.warnings)):
        assert "held a lock: public.busy" in told and "took too long: public.slow_patients" in told
        assert "privilege: public.secret, public.staff" in told
        assert "(ReadOnlySqlTransaction): public.writing_patients" in told
    assert site.count("traces") == 0


def test_when_the_time_has_run_out_it_goes_by_the_catalog(host):
    host.discover(PEOPLE, limits=Limits(overall=0))
    assert "for sampling had run out: public.patient, public.staff" in host.prose and host.pair is None
    host.apply()
    assert host.rules(1, 11) == ["same_last_name"]


def test_the_servers_time_zone_is_taken_if_it_names_a_place(host):
    host.site.sql(PEOPLE)
    for zone, written in (("America/Chicago", "America/Chicago"), ("EST", "UTC"), ("UTC+3", "UTC")):
        host.site.sql(f"ALTER DATABASE {host.site.dbname} SET timezone = '{zone}'")
        host.site.reconnect()
        assert Host(host.site).discover().file["cycle"]["timezone"] == written
