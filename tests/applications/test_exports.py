"""examples/exports/nightly.sh, with a real mail server and browser."""

import re
import shutil
import socket
import subprocess
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import pytest
from selenium.webdriver.common.by import By

from tests.applications.pages import EXAMPLES, environment
from tests.console.test_browser import browser, enter  # noqa: F401
from tests.support import eventually, free_port, midday_zone

pytestmark = pytest.mark.slow

STAFF = "id,last_name,address,email\n"
REPLY = "I was asked to cover her ward <b>that night</b>."


def listens(port):
    with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
        return True


def test_from_three_files_to_a_reply_on_a_sealed_case(empty, post, browser, tmp_path_factory):  # noqa: F811
    here, port = tmp_path_factory.mktemp("exports"), free_port()
    url, yesterday = f"http://127.0.0.1:{port}", (datetime.now(UTC) - timedelta(days=1)).isoformat()
    shutil.copytree(EXAMPLES / "exports", here, dirs_exist_ok=True)
    settings = (here / "sagdb.toml").read_text().replace("America/Chicago", midday_zone())
    (here / "sagdb.toml").write_text(settings.replace("https://staff.hospital.example", url))
    (here / "staff.csv").write_text(f"{STAFF}007,Okafor,1 Elm Street,okafor@hospital.example\n8,Lind,,\n")
    (here / "patient.csv").write_bytes('\ufeff"address",id,last_name\r\n1 Elm St.,10,OKAFOR\r\n,11,Müller\r\n'.encode())
    (here / "access.csv").write_text(f"actor,subject,at\n007,10,{yesterday}\n8,11,{yesterday}\n")
    shell = {"cwd": here, "env": environment(empty, SAGDB_DSN=empty.dsn(), GATEWAY_URL=url, GATEWAY_PORT=str(port))}

    def run(script, status=0):
        done = subprocess.run(["bash", "-ec", script], capture_output=True, text=True, **shell)
        assert done.returncode == status, done.stdout + done.stderr
        return " ".join((done.stdout + done.stderr).split())

    install = 'psql "$SAGDB_DSN" -f tables.sql; sagdb migrate; sagdb apply sagdb.toml; '
    night = "sh nightly.sh; sagdb worker --once; sagdb mail"
    gateway = 'sagdb gateway --public-url "$GATEWAY_URL" --port "$GATEWAY_PORT"'
    close = "sagdb close-cycle --now; sagdb worker --once; sagdb review; sagdb verify"
    assert "okafor@hospital.example" in run(install + night)
    (notice,) = post
    with subprocess.Popen(["bash", "-c", f"exec {gateway}"], **shell) as serving:
        try:
            eventually(lambda: listens(port))
            browser.get(re.search(r"http\S+", notice.get_content())[0])
            browser.find_element(By.TAG_NAME, "textarea").send_keys(REPLY)
            enter(browser, browser.find_element(By.TAG_NAME, "button"))
        finally:
            serving.terminate()
    closed = run(close)
    ticket, seal = empty.one("SELECT ticket FROM sagdb.audits"), empty.one("SELECT seal FROM sagdb.seal")
    assert str(ticket)[:8] in closed and REPLY in run(f"sagdb review {ticket}")
    assert post.recipients() == ["okafor", "privacy"] and seal in post[1].get_content()

    # The next night: one has left, one has moved in with a patient, and the export overlaps the last.
    (here / "staff.csv").write_text(f"{STAFF}8,Lind,1 Elm Street,lind@hospital.example\n")
    assert "no new access" in run("sh nightly.sh", 1)
    with (here / "access.csv").open("a") as log:
        log.write(f"8,10,{yesterday}\n")
    run("sh nightly.sh; sagdb worker --once")
    assert post.recipients()[2:] == ["lind"] and empty.count("sagdb.accesses") == 3
    people = empty.sql("SELECT * FROM staff ORDER BY id")
    for faulty in ("", "id,last_name\n8,Secret\n", f"{STAFF}8,Secret,,\n8,Secret,,\n", f"{STAFF}8,Secret,,\n9,Cut"):
        (here / "staff.csv").write_text(faulty)
        said = run("sh nightly.sh", 1)
        assert "staff.csv was not loaded" in said and "Secret" not in said
    assert empty.sql("SELECT * FROM staff ORDER BY id") == people and len(people) == 2

    assert empty.cli("verify", "--seal", seal).exit_code == 0
    empty.tamper("UPDATE sagdb.reply SET text = 'Something else'")
    assert empty.cli("verify").exit_code != 0
