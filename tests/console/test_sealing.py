"""Closing and verifying from the console, and verifying a range of days."""

import fcntl
import os
import pty
import struct
import subprocess
import termios
from datetime import timedelta

import pytest

from sagdb.console import create_app
from tests.console.test_pages import admitted, csrf_token
from tests.support import MORNING, VIP, eventually, refusal


@pytest.fixture
def days(site):
    """The cycles of March 5 and 6 have ended, each with an alert, and that of March 7 is running."""
    for day in (1, 2):
        site.decided(day, VIP)
        site.set_clock(MORNING + timedelta(days=day))
    site.sql("SELECT sagdb.open_cycles()")
    return site


def test_an_ended_cycle_is_closed_and_its_seal_shown(days):
    client = admitted(create_app(days.dsn("auditor")))
    page = client.get("/cycles")
    form = {"csrf_token": csrf_token(page)}
    assert page.text.count("Close and seal") == 2
    assert client.post("/cycles/2/close").status_code == 400
    assert [client.post(f"/cycles/{n}/close", data=form).status_code for n in (3, 9)] == [409, 404]
    assert client.get("/cycles/2/seal").status_code == 404 and days.count("sagdb.seal") == 0
    closed, again = (client.post("/cycles/2/close", data=form, follow_redirects=True).text for _ in range(2))
    seal = days.one("SELECT seal FROM sagdb.cycles WHERE cycle_id = 2")
    assert "Closed: cycles 1, 2." in closed and seal in closed and "Keep this seal" in closed
    assert "Closed:" not in again and seal in again
    assert days.count("sagdb.seal") == 2 and days.problems(seal) == []


def test_the_console_verifies_in_the_background(days):
    days.close(now=False)
    client = admitted(create_app(days.dsn("auditor")))
    token = {"csrf_token": csrf_token(client.get("/verify"))}

    def outcome():
        return eventually(lambda: "Refresh" not in (page := client.get("/verify")).headers and page.text)

    def verified(form):
        assert client.post("/verify", data=token | form).status_code == 303
        return outcome()

    for form in ({}, token | {"from": "soon"}, token | {"from": "2030-03-06", "to": "2030-03-05"}):
        assert client.post("/verify", data=form).status_code == 400
    with days.conn().transaction():
        days.sql("LOCK sagdb.verdict")
        client.post("/verify", data=token)
        assert "Refresh" in client.get("/verify").headers and "<progress" in client.get("/verify").text
        assert "still running" in client.post("/verify", data=token).text
    assert "Sealed cycles verified: 2" in outcome() and "is partial" not in outcome()

    assert "&lt;b&gt;x is not in the chain" in verified({"seals": "<b>x"})
    assert "Nothing was verified: no cycle starts" in verified({"from": "2031-01-01"})
    days.tamper("UPDATE sagdb.alert SET actor = '9' WHERE cycle_id = 1")
    assert "does not verify" in verified({})
    later = verified({"from": "2030-03-06"})
    assert "Sealed cycles verified: 1" in later and "is partial" in later


def test_the_command_verifies_days_of_each_cycles_own_zone(days):
    days.close(now=False)
    seal = days.one("SELECT seal FROM sagdb.cycles WHERE cycle_id = 1")
    assert [row["cycle_id"] for row in days.json("verify", "--from", "2030-03-06")] == [2, 3]
    part = days.cli("verify", "--to", "2030-03-05", "--seal", seal)
    assert part.exit_code == 0 and "is partial" in part.stderr
    assert days.cli("verify").stderr == "Sealed cycles verified: 2.\n"
    outside = days.cli("verify", "--from", "2030-03-06", "--seal", seal, "--format", "json")
    assert outside.exit_code == 1 and "outside these days" in outside.stdout
    assert "no cycle starts" in refusal(days.cli("verify", "--to", "2020-01-01"))
    assert "after --to" in refusal(days.cli("verify", "--from", "2030-03-06", "--to", "2030-03-05"))
    assert "neither" in refusal(days.cli("verify", "--cycle", 1, "--to", "2030-03-05"))
    days.apply(cycle={"timezone": "America/Chicago"})
    found = days.json("verify", "--to", "2030-03-05")
    assert [(row["cycle_id"], row["status"]) for row in found] == [(1, "ok")]


def test_a_terminal_gets_a_bar_with_a_total(days):
    screen, terminal = pty.openpty()
    try:
        fcntl.ioctl(terminal, termios.TIOCSWINSZ, struct.pack("4H", 24, 100, 0, 0))
        assert days.spawn("verify", dsn=days.dsn("auditor"), stdout=subprocess.DEVNULL, stderr=terminal).wait() == 0
        assert b"0/3" in os.read(screen, 1 << 16)
    finally:
        os.close(screen)
        os.close(terminal)
