"""`sagdb feed`."""

import json
import stat
from datetime import timedelta
from pathlib import Path

import pytest

from sagdb.errors import ConfigError
from sagdb.feeds import take_new
from sagdb.feeds.folder import day_in
from tests.exports.conftest import NIGHT, configure, drop
from tests.support import DATA, refusal

PEOPLE = DATA / "people"
FEEDS = [
    {"path": "access*", "every": "1 day"},
    {"path": "staff*", "into": "staff", "every": "2 days"},
    {"path": "patient*", "into": "patient"},
]
HEADER = "actor,subject,at\n"


@pytest.fixture
def folder(office, tmp_path):
    configure(office, feed=FEEDS)
    for name in ("staff.csv", "patient.csv"):
        drop(tmp_path, name, (PEOPLE / name).read_bytes())
    return tmp_path


def feed(site, folder, *options, status=0):
    done = site.cli("feed", folder, *options, "--format", "json")
    assert done.exit_code == status, done.output
    return {row["file"]: row["outcome"] for row in json.loads(done.stdout)}, done.stderr


def give(folder, name, as_name=None):
    return drop(folder, as_name or name, (PEOPLE / name).read_bytes())


def troubles(site):
    return [fault for fault in site.one("SELECT faults || cautions FROM sagdb.health") if "feed" in fault]


def test_lists_come_first_and_each_file_is_taken_once(office, folder):
    give(folder, "access.csv")
    drop(folder, "notes.txt", "Ask IT")
    drop(folder, "access.csv.part", "actor,sub")
    taken, said = feed(office, folder)
    assert list(taken) == ["staff.csv", "patient.csv", "access.csv"] and "No feed takes these files: notes.txt." in said
    assert len(office.alerts()) == 3 and feed(office, folder)[0] == {}
    give(folder, "access.csv", "access (1).csv")
    assert feed(office, folder)[0] == {"access (1).csv": "repeated"}
    give(folder, "access_zeros_lost.csv")
    feed(office, folder)
    assert office.count("sagdb.accesses WHERE at < '2026-12-16'") == 5 and troubles(office) == []


def test_a_new_hire_who_comes_after_the_log_is_screened(office, folder):
    drop(folder, "access.csv", f"{HEADER}00101,000504,2026-12-15 09:00\n104,000504,2026-12-15 09:00\n")
    feed(office, folder)
    drop(folder, "staff_new.csv", "id,last_name\n00104,Zell\n")
    feed(office, folder)
    office.work()
    assert office.pairs() == [("00104", "000504")]


def test_a_bad_row_is_kept_aside_and_in_health_until_it_is_mended(office, folder):
    office.set_clock(NIGHT + timedelta(days=3))
    file = give(folder, "access_one_bad_row.csv", "access.csv")
    feed(office, folder)
    assert office.count("sagdb.accesses") == 4 and "bad rows" in troubles(office)[0]
    assert "bad rows" in office.findings("fail") and "bad rows" in office.cli("status").output
    (waiting,) = office.json("feed", "--list")
    kept = Path(waiting["kept_in"])
    assert "line 6" in waiting["trouble"] and "00101,000501" in kept.read_text()
    assert stat.S_IMODE(kept.stat().st_mode) == 0o600
    mended = file.read_text().replace("000501,\n", "000501,2026-12-18 16:00:00\n")
    drop(folder, "access.csv", f"{HEADER}00101,000501,2026-12-19 01:00\n")
    feed(office, folder)
    assert troubles(office)
    drop(folder, "access_mended.csv", mended)
    feed(office, folder)
    assert office.count("sagdb.accesses") == 6 and troubles(office) == []


def test_a_bad_list_does_not_hold_back_the_log(office, folder):
    feed(office, folder)
    drop(folder, "staff.csv", "<html>Please log in</html>\n")
    give(folder, "access.csv")
    assert feed(office, folder, status=1)[0] == {"staff.csv": "refused", "access.csv": "taken"}
    assert len(office.alerts()) == 3 and "refused" in troubles(office)[0] and feed(office, folder)[0] == {}
    give(folder, "staff.csv")
    feed(office, folder)
    assert troubles(office) == []


