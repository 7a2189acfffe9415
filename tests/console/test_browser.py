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

from sagdb.db.connection import connect
from sagdb.leads import find_leads
from tests.commands.test_demo import has_cases_under_way
from tests.mail.post import Post
from tests.support import ROOT, run_cli

pytestmark = pytest.mark.slow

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


@pytest.fixture
def axe(browser):
    """Gives what axe-core finds wrong with the browser's page."""
    places = [Path(place, "axe-core/axe.min.js") for place in os.environ.get("NODE_PATH", "").split(os.pathsep)]
    source = next((path.read_text() for path in places if path.exists()), None)
    if source is None:
        pytest.skip("axe-core is not under NODE_PATH")
    run = """;return axe.run({rules: {'label-content-name-mismatch': {enabled: true}}, resultTypes: ['violations']})
             .then(found => found.violations.map(each => `${each.id}: ${each.nodes[0].html}`))"""
    return lambda: browser.execute_script(source + run)


def enter(browser, element):
    """Follow a link or press a button, by keyboard, and return the next page's text."""
    page = browser.find_element(By.TAG_NAME, "html")
    element.send_keys(Keys.ENTER)
    WebDriverWait(browser, 30, 0.05, [Exception]).until(staleness_of(page))
    return browser.find_element(By.TAG_NAME, "main").text


@pytest.fixture(scope="module")
def served():
    """The demo's database, the console's unused links, and the line on where to start."""
    command, post = [sys.executable, ROOT / "cli.py", "demo", "--serve"], Post()
    env = os.environ | {"BROWSER": "true", "SAGDB_SMTP": post.url}
    with (
        post.running(),
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, env=env) as demo,
    ):
        try:
            dsn = next(line for line in demo.stdout if "SAGDB_DSN" in line).split("'")[1]
            hint = next(line for line in demo.stdout if "Start with" in line)
            links = (line.split()[-1] for line in demo.stdout if "token=" in line)
            with psycopg.connect(dsn) as conn:
                directory = Path(conn.info.host)
            yield dsn, links, hint
        finally:
            demo.send_signal(signal.SIGTERM)
    assert demo.returncode == 0 and not directory.exists()
    assert post == [], "the demo used the visitor's mail server"


def admit(browser, served):
    """Follow the next link, and return the console's address."""
    browser.get(next(served[1]))
    return browser.current_url


def test_the_demo_has_a_judged_cycle_and_one_to_judge(served):
    with psycopg.connect(served[0]) as conn:
        query = "SELECT count(verdict), count(*) FROM sagdb.audits WHERE cycle_id = %s"
        (judged, drawn), (begun, waiting) = (conn.execute(query, [cycle_id]).fetchone() for cycle_id in (1, 2))
    assert judged == drawn > 0 and begun == 0 < waiting
    has_cases_under_way(served[0])


def test_the_demos_complaint_is_about_accesses_that_raised_no_alert(served):
    dsn, _, hint = served
    with psycopg.connect(dsn) as conn:
        ((actor, subject, accesses, alerts),) = conn.execute(
            """SELECT sagdb.actor_name(actor), sagdb.subject_name(subject),
                      (SELECT count(*) FROM sagdb.accesses a WHERE (a.actor, a.subject) = (c.actor, c.subject)),
                      (SELECT count(*) FROM sagdb.alerts a WHERE (a.actor, a.subject) = (c.actor, c.subject))
               FROM sagdb.cases c WHERE type = 'opened' AND verdict IS NULL"""
        )
    assert f"the complaint of {subject} against {actor}" in hint and accesses >= 5 and alerts == 0


def test_the_demos_night_reader_is_its_strongest_lead(served):
    dsn, _, hint = served
    with connect(dsn) as conn:
        found = find_leads(conn, 2).leads
    assert {lead["kind"] for lead in found[:2]} == {"volume", "hours"}
    assert all(f"the lead on {lead['actor_name']}" in hint for lead in found[:2])


def test_from_warning_to_close_to_verdict(served, browser):
    def press(label):
        return enter(browser, browser.find_element(By.XPATH, f"(//a | //button)[contains(., '{label}')]"))

    dsn, _, _ = served
    admit(browser, served)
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
    assert run_cli("verify", "--dsn", dsn).exit_code == 0


def test_from_a_notice_to_its_reply_on_the_case(served, browser):
    def follow(text):
        browser.get(f"{home}mailbox")
        return enter(browser, browser.find_element(By.PARTIAL_LINK_TEXT, text))

    home = admit(browser, served)
    mailbox = follow("Try it: notices")
    assert "Nothing was mailed" in mailbox and mailbox.count("Your account opened a patient's record") == 2
    earlier = follow("see the case with its reply")
    assert "A notice was mailed" in earlier and "check the medication" in earlier and "appropriate" in earlier
    assert "Whoever held" not in follow("find your reply")
    follow("/reply/")
    browser.find_element(By.TAG_NAME, "textarea").send_keys(REASON)
    enter(browser, browser.find_element(By.TAG_NAME, "button"))
    assert REASON in follow("find your reply")


def test_axe_finds_no_violation_on_any_page(axe, served, browser):
    dsn, _, _ = served
    with psycopg.connect(dsn) as conn:
        cases = conn.execute("SELECT DISTINCT ON (type = 'opened', verdict) ticket, actor, subject FROM sagdb.cases")
        tickets, actors, subjects = zip(*cases, strict=True)
    home, found = admit(browser, served), {}
    for path in (
        *("", "audits", "audits?all", "leads?cycle=2", "people", "people?q=a", "cases/new", "rules", "nowhere"),
        *("cycles", "cycles/1", "cycles/1/alerts", "cycles/1/seal", *(f"alerts/{ticket}" for ticket in tickets)),
        *(f"people/actor?key={actors[0]}", f"people/subject?key={subjects[0]}", "verify", "records/", "mailbox"),
        *("follow-up", f"audits/together?actor={actors[0]}"),
    ):
        browser.get(home + path)
        found[path] = axe()
    for link in ("/reply/", "/alerts/"):
        browser.get(f"{home}mailbox")
        enter(browser, browser.find_elements(By.CSS_SELECTOR, f"main a[href*='{link}']")[-1])
        found[link] = axe()
    # The first patient's chart may be open already, after another test.
    for place in (1, 2):
        browser.get(f"{home}records/")
        enter(browser, browser.find_element(By.XPATH, f"(//button[. = 'Open chart'])[{place}]"))
        found[f"chart {place}"] = axe()
    assert {page: faults for page, faults in found.items() if faults} == {}
