"""A key that resolves late, a changed calendar, a changed rule, a stepped clock: reports still agree with the log."""

from datetime import UTC, datetime, timedelta

import pytest

from sagdb.cases import people
from sagdb.cases.case_file import case
from tests.support import MORNING, ORDINARY, ROOT, SIZES, VIP, watching


def reported(site, party, key):
    return [(a["actor"], a["subject"]) for a in site.json("report", f"--{party}", key, role="auditor")]


def copy_by(site, moment):
    site.set_clock(moment)
    for _ in range(2):
        people.copy_all(site.conn())


def rescreen(site):
    site.sql("SELECT sagdb.rescreen(100, clock_timestamp())", role="worker")
    site.work()


@pytest.mark.many_cases
@pytest.mark.parametrize("cause", ["unknown", "locked"])
def test_an_access_goes_to_the_actor_whose_login_is_found_later(site, cause):
    host = site.connect()
    host.execute("LOCK staff" if cause == "locked" else "UPDATE staff SET login = NULL")
    if cause == "unknown":
        host.commit()
    for subject in (VIP, VIP, ORDINARY, 9999):
        site.sql("SELECT sagdb.request_access(NULL, %s, 'read', '{\"ward\": 3}')", str(subject), role="alice")
    host.execute("UPDATE staff SET login = 'alice' WHERE staff_id = 1")
    host.commit()
    copy_by(site, MORNING + timedelta(days=1))
    site.close(now=False)
    rescreen(site)
    # The login changes hands while one of the accesses still waits for its subject.
    site.sql("UPDATE staff SET login = CASE staff_id WHEN 2 THEN 'alice' END; INSERT INTO patient VALUES (9999)")
    rescreen(site)
    for day in (2, 3):
        assert sorted(reported(site, "actor", 1)) == [("1", str(key)) for key in (ORDINARY, VIP, VIP, 9999)]
        assert reported(site, "subject", VIP) == [("1", str(VIP))] * 2
        assert (reported(site, "actor", "role alice"), site.count("sagdb.accesses")) == ([], 4)
        shown = case(site.conn("auditor"), site.alerts()[0]["ticket"]).accesses
        assert [(a["at"], a["origin"], a["context"]) for a in shown] == [(MORNING, "alice", {"ward": 3})] * 2
        copy_by(site, MORNING + timedelta(days=day))
    site.close()
    assert site.problems() == []
    site.tamper("DELETE FROM sagdb.superseded")
    assert "superseded access" in site.problems()[0]


def test_the_upgrade_attributes_only_what_an_alert_bears_out(site):
    site.sql("UPDATE staff SET login = NULL")
    for subject in (VIP, ORDINARY):
        site.request(1, subject, role="alice")
    copy_by(site, MORNING + timedelta(hours=1))
    site.sql("UPDATE staff SET login = 'alice' WHERE staff_id = 1")
    rescreen(site)
    # The site as schema 0002 left it.
    site.tamper("DELETE FROM sagdb.access WHERE actor = '1'; DELETE FROM sagdb.superseded")
    site.tamper("UPDATE sagdb.person_log SET access_id = NULL")
    site.sql((ROOT / "migrations/versions/0003/99_late_keys.sql").read_text())
    assert reported(site, "subject", VIP) == reported(site, "actor", 1) == [("1", str(VIP))]
    assert reported(site, "actor", "role alice") == [("role alice", str(ORDINARY))]


@pytest.mark.many_cases
@SIZES
@pytest.mark.parametrize("kept_ids", [True, False])
def test_a_watched_row_whose_look_up_succeeds_later_counts_once(site, kept_ids, filler):
    site.sql(
        "CREATE TABLE visit (visit_id integer, patient_id integer); CREATE TABLE note (staff_id int, visit_id int)"
    )
    site.apply(watch=watching("note", subject="(select patient_id from visit v where v.visit_id = note.visit_id)"))
    site.sql("INSERT INTO note VALUES (1, 7), (1, 7), (1, 8)" + ", (12, 7)" * filler)
    if not kept_ids:
        site.sql("UPDATE sagdb.unscreened SET logged_ids = NULL")
    copy_by(site, MORNING + timedelta(hours=1))
    site.sql("INSERT INTO visit VALUES (7, %s)", VIP)
    rescreen(site)
    assert sorted(reported(site, "actor", 1), key=str) == [("1", str(VIP))] * 2 + [("1", None)]
    assert (len(reported(site, "subject", VIP)), site.count("sagdb.accesses")) == (2 + filler, 3 + filler)


