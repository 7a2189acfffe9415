"""Files that overlap, and spell the same accesses with other times, actions or zeros."""

from itertools import permutations

import pytest

from tests.support import refusal

TIMES = {
    "fractions": ("10:00:05.250", "10:00:40.750", "10:00:41.100", "10:59:59.900"),
    "seconds cut": ("10:00:05", "10:00:40", "10:00:41", "10:59:59"),
    "seconds rounded": ("10:00:05", "10:00:41", "10:00:41", "11:00:00"),
    "minutes cut": ("10:00", "10:00", "10:00", "10:59"),
    "minutes rounded": ("10:00", "10:01", "10:01", "11:00"),
}
PAIRS = [("fractions", other) for other in list(TIMES)[1:]]
PAIRS += [("seconds cut", "minutes cut"), ("seconds cut", "minutes rounded")]


def log(times, action=None):
    rows = "".join(f"7,0042,2026-05-31 {time}{f',{action}' if action else ''}\n" for time in times)
    return f"user,patient,time{',action' if action else ''}\n{rows}"


def added(site, text, *options):
    return site.json("import", "-", *options, stdin=text)[0]["added"]


@pytest.mark.many_cases
@pytest.mark.parametrize(("first", "second"), [each for pair in PAIRS for each in permutations(pair)])
def test_times_of_another_precision(clinic, first, second):
    added(clinic, log(TIMES[first]), "--live")
    result = clinic.cli("import", "-", "--live", stdin=log(TIMES[second]))
    assert "rows taken as already stored" in result.stderr and "such as 7 on 0042 at 2026-05-31 10:00" in result.stderr
    assert (len(clinic.stored()), clinic.count("sagdb.queue")) == (4, 1)
    assert [added(clinic, log([*TIMES[second], "10:00", "12:00"])) for _ in range(2)] == [2, 0]


@pytest.mark.parametrize("times", ["seconds cut", "minutes rounded"])
@pytest.mark.parametrize("actions", [(None, "view"), ("view", None)], ids=["gained", "lost"])
def test_an_action_column_gained_or_lost(clinic, actions, times):
    added(clinic, log(TIMES["seconds cut"], actions[0]))
    result = clinic.cli("import", "-", stdin=log([*TIMES[times], "12:00"], actions[1]))
    assert "no action column: 4, such as" in result.stderr and len(clinic.stored()) == 5


@pytest.mark.many_cases
@pytest.mark.parametrize("order", list(permutations(range(3))), ids=str)
def test_several_files_of_one_import_and_its_dry_run(clinic, tmp_path, order):
    texts = log(TIMES["fractions"]), log(TIMES["seconds cut"], "view"), log(TIMES["minutes cut"])
    for name, which in enumerate(order):
        (tmp_path / str(name)).write_text(texts[which])
    for options in (["--dry-run"], []):
        assert [result["added"] for result in clinic.json("import", tmp_path, *options)] == [4, 0, 0]


def test_accesses_that_only_come_close_are_new(clinic):
    added(clinic, log(["09:00:07", "10:00:00"], "view"))
    assert added(clinic, log(["10:00:20"], "view")) == 1
    assert added(clinic, log(["09:00:07"], "print")) == 1
    # These times were cut off, so 09:01 is not 09:00:50 rounded.
    added(clinic.empty(), log(["09:00:50", "09:05:40", "09:07:45"]))
    assert added(clinic, log(["09:01", "09:05", "09:07"])) == 1


@pytest.mark.parametrize(("given", "key"), [("00900", "900"), ("000042", "0042"), ("042.0", "0042"), ("00b2", "B2")])
def test_zeros_are_ignored_on_both_sides(clinic, given, key):
    added(clinic, f"user,patient_id,time\n007,{given},2026-05-31 10:00\n")
    assert clinic.stored() == [f"7|{key}|2026-05-31 08:00:00|read"]


def test_zeros_in_a_column_that_is_looked_up(clinic):
    text = "user,mrn,time\n7,00900,2026-05-31 10:00\n"
    assert "--subject-by mrn" in refusal(clinic.cli("import", "-", stdin=text))
    added(clinic, text, "--subject-by", "mrn")
    assert clinic.stored() == ["7|B2|2026-05-31 08:00:00|read"]


def test_two_keys_that_differ_only_in_zeros_both_fit(clinic):
    text = "user,patient,time\n7,B2,2026-05-31 09:00\n7,0055,2026-05-31 10:00\n"
    assert "fits several keys: 055, 55" in refusal(clinic.cli("import", "-", stdin=text))


@pytest.mark.parametrize("options", [["--dry-run"], []])
def test_another_action_is_new_if_both_files_name_their_actions(site, tmp_path, options):
    for action in ("read", "export"):
        (tmp_path / f"{action}.csv").write_text(f"actor,subject,at,action\n11,1500,2030-03-05 01:00,{action}\n")
    files = (tmp_path / "read.csv", tmp_path / "export.csv")
    assert [result["added"] for result in site.json("import", *files, "--live", *options)] == [1, 1]


def test_a_view_by_cds_hooks_does_not_stand_for_the_exports_row(site):
    site.sql("SELECT sagdb.patient_view('Practitioner/11', 'Patient/1500', NULL, 'ehr', sha256('a'))", role="app")
    assert site.json("import", "-", "--live", stdin="actor,subject,at\n11,1500,2030-03-05 09:00\n")[0]["added"] == 1


def test_an_action_in_another_case_and_a_few_finer_times_hide_no_overlap(clinic):
    added(clinic, log(TIMES["seconds cut"], "VIEW"))
    assert added(clinic, log(TIMES["seconds cut"], "View")) == 0
    assert added(clinic, log([*TIMES["minutes cut"], "12:00:30"], "view")) == 1


def test_an_overlap_that_has_lost_its_times_is_refused(clinic):
    added(clinic, log(TIMES["seconds cut"]))
    assert "would be stored twice" in refusal(clinic.cli("import", "-", stdin=log(["00:00"] * 4)))
