"""`quiet`, `cleared`, `cycle.starts`, and the rule for an earlier violation."""

from datetime import UTC, datetime, timedelta

import pytest

from sagdb.deciding.context import load_context
from tests.support import EXPORT, MORNING, ORDINARY, PROTECT, SIZES, VIP, with_rule


def on_day(site, day):
    site.set_clock(MORNING + timedelta(days=day))


def judge(site, verdict):
    for audit in site.json("close-cycle", "--now", role="auditor"):
        site.cli("review", audit["ticket"], "--verdict", verdict, role="auditor")
    return audit["ticket"]


@pytest.mark.many_cases
@SIZES
def test_a_pair_that_got_through_is_quiet_but_logged_until_the_window_ends(site, filler):
    site.apply(cycle={"quiet": "7 days"}, protect=PROTECT, **EXPORT)
    site.respond(site.decided(1, VIP)[0], True)
    site.respond(site.decided(2, VIP)[0], False)
    site.log((3, VIP))
    site.work()
    on_day(site, 6)
    assert [site.request(actor, VIP)[:2] for actor in (1, 3)] == [(None, "allow")] * 2 and site.visible(1) == [VIP]
    assert "cycle.quiet" in " ".join(site.cli("explain", 1, VIP).stdout.split())
    site.log((1, VIP), *[(1, ORDINARY)] * filler)
    assert site.alerts("cycle_id > 1") == []
    assert (site.decided(2, VIP)[1], site.decided(3, VIP, action="export")[1]) == ("warn", "warn")
    site.log((1, VIP))
    site.close()
    assert ([a["actor"] for a in site.alerts("cycle_id > 1")], site.count("sagdb.queue")) == (["2", "3"], 0)
    on_day(site, 7.1)
    assert site.decided(1, VIP)[1] == "warn"
    assert (site.count(f"sagdb.accesses WHERE actor = '1' AND subject = '{VIP}'"), site.problems()) == (5, [])


def test_a_pair_judged_appropriate_is_cleared_until_that_is_corrected_or_runs_out(site):
    site.apply(cycle={"cleared": "90 days"})
    site.log((1, 1))
    ticket = judge(site, "inconclusive")
    assert site.json("explain", 1, 1)[0]["warn_probability"] is not None
    on_day(site, 10)
    site.cli("review", ticket, "--verdict", "appropriate", role="auditor")
    on_day(site, 99)
    assert site.request(1, 1)[:2] == (None, "allow") and site.request(2, 1)[1] == "pending"
    on_day(site, 101)
    assert site.request(1, 1)[1] == "pending"


def test_a_violation_ends_a_quiet_window_and_the_ready_rule_follows_its_actor(site):
    when = "access.actor in (select actor from sagdb.violations where judged_at > access.at - interval '1 year')"
    site.apply(cycle={"quiet": "7 days"}, **with_rule("again", when))
    site.log((1, 1))
    ticket = judge(site, "violation")
    site.log((1, 1), (1, ORDINARY), (2, ORDINARY))
    assert {(a["subject"], *a["rules"]) for a in site.alerts("cycle_id = 2")} == {
        ("1", "again", "name"),
        ("1500", "again"),
    }
    site.cli("review", ticket, "--verdict", "appropriate", role="auditor")
    assert site.request(1, 1501)[:2] == (None, "allow")


def test_imported_history_knows_the_window(site):
    site.apply(cycle={"quiet": "7 days"})
    lines = "".join(f"1,1,{MORNING - timedelta(days=back)}\n" for back in range(1, 16))
    assert site.json("import", "-", stdin=f"actor,subject,at\n{lines}")[0]["alerts"] == 3


@pytest.mark.parametrize(
    ("moment", "starts", "hours"),
    [
        (datetime(2030, 3, 6, 5, tzinfo=UTC), datetime(2030, 3, 5, 13, tzinfo=UTC), 24),
        (datetime(2030, 3, 6, 13, tzinfo=UTC), datetime(2030, 3, 6, 13, tzinfo=UTC), 24),
        (datetime(2030, 3, 10, 11, tzinfo=UTC), datetime(2030, 3, 9, 13, tzinfo=UTC), 23),
    ],
)
def test_a_day_starts_at_the_given_time_on_the_wall_clock(bare, moment, starts, hours):
    site = bare.configure(at=moment, cycle={"starts": "07:00", "timezone": "America/Chicago"})
    assert site.sql("SELECT starts_at, ends_at FROM sagdb.cycles") == [(starts, starts + timedelta(hours=hours))]


def test_a_night_shift_is_one_cycle_live_and_in_history(site):
    site.apply(cycle={"starts": "07:00"})
    night = MORNING.replace(hour=23)
    lines = "".join(f"1,1,{night - timedelta(days=back, hours=-late)}\n" for back in (4, 5) for late in (0, 3))
    assert site.json("import", "-", stdin=f"actor,subject,at\n{lines}")[0]["alerts"] == 2
    assert load_context(site.conn(), 1, None).decider.forecast.whole_cycle[0] < 200
    tickets = set()
    for hours in (0, 3, 9):
        site.set_clock(night + timedelta(hours=hours))
        tickets.add(site.request(1, 1)[0])
    assert len(tickets) == 2