def test_a_key_that_was_logged_before_the_first_apply_gets_its_one_spelling(bare):
    bare.request("01", f"0{VIP}", role="owner")
    bare.configure(at=None)
    assert reported(bare, "actor", 1) == reported(bare, "subject", VIP) == [("1", str(VIP))]


@pytest.mark.many_cases
@pytest.mark.parametrize("busy", [True, False])
def test_a_cycle_keeps_its_dates_and_a_remnant_gets_its_share(bare, busy):
    site, month = bare, {"length": "1 month", "budget": 124}
    site.configure(at=datetime(2030, 1, 10, tzinfo=UTC), cycle=month)
    site.set_clock(datetime(2030, 2, 10, tzinfo=UTC))
    site.close(now=False)
    if busy:
        site.log((1, VIP))
    moved = month | {"timezone": "America/Chicago"}
    for options in (["--dry-run"], []):
        said = site.run_apply(*options, cycle=moved).output
        assert ("cycle 3, a remnant from 2030-02-28 18:00 to 2030-03-01 00:00" in said) == busy
        assert ("share of the budget: 1.11 of 124" in said) == busy
    site.set_clock(datetime(2030, 3, 10, tzinfo=UTC))
    site.close()
    budgets = [budget for (budget,) in site.sql("SELECT budget FROM sagdb.cycles ORDER BY cycle_id")]
    assert budgets == pytest.approx([124, 124, *[124 / 112] * busy, 124, 124])
    january = ("--from", "2030-01-01", "--to", "2030-01-31")
    assert site.cli("report", *january).stdout.startswith("Cycle 1, 2030-01-01 00:00 (UTC) to 2030-02-01 00:00 (UTC)")
    assert [line["cycle_id"] for line in site.json("verify", *january)] == [1]
    assert "2030-01-01 00:00:00 (UTC)" in site.cli("report", *january, "--format", "html").stdout
    assert "Cycle 1, 2030-01-01 00:00" in site.cli("leads", "--cycle", 1).output
    assert site.problems() == []


def test_a_running_cycle_that_a_new_start_cuts_short_gets_its_share(site):
    site.set_clock(MORNING + timedelta(days=1))
    assert "share of the budget: 10 of 20" in " ".join(site.apply(cycle={"starts": "12:00"}).changes)
    assert site.sql("SELECT budget, remaining FROM sagdb.cycles WHERE cycle_id = 2") == [(10, 9.9)]


@pytest.mark.many_cases
@pytest.mark.parametrize("window", ["quiet", "cleared"])
def test_a_window_follows_the_condition_and_not_the_name(site, window):
    cycle = {window: "7 days"}
    site.apply(cycle=cycle)
    ticket = site.respond(site.decided(11, VIP)[0], True)[0]
    site.close()
    site.cli("review", ticket, "--verdict", "appropriate", role="auditor")
    # This one is decided only after its rule has lost its name.
    site.log((11, VIP))
    renamed = {"rules": {"vip": None, "star": {"when": " subject.vip\n"}}, "types": {"vip": {"rules": ["star"]}}}
    assert (
        f"carry the {window} windows of rules.vip over to rules.star" in site.run_apply(cycle=cycle, **renamed).output
    )
    site.log((11, VIP))
    site.work()
    assert (site.request(11, VIP)[:2], len(site.alerts())) == ((None, "allow"), 1)
    site.apply(cycle=cycle)
    for options in (["--dry-run"], []):
        said = site.run_apply(*options, cycle=cycle, rules={"vip": {"when": "subject.weight = 1"}}).output
        assert f"end the {window} windows of rules.vip, whose condition changes" in said
    assert site.decided(11, VIP)[1] == "warn"


@pytest.mark.parametrize("minutes", [60, 15 * 60 + 10], ids=["within a cycle", "over a boundary"])
def test_closing_mends_the_look_up_after_the_clock_stepped_back(site, minutes):
    site.log((1, ORDINARY))
    moment = MORNING + timedelta(minutes=minutes)
    copy_by(site, moment)
    site.sql("UPDATE sagdb.manual_clock SET moment = moment - interval '20 minutes'")
    site.log((2, ORDINARY))
    copy_by(site, moment + timedelta(minutes=1))
    site.close()
    assert [actor for actor, _ in reported(site, "subject", ORDINARY)] == ["1", "2"]
    assert not site.one("SELECT sagdb.mend_person_log(1)")
