import csv
import io
import json
import subprocess
import sys
import tomllib
from datetime import timedelta

import pytest

from sagdb.commands import cli, output
from sagdb.config import parse, starter
from sagdb.db.connection import SCHEMA_VERSION
from sagdb.installation.applying import apply
from tests.support import DOCUMENT, MORNING, PROTECT, ROOT, VIP, merged, refusal, run_cli, toml, with_rule


def imported_by(*arguments):
    command = [sys.executable, "-X", "importtime", ROOT / "cli.py", *arguments]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    return {line.rpartition("|")[2].strip().partition(".")[0] for line in lines}


def test_help_and_status_pay_for_nothing_heavy(site):
    heavy = {"scipy", "numpy", "matplotlib", "sqlalchemy", "flask"}
    assert not imported_by("--help") & (heavy | {"psycopg"})
    assert not imported_by("status", "--dsn", site.dsn()) & heavy


@pytest.mark.parametrize("command", cli.commands)
def test_every_command_has_help(command):
    assert command in run_cli("--help").stdout and "Usage" in run_cli(command, "--help").stdout


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("solve", "missing.toml"), "sagdb init"),
        (("solve", "--budget", "nan"), "finite"),
        (("status", "--dsn", "nonsense"), "malformed"),
        (("status", "--format", "xml"), "sagdb status --help"),
        (("statsu",), "No such command"),
        (("import",), "FILE or --table"),
        (("review", "--verdict", "violation"), "TICKET"),
        (("report", "--from", "2030-02-02", "--to", "2030-01-01"), "after"),
        (("simulate", "--paper", "--budget", "5"), "only --seed"),
        (("simulate", "--paper", "--reserve", "0"), "only --seed"),
        (("simulate", "--fixed-type", "nope"), "household"),
        (("simulate", "--timezone", "Mars"), "--timezone"),
        (("simulate", "--sweep", "--plot", "plot.nope"), "cannot write the plot"),
        (("init", "no/such/folder/c.toml"), "No such file"),
        (("migrate", "--sql", "--from", "0000"), "no schema version"),
    ],
)
def test_a_mistake_gets_one_line(arguments, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert cause in refusal(run_cli(*arguments))


def test_the_database_comes_from_either_option_or_the_environment(bare, monkeypatch):
    assert "sagdb apply" in refusal(run_cli("--dsn", bare.dsn(), "status"))
    monkeypatch.setenv("SAGDB_DSN", bare.dsn())
    assert "sagdb apply" in refusal(run_cli("worker", "--once"))


def test_init_then_solve(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run_cli("init").exit_code == 0 and "--force" in refusal(run_cli("init"))
    words = " ".join(run_cli("solve", "sagdb.toml").stdout.split())
    assert all(figure in words for figure in ("Policy targeted", "warnings a day 135 0", "72.1"))
    rows = json.loads(run_cli("solve", "--policy", "robust", "--even-share", 0, "--format", "json").stdout)
    assert min(row["utility_if_attacked"] for row in rows) == pytest.approx(-224.4072, abs=1e-3)
    assert "Nobody needs to be warned" in run_cli("solve", "--policy", "ossp", "--budget", 80).stdout


def test_the_starters_ready_rules_all_work(empty):
    head, mark, rest = starter().partition("# [rules.vip]")
    lines = [line[2:] for line in (mark + rest).splitlines() if line.startswith("# [") or " = " in line]
    person = "last_name text, department text, address text, latitude float8, longitude float8"
    empty.sql(
        f"""CREATE TABLE staff (staff_id int, patient_id int, {person});
            CREATE TABLE patient (patient_id int, is_vip boolean, {person});
            CREATE TABLE visit AS SELECT 1 AS staff_id, 7 AS patient_id; CREATE TABLE chart (patient_id int);
            CREATE TABLE access_log (staff_id int, patient_id int, accessed_at timestamptz);
            INSERT INTO staff VALUES (1, 6, 'Lee', 'ER', '1 Elm St', 36, -86);
            INSERT INTO patient VALUES
                (1, false, 'LEE', NULL, NULL, NULL, NULL), (2, false, NULL, 'ER', NULL, NULL, NULL),
                (3, false, NULL, NULL, NULL, 36.005, -86), (4, false, NULL, NULL, '1 elm street', NULL, NULL);
            INSERT INTO patient VALUES (5, true), (6, false), (7, true), (8, false)"""
    )
    empty.cli("migrate")
    apply(empty.conn(), parse(head + "\n".join(lines)))
    empty.sql("INSERT INTO access_log SELECT 1, generate_series(1, 8)")
    found = [kind for (kind,) in empty.sql("SELECT type FROM sagdb.alerts ORDER BY subject")]
    assert found == ["same_last_name", "coworker", "neighbour", "same_address", "vip", "own_record"]


def test_a_dry_run_shows_changes_and_counts_and_writes_nothing(site, tmp_path):
    site.log((1, 1), (1, 1), (11, 1999))
    changes = with_rule("last", "subject.patient_id = 1999") | {"cycle": {"budget": 9}, "protect": PROTECT}
    (tmp_path / "c.toml").write_text(toml(merged(DOCUMENT, changes)))
    shown = site.cli("apply", tmp_path / "c.toml", "--dry-run").stdout
    for line in ("would change cycle.budget from 20 to 9", "would add rules.last", "would protect public.chart"):
        assert line in shown
    counts = {row["rule"]: row["alerts_in_log"] for row in site.json("apply", tmp_path / "c.toml", "--dry-run")}
    assert (counts, site.count("sagdb.config")) == ({"name": 1, "vip": 0, "last": 1, "(any rule)": 2}, 1)
    (tmp_path / "c.toml").write_text(toml(merged(DOCUMENT, with_rule("bad", "1 / (subject.weight - 1) > 0"))))
    assert refusal(site.cli("apply", tmp_path / "c.toml", "--dry-run")).startswith("Error: rules.bad raises")


def test_apply_removes_what_the_file_no_longer_names(site):
    site.apply(protect=PROTECT)
    site.apply(watch=None)
    site.log((1, 1))
    assert (site.count("sagdb.accesses"), site.count("pg_policy"), site.count("pg_class WHERE relrowsecurity")) == (
        0,
        0,
        0,
    )


@pytest.mark.many_cases
@pytest.mark.parametrize(
    ("damage", "named"),
    [
        ("ALTER TABLE access_log DISABLE TRIGGER USER", "on public.access_log is disabled"),
        ("DROP TABLE access_log; CREATE TABLE access_log (staff_id int, patient_id int, seen_at date)", "is missing"),
        ("ALTER TABLE chart DISABLE ROW LEVEL SECURITY", "row-level security is off"),
        ("ALTER POLICY sagdb_protect ON chart USING (true)", "missing or changed"),
    ],
)
def test_doctor_finds_what_apply_then_mends(site, damage, named):
    site.apply(protect=PROTECT)
    assert site.cli("doctor").exit_code == 0
    site.sql(damage)
    result = site.cli("doctor")
    assert result.exit_code == 1 and named in result.stdout and "mend: run `sagdb apply`" in result.stdout
    site.apply(protect=PROTECT)
    assert site.cli("doctor").exit_code == 0


def test_doctor_names_bypassing_roles_and_views_and_an_old_queue(site):
    site.apply(protect=PROTECT)
    site.sql("CREATE VIEW all_charts AS TABLE chart; GRANT SELECT ON all_charts TO app")
    site.log((1, 1))
    site.set_clock(MORNING + timedelta(minutes=5))
    with site.conn("postgres").transaction():
        site.sql("ALTER ROLE app BYPASSRLS", role="postgres")
    try:
        failures = site.findings("fail")
    finally:
        site.sql("ALTER ROLE app NOBYPASSRLS", role="postgres")
    assert "app (BYPASSRLS) bypasses" in failures and "the oldest for 300 s" in failures
    assert "all_charts bypasses" in site.findings("warn")


def test_status_shows_the_measured_quit_probability_beside_the_configured(site):
    for actor in range(1, 11):
        site.respond(site.decided(actor, VIP)[0], actor > 4)
    (state,) = site.json("status", role="auditor")
    vip = state["types"][1]
    assert (state["alerts"], state["warnings"], state["quits"]) == (10, 10, 4)
    assert (vip["quit_probability"], vip["estimated_quit_probability"]) == (0.186, 0.4)
    assert "0.400 (0.17 to 0.69; n = 10)" in site.cli("status", role="auditor").stdout


@pytest.mark.parametrize("text", ["=1+1", "+1", "-1", "@SUM(A1)", "\t=1", "\r=1", "  =1"])
def test_a_cell_that_starts_like_a_formula_stays_text(text):
    (_, cells) = csv.reader(io.StringIO(output.render([{"a": text, "b": -1.5}], "csv"), newline=""))
    assert cells[0].startswith("'") and cells[1] == "-1.5"


def test_csv_is_marked_for_excel_only_where_it_must_be():
    assert output.render([{"a": "Müller"}], "csv") == "\ufeffa\r\nMüller\r\n"
    assert output.render([], "csv", ["a", "b"]) == "a,b\r\n"


def test_control_characters_never_reach_the_terminal():
    assert output.table([{"a": "\x1b[2J\nx\u202e"}]).splitlines()[2] == r"\x1b[2J\nx\u202e"


def test_the_version_names_the_schema():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert run_cli("--version").stdout == f"sagdb, version {project['version']}, schema {SCHEMA_VERSION}\n"
