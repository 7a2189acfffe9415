"""`sagdb load`. tests/data/people/EXPECTED.tsv has the right result of each of its files."""

import csv
import json
from datetime import timedelta

import pytest

from tests.exports.conftest import NIGHT, configure, drop
from tests.support import DATA, refusal

PEOPLE = DATA / "people"
THREE = [
    ("00101", "Quill", "4 Alder Way", "quill@h.example"),
    ("00102", "Muñoz", "9 Birch Rd", "munoz@h.example"),
    ("00103", "Tarn", "7 Cove St", "tarn@h.example"),
]
with (PEOPLE / "EXPECTED.tsv").open() as expected:
    SAME_THREE = [row[0] for row in csv.reader(expected, delimiter="\t") if row[2].startswith("the three people")]


def load(site, table, file, *options):
    """The counts of rows, added, changed, unchanged and missing; and what was said."""
    is_text = isinstance(file, str)
    done = site.cli(
        "load", table, "-" if is_text else file, *options, "--format", "json", stdin=file if is_text else None
    )
    assert done.exit_code == 0, done.output
    (row,) = json.loads(done.stdout)
    assert list(row) == ["rows", "added", "changed", "unchanged", "missing"]
    return tuple(row.values()), done.stderr


def staff(site):
    return site.sql("SELECT * FROM staff ORDER BY id")


def leavers(site):
    return [key for (key,) in site.sql("SELECT id FROM staff WHERE sagdb.has_left(id) ORDER BY id")]


def crowd(numbers, home="Elm St"):
    return "id,last_name,address\n" + "".join(f"{n:05},Name{n},{n} {home}\n" for n in numbers)


def test_each_form_of_a_list_gives_the_same_people(office):
    assert len(SAME_THREE) == 13
    for name in SAME_THREE:
        office.sql("DELETE FROM staff")
        assert load(office, "staff", PEOPLE / name)[0] == (3, 3, 0, 0, 0), name
        assert staff(office) == THREE, name


def test_a_bad_row_refuses_the_file_or_is_set_aside(office, tmp_path):
    assert "line 5" in refusal(office.cli("load", "staff", PEOPLE / "staff_short_row.csv"))
    assert staff(office) == []
    load(office, "staff", PEOPLE / "staff_short_row.csv", "--rejects", tmp_path / "bad.csv")
    assert staff(office) == THREE and "00199,Vale" in (tmp_path / "bad.csv").read_text()


def test_stray_quotes_never_make_one_person_of_three(office):
    done = office.cli("load", "staff", PEOPLE / "staff_stray_quotes.csv")
    assert len(staff(office)) == 3 or (not staff(office) and "line" in refusal(done))


def test_blanks_keep_what_is_stored_and_an_unchanged_list_rewrites_no_row(office):
    load(office, "staff", PEOPLE / "staff.csv")
    versions = office.sql("SELECT xmin::text, ctid::text FROM staff")
    counts, said = load(office, "staff", PEOPLE / "staff_addresses_blank.csv")
    assert counts == (3, 0, 0, 3, 0) and "address came empty" in said
    assert office.sql("SELECT xmin::text, ctid::text FROM staff") == versions
    assert load(office, "staff", PEOPLE / "staff_changes_only.csv", "--dry-run")[0] == (1, 0, 1, 0, 0)
    assert staff(office) == THREE and office.count("sagdb.list_load") == 2
    assert "list of changes" in load(office, "staff", PEOPLE / "staff_changes_only.csv")[1]
    assert staff(office) == [(*THREE[0][:3], "new.quill@h.example"), *THREE[1:]] and leavers(office) == []


def test_keys_that_lost_their_zeros_are_the_stored_ones(office):
    load(office, "patient", PEOPLE / "patient.csv")
    assert load(office, "patient", PEOPLE / "patient_zeros_lost.csv")[0] == (5, 1, 1, 3, 0)
    homes = dict(office.sql("SELECT id, address FROM patient"))
    assert sorted(homes) == [f"00050{n}" for n in range(1, 6)] and homes["000504"] == "4 Alder Way"


def test_keys_that_differ_only_by_zeros_stay_apart(office):
    load(office, "patient", "id,last_name\n007,Quill\n")
    assert load(office, "patient", "id,last_name\n007,Quill\n07,Tarn\n")[0] == (2, 1, 0, 1, 0)
    assert "line 2: '7' fits several keys" in refusal(
        office.cli("load", "patient", "-", stdin="id,last_name\n7,Zell\n")
    )


