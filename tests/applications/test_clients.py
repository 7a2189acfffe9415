"""The examples for other drivers. Each is skipped where its driver is missing, except in CI."""

import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

from tests.applications.pages import EXAMPLES, environment
from tests.faults.relay import Relay
from tests.support import VIP

pytestmark = pytest.mark.slow

CLIENTS = EXAMPLES / "clients"
JDBC = Path(os.environ.get("SAGDB_TEST_JDBC", "/usr/share/java/postgresql.jar"))


def has_node_postgres():
    finding = ["node", "-e", "require('pg')"]
    return shutil.which("node") and subprocess.run(finding, cwd=CLIENTS, capture_output=True).returncode == 0


DRIVERS = {
    "asyncpg": (lambda: find_spec("asyncpg"), [sys.executable, CLIENTS / "with_asyncpg.py"]),
    "psycopg2": (lambda: find_spec("psycopg2"), [sys.executable, CLIENTS / "with_psycopg2.py"]),
    "node-postgres": (has_node_postgres, ["node", CLIENTS / "with_node_postgres.cjs"]),
    "JDBC": (lambda: JDBC.exists() and shutil.which("javac"), ["java", "-cp", JDBC, CLIENTS / "WithJdbc.java"]),
}


@pytest.mark.parametrize("driver", DRIVERS)
def test_a_warning_is_quit_and_then_accepted(protected, driver):
    is_installed, command = DRIVERS[driver]
    if not is_installed():
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"{driver} is not installed")
    # JDBC speaks only TCP.
    with protected.workers(), Relay(protected, tcp=True) as relay:
        url = [f"jdbc:postgresql://127.0.0.1:{relay.port}/{protected.dbname}?user=app"] * (driver == "JDBC")
        printed = [
            subprocess.check_output([*command, *url, "11", str(VIP), *reason], env=environment(protected, PGUSER="app"))
            for reason in ([], ["It's my shift"])
        ]
    assert printed == [b"A VIP. Go on?\nThe chart stays closed.\n", b"A VIP. Go on?\nchart 2000\n"]
    answers = protected.sql("SELECT actor, proceed, reason FROM sagdb.response ORDER BY response_id")
    assert answers == [("11", False, None), ("11", True, "It's my shift")]
