"""The old paths give the same objects as today's. test_surface.py checks that no released name is left out."""

import pickle
import pkgutil
import subprocess
import sys

import pytest

from sagdb._released.paths import PATHS
from sagdb.installation.applying import Applied
from tests.support import ROOT, eventually, watching


def test_each_old_path_gives_the_same_object_as_its_new_one():
    for old, new in PATHS.items():
        module, _, name = f"sagdb.{old}".rpartition(".")
        found = getattr(pkgutil.resolve_name(f"{module}:"), name)
        assert not new or found is pkgutil.resolve_name(f"sagdb.{new}"), old
    assert pickle.loads(b"csagdb.applying\nApplied\n.") is Applied


@pytest.mark.many_cases
@pytest.mark.parametrize(
    "program",
    [
        "import sagdb.db.installation.notices as old; old.Notice, old.notices",
        "from sagdb.db import screening; from sagdb import applying; screening.compile_rules, applying.rehearse",
        "from sagdb.db.queue import *; tidy, backlog, claim",
        "import sys, sagdb; assert 'psycopg' not in sys.modules and not hasattr(sagdb, 'nothing')",
    ],
)
def test_an_old_import_works_first_in_a_program_and_without_a_warning(program):
    done = subprocess.run([sys.executable, "-Werror", "-c", program], cwd=ROOT, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


def test_the_functions_that_sagdb_no_longer_calls_still_work(site):
    from sagdb import applying
    from sagdb.db import inspection, protect, queue, reports, screening, settings, watch
    from sagdb.worker import copier, inspector, monitor, screener

    site.apply(protect=[{"table": "chart", "subject": "patient_id"}], watch=watching("access_log"))
    conn, config = site.conn(), settings.load(site.conn())
    with conn.transaction():
        screen = screening.bind(conn, config)
        screening.compile_rules(conn, screen, 2)
        watch.compile_watch(conn, screen, watch.bind_watch(conn, screen, 0))
        (chart,) = protect.bind_protects(conn, screen)
    site.log((1, 1))
    queue.tidy(conn)
    assert screening.count_alerts(conn, screen, screening.STORED_ACCESSES) == {"name": 1, None: 1}
    assert applying.rehearse(conn, config)[1][0]["alerts_in_log"] == len(reports.subject_accesses(conn, "1")) == 1
    assert inspection.bypassing_views(conn, chart.table.oid) == inspection.unguarded_evidence(conn) == []
    dsn = site.dsn("worker")
    site.apply(watch=watching("access_log", screen="later"))
    site.log((1, 2))
    inspecting = inspector.Inspector(dsn, monitor.Monitor()).running()
    with inspecting, copier.copying(dsn, None), screener.screening(dsn, None) as call:
        eventually(lambda: call() or len(site.alerts()) == 2)
