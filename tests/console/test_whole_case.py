"""Two officers, a manager and a mail server take one case from the draw to its last step, in a real browser."""

import re
import subprocess

import pytest
from selenium.webdriver.common.by import By
from selenium.webdriver.common.keys import Keys
from selenium.webdriver.support.select import Select

from tests.cases.test_casework import OFFICE
from tests.console.team import PASSWORDS
from tests.console.test_browser import axe, browser, enter  # noqa: F401
from tests.console.test_two_officers import console  # noqa: F401
from tests.mail.post import add_addresses
from tests.support import free_port, merged

pytestmark = pytest.mark.slow

NOTE, QUESTION, ANSWER = "Not on <b>the roster</b>.", "Was she covering <i>this ward</i>?", "No, she was <u>off</u>."


def test_from_the_draw_to_the_last_step(site, console, post, browser, axe):  # noqa: F811
    def press(label):
        return enter(browser, browser.find_element(By.XPATH, f"(//a | //button)[contains(., '{label}')]"))

    def send(label, *ticked, **typed):
        form = browser.find_element(By.XPATH, f"//form[button[contains(., '{label}')]]")
        for choice in ticked:
            form.find_element(By.CSS_SELECTOR, f"[value='{choice}']").send_keys(Keys.SPACE)
        for name, text in typed.items():
            form.find_element(By.NAME, name).send_keys(text)
        return enter(browser, form.find_element(By.TAG_NAME, "button"))

    def look(name):
        for width in (390, 1280):
            screen = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": False}
            browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
            wide = "return [...document.querySelectorAll('html, section')].some(e => e.scrollWidth > e.clientWidth)"
            assert not browser.execute_script(wide), f"{name} overflows at {width}"
        assert axe() == [] and not browser.find_elements(By.CSS_SELECTOR, "main :is(b, i, u)"), name

    def login(role):
        browser.get(f"{console}/audits")
        return send("Log in", role=role, password=PASSWORDS[role])

    def in_queue():
        press("Review")
        return browser.find_element(By.XPATH, f"//tr[contains(., '{ticket[:8]}')]").text

    url = f"http://127.0.0.1:{(port := free_port())}"
    add_addresses(site)
    site.apply(**merged(OFFICE, {"mail": {"gateway_url": url}}))
    gateway = site.spawn(
        "gateway", "--public-url", url, "--port", str(port), dsn=site.dsn("app"), stdout=subprocess.PIPE
    )
    site.log((3, 777), (3, 778))
    site.close()
    site.work()

    assert "waiting for a verdict: 2" in login("olga")
    assert "This case is olga’s" in press("Take the next case")
    case = browser.current_url
    ticket = case.rpartition("/")[2]
    assert NOTE in send("Add the note", text=NOTE)
    assert "on its way to staff13@" in send("Send the question", "manager", question=QUESTION)
    assert "reply awaited" in in_queue()
    site.work()
    (letter,) = post
    assert post.recipients() == ["staff13"] and "covering" not in letter.get_content()
    press("Log out")

    assert "listens" in gateway.stdout.readline()
    browser.get(re.search(r"http\S+", letter.get_content())[0])
    assert QUESTION in browser.find_element(By.TAG_NAME, "main").text
    look("reply")
    assert "Your reply is recorded" in send("Send the reply", text=ANSWER)

    login("omar")
    assert "This case is omar’s" in press("Take the next case") and browser.current_url != case
    assert "olga reply received" in " ".join(in_queue().split())
    look("queue")
    shown = press(ticket[:8])
    assert NOTE in shown and QUESTION in shown and ANSWER in shown
    look("open-case")
    Select(browser.find_element(By.NAME, "role")).select_by_value("omar")
    assert "This case is omar’s" in send("Assign")
    assert ANSWER in press("judge them together")
    look("together")
    browser.get(case)
    assert "Its follow-up steps" in send("Record the verdict", "violation", note="The manager says so.")
    press("Log out")

    login("olga")
    assert press("Follow-up").count(ticket[:8]) == 3
    look("follow-up")
    press(ticket[:8])
    send("Record “authority”", text="Reported.")
    assert "takes a reason" in send("Record “state”", "not needed")
    shown = send("Record “state”", text="Outside California.")
    assert "Recorded state as not needed" in shown and shown.count("Outside California.") == 1
    look("steps")
    send("Record “patient”", text="Letter sent.")
    assert "No step is open" in press("Follow-up")

    assert site.sql("SELECT ticket::text, verdict, db_user FROM sagdb.verdict") == [(ticket, "violation", "omar")]
    assert site.sql("SELECT db_user, kind, name FROM sagdb.case_entry WHERE ticket = %s ORDER BY entry_id", ticket) == [
        ("olga", "assigned", "olga"),
        ("olga", "note", None),
        ("omar", "assigned", "omar"),
        ("olga", "done", "authority"),
        ("olga", "not needed", "state"),
        ("olga", "done", "patient"),
    ]
    site.close()
    assert site.cli("verify").exit_code == 0
    site.tamper("DELETE FROM sagdb.case_entry WHERE name = 'patient'")
    assert site.cli("verify").exit_code != 0
