"""Every line of data/logs/EXPECTED.tsv: the rows that it lists, or the message that it asks for."""

import re
import shlex

import pytest

from sagdb.config import read
from tests.support import DATA, refusal, run_cli

LISTING = DATA / "logs" / "EXPECTED.tsv"
LINES = [line.split("\t") for line in LISTING.read_text("utf-8").splitlines()[1:]]
ROW = re.compile(r"\d+\|[^|]+\|[\d: .-]+\|(?:View Chart|[\w-]+)")
# The list words its messages freely. Where it allows rows or a refusal, a file that is named here is refused.
REFUSALS = {
    "mrn_is_not_key.csv": "--subject-by mrn",
    "future_row.csv": "line 3 is in the future",
    "pipe_ditto_swallows.txt": "line 2: a quoted field holds whole rows",
    "yy_first_slash.csv": "no telling year; give --date-order",
    "sentinel_1900.csv": "placeholder date",
    "zone_opt_est.csv": "EST is an abbreviation.*give a place",
    "cut_off_last_row.csv": "line 4 is cut off",
    "shifted_by_comma.csv": "line 2 has 6 fields and the header has 5",
    "excel_sci_id.csv": "line 2: a spreadsheet has rounded",
    "formula_uncached.xlsx": "B2 is a formula with no saved value",
    "deep.jsonl": "line 1 is nested too deeply",
    "html_as.xls": "this is HTML.*xlsx or CSV",
    "two_bad_rows.csv": "line 2.*line 4.*--rejects",
    "long_line.csv.gz": "line 1 is too long",
    "arrivals_1900.csv": "line 5 is 126 years before the rest",
    "arrivals_two_sheets.xlsx": "--sheet",
}
MENDS = {
    "mrn_is_not_key.csv": ["--subject-by", "mrn"],
    "pipe_ditto_swallows.txt": ["--no-quotes"],
    "arrivals_two_sheets.xlsx": ["--sheet", "Feb"],
}
NOTES = {
    "overflow_sheet.xlsx": "'Sheet2' was left out",
    "openemr_patient_0.csv": "'0' (line 3)",
    "arrivals_stray_year.csv": "line 5 is 365 days before the rest",
    "arrivals_time_dropped.csv": "at = 'Date' + 'Time of Alert'",
}
# The first third of the days only teaches the forecast, so two of three are played.
PLAYED = {"arrivals_stray_year.csv": "3 real days, 3 alerts"}
CONDITIONS = {
    "config_stray_byte.toml": "actor.last_name = 'Núñez'",
    "config_nbsp.toml": "sagdb.same_name(actor.last_name, subject.last_name)",
}


def lines_for(command):
    found = [line for line in LINES if (line[1].split()[1] if line[1].startswith("sagdb") else "import") == command]
    return pytest.mark.parametrize(("name", "options", "expected"), found, ids=[line[0] for line in found])


@lines_for("import")
def test_a_log(logs_site, name, options, expected):
    site, arguments = logs_site.empty(), [*(DATA / "logs" / each for each in name.split()), *shlex.split(options)]
    result, rows = site.cli("import", *arguments), ROW.findall(expected)
    assert rows or name in REFUSALS
    if name in REFUSALS:
        assert "refus" in expected and re.search(REFUSALS[name], refusal(result)) and site.stored() == []
        if not rows:
            return
        result = site.cli("import", *arguments, *MENDS[name])
    assert result.exit_code == 0 and NOTES.get(name, "columns: actor = ") in result.stderr, result.stderr
    if "row filter" in expected:
        assert site.empty().cli("import", *arguments, "--exclude", "patient_id=0").exit_code == 0
    assert site.stored() == (rows[:1] if "was left out" in expected else rows)
    if "in context" in expected:
        assert site.one("SELECT context FROM sagdb.accesses") == {"workstation": "WS1", "department": "ER"}


@lines_for("simulate")
def test_a_file_of_arrivals(name, options, expected):
    logs = DATA / "logs"
    paths = {"FILE": logs / name, "sagdb.toml": logs / "sagdb.toml"}
    arguments = [paths.get(word, word) for word in options.split()[1:]]
    result = run_cli(*arguments, "--days", 3)
    if name in REFUSALS:
        assert re.search(REFUSALS[name], refusal(result))
        if name not in MENDS:
            return
        result = run_cli(*arguments, *MENDS[name])
    assert result.exit_code == 0 and NOTES.get(name, "columns: at = ") in result.stderr, result.stderr
    assert f"\n{PLAYED.get(name, '2 real days, 2 alerts')};" in result.stderr, result.stderr


@lines_for("apply")
def test_a_configuration(logs_site, name, options, expected):
    path = DATA / "logs" / name
    assert logs_site.cli("apply", path, "--dry-run").exit_code == 0
    (rule,) = read(path).rules
    assert rule.when == CONDITIONS[name]
    assert rule.explain.startswith("Même nom")
