"""request_list: a page of subjects, and no alert."""

from datetime import timedelta

import pytest
from psycopg import errors

from tests.support import EXPORT, MORNING, ORDINARY, PROTECT, VIP


@pytest.fixture
def site(protected):
    return protected


def listed(site, actor, subjects, role="app", action="read"):
    query = "SELECT * FROM sagdb.request_list(%s, %s::text[], %s)"
    return site.sql(query, actor, [s and str(s) for s in subjects], action, role=role)


def outcomes(site, *arguments, **options):
    return [outcome for _, outcome in listed(site, *arguments, **options)]


def test_it_permits_the_harmless_and_stores_nothing_of_the_others(site):
    found = listed(site, 1, [1502, 7, VIP, "01501", 1502])
    assert found == [("1502", "allow"), ("7", "ask"), ("2000", "ask"), ("01501", "allow"), ("1502", "allow")]
    site.work()
    assert (site.visible(1), site.visible(2)) == ([1501, 1502], [])
    assert site.sql("SELECT subject, source, origin FROM sagdb.accesses ORDER BY 1") == [
        ("1501", "gate", "app"),
        ("1502", "gate", "app"),
    ]
    assert [site.count(f"sagdb.{table}") for table in ("alerts", "request", "unscreened")] == [0, 0, 0]
    assert site.one("SELECT remaining FROM sagdb.cycles") == pytest.approx(19.8)
    assert site.decided(1, VIP)[1] == "warn"


def test_an_alerting_subject_is_listed_only_once_the_actor_has_got_through(site):
    ticket, *_ = site.request(11, VIP)
    assert outcomes(site, 11, [VIP]) == ["ask"]
    site.work()
    assert outcomes(site, 11, [VIP]) == ["ask"]
    site.respond(ticket, False)
    assert (outcomes(site, 11, [VIP]), site.visible(11)) == (["ask"], [])
    site.respond(ticket, True)
    assert outcomes(site, 11, [VIP]) == ["allow"]
    site.close()
    assert (outcomes(site, 11, [VIP]), site.visible(11), len(site.alerts())) == (["ask"], [], 1)


def test_a_quiet_pair_is_listed_but_not_for_a_graver_action(site):
    site.apply(**EXPORT, protect=PROTECT, cycle={"quiet": "7 days"})
    site.respond(site.decided(11, VIP)[0], True)
    site.work()
    site.set_clock(MORNING + timedelta(days=1))
    assert outcomes(site, 11, [VIP], action="export") == ["ask"]
    assert (outcomes(site, 11, [VIP]), site.visible(11)) == (["allow"], [VIP])


def test_what_cannot_be_screened_is_not_allowed(site):
    assert listed(site, 1, [99999, "junk", None]) == [("99999", "ask"), ("junk", "ask"), (None, "ask")]
    assert outcomes(site, 999, [ORDINARY]) == ["ask"]
    site.apply(protect=PROTECT, rules={"vip": {"when": "1 / (subject.patient_id - 1501) = 7"}})
    assert outcomes(site, 1, [ORDINARY, 1501]) == ["allow", "ask"]
    site.connect().execute("LOCK TABLE patient")
    assert set(outcomes(site, 1, range(1502, 1900))) == {"ask"}
    assert site.visible(1) == [ORDINARY]


def test_a_user_role_lists_as_itself_and_not_in_its_own_transaction(site):
    assert outcomes(site, 11, [7, ORDINARY], role="alice") == ["ask", "allow"]
    host = site.connect("app")
    host.execute("SELECT sagdb.request_list(12, ARRAY[1501]), sagdb.act_as(12)")
    assert (host.execute("TABLE chart").fetchall(), site.visible(None, role="alice")) == ([], [ORDINARY])


def test_the_limits(site):
    assert listed(site, 1, []) == site.sql("SELECT * FROM sagdb.request_list(1, NULL)", role="app") == []
    for subjects, named in ((range(1001, 2002), "1001 subjects, and the limit is 1000"), ([1500, "9" * 513], "512")):
        with pytest.raises(errors.ProgramLimitExceeded, match=named):
            listed(site, 1, subjects)
    assert site.count("sagdb.accesses") == 0
    assert outcomes(site, 1, range(1001, 2001)).count("allow") == 999


def test_a_proceed_after_a_timeout_counts_before_any_worker_has_run(site):
    site.apply(protect=PROTECT, cycle={"timeout": "1 ms"})
    ((ticket, *_),) = site.sql("CALL sagdb.ask(11, 2000)", role="app")
    assert outcomes(site, 11, [VIP]) == ["ask"]
    site.respond(ticket, True)
    assert outcomes(site, 11, [VIP]) == ["allow"]
