"""Rules and watches, on hosts of every shape."""

from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest

from sagdb.errors import ConfigError
from tests.support import ORDINARY, PAYOFFS, SIZES, VIP, eventually, merged, watching, with_rule


@SIZES
def test_every_watched_row_is_logged_and_a_pair_alerts_once(site, filler):
    site.log((1, 1), (1, 1), (2, 1), (11, 1), *[(1, ORDINARY)] * filler)
    assert site.count("sagdb.accesses WHERE source = 'watch' AND action = 'insert'") == 4 + filler
    assert site.pairs() == [("1", "1"), ("2", "1")]
    assert site.work() == 2
    assert all(a["signal"] == "none" and a["audit_probability"] > 0 for a in site.alerts())


def test_all_ways_in_meet_at_one_alert(site):
    site.log((1, VIP))
    ticket, *_ = site.request(1, VIP)
    site.work()
    assert [(a["ticket"], a["signal"]) for a in site.alerts()] == [(ticket, "none")]
    assert site.decision(ticket)[1] == site.request("001", VIP)[1] == "allow"


@SIZES
def test_several_rules_take_their_exact_type_or_else_the_most_harmful(site, filler):
    heavy = with_rule("heavy", "subject.weight > 1", auditor_missed=-900)
    both = {"types": {"both": {"rules": ["vip", "name"], "expected_alerts": 1, **PAYOFFS}}}
    site.apply(**merged(heavy, both))
    site.sql("UPDATE patient SET vip = patient_id IN (1, 3), weight = patient_id WHERE patient_id <= 3")
    site.log((1, 1), (1, 2), (1, 3), *[(1, ORDINARY)] * filler)
    assert {a["subject"]: a["type"] for a in site.alerts()} == {"1": "both", "2": "heavy", "3": "heavy"}


@SIZES
def test_an_exemption_is_logged_without_an_alert(site, filler):
    site.sql("CREATE TABLE visit AS SELECT 1 AS staff_id, 1 AS patient_id")
    when = "exists (select from visit v where v.staff_id = actor.staff_id and v.patient_id = subject.patient_id)"
    site.apply(exemptions={"care_team": {"when": when}, "unknown": {"when": "NULL::boolean"}})
    site.log((1, 1), (1, 2), *[(1, ORDINARY)] * filler)
    assert site.request(1, 1)[1] == "allow"
    assert (site.pairs(), site.count("sagdb.accesses")) == ([("1", "2")], 3 + filler)


@pytest.mark.many_cases
@SIZES
@pytest.mark.parametrize(
    ("damage", "repair"),
    [
        ("UPDATE patient SET weight = 0", "UPDATE patient SET weight = 1"),
        ("ALTER TABLE patient RENAME weight TO mass", "ALTER TABLE patient RENAME mass TO weight"),
        ("ALTER TABLE patient DROP weight", "ALTER TABLE patient ADD weight integer DEFAULT 1"),
        ("ALTER TABLE patient ALTER weight TYPE text", "ALTER TABLE patient ALTER weight TYPE int USING weight::int"),
    ],
)
def test_a_broken_rule_spares_the_host_and_the_other_rules(site, filler, damage, repair):
    site.apply(**with_rule("light", "1 / subject.weight > 0 AND subject.patient_id = 1999"))
    site.log((11, 1))
    site.sql(damage)
    site.log((1, 1), (11, 1999), *[(1, ORDINARY)] * filler)
    assert site.request(2, 1)[1] == "pending"
    assert (site.count("sagdb.accesses"), site.pairs()) == (4 + filler, [("1", "1"), ("2", "1")])
    assert "rules.light" in site.findings("fail")
    assert site.json("status")[0]["failing_rules"] == ["rules.light"]
    site.close()
    site.sql(repair)
    site.work()
    assert [(a["cycle_id"], a["subject"]) for a in site.alerts()] == [(1, "1"), (1, "1"), (2, "1999")]
    assert (site.count("sagdb.unscreened"), site.findings("fail")) == (0, "")


def test_an_apply_that_removes_a_rule_in_the_middle_of_a_write_fails_nothing(site):
    site.apply(**with_rule("slow", "subject.patient_id = 1999 AND pg_sleep(0.5) IS NOT NULL"))
    with ThreadPoolExecutor() as pool:
        writing = pool.submit(site.log, (11, 1999))
        eventually(lambda: site.sql("SELECT FROM pg_stat_activity WHERE wait_event = 'PgSleep'", role="postgres"))
        site.apply()
        writing.result()
    assert [(a["type"], a["config_version"]) for a in site.alerts()] == [("slow", 2)]


