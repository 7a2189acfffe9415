"""Two officers follow a complaint in a real browser, on a server that asks for their passwords."""

import socket
import threading

import pytest
from selenium.webdriver.common.by import By
from selenium.webdriver.common.keys import Keys
from werkzeug.serving import make_server

from sagdb.console import create_team_app
from tests.console import test_browser
from tests.console.team import PASSWORDS, officers
from tests.support import ORDINARY

pytestmark = pytest.mark.slow

browser = test_browser.browser
COMPLAINT = "She says that <b>a neighbour</b> knew her diagnosis."


@pytest.fixture
def console(site):
    with officers(site), socket.create_server(("127.0.0.1", 0)) as listener:
        url = f"http://127.0.0.1:{listener.getsockname()[1]}/office"
        app = create_team_app(site.dsn("no_such_role"), url)
        server = make_server("127.0.0.1", 0, app, threaded=True, fd=listener.fileno())
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield url
        server.shutdown()


def test_a_complaint_about_one_officer_is_judged_by_the_other(site, console, browser):
    def press(label):
        return test_browser.enter(browser, browser.find_element(By.XPATH, f"(//a | //button)[contains(., '{label}')]"))

    def fill(**fields):
        for name, text in fields.items():
            browser.find_element(By.NAME, name).send_keys(text)

    def login(role):
        fill(role=role, password=PASSWORDS[role])
        return press("Log in")

    site.sql("UPDATE staff SET login = 'omar', last_name = 'Haddad' WHERE staff_id = 15")
    site.sql("UPDATE patient SET last_name = 'Okafor' WHERE patient_id = %s", ORDINARY)
    site.apply(actors={"display": ["last_name"]}, subjects={"display": ["last_name"]})
    site.log((15, ORDINARY))

    browser.get(f"{console}/people")
    assert "Find a user or a patient" in login("olga")
    fill(q="okaf")
    press("Search")
    assert "Haddad" in press("Okafor")
    press("Question this")
    fill(reason=COMPLAINT)
    assert COMPLAINT in press("Open the case")
    case = browser.current_url
    browser.find_element(By.CSS_SELECTOR, "[value=violation]").send_keys(Keys.SPACE)
    assert "Recorded: violation" in press("Record the verdict")
    assert "You have logged out" in press("Log out")

    browser.get(case)
    assert browser.current_url == f"{console}/login"
    assert "someone else must judge it" in login("omar")
    assert not browser.find_elements(By.NAME, "verdict")
    # His page has no form for a verdict, so he sends one with the form that it does have.
    form = browser.find_element(By.CSS_SELECTOR, "form.leave")
    browser.execute_script(
        """arguments[0].action = arguments[1];
           Object.assign(arguments[0].querySelector('button'), {name: 'verdict', value: 'appropriate'})""",
        form,
        f"{case}/verdict",
    )
    assert "Nothing was recorded: you are the actor in this case" in press("Log out")
    assert "You have logged out" in press("Log out")

    assert site.sql("SELECT verdict, db_user FROM sagdb.verdict") == [("violation", "olga")]
    assert site.sql("SELECT DISTINCT db_user FROM sagdb.viewing WHERE kind = 'case' ORDER BY 1") == [
        ("olga",),
        ("omar",),
    ]
