"""screen = "later": the trigger stores, and the worker or the close screens."""

from datetime import timedelta

import pytest

from sagdb.cases import people
from sagdb.db import deferred
from sagdb.errors import SagdbError
from sagdb.reporting.status import concerns
from sagdb.sealing import closing
from tests.support import MORNING, ORDINARY, VIP, eventually, watching

LATER = watching("access_log", at="seen_at", screen="later")


def set_up(bare):
    bare.configure(watch=LATER)


@pytest.fixture
def site(prepared):
    return prepared(set_up)


def at(site, **later):
    site.set_clock(MORNING + timedelta(**later))


def logged(site, relation="sagdb.access"):
    return sorted(int(subject) for (subject,) in site.sql(f"SELECT subject FROM {relation}"))


def backlog(site):
    return site.sql("SELECT unscreened, backlog, backlog_age FROM sagdb.health", role="worker")[0]


def test_no_rule_runs_in_the_hosts_transaction_and_the_backlog_shows(site):
    site.sql("SET lock_timeout = '1ms'", role="app")
    holder = site.connect()
    holder.execute("LOCK TABLE staff, patient")
    site.log((1, 1), (1, ORDINARY), (11, VIP))
    site.sql("INSERT INTO access_log SELECT 1, 1 WHERE false", role="app")
    holder.rollback()
    at(site, seconds=5)
    assert (site.alerts(), backlog(site), logged(site, "sagdb.accesses")) == ([], (3, 3, 5), [1, ORDINARY, VIP])
    assert [row["subject"] for row in site.json("report", "--actor", 11, role="auditor")] == [str(VIP)]
    assert "3 accesses wait to be screened later" in site.findings("warn")
    assert not [concern for concern in concerns(site.json("status")[0]) if "creen" in concern]
    at(site, minutes=2)
    assert "the oldest for 120 s" in site.findings("fail") and "120 s behind" in site.cli("status").stdout

    assert site.work() == 2
    assert (site.pairs(), backlog(site)) == ([("1", "1"), ("11", "2000")], (0, 0, None))
    assert {alert["raised_at"] for alert in site.alerts()} == {MORNING}
    assert logged(site) == logged(site, "sagdb.accesses") == [1, ORDINARY, VIP]


def test_each_row_is_screened_once_whatever_the_order_of_commits(site):
    first, undone = site.connect("app"), site.connect("app")
    site.log((1, 1), conn=first)
    site.log((1, 9), conn=undone)
    at(site, seconds=1)
    site.log((1, 2))
    site.work()
    first.commit()
    undone.rollback()
    site.work()
    site.work()
    assert (logged(site), site.pairs()) == ([1, 2], [("1", "1"), ("1", "2")])


def test_workers_share_the_backlog_in_batches_of_any_size(site):
    for second, subjects in enumerate((range(1, 8), [8], range(9, 30))):
        at(site, seconds=second)
        site.log(*[(1, subject) for subject in subjects])
    dying, screen = site.connect("worker"), "SELECT sagdb.screen_deferred(%s)"
    assert dying.execute(screen, [1]).fetchone() == (1,)
    assert [site.one(screen, most, role="worker") for most in (1, 5, 100, 100)] == [1, 5, 16, None]
    dying.rollback()
    assert [site.one(screen, most, role="worker") for most in (2, 2)] == [2, 2]
    assert (backlog(site)[1], logged(site, "sagdb.accesses")) == (3, list(range(1, 30)))
    deferred.screen_all(site.conn("worker"))
    assert (logged(site), site.count("sagdb.queue")) == (list(range(1, 30)), 29)


def test_a_close_screens_what_is_left_in_the_cycle_that_it_came_in(site):
    site.log((1, 1))
    at(site, days=1)
    site.log((1, 1), (1, 2))
    at(site, days=2)
    site.log((1, 3))
    assert site.close(now=False) == [1, 2]
    assert sorted((a["cycle_id"], a["subject"]) for a in site.alerts()) == [(1, "1"), (2, "1"), (2, "2")]
    assert (site.count("sagdb.audits"), backlog(site)[1], site.problems()) == (3, 1, [])
    site.tamper("DELETE FROM sagdb.access WHERE subject = '2'")
    assert "accesses were altered, added or removed" in site.problems()[0]


@pytest.mark.parametrize("commits", ["between screening and seal", "after the close"])
def test_a_row_that_just_misses_a_close_is_sealed_and_drawn_by_the_next(site, monkeypatch, commits):
    slow = site.connect("app")
    site.log((1, 1), conn=slow)
    at(site, days=1)
    if commits != "after the close":
        screen_all = deferred.screen_all
        monkeypatch.setattr(closing.deferred, "screen_all", lambda *a, **k: (screen_all(*a, **k), slow.commit()))
    site.close(now=False)
    slow.commit()
    site.work()
    assert ([alert["cycle_id"] for alert in site.alerts()], site.problems()) == ([2], [])
    site.close()
    assert (site.count("sagdb.audits"), site.problems()) == (1, [])
    site.tamper("DELETE FROM sagdb.access")
    assert "accesses were removed" in site.problems()[0]