def test_names_and_addresses_match_however_each_file_spells_them(office):
    parts = "Employee No,Name,House Number,Street,Apt,City,ZIP\n1,Dr Mary Zell,4,Alder Way,,Omaha,68114\n"
    load(office, "staff", parts + "2,Bo van Yarrow Jr,1,Elm Ct,2,Omaha,68114\n")
    load(office, "patient", PEOPLE / "patient_full_names.csv")
    assert office.sql("SELECT last_name FROM patient ORDER BY id") == [("Zell",), ("Yarrow",)]
    pairs = "SELECT s.id, p.id FROM staff s, patient p WHERE sagdb.same_{0}(s.{1}, p.{1}) ORDER BY 1"
    assert office.sql(pairs.format("address", "address")) == [("1", "6")]
    assert office.sql(pairs.format("name", "last_name"))[0] == ("1", "5")


def test_two_people_under_one_key_are_not_merged(office):
    twice = "id,last_name,address\n1,Quill,4 Alder Way\n1,Tarn,4 Alder Way\n"
    assert "line 3: line 2 has this key too" in refusal(office.cli("load", "staff", "-", stdin=twice))


def test_a_leaver_stays_is_not_mailed_and_may_return(office, post):
    load(office, "staff", PEOPLE / "staff.csv")
    load(office, "patient", PEOPLE / "patient.csv")
    lines = (PEOPLE / "staff.csv").read_text().splitlines(keepends=True)
    assert load(office, "staff", "".join(lines[:1] + lines[2:]))[0] == (2, 0, 0, 2, 1)
    assert staff(office) == THREE and leavers(office) == ["00101"]
    assert office.json("import", PEOPLE / "access.csv", "--live")[0]["alerts"] == 3
    office.work()
    assert post.recipients() == ["tarn"]
    office.close()
    ticket = office.one("SELECT ticket FROM sagdb.audits WHERE actor = '00101'")
    assert "has left" in refusal(office.cli("review", ticket, "--ask", "user"))
    load(office, "staff", PEOPLE / "staff.csv")
    assert leavers(office) == [] and office.problems() == []


def test_a_status_or_a_last_day_marks_a_leaver_and_a_bad_row_does_not(office, tmp_path):
    load(office, "staff", PEOPLE / "staff.csv")
    load(office, "staff", "id,Status,Termination Date\n00101,Terminated,\n00102,,2027-01-31\n00103,,2026-11-30\n")
    assert leavers(office) == ["00101", "00103"]
    short = "id,last_name,address\n00101,Quill,\n00102\n00103,Tarn,\n"
    assert load(office, "staff", short, "--rejects", tmp_path / "bad.csv")[0][-1] == 0 and leavers(office) == []


def test_far_more_change_than_usual_needs_force(office):
    load(office, "staff", crowd(range(1, 201)))
    for unusual in (crowd(range(1, 201), "Oak Rd"), crowd(range(1001, 1201)), crowd(range(1, 131))):
        assert "--force" in refusal(office.cli("load", "staff", "-", stdin=unusual))
    assert office.count("staff") == 200 and leavers(office) == []
    for night in range(1, 5):
        load(office, "staff", crowd(range(1, 201 + night)))
    assert "--force" in refusal(office.cli("load", "staff", "-", stdin=crowd(range(1, 231))))
    assert load(office, "staff", crowd(range(1, 231)), "--force")[0] == (230, 26, 0, 204, 0)


def test_typed_columns_without_a_configuration(bare):
    bare.sql("ALTER TABLE patient ADD born date, ADD code varchar(3) NOT NULL DEFAULT 'x'")
    rows = "Patient ID,Surname,VIP,born,code\n0000007,,yes,31/01/1980,\n9000.0,Quill,N,02/03/1975,abc\n"
    assert load(bare, "patient", rows)[0] == (2, 1, 1, 0, 0)
    stored = bare.sql("SELECT last_name, vip, born::text, code FROM patient WHERE born IS NOT NULL ORDER BY patient_id")
    assert stored == [("SMITH", True, "1980-01-31", "x"), ("Quill", False, "1975-03-02", "abc")]
    bad = "patient_id,vip,weight,code\nx1,,,\n1,maybe,,\n2,,heavy,\n3,,,long\n,y,,\n"
    said = refusal(bare.cli("load", "patient", "-", stdin=bad))
    assert all(f"line {line}" in said for line in range(2, 7))
    assert "host's own" in refusal(bare.cli("load", "sagdb.leaver", "-", stdin=bad))
    assert "no column 'nome'" in refusal(bare.cli("load", "patient", "-", "--column", "nome=x", stdin=bad))


