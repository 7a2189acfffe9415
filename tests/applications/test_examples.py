"""The examples and the quickstart, run as they are written."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.applications.pages import EXAMPLES, blocks, environment
from tests.support import DOCUMENT, HOST_SCHEMA, PROTECT, ROOT, VIP, merged, midday_zone, toml


@pytest.mark.slow
def test_the_quickstart(empty, tmp_path):
    # Away from midnight, and patient with a worker that starts slowly on a busy machine.
    empty.sql(f"ALTER DATABASE {empty.dbname} SET timezone = '{midday_zone()}'")
    patient = """sed -i.bak 's/^budget = .*/&\\ntimeout = "60 s"/' sagdb.toml"""
    script = "".join(blocks("quickstart.md", "sh")).replace("cat sagdb.toml", patient)
    done = subprocess.run(
        ["bash", "-ec", f"trap 'kill $(jobs -p) 2>/dev/null || true' EXIT\n{script}"],
        cwd=tmp_path,
        env=environment(empty, SAGDB_DSN=empty.dsn()),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert "sagdb explain 1 11" in done.stderr
    assert re.search(r"\| allow .*\| warn +\| This access", done.stdout, re.DOTALL)
    assert empty.sql("SELECT a.subject, signal FROM sagdb.audits a JOIN sagdb.alerts USING (ticket)") == [
        ("11", "warn")
    ]


@pytest.mark.slow
def test_the_recipes_for_an_applications_tests(site, tmp_path):
    for number, block in enumerate(blocks("testing.md", "python")):
        (tmp_path / f"test_{number}.py").write_text(block)
    (tmp_path / "schema.sql").write_text(HOST_SCHEMA)
    (tmp_path / "sagdb.toml").write_text(toml(merged(DOCUMENT, {"cycle": {"timeout": None}})))
    variables = environment(site, SAGDB_DSN=site.dsn("app"), TEST_SERVER=site.server.dsn())
    variables["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"
    done = subprocess.run([sys.executable, "-m", "pytest"], cwd=tmp_path, env=variables, capture_output=True, text=True)
    assert "2 passed" in done.stdout and site.count("sagdb.accesses") == 0, done.stdout


@pytest.mark.slow
def test_the_sqlalchemy_application(site):
    site.apply(protect=PROTECT)
    url = f"postgresql+psycopg://app@/{site.dbname}?host={site.server.directory}"
    command = [sys.executable, EXAMPLES / "sqlalchemy_app.py", url, "1", str(VIP)]
    with site.workers():
        quit, proceed = (subprocess.check_output(command, input=answer, text=True) for answer in ("\n", "On call\n"))
    assert quit.endswith("stays closed.\n") and proceed.endswith(f"chart {VIP}\n")


@pytest.mark.many_cases
@pytest.mark.parametrize("patient", [1500, VIP])
def test_the_analyst_in_psql(site, patient):
    site.apply(protect=PROTECT)
    variables = ("-v", f"patient={patient}", "-v", "reason=It's a review")
    with site.workers():
        printed = site.program("psql", "-X", *variables, "-f", EXAMPLES / "analyst.sql", site.dsn("alice"))
    assert f"chart {patient}" in printed and ("A VIP" in printed) == (patient == VIP)


def test_the_systemd_units(tmp_path):
    if not shutil.which("systemd-analyze"):
        pytest.skip("systemd-analyze is not installed")
    for unit in (EXAMPLES / "systemd").iterdir():
        (tmp_path / unit.name).write_text(unit.read_text().replace("/opt/sagdb/bin", str(Path(sys.executable).parent)))
    done = subprocess.run(["systemd-analyze", "verify", *tmp_path.iterdir()], capture_output=True, text=True)
    assert done.returncode == 0 and "sagdb" not in done.stderr, done.stderr


def test_every_link_in_the_docs_leads_somewhere():
    for page in (ROOT / "README.md", *(ROOT / "docs").glob("*.md")):
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
            target = page.parent / name if name else page
            assert target.exists(), (page.name, name)
            if anchor:
                headings = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8"))
                assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings], (
                    page.name,
                    anchor,
                )