def test_a_locked_table_holds_the_close_back_and_loses_nothing(site):
    site.log((1, 1))
    at(site, days=1)
    holder = site.connect()
    holder.execute("LOCK TABLE patient")
    with pytest.raises(SagdbError, match="gave up on a lock"):
        site.close(now=False)
    holder.rollback()
    assert (site.close(now=False), site.count("sagdb.audits"), logged(site)) == ([1], 1, [1])


def test_a_broken_rule_and_unknown_keys_are_reported_and_the_rest_alerts(site):
    site.apply(watch=LATER, rules={"vip": {"when": "1 / (subject.patient_id - 2) = 7"}})
    site.log((1, 1), (1, 2), (1, 99999), (None, 1))
    site.work()
    (state,) = site.json("status")
    assert (site.pairs(), state["unscreened"], state["failing_rules"]) == ([("1", "1"), ("1", "2")], 3, ["rules.vip"])


@pytest.mark.parametrize(
    "change", ["RENAME patient_id TO other", "ALTER patient_id TYPE text", "ALTER seen_at TYPE text"]
)
def test_a_changed_column_fails_no_write_and_runs_no_rule(site, change):
    site.sql(f"ALTER TABLE access_log {change}; INSERT INTO access_log VALUES (1, '007', NULL)")
    assert (site.alerts(), backlog(site)[1]) == ([], 1)
    site.work()
    assert (site.pairs(), logged(site)) == ([("1", "7")], [7])


def test_the_look_up_by_person_and_prune_wait_for_the_backlog(site):
    site.log((11, ORDINARY))
    site.request(11, 1501)
    at(site, hours=1)
    for _ in range(2):
        people.copy_all(site.conn())
        assert len(site.json("report", "--actor", 11)) == 2
        deferred.screen_all(site.conn())
    assert logged(site, "sagdb.person_log") == [ORDINARY, 1501]
    slow = site.connect("app")
    site.log((11, 1502), conn=slow)
    at(site, days=62)
    site.close(now=False)
    slow.commit()
    assert "wait to be screened" in site.cli("prune", "--older-than", "1 day").stdout


def test_a_slow_rule_does_not_hold_up_a_warning(site):
    site.sql(
        """CREATE FUNCTION held_up() RETURNS boolean LANGUAGE plpgsql SET lock_timeout = 0
           AS 'BEGIN PERFORM pg_advisory_xact_lock_shared(7); RETURN true; END'"""
    )
    waits = "CASE access.source WHEN 'watch' THEN held_up() ELSE subject.vip END"
    site.apply(watch=LATER, rules={"vip": {"when": waits}})
    site.sql("SELECT pg_advisory_lock(7)")
    with site.workers():
        site.log((11, ORDINARY))
        eventually(lambda: site.count("pg_locks WHERE locktype = 'advisory' AND NOT granted"))
        assert site.sql("CALL sagdb.ask(12, 2000)", role="app")[0][1] == "warn"
        assert site.count("sagdb.answer WHERE timed_out") == 0
        site.sql("SELECT pg_advisory_unlock(7)")
        eventually(lambda: site.count("sagdb.alert") == 2)


def test_a_rule_that_reads_the_session_is_warned_of(site):
    warnings = site.apply(watch=LATER, rules={"vip": {"when": "session_user = 'app'"}}).warnings
    assert [warning for warning in warnings if "rules.vip reads the session" in warning]


def test_the_backlog_is_screened_before_its_keys_come_to_mean_other_people(site):
    site.sql("ALTER TABLE patient ADD mrn int UNIQUE; UPDATE patient SET mrn = 2001 - patient_id")
    site.log((1, 1))
    site.apply(watch=LATER, subjects={"key": "mrn"})
    site.work()
    assert [alert["type"] for alert in site.alerts()] == ["family"]


def test_a_batch_that_takes_too_long_is_tried_again_in_smaller_ones(site, monkeypatch):
    monkeypatch.setattr("sagdb.worker.screener._FIRST_LIMIT", 0.1)
    monkeypatch.setattr("sagdb.worker.screener._RETRY_SECONDS", 0)
    site.apply(watch=LATER, rules={"vip": {"when": "pg_sleep(0.06) IS NULL"}})
    site.log(*[(1, subject) for subject in range(1, 5)])
    with site.workers():
        eventually(lambda: site.count("sagdb.alert") == 4)
    assert logged(site) == [1, 2, 3, 4]
