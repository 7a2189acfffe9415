import csv
import json

import pytest

from tests.support import refusal

HEAD = "user,patient,time\n"
GOOD = "7,0042,2026-02-16 10:00\n"
LOG = f"{HEAD}{GOOD}8,B2,2025-02-17 10:00\n8,gone,2026-02-16 11:00\n"


def test_every_import_says_what_it_understood(clinic):
    text = "Report\nuser,patient,time\n7,0042,02/16/2026 10:00\n# ok\n7,900,03/29/2026 02:30\n(3 rows)\n"
    result = clinic.cli("import", "-", "--format", "json", stdin=text)
    assert json.loads(result.stdout)[0]["added"] == 2
    for words in (
        "actor = 'user', subject = 'patient', at = 'time', action = none",
        "Europe/Berlin (the cycle's zone)",
        "month first (mdy), as line 3 shows",
        *("line 1 (above the header)", "line 4 (comment)", "line 6 (row count)"),
        "line 6 counts 3 rows, but the file holds 2",
        "line 5: the clocks repeat or skip this hour",
    ):
        assert words in result.stderr


@pytest.mark.parametrize("live", [[], ["--live"]])
def test_a_dry_run_foretells_the_import_and_stores_nothing(clinic, tmp_path, live):
    (tmp_path / "a").write_text(LOG.replace("2025", "2019"))
    (tmp_path / "b").write_text(f"{HEAD}{GOOD}7,0042,2026-02-17 10:00\n")
    state = """SELECT (SELECT count(*) FROM pg_inherits), (SELECT count(*) FROM sagdb.import), (SELECT count(*) FROM sagdb.queue),
                      pg_sequence_last_value(pg_get_serial_sequence('sagdb.import', 'import_id'))"""  # noqa: E501
    before = clinic.sql(state)
    result = clinic.cli("import", tmp_path, "--dry-run", "--format", "json", *live)
    assert (clinic.sql(state), clinic.stored()) == (before, [])
    for words in (
        "7 | 0042 | 2026-02-16 10:00:00+01:00 | read",
        "from 2019-02-17 10:00:00+01:00 to 2026-02-16 11:00:00+01:00",
        "2 of 3 rows (66.6%) resolve",
        "'gone' (line 4)",
        "8 on B2 (name)",
        "line 3 is 7 years before the rest",
    ):
        assert words in result.stderr
    assert json.loads(result.stdout) == [row | {"import_id": None} for row in clinic.json("import", tmp_path, *live)]


def test_several_files_are_all_or_nothing_and_each_can_be_retracted(clinic, tmp_path):
    (tmp_path / "a").write_text(HEAD + GOOD)
    (tmp_path / "b").write_text(HEAD + "8,B2,soon\n")
    assert "b, line 2" in refusal(clinic.cli("import", tmp_path)) and clinic.stored() == []
    (tmp_path / "b").write_text(HEAD + "8,B2,2026-02-16 11:00\n")
    first, second = clinic.json("import", tmp_path / "a", tmp_path / "b")
    assert (first["origin"], second["origin"]) == ("a", "b")
    clinic.json("import", "--retract", first["import_id"], "--reason", "wrong")
    assert clinic.stored() == ["8|B2|2026-02-16 10:00:00|read"]


def test_bad_rows_are_set_aside_as_text(clinic, tmp_path):
    text = 'user,card,time\n=1+1,d,never\n7,d,2026-02-16 10:00\n7,c,2026-02-16 10:00\n"7,d\n8,d,2062-01-01\n'
    options = ("--subject", "card", "--subject-by", "card", "--rejects", tmp_path / "bad.csv")
    for added in (1, 0):
        (result,) = clinic.json("import", "-", *options, stdin=text)
        assert (result["added"], result["rejected"]) == (added, 4)
    with (tmp_path / "bad.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = {row["line"]: row for row in csv.DictReader(file)}
    assert sorted(rows) == ["2", "4", "5", "6"] and rows["2"]["user"] == "'=1+1"
    assert "several keys: 0042, B2" in rows["4"]["reason"] and "future" in rows["6"]["reason"]


def test_rejects_never_replace_an_input(clinic, tmp_path):
    (tmp_path / "in").mkdir()
    (log := tmp_path / "in" / "log").write_text(LOG)
    (tmp_path / "link").hardlink_to(log)
    for source, target in ((log, log), (log, tmp_path / "link"), (log.parent, log.parent / "new"), ("-", log)):
        assert "--rejects" in refusal(clinic.cli("import", source, "--rejects", target, stdin=LOG))
    assert log.read_text() == LOG


def test_a_value_that_is_looked_up_in_vain_is_kept_apart_from_the_keys(clinic):
    text = "login,mrn,time,ward\nnull,900,2026-02-16 10:00,ICU\nlind,B2,2026-02-16 11:00,NULL\n"
    clinic.json("import", "-", "--actor-by", "login", "--subject-by", "mrn", "--keep", "ward", stdin=text)
    assert clinic.sql("SELECT actor, subject, context FROM sagdb.accesses ORDER BY at") == [
        ("1234", "B2", {"ward": "ICU"}),
        ("8", None, {"ward": None, "unresolved": {"subject": "B2"}}),
    ]
    assert "has no column 'mnr'" in refusal(clinic.cli("import", "-", "--subject-by", "mnr", stdin=text))


def test_force_stores_keys_that_nobody_has(clinic):
    (result,) = clinic.json("import", "-", "--force", stdin=f"{HEAD}1,2,2026-02-16 10:00\n")
    assert (result["added"], result["unscreened"]) == (1, 1)


@pytest.mark.parametrize(
    "options",
    [("--include", "event=CHART*n", "--include", "event=print"), ("--exclude", "patient=", "--exclude", "patient=0")],
)
def test_a_filter_leaves_rows_out_before_they_are_checked(clinic, options):
    text = "user,patient,time,event\n7,0042,2026-02-16 10:00,chart open\n7,NULL,never,login\n7,0,2026-02-16,logout\n"
    (result,) = clinic.json("import", "-", *options, stdin=text)
    assert (result["filtered"], clinic.stored()) == (2, ["7|0042|2026-02-16 09:00:00|chart open"])


def test_a_fhir_event_gives_a_row_for_each_patient_and_no_patient_passes_for_staff(clinic):
    event = {"resourceType": "AuditEvent", "action": "E", "recorded": "2026-02-16T10:00:00Z"}
    event["entity"] = [{"what": {"reference": f"Patient/{key}"}} for key in ("900", "B2")]
    agents = ([{"who": {"reference": who}, "requestor": True}] for who in ("Practitioner/7", "Patient/8"))
    clinic.json("import", "-", stdin="\n".join(json.dumps(event | {"agent": agent}) for agent in agents))
    assert {row.rsplit("|", 2)[0] for row in clinic.stored()} == {"7|900", "7|B2", "Patient/8|900", "Patient/8|B2"}


def test_a_watched_table_has_a_dry_run_and_names_its_unlikely_times(bare):
    bare.sql("INSERT INTO access_log VALUES (1, 1, '2030-01-01'), (1, 2, '2062-01-02'), (1, 3, '1900-01-01')")
    result = bare.configure().cli("import", "--table", "access_log", "--dry-run")
    assert "taken as they are: 2" in result.stderr and "alerts: 3" in result.stderr
    assert bare.count("sagdb.accesses") == 0