def test_a_refused_log_outlives_the_next_nights_file_until_someone_answers_for_it(office, folder):
    drop(folder, "access.csv", "who,whom\n1,2\n")
    feed(office, folder, status=1)
    office.set_clock(NIGHT + timedelta(days=1))
    drop(folder, "access.csv", f"{HEADER}00101,000501,2026-12-16 09:00\n")
    feed(office, folder)
    (waiting,) = office.json("feed", "--list")
    assert Path(waiting["kept_in"]).read_text() == "who,whom\n1,2\n"
    assert "reason is empty" in refusal(office.cli("feed", "--done", waiting["id"], "--reason", " "))
    assert office.cli("feed", "--done", waiting["id"], "--reason", "Exported again").exit_code == 0
    assert troubles(office) == [] and office.one("SELECT reason FROM sagdb.accepted_silence") == "Exported again"


def test_a_refused_file_is_tried_again_once_its_feed_is_mended(office, folder):
    drop(folder, "access.csv", "who,subject,at\n00101,000501,2026-12-15 09:00\n")
    feed(office, folder, status=1)
    configure(office, feed=[{"path": "access*", "actor": "who"}, *FEEDS[1:]])
    assert feed(office, folder)[0] == {"access.csv": "taken"} and troubles(office) == []


def test_a_column_that_comes_empty_stays_in_health(office, folder):
    feed(office, folder)
    for _ in range(2):
        drop(folder, "staff.csv", (PEOPLE / "staff_addresses_blank.csv").read_bytes() + b"\n" * _)
        feed(office, folder)
        assert "came empty" in troubles(office)[0]
    give(folder, "staff.csv")
    feed(office, folder)
    assert troubles(office) == []


def test_a_file_that_is_still_being_written_waits(office, folder):
    whole = (PEOPLE / "access.csv").read_bytes()
    with drop(folder, "access.csv", whole[:50], age=5).open("ab"):
        assert feed(office, folder)[0]["access.csv"] == "waiting"
    drop(folder, "access.csv", whole[:60], age=5)
    assert feed(office, folder)[0] == {"access.csv": "waiting"} and troubles(office) == []
    office.set_clock(NIGHT + timedelta(hours=2))
    assert "still being written" in troubles(office)[0] and office.count("sagdb.accesses") == 0
    drop(folder, "access.csv", whole, age=5)
    assert feed(office, folder)[0] == {"access.csv": "taken"} and troubles(office) == []


def test_a_log_that_stops_or_repeats_is_late_and_an_unchanged_list_is_not(office, folder):
    give(folder, "access.csv")
    feed(office, folder)
    office.set_clock(NIGHT + timedelta(days=3))
    assert len(troubles(office)) == 2
    for name in ("access.csv", "staff.csv"):
        give(folder, name)
    assert set(feed(office, folder)[0].values()) == {"repeated"}
    assert [fault.split(":")[0] for fault in troubles(office)] == ["the feed access* is late"]


def test_a_list_that_comes_late_does_not_undo_a_later_one(office, folder):
    feed(office, folder)
    for day, home in ((15, "2 New Rd"), (14, "1 Old Rd")):
        drop(folder, f"staff_2026-12-{day}.csv", f"id,address\n00101,{home}\n")
        feed(office, folder)
    assert office.one("SELECT address FROM staff WHERE id = '00101'") == "2 New Rd"


def test_a_live_date_is_read_as_the_one_near_today(office, folder):
    office.set_clock(NIGHT.replace(year=2027, month=11, day=6))
    text = (PEOPLE / "access_us_dates.csv").read_text().replace("2026", "2027")
    assert "--date-order" in refusal(office.cli("import", "-", stdin=text))
    drop(folder, "access.csv", text)
    assert "near today" in feed(office, folder)[1]
    assert office.sql("SELECT DISTINCT extract(month FROM at) FROM sagdb.accesses") == [(11,)]


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ({"into": "staff"}, "path"),
        ({"path": "a", "full": True}, "is for a list"),
        ({"path": "a", "into": "staff", "keep": ["ward"]}, "is for a log"),
        ({"path": "a", "include": ["view"]}, "COLUMN=VALUE"),
    ],
)
def test_a_wrong_entry_is_refused(office, entry, cause):
    with pytest.raises(ConfigError, match=cause):
        configure(office, feed=[entry])