def test_a_large_statement_under_a_broken_rule_is_finished_by_the_worker(site):
    site.sql("ALTER TABLE patient DROP vip")
    site.log(*[(1, ORDINARY)] * 1100, (1, 1))
    assert site.count("sagdb.accesses") == 1101
    with site.workers():
        assert eventually(lambda: site.pairs()) == [("1", "1")]
    site.apply(rules={"vip": {"when": "false"}})
    assert site.count("sagdb.unscreened") == 0


@SIZES
def test_bad_keys_are_stored_and_counted(site, filler):
    site.log((None, 1), (1, None), (99, 1), (1, 99999), *[(1, ORDINARY)] * filler)
    assert site.request("x'; --", 1)[1] == site.request(10**30, 1)[1] == "allow"
    assert (site.count("sagdb.accesses"), site.json("status")[0]["unscreened"]) == (6 + filler, 6)
    site.sql("INSERT INTO staff VALUES (99, 'Smith')")
    site.work()
    assert (site.pairs(), site.count("sagdb.unscreened")) == ([("99", "1")], 5)


@SIZES
def test_a_locked_table_does_not_hang_the_host(site, filler):
    holder = site.connect()
    holder.execute("LOCK TABLE patient")
    site.log((1, 1), *[(1, ORDINARY)] * filler)
    assert site.count("sagdb.unscreened") == 1 + filler
    holder.rollback()
    assert site.work() == 1


@SIZES
@pytest.mark.parametrize(
    "change", ["RENAME staff_id TO who", "ALTER staff_id TYPE text", "DROP seen_at", "ADD extra integer"]
)
def test_a_changed_watched_table_is_still_screened(site, filler, change):
    site.log((11, 1))
    site.sql(f"ALTER TABLE access_log {change}")
    site.log((1, 1), *[(1, ORDINARY)] * filler)
    assert (site.pairs(), site.count("sagdb.accesses WHERE actor = '1'")) == ([("1", "1")], 1 + filler)


def test_odd_and_long_names(site):
    first, second = "t" * 62 + "1", "t" * 62 + "2"
    site.sql(
        f"""CREATE SCHEMA "EHR Data";
            CREATE TABLE "EHR Data"."user" ("User %s ID" int, "Last Name" text);
            INSERT INTO "EHR Data"."user" VALUES (1, 'Smith');
            CREATE TABLE {first} ("who's" int, "select" int); CREATE TABLE {second} (LIKE {first})"""
    )
    site.apply(
        actors={"table": '"EHR Data"."user"', "key": "User %s ID", "login": None, "display": ["Last Name"]},
        rules={"name": {"when": """sagdb.same_name(actor."Last Name", subject.last_name) AND '$$%\\' <> ''"""}},
        watch=[{"table": name, "actor": "who's", "subject": '"select"'} for name in (first, second)],
    )
    site.sql(f"INSERT INTO {first} VALUES (1, 1); INSERT INTO {second} SELECT 1, 2 FROM generate_series(1, 50)")
    assert (site.pairs(), site.one("SELECT sagdb.actor_name('1')")) == ([("1", "1"), ("1", "2")], "Smith")


UUID = "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11"


@pytest.mark.many_cases
@SIZES
@pytest.mark.parametrize(
    ("key_type", "keys", "spellings", "alerts"),
    [
        ("bigint", ["7"], ["7", "007", " +7"], ["7"]),
        ("numeric(10)", ["7"], ["7", "07.0"], ["7"]),
        ("text", ["7", "007"], ["7", "007"], ["007", "7"]),
        ("varchar(5)", ["ab", "AB"], ["ab", "AB"], ["AB", "ab"]),
        ("char(5)", ["ab"], ["ab", "ab  "], ["ab"]),
        ("uuid", [UUID], [UUID, UUID.upper(), UUID.replace("-", "")], [UUID]),
    ],
)
def test_keys_are_equal_where_the_host_says_so(site, filler, key_type, keys, spellings, alerts):
    site.sql(
        f"""CREATE DOMAIN key AS {key_type}; CREATE TABLE person (id key PRIMARY KEY, last_name text);
            CREATE TABLE trail (staff_id text, patient_id int)"""
    )
    site.sql("INSERT INTO person SELECT unnest(%s::text[])::key, 'Smith'", keys)
    site.apply(actors={"table": "person", "key": "id", "login": None}, watch=watching("trail"))
    site.sql("INSERT INTO trail SELECT unnest(%s::text[]), 1", spellings * (1 + filler))
    for spelling in spellings:
        site.request(spelling, 1)
    site.work()
    assert (site.pairs(), site.count("sagdb.unscreened")) == ([(key, "1") for key in alerts], 0)


