from datetime import timedelta

import pytest

from sagdb.deciding.context import load_context
from tests.support import MORNING, refusal

WEEKDAYS = [day for back in range(1, 29) if (day := MORNING - timedelta(days=back)).weekday() < 5]


def load(site, rows, *options):
    text = "actor,subject,at\n" + "".join(f"{actor},{subject},{at}\n" for actor, subject, at in rows)
    return site.json("import", "-", *options, stdin=text)[0]


def days(moments, actor=1, subjects=30):
    return [(actor, subject, moment) for moment in moments for subject in range(1, subjects + 1)]


def forecast(site):
    return load_context(site.conn(), 1, None).decider.forecast.whole_cycle[0]


def test_retracted_history_leaves_the_forecast_and_reports_and_can_come_in_again(site):
    good, bad = load(site, days(WEEKDAYS)), load(site, days(WEEKDAYS, actor=2))
    assert forecast(site) == 60
    site.close()
    result = site.cli("import", "--retract", bad["import_id"], "--reason", "The wrong ward")
    assert result.exit_code == 0 and forecast(site) == 30
    assert {row["actor"] for row in site.json("report", "--subject", 1, role="auditor")} == {"1"}
    assert (site.count("sagdb.access"), site.problems()) == (good["added"] + bad["added"], [])
    assert [row["retracted_for"] for row in site.json("import", "--list", role="auditor")] == [None, "The wrong ward"]
    assert (load(site, days(WEEKDAYS, actor=2))["added"], forecast(site)) == (bad["added"], 60)
    assert load(site, days(WEEKDAYS))["import_id"] is None


def test_a_live_imports_decided_alerts_stand_marked_and_its_queued_ones_go(site):
    earlier = MORNING - timedelta(hours=1)
    decided = load(site, [(1, 1, earlier), (99, 1, earlier)], "--live")
    site.work()
    site.set_clock(MORNING + timedelta(minutes=1))
    queued = load(site, [(1, 2, earlier)], "--live")
    kept = load(site, [(1, 3, earlier)], "--live")
    site.request(1, 4)
    results = [site.json("import", "--retract", each["import_id"], "--reason", "Bad")[0] for each in (decided, queued)]
    assert [(r["alerts_marked"], r["alerts_dropped"]) for r in results] == [(1, 0), (0, 1)]
    assert (kept["import_id"], site.count("sagdb.unscreened"), site.count("sagdb.accesses")) == (3, 0, 2)

    site.close()
    assert site.sql("SELECT subject, retracted FROM sagdb.audits ORDER BY 1") == [
        ("1", True),
        ("3", False),
        ("4", False),
    ]
    ticket = site.alerts("retracted")[0]["ticket"]
    assert "groundless: “Bad”" in site.cli("review", ticket, role="auditor").stdout
    assert str(ticket)[:8] in site.cli("review", role="auditor").stderr and site.problems() == []
    site.check_invariants()


def test_a_later_import_that_may_have_relied_on_it_is_named(site):
    load(site, days(WEEKDAYS[:2]))
    load(site, days(WEEKDAYS[:3]))
    assert "Later imports (2)" in site.cli("import", "--retract", 1, "--reason", "Bad").stderr


def test_refusals(site):
    load(site, days(WEEKDAYS[:1]))
    assert "permission denied" in refusal(site.cli("import", "--retract", 1, "--reason", "Mine", role="auditor"))
    assert "--reason" in refusal(site.cli("import", "--retract", 1))
    assert "needs a reason" in refusal(site.cli("import", "--retract", 1, "--reason", " "))
    assert "no import 7" in refusal(site.cli("import", "--retract", 7, "--reason", "Bad"))
    site.cli("import", "--retract", 1, "--reason", "Bad")
    assert "already" in refusal(site.cli("import", "--retract", 1, "--reason", "Bad"))


@pytest.mark.parametrize("back", [43, 47, 60, 3000, 1])
@pytest.mark.parametrize("alone", [False, True], ids=["in the file", "by itself"])
def test_one_stray_date_does_not_thin_the_forecast(site, back, alone):
    rows, stray = days(day - timedelta(days=14) for day in WEEKDAYS), [(1, 1, MORNING - timedelta(days=back))]
    for part in (rows, stray) if alone else (rows + stray,):
        load(site, part)
    assert forecast(site) == 30