@pytest.mark.many_cases
@pytest.mark.parametrize(
    ("name", "first", "second"),
    [
        ("access_RPT4021.csv", "who,whom\n1,2\n", f"{HEADER}00101,000501,2026-12-16 09:00\n"),
        ("access.csv", "who,whom\n1,2\n", f"{HEADER}00101,000501,2026-12-15 23:59\n00101,000501,2026-12-16 19:00\n"),
        ("access_2026-12-15.csv", "who,whom\n1,2\n", HEADER),
        (
            "access.csv",
            f"{HEADER}00101,000501,2026-12-14 09:00,x\n00101,000501,2026-12-15 09:00\n",
            f"{HEADER}00101,000501,2026-12-15 09:00\n00101,000501,2026-12-16 09:00\n",
        ),
    ],
)
def test_a_file_that_lacks_the_lost_rows_clears_nothing(office, folder, name, first, second):
    drop(folder, name, first)
    office.cli("feed", folder)
    office.set_clock(NIGHT + timedelta(days=1))
    drop(folder, name, second)
    assert feed(office, folder)[0] == {name: "taken"} and len(office.json("feed", "--list")) == 1


def test_only_a_date_with_the_year_first_orders_files():
    names = ("s_12-14-2026_0412.csv", "s_20261215.csv", "s_2026-12-15T0405.csv", "s_2026-1215.csv")
    assert list(map(day_in, names)) == [None, "2026-12-15", "2026-12-15", None]


def test_an_older_list_is_refused_once_the_newer_has_gone(office, folder):
    newer = drop(folder, "staff_2026-12-15.csv", "id,address\n00101,2 New Rd\n")
    feed(office, folder)
    newer.unlink()
    drop(folder, "staff_2026-12-14.csv", "id,address\n00101,1 Old Rd\n")
    assert "would undo it" in feed(office, folder, status=1)[1]


def test_new_people_who_lack_a_usual_column_are_in_health(office, folder):
    feed(office, folder)
    drop(folder, "patient_new.csv", "id,last_name,Wohnort\n000600,Vale,4 Alder Way\n")
    assert "no values for address" in feed(office, folder, "--force")[1] and troubles(office)


def test_force_does_not_take_a_log_that_names_nobody(office, folder):
    drop(folder, "access.csv", f"{HEADER}000501,00101,2026-12-15 09:00\n")
    assert feed(office, folder, "--force", status=1)[0]["access.csv"] == "refused"


def test_rows_that_a_setting_made_bad_come_in_once_it_is_mended(office, folder):
    configure(office, feed=[FEEDS[0] | {"date_order": "dmy"}, *FEEDS[1:]])
    drop(folder, "access.csv", f"{HEADER}00101,000501,12/12/2026 09:00\n00101,000501,12/15/2026 09:00\n")
    feed(office, folder)
    assert troubles(office)
    configure(office, feed=FEEDS)
    feed(office, folder)
    assert office.count("sagdb.accesses") == 2 and troubles(office) == []


def test_a_service_holds_the_log_while_a_list_is_being_written(office, folder):
    drop(folder, "patient.csv", "id,last_name,address\n000504,Zell,4 Ald", age=5)
    give(folder, "access.csv")
    taken = take_new(office.conn(), folder, folder / ".aside", is_patient=True)
    assert [(each.file, each.outcome) for each in taken] == [("staff.csv", "taken"), ("patient.csv", "waiting")]


def test_a_name_in_another_case_an_empty_log_and_a_retracted_one(office, folder):
    give(folder, "access.csv", "Access.CSV")
    drop(folder, "december/access.csv", HEADER)
    assert "No feed takes these files: december/access.csv" in feed(office, folder)[1]
    office.cli("import", "--retract", 1, "--reason", "A trial")
    assert feed(office, folder)[0] == {} and office.count("sagdb.accesses") == 0
    give(folder, "access.csv", "Access.CSV")
    assert feed(office, folder)[0] == {"Access.CSV": "taken"} and office.count("sagdb.accesses") == 5
    office.set_clock(NIGHT + timedelta(days=2))
    drop(folder, "access_2.csv", HEADER)
    assert "the feed access* is late" in feed(office, folder)[1]


def test_a_file_that_is_loaded_by_hand_has_its_feeds_columns(office, folder):
    configure(office, feed=[FEEDS[1] | {"columns": {"address": "Wohnort"}}])
    office.cli("load", "staff", drop(folder, "staff_2.csv", "id,Wohnort\n7,1 Elm St\n"))
    assert office.sql("SELECT address FROM staff") == [("1 Elm St",)]
