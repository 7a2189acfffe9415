"""Evidence, people and opened cases."""

from datetime import timedelta

import pytest
from psycopg import errors

from sagdb.cases import cases, people
from sagdb.compiler.showing import values_for
from sagdb.config import parse, starter
from sagdb.console import create_app
from sagdb.errors import ConfigError
from tests.support import EXPORT, MORNING, ORDINARY, SIZES, VIP, merged, refusal

NAMED = {"actors": {"display": ["last_name"]}, "subjects": {"display": ["last_name"]}}


@pytest.fixture
def site(site):
    site.apply(**NAMED)
    return site


def at(site, **later):
    site.set_clock(MORNING + timedelta(**later))


def case(site, ticket):
    return site.json("review", ticket, role="auditor")[0]


@SIZES
def test_a_case_keeps_the_names_and_values_of_the_moment_it_was_raised(site, filler):
    site.apply(**NAMED, rules={"vip": {"show": ["subject.weight + 1", "access.action"]}})
    site.log((1, 1), *[(1, ORDINARY)] * filler)
    site.request(2, VIP)
    site.sql("UPDATE staff SET last_name = 'Wed'; UPDATE patient SET last_name = 'Other', weight = 7")
    family, vip = (case(site, audit["ticket"]) for audit in site.json("close-cycle", "--now", role="auditor"))
    assert (family["actor_name"], family["subject_name"]) == ("Smith", "SMITH")
    assert family["rules"][0]["values"] == [["actor.last_name", "Smith"], ["subject.last_name", "SMITH"]]
    assert vip["rules"][0]["values"] == [["subject.weight + 1", "2"], ["access.action", "read"]]
    assert {row["actor_name"] for row in site.json("review")} == {"Smith"}
    assert "patient’s last name: SMITH" in site.cli("review", family["ticket"]).stdout


def test_the_ready_rules_have_a_default_and_a_bad_value_is_refused_or_harmless(site):
    labels = [[label for label, _ in values_for(rule)] for rule in parse(starter()).rules]
    assert labels[1:3] == [["actor.department", "subject.department"], ["miles apart"]]
    with pytest.raises(ConfigError, match=r"rules.vip.show: column subject.nope"):
        site.apply(rules={"vip": {"show": "subject.nope"}})
    site.apply(**NAMED, rules={"vip": {"show": "1 / (subject.weight - 1)"}})
    found = case(site, site.decided(1, VIP)[0])
    assert (found["outcome"], found["subject_name"], found["rules"][0]["values"]) == ("warn", "Brown", [])


def test_a_case_shows_what_was_around_it_and_says_what_it_leaves_out(site):
    for minute, pair in enumerate([(1, 1501), (12, 1), (1, 1), (1, 1502), (13, 1)]):
        at(site, minutes=minute)
        site.log(pair)
    at(site, hours=20)
    site.log(*[(1, 1)] * 250)
    site.work()
    first, second = site.alerts()
    found = case(site, first["ticket"])
    assert (len(found["accesses"]), found["accesses_in_all"]) == (200, 251)
    assert "These are 200 of 251" in site.cli("review", first["ticket"]).stdout
    assert [a["subject"] for a in found["around"]] == ["1501", "1", "1502"]
    assert [a["actor"] for a in found["others"]] == ["12", "13"]
    assert [other["ticket"] for other in found["history"]] == [str(second["ticket"])]


def test_a_case_counts_the_accesses_that_came_too_late_to_be_listed(site):
    site.log((1, 1), (1, 1))
    site.work()
    at(site, days=9)
    site.log((1, 1))
    found = case(site, site.alerts()[0]["ticket"])
    assert (len(found["accesses"]), found["accesses_in_all"]) == (2, 3)


