"""The daily summary, and what the console remembers, always say what the log says."""

from datetime import timedelta

import pytest
from sagdb.db.investigating.leads import tallies

from sagdb.db import cycles, settings
from sagdb.leads import find_leads, queries
from sagdb.leads.days import calendar_for
from tests.leads.hospital import at, clean_log, day_start, keys, routine, run_until, spree, store


def keep(site, moment):
    site.set_clock(moment)
    site.work()


def twenty_days(site):
    site.configure()
    store(site, routine(range(10, 30)))
    keep(site, at(30, 9))


def by_day(rows):
    return {
        (row["part"], row["key"], day): (count, hours)
        for row in rows
        if row["part"] in ("actor", "burst")
        for day, count, hours in zip(row["days"], row["counts"], row["hours"], strict=True)
    }


def assert_true(site):
    """The oracle is the release's pass over the whole log."""
    conn, cycle = site.conn("auditor"), cycles.find(site.conn(), 1)
    span = calendar_for(settings.load(conn), cycle["starts_at"], cycle["ends_at"], cycles.now(conn)).span
    assert by_day(queries.summary(conn, span)) == by_day(tallies(conn, span, 8)) != {}


def untrue(site):
    return site.one("SELECT count(*) FROM sagdb.day_tally WHERE starts_at NOT IN (SELECT sagdb.true_tallies())")


def as_csv(rows):
    return "actor,subject,at\n" + "".join(f"{actor},{subject},{when.isoformat()}\n" for actor, subject, when in rows)


def watched(site, rows):
    site.conn("app").cursor().executemany("INSERT INTO access_log VALUES (%s, %s, %s)", rows)


def deferred(site, rows):
    site.apply(watch=[settings.load(site.conn()).document["watch"][0] | {"screen": "later"}])
    watched(site, rows)


def imported(site, rows, *flags):
    assert site.cli("import", "-", *flags, stdin=as_csv(rows)).exit_code == 0


def live(site, rows):
    imported(site, rows, "--live")


def with_the_clock_set_back(site, rows):
    site.set_clock(at(30, 1))
    watched(site, rows)
    site.set_clock(at(30, 9))


@pytest.mark.many_cases
@pytest.mark.parametrize("arrive", [watched, deferred, imported, live, with_the_clock_set_back])
def test_late_rows_and_retractions_show_at_once_and_after_the_worker(prepared, arrive):
    site, memory = prepared(twenty_days), {}

    def check(hour, wanted):
        for moment in (None, at(30, hour), at(30, hour + 1)):
            if moment:
                keep(site, moment)
            assert keys(find_leads(site.conn("auditor"), 1, memory).leads) == wanted
            assert_true(site)
        assert untrue(site) == 0 and site.count(f"sagdb.day_tally WHERE starts_at = '{day_start(29)}'") == 1

    assert not find_leads(site.conn("auditor"), 1, memory).leads
    arrive(site, [*spree(1, 29), *spree(2, 20, count=3)])
    check(10, [("volume", "1")])
    if arrive in (imported, live):
        assert site.cli("import", "--retract", 1, "--reason", "wrong file").exit_code == 0
        check(12, [])


def test_the_summary_is_read_and_a_search_is_not_repeated(prepared):
    site, memory = prepared(twenty_days), {}
    first = find_leads(site.conn("auditor"), 1, memory)
    site.sql("UPDATE sagdb.day_tally SET tally = ROW(0, NULL, NULL, NULL, NULL, NULL, NULL)")
    watched(site, [(1, 1500, at(30, 9))])
    keep(site, at(30, 9.5))
    assert first.judged and find_leads(site.conn("auditor"), 1, memory) == first
    assert not find_leads(site.conn("auditor"), 1).judged
    site.set_clock(at(30, 10.5))
    assert not find_leads(site.conn("auditor"), 1, memory).judged


def test_days_follow_the_wall_clock_and_old_ones_are_dropped(bare):
    # New York's clocks go forward on day 34.
    bare.configure(at=at(35, 12), cycle={"starts": "02:30", "timezone": "America/New_York"})
    store(bare, clean_log(1, 37, wards=1))
    keep(bare, day_start(38))
    assert_true(bare)
    assert bare.count("sagdb.day_tally WHERE ends_at - starts_at = '23 hours'") == 1
    assert bare.one("SELECT sum((tally).opened[1]) FROM sagdb.day_tally") > 0
    keep(bare, day_start(100))
    assert bare.one("SELECT min(starts_at) FROM sagdb.day_tally") > day_start(40)
    assert_true(bare)


def test_rows_dated_far_ahead_are_left_out_and_said(site):
    store(site, routine(range(15, 31)))
    store(site, spree(1, 30, hour=12), logged_at=at(30, 12) - timedelta(hours=25))
    run_until(site, 31)
    assert "dated over a day after they arrived: 60." in " ".join(find_leads(site.conn("auditor"), 1).notes)
    assert not find_leads(site.conn("auditor"), 2).leads
