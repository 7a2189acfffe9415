"""Stale pages, repeated forms and ended sessions, in Chromium."""

from types import SimpleNamespace

import pytest
from selenium.webdriver.common.by import By
from selenium.webdriver.common.keys import Keys

from tests.console import test_browser, test_forms, test_two_officers
from tests.console.team import PASSWORDS
from tests.console.test_forms import NOTE
from tests.support import eventually

pytestmark = pytest.mark.slow

browser, axe, console, case = test_browser.browser, test_browser.axe, test_two_officers.console, test_forms.case


@pytest.fixture
def user(browser):
    def field(name):
        return browser.find_element(By.NAME, name)

    def press(label):
        return test_browser.enter(browser, browser.find_element(By.XPATH, f"//button[contains(., '{label}')]"))

    def login(role):
        field("role").send_keys(role)
        field("password").send_keys(PASSWORDS[role])
        return press("Log in")

    def judge():
        browser.find_element(By.CSS_SELECTOR, "[value=appropriate]").send_keys(Keys.SPACE)
        field("note").send_keys(NOTE)
        return press("Record the verdict")

    return SimpleNamespace(field=field, press=press, login=login, judge=judge)


def test_a_stale_verdict_is_confirmed_and_recorded_once(site, console, case, browser, user):
    browser.get(console + case)
    user.login("omar")
    site.sql("SELECT sagdb.record_verdict(%s, 'violation', 'she admitted it', 'Ann')", case[8:], role="auditor")
    user.judge()
    notice = browser.find_element(By.CSS_SELECTOR, "[role=alert]").text
    assert "Nothing was recorded" in notice and "Ann (auditor) recorded violation" in notice and "admitted" in notice
    assert user.field("note").get_attribute("value") == NOTE and site.count("sagdb.verdict") == 1

    # The first sending goes to another tab, so that the page stays and can be sent again.
    form = browser.find_element(By.CSS_SELECTOR, "main form")
    browser.execute_script("arguments[0].target = '_blank'", form)
    form.find_element(By.TAG_NAME, "button").click()
    eventually(lambda: site.count("sagdb.verdict") == 2)
    browser.execute_script("arguments[0].target = ''", form)
    assert "recorded once" in user.press("Confirm")
    assert site.sql("SELECT verdict, note FROM sagdb.verdict ORDER BY verdict_id")[1:] == [("appropriate", NOTE)]


def test_a_note_outlives_its_session_for_its_own_officer_only(site, console, case, browser, user):
    browser.get(console + case)
    user.login("olga")
    tab = browser.current_window_handle
    browser.switch_to.new_window()
    browser.get(f"{console}/cycles")
    user.press("Log out")
    browser.switch_to.window(tab)
    assert "Your session has ended" in user.judge() and "by hand" not in browser.page_source
    user.login("omar")
    browser.get(console + case)
    assert "by hand" not in browser.page_source
    user.press("Log out")

    assert "Nothing was recorded" in user.login("olga") and browser.current_url == console + case
    assert site.count("sagdb.verdict") == 0 and "Recorded: appropriate" in user.press("Record the verdict")
    assert site.sql("SELECT db_user, note FROM sagdb.verdict") == [("olga", NOTE)]
    browser.get(console + case)
    assert user.field("note").get_attribute("value") == ""


def test_axe_finds_no_violation_around_logins_and_refused_forms(axe, site, console, case, browser, user):
    browser.get(f"{console}/people/actor?key=11")
    assert axe() == []
    site.log((11, 1))
    assert "Question this" in user.login("olga") and axe() == []
    browser.get(console + case)
    site.sql("SELECT sagdb.record_verdict(%s, 'violation')", case[8:])
    assert "Nothing was recorded" in user.judge() and axe() == []
    with test_forms.closed(site):
        assert "What you sent" in user.press("Confirm") and axe() == []
