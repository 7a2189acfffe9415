"""No test depends on how the suite was started."""

import os
import subprocess
import sys

import pytest

from tests.support import ROOT

_STARTER = """
import os, signal, sys
for number in (signal.SIGINT, signal.SIGHUP, signal.SIGQUIT):
    signal.signal(number, signal.SIG_IGN)
signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT, signal.SIGTERM])
os.umask(0o077)
os.close(0)
os.execv(sys.executable, [sys.executable, "-m", "pytest", *sys.argv[1:]])"""
_VARIABLES = {
    "PGOPTIONS": "-c default_transaction_read_only=on",
    "SAGDB_DSN": "malformed",
    "http_proxy": "malformed://",
    "TZ": "Pacific/Kiritimati",
    "LC_ALL": "POSIX",
    "COLUMNS": "20",
}
_TESTS = (
    "sealing/test_jobs.py::test_ctrl_c_cancels_every_job",
    "worker/test_service.py::test_a_service_with_metrics_and_json_logs_stops_cleanly",
)


@pytest.mark.slow
def test_signals_variables_and_the_directory_are_not_inherited(tmp_path):
    command = [sys.executable, "-c", _STARTER, "-q", *(f"{ROOT}/tests/{test}" for test in _TESTS)]
    done = subprocess.run(command, cwd=tmp_path, env=os.environ | _VARIABLES, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