def test_actors_may_be_a_view_and_a_watched_table_needs_no_simple_key(site):
    site.sql(
        """CREATE VIEW people AS SELECT * FROM staff UNION ALL SELECT * FROM staff;
           CREATE TABLE trail (staff_id int, patient_id int, PRIMARY KEY (staff_id, patient_id))"""
    )
    site.apply(actors={"table": "people"}, watch=watching("trail"))
    site.sql("INSERT INTO trail SELECT 1, generate_series(991, 1040)")
    assert (len(site.pairs()), site.count("sagdb.accesses")) == (10, 50)


def test_each_row_of_a_partitioned_table_is_screened_once(site):
    site.sql(
        """CREATE TABLE trail (part int, staff_id int, patient_id int) PARTITION BY LIST (part);
           CREATE TABLE trail_1 PARTITION OF trail FOR VALUES IN (1)"""
    )
    site.apply(watch=watching("trail", where="trail.patient_id < 100"))
    site.sql(
        """CREATE TABLE trail_2 (patient_id int, staff_id int, part int);
           ALTER TABLE trail ATTACH PARTITION trail_2 FOR VALUES IN (2);
           INSERT INTO trail VALUES (1, 1, 1), (2, 1, 2), (2, 1, 100); INSERT INTO trail_1 VALUES (1, 1, 3);
           INSERT INTO trail_2 VALUES (4, 1, 2)"""
    )
    with site.conn().cursor().copy("COPY trail FROM STDIN") as copy:
        copy.write("1\t1\t5\n2\t1\t6\n")
    assert site.sql("SELECT actor, subject FROM sagdb.accesses ORDER BY 2") == [("1", str(n)) for n in range(1, 7)]
    assert site.count("sagdb.unscreened") == 0


@SIZES
def test_where_on_at_and_action(site, filler):
    site.sql("CREATE TABLE trail (staff_id int, patient_id int, at timestamp, verb text)")
    entry = watching("trail", where="verb <> 'skip'", on=["update", "delete"], at="at", action="verb")
    site.apply(cycle={"timezone": "Asia/Tokyo"}, watch=entry)
    site.sql("INSERT INTO trail VALUES (1, 1, '2020-01-01 09:00', 'view')")
    site.sql("INSERT INTO trail SELECT 1, 2, 'infinity', 'skip' FROM generate_series(0, %s)", filler)
    site.sql("SET timezone = 'America/Lima'; UPDATE trail SET staff_id = 2; DELETE FROM trail")
    found = site.sql("SELECT actor, action, at = '2020-01-01 00:00Z' FROM sagdb.accesses")
    assert (found, [a["cycle_id"] for a in site.alerts()]) == ([("2", "view", True)] * 2, [1])


def test_history_outlives_the_hosts_tables(site):
    site.log((1, 1))
    site.sql("TRUNCATE access_log; DROP TABLE access_log, patient")
    assert site.request(1, 1)[1] == "allow"
    assert (site.count("sagdb.accesses"), site.work()) == (2, 1)
    assert "there is no table or view public.patient" in site.findings("fail")


@SIZES
def test_search_path_and_temp_tables_have_no_effect(site, filler):
    host = site.connect("app", autocommit=True)
    for name in ("access", "queue", "cycle", "config", "staff", "patient", "sagdb_rows", "pg_attribute", "text"):
        host.execute(f"CREATE TEMP TABLE {name} (x int)")
    host.execute("SET search_path = ''")
    host.execute("INSERT INTO public.access_log SELECT 1, 1 FROM generate_series(0, %s)", [filler])
    with site.workers():
        assert host.execute("CALL sagdb.ask('2', '2000')").fetchone()[1] == "warn"
    assert (site.pairs(), site.count("sagdb.unscreened")) == ([("1", "1"), ("2", "2000")], 0)