def test_visits_name_people_by_login_and_keep_their_keys(office, tmp_path):
    office.sql("ALTER TABLE staff ADD login text")
    office.sql(
        "CREATE TABLE visit (id serial PRIMARY KEY, patient_id text, staff_id text, starts timestamptz, ends date)"
    )
    configure(office)
    load(office, "staff", "id,last_name,login\n00101,Quill,mquill\n00102,Tarn,btarn\n")
    load(office, "patient", PEOPLE / "patient.csv")
    rows = "MRN,Provider,Visit Date,Visit Time,Discharge Date\n"
    rows += "501,MQUILL,12/10/2026,9:30,12/31/9999\n502,,12/11/2026,9:30,\n"
    file = drop(tmp_path, "visits.csv", rows)
    counts, said = load(office, "visit", file)
    assert counts == (1, 1, 0, 0, 0) and "near today" in said and "line 3 (a visit without" in said
    assert load(office, "visit", file)[0] == (1, 0, 0, 1, 0)
    stored = office.sql("SELECT patient_id, staff_id, starts = '2026-12-10 15:30Z', ends FROM visit")
    assert stored == [("000501", "00101", True, None)]


def test_a_leavers_login_goes_to_whoever_has_it_now(office):
    office.sql("ALTER TABLE staff ADD login text UNIQUE")
    load(office, "staff", "id,login\n1,jsmith\n2,b\n3,c\n")
    load(office, "staff", "id,login\n4,jsmith\n2,b\n3,c\n")
    assert office.sql("SELECT id FROM staff WHERE login = 'jsmith'") == [("4",)]


@pytest.mark.parametrize(("text", "cause"), [("", "empty"), ("name,town\nQuill,Omaha\n", "--column id=HEADER")])
def test_a_file_that_is_no_list_is_refused(office, text, cause):
    assert cause in refusal(office.cli("load", "staff", "-", stdin=text))
    assert staff(office) == []


def test_a_last_day_that_passes_needs_no_new_list(office):
    load(
        office,
        "staff",
        "id,Status,Last Day\n1,Term Employee,\n2,Active,2026-12-20\n3,Active,2020-01-31\n4,L,2020-01-31\n",
    )
    assert leavers(office) == ["4"]
    office.set_clock(NIGHT + timedelta(days=5))
    assert leavers(office) == ["2", "4"]


def test_a_second_line_is_kept_whatever_it_says(office):
    load(office, "staff", "id,Address 1,Address 2\n1,4 Elm St,2-B\n2,4 Elm St,Garden side\n3,c/o Tarn,4 Elm St\n")
    assert [row[2] for row in staff(office)] == ["4 Elm St 2-B", "4 Elm St Garden side", "4 Elm St"]


def test_a_visits_record_number_never_passes_for_a_key(office):
    office.sql("ALTER TABLE patient ADD mrn text; CREATE TABLE visit (patient_id text, staff_id text, starts date)")
    load(office, "patient", "id,mrn\n1,2\n2,3\n4,5\n")
    load(office, "staff", "id\n9\n")
    load(office, "visit", "MRN,Provider,Date,Status\n2,9,2026-12-14,Done\n3,9,2026-12-14,Cancelled\n")
    said = load(office, "visit", "Patient,Provider,Date\n4,9,2026-12-15\n", "--subject-by", "mrn")[1]
    assert office.sql("SELECT patient_id FROM visit") == [("1",)] and "explain nothing" in said


def test_fhir_gives_the_official_name_and_the_present_home(office):
    names = [{"use": "maiden", "family": "Tarn"}, {"use": "official", "family": "Quill", "given": ["Mary"]}]
    homes = [{"use": "old", "line": ["1 Old Rd"]}, {"line": ["4 Alder Way", "Apt 2"], "city": "Omaha"}]
    patient = {"resourceType": "Patient", "id": "p1", "name": names, "address": homes}
    users = [{"individual": {"reference": f"Practitioner/{key}"}} for key in "ab"]
    visit = {"resourceType": "Encounter", "id": "e", "subject": {"reference": "Patient/p1"}, "participant": users}
    entries = [{"resource": patient}, {"resource": visit | {"period": {"start": "2026-12-14T09:00:00Z"}}}]
    office.sql("CREATE TABLE visit (patient_id text, staff_id text, starts date)")
    for table in ("patient", "visit"):
        load(office, table, json.dumps({"resourceType": "Bundle", "entry": entries}))
    assert office.sql("TABLE patient") == [("p1", "Quill", "4 Alder Way Apt 2")]
    assert office.sql("SELECT patient_id, staff_id FROM visit ORDER BY 2") == [("p1", "a"), ("p1", "b")]