@pytest.mark.parametrize("copied", [False, True])
def test_both_reports_give_each_accesss_outcome(site, copied):
    for minute, (actor, answer) in enumerate([(1, False), (1, True), (1, None), (2, False), (3, None)]):
        at(site, minutes=minute)
        ticket, *_ = site.decided(actor, VIP)
        if answer is not None:
            site.respond(ticket, answer)
    site.log((14, VIP))
    site.request(1, ORDINARY)
    at(site, hours=copied, minutes=4)
    site.work()
    site.request(4, VIP)
    assert site.count("sagdb.person_log") == 7 * copied
    found = [(row["actor"], row["outcome"]) for row in site.json("report", "--subject", VIP, role="auditor")]
    assert found[:4] == [("1", "deny"), ("1", "allow"), ("1", "allow"), ("2", "deny")]
    assert sorted(found[4:]) == [("14", "allow"), ("3", "warn"), ("4", "pending")]
    by_actor = site.json("report", "--actor", "001", role="auditor")
    assert [(row["subject_name"], row["outcome"]) for row in by_actor][::3] == [("Brown", "deny"), ("Brown", "allow")]
    assert "saw nothing" in site.cli("report", "--actor", 1, "--format", "html").stdout


def test_the_copy_by_person_misses_nothing_and_repeats_nothing(site):
    def listed():
        return sorted(int(row["subject"]) for row in site.json("report", "--actor", 11, role="auditor"))

    slow = site.connect("app")
    site.log((11, 1), conn=slow)
    site.log((11, 2))
    for subject, options in ((3, ()), (4, ("--live",)), (5, ()), (6, ("--live",))):
        site.json("import", "-", *options, stdin=f"actor,subject,at\n11,{subject},2030-03-01 10:00\n")
    assert listed() == [2, 3, 4, 5, 6]
    at(site, days=3)
    site.work()
    slow.commit()
    for import_id in (3, 4):
        site.cli("import", "--retract", import_id, "--reason", "Wrong")
    assert listed() == [1, 2, 3, 4]
    site.work()
    assert (listed(), site.count("sagdb.person_log")) == ([1, 2, 3, 4], 6)
    at(site, days=1)
    site.log((11, 7))
    at(site, days=4)
    site.work()
    assert (listed(), site.count("sagdb.person_log")) == ([1, 2, 3, 4, 7], 7)


def test_a_look_up_reads_no_more_of_a_longer_log(site):
    for day in range(3):
        at(site, days=day)
        site.sql("INSERT INTO access_log SELECT 11 + n % 10, 1001 + n % 900 FROM generate_series(1, 9000) n")
    at(site, days=40)
    site.work()
    site.sql("VACUUM ANALYZE")
    conn = site.connect("postgres")
    assert len(people.accesses(conn, "actor", ["11"], most=25, newest_first=True)) == 25
    assert len(people.accesses(conn, "subject", ["1001"])) == 30
    read = "SELECT sum(seq_tup_read + coalesce(idx_tup_fetch, 0)) FROM pg_stat_xact_user_tables WHERE relname ~ %s"
    # Of the copy, the accesses that tie for the latest time; of the log, the last range of its BRIN index.
    assert conn.execute(read, ["^person_log$"]).fetchone()[0] < 1000
    assert conn.execute(read, ["^access_[0-9d]"]).fetchone()[0] < 5000


def test_a_persons_page_lists_audits_and_opened_cases_alike(site):
    site.log((1, 1))
    site.close()
    opened = cases.open_case(site.conn("auditor"), "11", "1501", "A complaint")
    app = create_app(site.dsn("auditor"))
    client = app.test_client()
    client.get(f"/?token={app.extensions['admission'].token}")
    assert f"/alerts/{opened['ticket']}" in client.get("/people/subject?key=1501").text
    # Once among its alerts, and once among its cases.
    assert client.get("/people/actor?key=1").text.count(f"/alerts/{site.alerts()[0]['ticket']}") == 2


def test_search_by_name_or_key(site):
    site.sql("UPDATE patient SET last_name = 'O''Brien-Müller' WHERE patient_id = 1999")
    for text in ("obrien", "MULLER o'brien", " 01999 "):
        assert people.find(site.conn("auditor"), "subject", text, 5) == [{"key": "1999", "name": "O'Brien-Müller"}]
    assert [len(people.find(site.conn("auditor"), "actor", text, 5)) for text in ("smi", "%", "nobody")] == [5, 0, 0]


