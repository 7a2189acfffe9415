"""migrations/draft.py, and the revisions that it writes."""

import runpy
import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest

from sagdb.db.connection import SCHEMA_VERSION

ROOT = Path(__file__).parents[2]
tool = SimpleNamespace(**runpy.run_path(str(ROOT / "migrations" / "draft.py")))


@pytest.fixture
def checkout(tmp_path):
    for folder in ("migrations", "sql"):
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("__pycache__"))
    return tmp_path


def derived(checkout, revision):
    return "".join(path.read_text() for path in sorted(checkout.glob(f"migrations/versions/{revision}/[0-9][0-9]_*")))


def test_released_revisions_are_as_they_were_pinned():
    assert tool.released()[:3] == ["0001", "0002", "0003"]
    assert tool.checksums(tool.released()) == (ROOT / "migrations" / "released.sha256").read_text()


def test_the_pins_notice_a_file_that_changes_goes_or_comes(checkout):
    folder = checkout / "migrations" / "versions" / "0002"
    seen = {tool.checksums(["0002"], checkout)}
    for harm in ((folder / "00_more.sql").touch, (folder / "03_helpers.sql").unlink, (folder / "03_helpers.sql").touch):
        harm()
        seen.add(tool.checksums(["0002"], checkout))
    assert len(seen) == 4


def test_the_drafted_revision_is_up_to_date(checkout):
    revision = tool.draft(checkout)
    if SCHEMA_VERSION in tool.released():
        assert derived(checkout, revision) == "", "run `make revision`, and raise SCHEMA_VERSION"
    else:
        assert revision == SCHEMA_VERSION
        assert tool.checksums([revision], checkout) == tool.checksums([revision]), "run `make revision`"


def test_a_draft_holds_what_differs_from_the_sum_of_the_releases(checkout):
    first = "CREATE FUNCTION sagdb.f(a text DEFAULT 'x') RETURNS integer LANGUAGE sql RETURN 1;\n"
    second = "CREATE FUNCTION sagdb.f(a text DEFAULT 'y, z') RETURNS integer LANGUAGE sql RETURN 2;\n"
    overload = "CREATE FUNCTION sagdb.f(a date) RETURNS integer LANGUAGE sql RETURN 3;\n"
    view = "CREATE VIEW sagdb.v AS SELECT 1;\n"
    source = checkout / "sql" / "50_new.sql"
    for function in (first, second):
        source.write_text(f"{function}{overload}{view}CREATE TABLE sagdb.t (a text);\n")
        last = tool.release(checkout)
    pinned = tool.checksums(tool.released(checkout), checkout)
    revision = tool.draft(checkout)
    assert (int(revision), derived(checkout, revision)) == (int(last) + 1, "")
    assert f'down_revision = "{last}"' in next(checkout.glob(f"migrations/versions/{revision}_*.py")).read_text()

    folder = checkout / "migrations" / "versions" / revision
    (folder / "00_a.sql").write_text("DROP VIEW sagdb.v;\nALTER TABLE sagdb.t ADD b text;\n")
    (folder / "99_z.sql").write_text("SELECT 1;\n")
    source.write_text(f"{first}{overload}{view}CREATE TABLE sagdb.t (a text, b text);\n")
    tool.draft(checkout)
    assert (folder / source.name).read_text() == f"{first}\n{view}".replace("CREATE", "CREATE OR REPLACE")
    names = [path.name for path in sorted(folder.iterdir())]
    assert names == ["000_prologue.sql", "00_a.sql", source.name, "99_z.sql", "zz_epilogue.sql"]
    assert (checkout / "migrations" / "released.sha256").read_text() == pinned
    assert tool.checksums(tool.released(checkout), checkout) == pinned


def test_a_revision_keeps_views_readable_and_asks_for_a_fresh_compile(site):
    site.sql(
        """GRANT USAGE ON SCHEMA sagdb TO stranger; GRANT SELECT ON sagdb.health TO stranger;
           GRANT EXECUTE ON FUNCTION sagdb.transaction_time, sagdb.present_faults TO stranger"""
    )
    health = site.one("SELECT pg_get_viewdef('sagdb.health')").rstrip(";")
    revision = f"""CREATE FUNCTION sagdb.unlisted() RETURNS integer LANGUAGE sql RETURN 1;
        CREATE VIEW sagdb.inner_view AS SELECT sagdb.schema_version() AS more;
        CREATE OR REPLACE VIEW sagdb.health AS SELECT * FROM ({health}) h, sagdb.inner_view;"""
    prologue, epilogue = ((ROOT / "migrations" / name).read_text() for name in ("prologue.sql", "epilogue.sql"))
    site.program("psql", "-Xq1f-", "-vON_ERROR_STOP=1", site.dsn("postgres"), stdin=prologue + revision + epilogue)

    [(more, faults, cautions)] = site.sql("SELECT more, faults, cautions FROM sagdb.health", role="stranger")
    assert (more, faults) == (SCHEMA_VERSION, []) and "an earlier sagdb compiled" in str(cautions)
    assert site.one("SELECT proacl::text FROM pg_proc WHERE proname = 'unlisted'") == "{owner=X/owner}"
    assert site.cli("migrate").exit_code == 0
    assert "an earlier sagdb compiled" not in str(site.sql("TABLE sagdb.faults"))
