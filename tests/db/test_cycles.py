"""The calendar, and which cycle an alert or a setting belongs to."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from sagdb.game.chance import commitment
from tests.support import MORNING, VIP, with_rule

CHICAGO = ZoneInfo("America/Chicago")
DAY = timedelta(days=1)


@pytest.mark.parametrize(("day", "hours"), [(datetime(2030, 3, 10), 23), (datetime(2030, 11, 3), 25)])
def test_the_configured_zone_decides_the_cycle(bare, day, hours):
    midnight = day.replace(tzinfo=CHICAGO)
    site = bare.configure(at=midnight, cycle={"timezone": CHICAGO.key})
    site.sql("SET timezone = 'Asia/Tokyo'", role="app")
    site.sql(f"ALTER DATABASE {site.dbname} SET timezone = 'America/New_York'")
    for moment in (midnight.replace(hour=23, minute=59, second=59), midnight + DAY):
        site.set_clock(moment)
        site.log((1, 1))
    assert [a["cycle_id"] for a in site.alerts()] == [1, 2]
    site.work()
    assert [a["cycle_id"] for a in site.alerts()] == [1, 2]
    assert site.one("SELECT ends_at - starts_at FROM sagdb.cycles WHERE cycle_id = 1") == timedelta(hours=hours)


@pytest.mark.many_cases
@pytest.mark.parametrize("zone", ["America/Chicago", "America/Havana", "Australia/Lord_Howe"])
@pytest.mark.parametrize("length", ["1 hour", "8 hours", "1 day", "7 days", "1 month"])
def test_periods_tile_the_year(bare, zone, length):
    found = bare.sql(
        """SELECT bool_and(starts_at <= t AND t < ends_at), bool_and((sagdb.period(ends_at, z, l)).starts_at = ends_at)
           FROM (VALUES (%s, %s::interval)) v (z, l),
                unnest('{2030-03-09, 2030-04-05, 2030-10-04, 2030-11-02}'::timestamptz[]) d,
                generate_series(d, d + '3 days', '25 min') t, sagdb.period(t, z, l)""",
        zone,
        length,
    )
    assert found == [(True, True)]


@pytest.mark.parametrize(("length", "days"), [("1 week", (4, 11)), ("1 month", (1, 32))])
def test_weeks_start_on_monday_and_months_on_the_first(bare, length, days):
    site = bare.configure(cycle={"length": length})
    expected = tuple(datetime(2030, 3, 1, tzinfo=UTC) + (day - 1) * DAY for day in days)
    assert site.sql("SELECT starts_at, ends_at FROM sagdb.cycles") == [expected]


def test_cycles_roll_over_with_nobody_closing_them(site):
    for day in (0, 1, 400):
        site.set_clock(MORNING + day * DAY)
        assert site.request(1, 1)[1] == "pending"
    site.work()
    assert [a["cycle_id"] for a in site.alerts()] == [1, 2, 401]
    assert site.count("sagdb.cycles WHERE closed_at IS NULL") == 401


def test_an_alert_that_commits_after_the_close_moves_to_the_next_cycle(site):
    slow = site.connect("app")
    (ticket,) = slow.execute("SELECT ticket FROM sagdb.request_access('1', '2000')").fetchone()
    site.log((2, 1), (3, 1), conn=slow)
    site.log((3, 1))
    site.close()
    slow.commit()
    expected = [(1, "3"), (2, "1"), (2, "2")]
    assert sorted((a["cycle_id"], a["actor"]) for a in site.alerts()) == expected
    site.work()
    assert sorted((a["cycle_id"], a["actor"]) for a in site.alerts()) == expected
    assert site.decision(ticket) == site.request(1, VIP) == (ticket, "warn", "A VIP. Go on?")
    site.close()
    assert site.problems() == []


def test_a_straddler_joins_the_alert_that_its_pair_has_by_then(site):
    slow = site.connect("app")
    (ticket,) = slow.execute("SELECT ticket FROM sagdb.request_access('1', '2000')").fetchone()
    site.close()
    site.decided(1, VIP)
    slow.commit()
    site.work()
    assert (site.decision(ticket)[1], len(site.alerts())) == ("warn", 1)


def test_an_alert_is_never_decided_in_the_cycle_before_its_own(site):
    site.set_clock(MORNING + DAY)
    site.log((1, 1))
    site.set_clock(MORNING)
    assert site.work() == 0
    site.set_clock(MORNING + DAY)
    site.work()
    assert [(a["cycle_id"], a["signal"]) for a in site.alerts()] == [(2, "none")]


def test_a_later_alert_may_commit_first(site):
    slow = site.connect("app")
    site.log((1, 1), conn=slow)
    site.log((2, 1))
    assert site.work() == 1
    slow.commit()
    assert site.work() == 1


def test_settings_apply_at_once_until_there_is_an_alert(site):
    assert not site.apply(cycle={"budget": 7, "timezone": "Asia/Tokyo"}).deferred
    assert site.sql("SELECT budget, starts_at FROM sagdb.cycles") == [(7, datetime(2030, 3, 4, 15, tzinfo=UTC))]
    site.log((1, 1))
    changes = with_rule("heavy", "subject.patient_id = 1999", audit_cost=3)
    changes["types"]["family"] = {"audit_cost": 2}
    assert site.apply(cycle={"budget": 9}, **changes).deferred
    site.log((1, 2), (1, 1999))
    site.close()
    site.log((1, 1))
    site.work()
    assert site.sql("SELECT budget FROM sagdb.cycles ORDER BY cycle_id") == [(7,), (9,)]
    found = [(a["type"], a["config_version"], a["audit_cost"]) for a in site.alerts()]
    assert found == [("family", 2, 1), ("family", 3, 1), ("heavy", 3, 3), ("family", 3, 2)]


def test_a_queued_alert_outlives_its_rule(site):
    site.request(1, VIP)
    site.apply(rules={"vip": None}, types={"vip": None})
    assert site.work() == 1


def test_each_cycle_commits_to_a_fresh_secret(bare):
    bare.apply()
    bare.sql("SELECT sagdb.end_cycle_now()")
    found = bare.sql("SELECT secret, commitment FROM sagdb.secret JOIN sagdb.cycle USING (cycle_id)")
    assert len({secret for secret, _ in found}) == len(found) > 1
    assert all(len(secret) == 32 and commitment(secret) == stored for secret, stored in found)


def test_applying_the_same_file_changes_nothing(site):
    applied = site.apply()
    assert (applied.version, applied.changes) == (1, [])


def test_a_missing_partition_fails_nothing_and_the_worker_makes_them_ahead(site):
    site.log((1, 1))
    site.work()
    site.set_clock(MORNING + 31 * DAY)
    site.log((1, 1))
    assert site.sql("SELECT tableoid::regclass::text FROM sagdb.access ORDER BY logged_at") == [
        ("sagdb.access_default",),
        ("sagdb.access_2030_04",),
    ]


def test_partitions_are_made_while_the_host_is_writing(site):
    site.work()
    site.set_clock(MORNING + 31 * DAY)
    host = site.connect("app")
    site.log((1, 1), conn=host)
    site.work()
    assert site.one("SELECT to_regclass('sagdb.access_2030_07') IS NOT NULL")
