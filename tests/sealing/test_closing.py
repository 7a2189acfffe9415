from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest

from sagdb.sealing.closing import close_cycles
from tests.support import MORNING, VIP, refusal


def probabilities(site):
    return dict(site.sql("SELECT subject, probability FROM sagdb.draw JOIN sagdb.alert USING (ticket)"))


def crowd(site):
    site.log(*[(5, subject) for subject in range(101, 401)])
    site.work()


def test_the_whole_budget_is_drawn_and_printed(site):
    crowd(site)
    audits = site.json("close-cycle", "--now", role="auditor")
    assert len(audits) == 20 == site.count("sagdb.audits")
    assert list(audits[0]) == ["ticket", "cycle_id", "actor", "subject", "type", "probability", "verdict"]
    assert site.json("close-cycle", "--cycle", 1, role="auditor") == audits
    assert site.json("close-cycle", role="auditor") == []
    (_, first_end, _), second = site.sql("SELECT starts_at, ends_at, remaining FROM sagdb.cycles ORDER BY cycle_id")
    assert second == (first_end, MORNING.replace(hour=0) + timedelta(days=1), 19.8)
    site.check_invariants()


def test_undecided_alerts_get_coverage_and_their_requests_an_answer(site):
    ticket, *_ = site.request(1, 1)
    site.log((2, 1))
    site.close()
    assert [(a["signal"], a["audit_probability"] > 0) for a in site.alerts()] == [("none", True)] * 2
    assert (site.count("sagdb.audits WHERE probability = 1"), site.decision(ticket)[1]) == (2, "warn")


def test_a_quit_is_not_audited_and_an_unanswered_warning_is(site):
    site.decided(1, VIP)
    site.respond(site.decided(2, VIP)[0], False)
    site.close()
    assert site.sql("SELECT actor FROM sagdb.audits") == [("1",)]


@pytest.mark.many_cases
@pytest.mark.parametrize("way", ["gate", "watch", "same record"])
def test_a_repeater_gets_the_reserve(site, way):
    site.apply(cycle={"reserve": 0.05, "policy": "sse"})
    site.decided(1, 50)
    site.respond(site.decided(1, VIP)[0], False)
    site.work()
    subject = VIP if way == "same record" else 1
    site.decided(1, subject) if way == "gate" else site.log((1, subject))
    crowd(site)
    site.close()
    found = probabilities(site)
    assert found.pop(str(subject)) == 1 and max(found.values()) < 0.5
    assert site.problems() == []


def test_proceeding_after_the_close_on_a_quit_warning_is_still_audited(site):
    ticket, *_ = site.decided(1, VIP)
    site.respond(ticket, False)
    site.close()
    assert site.respond(ticket, True)[1] == "allow"
    site.close()
    assert (site.sql("SELECT cycle_id, actor FROM sagdb.audits"), site.problems()) == ([(2, "1")], [])


def test_every_ended_cycle_is_closed_in_order(site):
    for day in range(3):
        site.set_clock(MORNING + timedelta(days=day))
        site.log((1, day + 1))
    assert "add --now" in refusal(site.cli("close-cycle", "--cycle", 3))
    assert "no cycle 9" in refusal(site.cli("close-cycle", "--cycle", 9))
    assert [audit["subject"] for audit in site.json("close-cycle")] == ["1", "2"]


def test_closers_at_once_draw_once(site):
    crowd(site)
    site.set_clock(MORNING + timedelta(days=1))
    connections = [site.connect("auditor", autocommit=True) for _ in range(4)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(close_cycles, connections))
    assert (site.count("sagdb.audits"), site.problems()) == (20, [])


def test_a_close_that_fails_leaves_nothing_and_the_next_one_finishes(site):
    crowd(site)
    site.sql("ALTER TABLE sagdb.seal ADD CONSTRAINT refuse CHECK (false)")
    assert site.cli("close-cycle", "--now").exit_code == 1
    assert (site.count("sagdb.draw"), site.count("sagdb.cycles WHERE closed_at IS NOT NULL")) == (0, 0)
    site.sql("ALTER TABLE sagdb.seal DROP CONSTRAINT refuse")
    assert len(site.json("close-cycle")) == 20
