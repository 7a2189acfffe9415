"""The gate, with psycopg and nothing else that sagdb depends on.

.ci/packaging names a real such installation in SAGDB_TEST_GATE_PYTHON. Otherwise one is made of links.
"""

import os
import subprocess
import sys
from pathlib import Path

import psycopg
import pytest

from tests.support import ROOT

PROGRAM = """
import asyncio, importlib.util, sys
from sagdb import AsyncGate, Gate, SagdbError
from sagdb.testing import FakeGate

assert not any(map(importlib.util.find_spec, ("numpy", "sqlalchemy", "click", "jinja2")))
with Gate(sys.argv[1]) as gate:
    print(gate.request_list(11, [1500, 2000]), gate.respond(gate.request(11, 2000).ticket, True).outcome)
print(asyncio.run(AsyncGate(sys.argv[1]).request(11, 1500)).outcome, FakeGate().request(1, 1).outcome)
try:
    Gate("postgresql+psycopg://app@/hospital")
except SagdbError as error:
    print(error)
"""


@pytest.fixture
def python(tmp_path):
    if installed := os.environ.get("SAGDB_TEST_GATE_PYTHON"):
        command = [installed]
    else:
        packages = Path(psycopg.__file__).parents[1]
        for source in (ROOT / "sagdb", packages / "typing_extensions.py", *packages.glob("psycopg*")):
            (tmp_path / source.name).symlink_to(source)
        command = [sys.executable, "-S"]
    return lambda *arguments: subprocess.run([*command, *arguments], cwd=tmp_path, capture_output=True, text=True)


def test_the_gate_works(site, python):
    with site.workers():
        done = python("-c", PROGRAM, site.dsn("app"))
    assert done.stdout.splitlines()[:2] == ["{1500: 'allow', 2000: 'ask'} allow", "allow allow"], done.stderr
    assert "SQLAlchemy is not installed" in done.stdout


def test_a_command_says_what_is_missing(python):
    done = python("-m", "sagdb", "status")
    assert (done.returncode, done.stderr.count("\n")) == (1, 1) and "without --no-deps" in done.stderr
