"""The real commands, a real server and a real browser."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import psycopg
import pytest
from selenium import webdriver
from selenium.webdriver.common.by import By
from selenium.webdriver.common.keys import Keys
from selenium.webdriver.support.expected_conditions import staleness_of
from selenium.webdriver.support.wait import WebDriverWait

from tests.support import ROOT, run_cli

QUIET = "disable-gpu disable-quic no-first-run disable-background-networking disable-component-update disable-sync"
REASON = "<b>=1+1</b> on call"


@pytest.fixture
def browser(tmp_path):
    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (chromium and driver):
        pytest.skip("chromium and chromedriver are not on PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    for flag in ("headless", f"user-data-dir={tmp_path}", *QUIET.split(), *["no-sandbox"] * (os.geteuid() == 0)):
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as opened:
        yield opened


def enter(browser, element):
    """Follow a link or press a button, by keyboard, and return the next page's text."""
    page = browser.find_element(By.TAG_NAME, "html")
    element.send_keys(Keys.ENTER)
    WebDriverWait(browser, 30, 0.05, [Exception]).until(staleness_of(page))
    return browser.find_element(By.TAG_NAME, "main").text


def test_from_warning_to_close_to_verdict(browser):
    def press(label):
        return enter(browser, browser.find_element(By.XPATH, f"(//a | //button)[contains(., '{label}')]"))

    command = [sys.executable, ROOT / "cli.py", "demo", "--serve"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=os.environ | {"BROWSER": "true"}) as demo:
        try:
            dsn = next(line for line in demo.stdout if "SAGDB_DSN" in line).split("'")[1]
            browser.get(next(line for line in demo.stdout if "token=" in line).split()[-1])
            assert "Budget against plan" in browser.find_element(By.TAG_NAME, "main").text

            # An empty cycle, so that its one alert is sure to be drawn.
            assert run_cli("close-cycle", "--now", "--dsn", dsn).exit_code == 0
            press("Try it")
            assert "may be audited" in press("Open chart")
            assert "The chart stays closed" in press("Quit")
            press("Back to the list")
            press("Open chart")
            browser.find_element(By.NAME, "reason").send_keys(REASON)
            assert "routine check" in press("Proceed")
            assert REASON in press("Find it in the console")
            case = browser.current_url

            press("Try it")
            assert "Violations found" in press("Close the cycle now")
            browser.get(case)
            browser.find_element(By.CSS_SELECTOR, "[value=violation]").send_keys(Keys.SPACE)
            browser.find_element(By.NAME, "note").send_keys(REASON)
            assert "Recorded: violation" in press("Record the verdict")
            assert not browser.find_elements(By.CSS_SELECTOR, "main b")

            with psycopg.connect(dsn) as conn:
                verdicts = conn.execute("SELECT verdict, reviewed_by FROM sagdb.audits WHERE note = %s", [REASON])
                assert verdicts.fetchall() == [("violation", "auditor")]
                directory = Path(conn.info.host)
            assert run_cli("verify", "--dsn", dsn).exit_code == 0
        finally:
            demo.send_signal(signal.SIGTERM)
    assert demo.returncode == 0 and not directory.exists()