@SIZES
def test_the_callers_settings_neither_move_nor_break_a_rule(site, filler):
    site.sql("UPDATE staff SET last_name = 'Smíth' WHERE staff_id = 1")
    night = with_rule("night", "extract(hour FROM access.at) = 3 AND subject.patient_id = 1999")
    site.apply(cycle={"timezone": "America/Chicago"}, **night)
    site.sql("SET timezone = 'Asia/Tokyo'; SET standard_conforming_strings = off; SET row_security = off", role="app")
    site.log((1, 1), (11, 1999), *[(1, ORDINARY)] * filler)
    assert (site.pairs(), site.count("sagdb.unscreened")) == ([("1", "1"), ("11", "1999")], 0)


def test_a_writer_needs_no_sagdb_role(site):
    site.log((1, 1), conn=site.conn("stranger"))
    assert site.pairs() == [("1", "1")]


@SIZES
def test_a_prepared_transaction_works_without_notifications(site, filler):
    site.apply(worker={"notify": False})
    host = site.connect("app", autocommit=True)
    with site.workers():
        host.execute("BEGIN; SELECT sagdb.request_access('2', '1')")
        site.log((1, 1), *[(1, ORDINARY)] * filler, conn=host)
        host.execute("PREPARE TRANSACTION 'two-phase'")
        host.execute("COMMIT PREPARED 'two-phase'")
        site.drained()
    assert site.count("sagdb.alert") == 2


@pytest.mark.many_cases
@pytest.mark.parametrize("level", ["READ_COMMITTED", "REPEATABLE_READ", "SERIALIZABLE"])
def test_opposite_orders_and_strict_isolation_never_fail_the_host(site, level):
    hosts, batch = [site.connect("app"), site.connect("app")], [(1, n) for n in range(1, 101)]
    for host in hosts:
        host.isolation_level = psycopg.IsolationLevel[level]
        host.execute("SET lock_timeout = '2s'")
    site.log(*batch[:50], conn=hosts[0])
    site.log(*batch[:49:-1], conn=hosts[1])
    site.log(*batch)
    site.work()
    site.close()
    site.log(*batch[50:], conn=hosts[0])
    site.log(*batch[49::-1], conn=hosts[1])
    for host in hosts:
        host.commit()
    site.work()
    assert (site.count("sagdb.accesses"), site.count("sagdb.unscreened")) == (300, 0)
    # A transaction that keeps its snapshot does not see the close, so its pairs stay in the first cycle.
    assert len(site.alerts()) == (200 if level == "READ_COMMITTED" else 100)


@pytest.mark.many_cases
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"actors": {"table": "nowhere"}}, "actors.table: there is no table"),
        ({"actors": {"table": "a b; c"}}, "actors.table: there is no table"),
        ({"subjects": {"key": "patientid"}}, "subjects.key: .* did you mean patient_id"),
        ({"subjects": {"key": "vip"}}, "subjects.key: 'vip' is of type bool"),
        ({"rules": {"vip": {"when": "subject.vipp"}}}, "rules.vip.when: column subject.vipp does not exist"),
        ({"rules": {"vip": {"when": "subject.weight"}}}, "rules.vip.when: .* must be type boolean"),
        ({"rules": {"vip": {"when": "true) OR (true"}}}, "rules.vip.when: syntax error"),
        ({"rules": {"vip": {"when": "true); DROP TABLE chart; SELECT (1"}}}, "rules.vip.when: cannot insert multiple"),
        ({"exemptions": {"e": {"when": "nope"}}}, "exemptions.e.when"),
        ({"watch": watching("access_log", at="staff_id")}, r"watch\[1\].at: .* timestamp"),
        ({"watch": watching("access_log", where="nope")}, r"watch\[1\].where"),
        ({"watch": watching("access_log") * 2}, r"watch\[2\] repeats watch\[1\]"),
        ({"watch": watching("sagdb.access")}, r"watch\[1\].table"),
        ({"protect": [{"table": "chart", "subject": "id"}]}, r"protect\[1\].subject"),
        ({"cycle": {"timezone": "CET"}}, "cycle.timezone"),
    ],
)
def test_apply_names_the_key_at_fault_and_changes_nothing(site, changes, message):
    with pytest.raises(ConfigError, match=message):
        site.apply(**changes)
    assert (site.count("sagdb.config"), site.count("chart")) == (1, 2000)