def test_an_opened_case_takes_verdicts_is_sealed_and_leaves_the_game_alone(site):
    site.log((11, ORDINARY), (1, 1))
    (opened,) = site.json("open-case", "011", ORDINARY, "--reason", "The patient complained", role="auditor")
    site.close()
    assert [(row["type"], row["actor"]) for row in site.json("review")] == [("opened", "11"), ("family", "1")]
    text = site.cli("review", opened["ticket"][:8], role="auditor").stdout
    assert "The patient complained" in text and "Opened by auditor" in text and "public.access_log" in text
    assert "Next: sagdb review" in site.cli("review", opened["ticket"], "--verdict", "violation", role="auditor").stderr
    total, *_ = site.json("report")
    assert (total["alerts"], total["audits"], total["violations"], total["estimated_violations"]) == (1, 1, 0, None)
    assert site.sql("SELECT actor FROM sagdb.violations") == [("11",)]
    assert site.sql("SELECT db_user, kind FROM sagdb.viewing") == [("auditor", "case")]
    site.close()
    assert site.problems() == []
    assert "needs an actor, a subject and a reason" in refusal(site.cli("open-case", 1, 1, "--reason", " "))
    assert "unknown actor" in site.cli("open-case", 99, 1, "--reason", "Left last year").stderr


def test_an_open_case_keeps_its_accesses_from_pruning(site):
    site.log((11, ORDINARY))
    (opened,) = site.json("open-case", 11, ORDINARY, "--reason", "A complaint")
    at(site, days=45)
    site.close(now=False)
    site.work()

    def outcomes():
        return [month["outcome"] for month in site.json("prune", "--older-than", "1 day") if month["accesses"]]

    assert "opened case" in outcomes()[0]
    site.cli("review", opened["ticket"], "--verdict", "appropriate")
    assert (outcomes(), site.json("report", "--actor", 11)) == (["removed"], [])


def test_the_queue_filters_and_puts_the_gravest_first(site):
    site.apply(**merged(NAMED, EXPORT))
    site.log((1, 1), (2, 2))
    site.close()
    site.request(3, 2, action="export")
    site.close()

    def actors(*options):
        return "".join(row["actor"] for row in site.json("review", *options, role="auditor"))

    assert [actors(), actors("--type", "family"), actors("--cycle", 2), actors("--subject", "02")] == [
        "312",
        "12",
        "3",
        "32",
    ]


def test_nobody_judges_their_own_case(site):
    site.cli("grant", "auditor", "alice")
    site.log((1, 1), (2, 1))
    own, other = (audit["ticket"] for audit in site.json("close-cycle", "--now"))
    opened = site.json("open-case", 1, ORDINARY, "--reason", "A hunch")[0]["ticket"]
    for ticket in (own, opened):
        with pytest.raises(errors.InsufficientPrivilege, match="you are the actor"):
            site.sql("SELECT sagdb.record_verdict(%s, 'appropriate')", ticket, role="alice")
    judged = site.cli("review", other, "--verdict", "appropriate", role="alice").stderr
    assert "Next" not in judged and "cannot tell" not in judged
    assert "cannot tell which actor" in site.cli("review", own, "--verdict", "appropriate", role="auditor").stderr


def test_the_next_case_is_found_behind_any_number_of_ones_own(site):
    site.sql("UPDATE staff SET login = 'auditor' WHERE staff_id = 11")
    site.sql("SELECT sagdb.open_case('11', n::text, 'A complaint') FROM generate_series(1, 120) n")
    assert cases.next_case(site.conn("auditor"), "") is None
    other = cases.open_case(site.conn(), "12", "1", "A hunch")["ticket"]
    assert cases.next_case(site.conn("auditor"), "")["ticket"] == other
