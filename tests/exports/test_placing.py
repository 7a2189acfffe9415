"""What the first run of `sagdb start` takes each file and column for."""

import shutil
import tomllib

import pytest

from sagdb.config import parse
from sagdb.errors import InputError
from sagdb.starting import Wishes, placing, planning, settings_file
from tests.exports.conftest import drop
from tests.support import ROOT

SAMPLE = ROOT / "examples" / "sample"
ROLES = {"employees.csv": "staff", "patients.csv": "patients", "visits.csv": "visits", "access_log.csv": "log"}
LOG = "user,patient,time\n1,1,2026-12-15 09:00\n2,2,2026-12-15 09:30\n"
ALIKE = "id,last_name\n1,Quill\n2,Tarn\n"


def planned(folder, **wishes):
    wishes = Wishes(**wishes)
    plan = planning.plan(placing.place(folder, folder / "home", wishes, lambda _: None), wishes)
    parse(text := settings_file.text_of(plan, wishes))
    return plan, tomllib.loads(text)


def roles(plan):
    return {feed.export.file.name: feed.role for feed in plan.feeds}


def test_files_are_told_by_their_content_even_against_their_names(tmp_path):
    names = dict(zip(ROLES, ["patients.csv", "staff.txt", "x1.csv", "x2.csv"], strict=True))
    for name, other in names.items():
        shutil.copy(SAMPLE / name, tmp_path / other)
    drop(tmp_path, "wards.csv", "Code,Name,Address\nW1,East,1 Main St\nW2,West,2 Main St\n")
    drop(tmp_path, "scan.pdf", b"%PDF-1.4\n\0\1\2")
    plan, document = planned(tmp_path)
    assert roles(plan) == {names[name]: role for name, role in ROLES.items()}
    assert [feed["path"] for feed in document["feed"]] == ["patients*", "staff*", "x1.csv", "x2.csv"]
    assert list(document["rules"]) == ["same_last_name", "coworker", "same_address", "vip", "own_record"]
    assert {kind["reach"] for kind in document["types"].values()} == {0}
    assert document["cycle"] | {"timezone": ""} == {
        "budget": 12,
        "timezone": "",
        "policy": "targeted",
        "even_share": 0.2,
    }
    assert document["feed"][-1]["actor_by"] == "login"


def test_where_it_cannot_tell_it_names_the_option(tmp_path):
    for name in ("a.csv", "b.csv"):
        drop(tmp_path, name, ALIKE)
    with pytest.raises(InputError, match="--log FILE"):
        planned(tmp_path)
    drop(tmp_path, "c.csv", LOG)
    with pytest.raises(InputError, match="--staff or --patients"):
        planned(tmp_path)
    assert roles(planned(tmp_path, files={"staff": ["b.csv"]})[0]) == {
        "b.csv": "staff",
        "a.csv": "patients",
        "c.csv": "log",
    }
    drop(tmp_path, "c.csv", LOG.replace("user,", "reader,"))
    files = {"staff": ["b.csv"], "log": [str(tmp_path / "c.csv")]}
    with pytest.raises(InputError, match=r"--column log\.actor"):
        planned(tmp_path, files=files)
    assert planned(tmp_path, files=files, columns={"log.actor": ("reader",)})[1]["feed"][-1]["columns"] == {
        "actor": "reader"
    }
    with pytest.raises(InputError, match="is no file"):
        planned(tmp_path, files={"staff": ["absent.csv"]})


def test_a_record_number_is_stored_beside_the_key_and_no_unused_column_is(tmp_path):
    drop(
        tmp_path,
        "hr.csv",
        "Employee ID,Surname,SSN,Address,Lat,Lon\n1,Quill,111,1 Elm St,1,1\n2,Tarn,222,2 Elm St,1,1\n",
    )
    drop(tmp_path, "adt.csv", "Patient ID,MRN,Surname,DOB\n1,2,Quill,1980-01-01\n2,1,Tarn,1981-01-01\n")
    drop(tmp_path, "audit.csv", LOG.replace("patient", "MRN"))
    plan, document = planned(tmp_path)
    assert set(plan.staff.stored) == {"staff_id", "last_name"}
    assert (
        set(plan.patients.stored) == {"patient_id", "mrn", "last_name"} and document["feed"][-1]["subject_by"] == "mrn"
    )


@pytest.mark.parametrize(
    ("name", "pattern"),
    [
        ("access_2026-12-15.csv.gz", "access*"),
        ("20261215_audit.csv", "*audit*"),
        ("Staff Dec 2026.xlsx", "Staff*"),
        ("2026/12/log[a].csv", "*/*/log[[]a]*"),
    ],
)
def test_a_pattern_fits_tomorrows_file(tmp_path, name, pattern):
    drop(tmp_path, name, "")
    assert placing.pattern_for(placing.named_file(tmp_path, "log", name)) == pattern


def test_other_exports_never_pass_for_a_list(tmp_path):
    shutil.copytree(SAMPLE, tmp_path, dirs_exist_ok=True)
    drop(tmp_path, "badge_swipes.csv", "Employee ID,Time,Door\n00101,2026-12-14 09:00,A\n00102,2026-12-14 09:01,B\n")
    drop(tmp_path, "billing.csv", "MRN,Provider ID,Date,Amount\n0005001,00101,2026-12-14,10\n")
    assert roles(planned(tmp_path)[0]) == ROLES
    drop(tmp_path, "next_of_kin.csv", "MRN,Name,Relationship,Address\n0005001,Pat Vale,Son,1 Elm St\n")
    with pytest.raises(InputError, match="name each such file with --patients"):
        planned(tmp_path)
    assert roles(planned(tmp_path, files={"patients": ["patients.csv"]})[0]) == ROLES


def test_daily_files_are_due_daily(tmp_path):
    shutil.copytree(SAMPLE, tmp_path, dirs_exist_ok=True, ignore=shutil.ignore_patterns("access*"))
    for day in (12, 13, 14):
        shutil.copy(SAMPLE / "access_log.csv", tmp_path / f"log_2026-12-{day}.csv")
    assert planned(tmp_path)[1]["feed"][-1]["every"] == "1 day"
