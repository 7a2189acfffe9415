import os
import signal
import subprocess
import sys

import psycopg
import pytest
from psycopg.conninfo import conninfo_to_dict

from tests.support import ROOT


def start(*options):
    command = [sys.executable, ROOT / "cli.py", "demo", *options]
    return subprocess.Popen(command, stdout=subprocess.PIPE, text=True)


def test_the_demo_plays_the_papers_day_and_leaves_nothing():
    with start("--keep") as demo:
        try:
            story = []
            while "SAGDB_DSN" not in (line := demo.stdout.readline()):
                assert line, "the demo ended early"
                story.append(line)
            dsn = line.split("'")[1]
            with psycopg.connect(dsn) as conn:
                counts = conn.execute(
                    "SELECT type, count(*) FROM sagdb.alerts WHERE cycle_id = 1 GROUP BY 1"
                ).fetchall()
                (quits,) = conn.execute("SELECT count(*) FROM sagdb.alerts WHERE response = 'quit'").fetchone()
        finally:
            demo.send_signal(signal.SIGINT)
    assert sorted(count for _, count in counts) == [11, 15, 25, 29, 43, 140, 197] and quits > 0
    assert "it drew 50 audits" in " ".join("".join(story).split())
    assert demo.returncode == 0 and not os.path.exists(conninfo_to_dict(dsn)["host"])
    with pytest.raises(psycopg.OperationalError):
        psycopg.connect(dsn)
