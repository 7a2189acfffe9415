"""Whether accesses still arrive, and whether imports have left days out."""

import json
from datetime import timedelta

import pytest

from sagdb.worker.monitor import Monitor
from tests.events.test_events import events
from tests.mail.post import MAIL
from tests.support import MORNING, ORDINARY, eventually, refusal
from tests.worker.test_service import fetch

DAY, HOUR = timedelta(days=1), timedelta(hours=1)
STOPPED = "Accesses have stopped arriving"


def export(days, rows=1):
    """The accesses of these days after MORNING, a Tuesday."""
    lines = (f"11,{ORDINARY + n},{MORNING + day * DAY}\n" for day in days for n in range(rows))
    return "actor,subject,at\n" + "".join(lines)


def night(site, day, held=1, rows=1):
    """At 04:00 on a day, import the days before it."""
    site.set_clock(MORNING + day * DAY - 5 * HOUR)
    result = site.cli("import", "-", "--live", stdin=export(range(day - held, day), rows))
    assert result.exit_code == 0, result.stderr
    return result.stderr


def arrive(site, way, day):
    if way == "import":
        return night(site, day)
    site.set_clock(MORNING + day * DAY)
    if way.startswith("gate"):
        return site.request(11, ORDINARY, role="alice" if way == "gate" else "app")
    if way.startswith("watch"):
        return site.log((11, ORDINARY))
    view = "SELECT sagdb.patient_view('Practitioner/11', 'Patient/1500', NULL, 'https://ehr.example', sha256('a'))"
    return site.sql(view, role="app")


def alarms(site):
    return [f for f in site.json("doctor") if f["check"] == "arrivals" and f["status"] != "ok"]


@pytest.mark.many_cases
@pytest.mark.parametrize("way", ["import", "gate app", "gate", "watch public.access_log", "cds https://ehr.example"])
def test_a_way_that_falls_quiet_is_named_everywhere_until_it_is_retired(site, post, way):
    site.apply(mail=MAIL, cycle={"length": "1 month"})
    for day in range(1, 9):
        arrive(site, way, day)
        if day == 5:
            site.work()
    assert alarms(site) == []
    site.set_clock(MORNING + 29 * DAY)
    said = f"{way} last brought an access on 2030-03-13 at"
    assert said in site.findings("fail")
    assert said in " ".join(site.cli("status", role="auditor").stdout.split())
    assert [event for event in events(site) if said in event["message"]]
    site.json("close-cycle", role="auditor")
    site.work()
    digest = " ".join(post[0].get_content().split())
    assert f"{STOPPED}: {said}" in digest and "nothing wrong" not in digest

    assert "permission denied" in refusal(site.cli("arrivals", "--retire", way, "--reason", "x", role="auditor"))
    assert way in refusal(site.cli("arrivals", "--retire", "other", "--reason", "x"))
    assert site.cli("arrivals", "--retire", way, "--reason", "Replaced").exit_code == 0
    assert alarms(site) == []
    arrive(site, way, 30)
    assert {each["way"]: each["state"] for each in site.json("arrivals")}[way] == "arriving"


@pytest.mark.thorough
def test_the_metrics_say_when_a_way_last_brought_an_access(site):
    for day in range(1, 9):
        arrive(site, "gate app", day)
    site.set_clock(MORNING + 10 * DAY)
    monitor = Monitor()
    port = monitor.serve("127.0.0.1", 0)
    with site.workers(monitor=monitor):
        eventually(lambda: 'sagdb_way_in_quiet{way="gate app"} 1.0' in fetch(port, "/metrics")[1], 10)
        (line,) = [line for line in fetch(port, "/metrics")[1].splitlines() if line.startswith("sagdb_last_access")]
        site.set_clock(MORNING + 20 * DAY)
        eventually(lambda: "gate app last brought" in fetch(port, "/health")[1], 20)
        assert fetch(port, "/health")[0] == 503
    assert float(line.split()[-1]) == (MORNING + 8 * DAY).timestamp()


@pytest.mark.thorough
@pytest.mark.parametrize("way", ["import", "watch public.access_log"])
def test_a_clinic_that_shuts_at_weekends_and_on_holidays_gets_no_false_alarm(site, way):
    holidays = [(MORNING + day * DAY).date() for day in (20, 21)]
    site.apply(cycle={"holidays": list(map(str, holidays)), "length": "1 month"})
    for day in range(25):
        worked = (MORNING + (day - (way == "import")) * DAY).date()
        if worked.weekday() < 5 and worked not in holidays:
            arrive(site, way, day)
        site.set_clock(MORNING + day * DAY + 14 * HOUR)
        result = site.cli("arrivals", "--format", "json")
        assert "quiet" not in [each["state"] for each in json.loads(result.stdout)] and result.stderr == "", day
    site.set_clock(MORNING + 28 * DAY + 14 * HOUR)
    assert STOPPED in alarms(site)[0]["detail"]


def test_one_missed_night_is_a_caution_on_that_day(site):
    for day in range(1, 9):
        night(site, day)
    site.set_clock(MORNING + 9 * DAY)
    assert alarms(site) == []
    site.set_clock(MORNING + 9 * DAY + 2 * HOUR)
    assert [alarm["status"] for alarm in alarms(site)] == ["warn"]


def test_a_single_day_is_a_trial_only_if_another_way_goes_on(site):
    arrive(site, "import", 1)
    site.set_clock(MORNING + 9 * DAY)
    assert STOPPED in site.findings("warn")
    arrive(site, "gate app", 9)
    assert alarms(site) == [] and "(tried once)" in site.findings("ok")


@pytest.mark.many_cases
@pytest.mark.parametrize("end", ["import", "history", "give up"])
def test_the_days_that_no_file_held_are_named(site, end):
    for day in range(1, 8):
        assert "lack" not in night(site, day, held=3)
    lost = "accesses of 2030-03-12, 2030-03-13"
    assert f"{lost};" in night(site, 12, held=3)
    assert lost in site.findings("warn") and lost in " ".join(site.cli("status").stdout.split())
    if end == "import":
        site.json("import", "-", "--live", stdin=export([7, 8]))
    elif end == "history":
        assert "their alerts cannot be audited" in site.cli("import", "-", stdin=export([7, 8])).stderr
    else:
        assert "2030-03-12" in site.cli("arrivals", "--give-up", "--reason", "The vendor has none").stderr
    assert alarms(site) == []


def test_a_day_that_is_nearly_empty_or_retracted_is_named_too(site):
    for day in range(1, 6):
        said = night(site, day, rows=5 if day == 3 else 60)
    assert "accesses of 2030-03-07;" in said
    site.cli("import", "--retract", 2, "--reason", "The wrong file")
    assert "2030-03-06" in site.findings("warn")


def test_a_watch_that_has_never_brought_an_access_is_named_after_a_week(site):
    site.set_clock(MORNING + 6 * DAY)
    assert alarms(site) == []
    site.set_clock(MORNING + 8 * DAY)
    assert "watch public.access_log has brought no access yet" in site.findings("warn")


def test_a_frozen_export_that_still_adds_a_late_row_is_named(site):
    for day in range(1, 5):
        night(site, day)
    for day in (5, 6, 7, 8):
        site.set_clock(MORNING + day * DAY)
        site.json("import", "-", "--live", stdin=export([3], rows=day))
    assert "accesses of 2030-03-11" in site.findings("warn")
