"""Forms that are sent twice, from a stale page, or when something else has gone wrong."""

import html
import re
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from sagdb.console import create_app, create_team_app
from tests.console.team import Visitor, officers
from tests.console.test_pages import admitted
from tests.support import ORDINARY, eventually

NOTE = "typed <b>by hand</b>"
KEPT = html.escape(NOTE)
COMPLAINT = {"actor": "11", "subject": str(ORDINARY), "reason": NOTE}


def hidden(page):
    """The hidden fields of the verdict's form, or else of the whole page."""
    verdict = re.search(r"(?s)<form [^>]*/verdict.*?</form>", page.text)
    found = re.findall(r'type="hidden" name="([^"]+)" value="([^"]*)"', verdict[0] if verdict else page.text)
    return {name: html.unescape(text) for name, text in found}


def send(visitor, path, form):
    return visitor.client.post(path, base_url=visitor.url.origin, data=form)


@contextmanager
def closed(site):
    """The database takes no connection for olga."""
    site.sql("ALTER ROLE olga CONNECTION LIMIT 0", role="postgres")
    try:
        yield
    finally:
        site.sql("ALTER ROLE olga CONNECTION LIMIT -1", role="postgres")


@pytest.fixture
def case(site):
    return f"/alerts/{site.one('SELECT ticket FROM sagdb.open_case(%s, %s, %s)', '11', str(ORDINARY), 'why')}"


@pytest.fixture
def team(site):
    with officers(site):
        app = create_team_app(site.dsn("no_such_role"), "https://audit.example")
        visitors = Visitor(app), Visitor(app)
        for visitor, role in zip(visitors, ("olga", "omar"), strict=True):
            visitor.login(role)
        yield visitors


def at_once(site, table, *requests):
    """Hold every request back at its insert, or behind another request, and then let all go."""
    waiting = "SELECT count(*) FROM pg_stat_activity WHERE wait_event_type = 'Lock' AND datname = current_database()"
    with ThreadPoolExecutor() as pool, site.connect("postgres") as holder:
        holder.execute(f"LOCK {table} IN SHARE MODE")
        answers = [pool.submit(send, *request) for request in requests]
        eventually(lambda: site.sql(waiting, role="postgres") == [(len(requests),)])
        holder.rollback()
        return [answer.result() for answer in answers]


def test_a_form_that_is_sent_twice_is_recorded_once(site, team, case):
    olga, _ = team
    form = hidden(olga.get("/cases/new")) | COMPLAINT
    first, second = at_once(site, "sagdb.opened_case", *[(olga.copy(), "/cases/new", form) for _ in range(2)])
    assert first.location == second.location and site.count("sagdb.opened_case") == 2
    assert send(olga, "/cases/new", form | {"reason": "edited"}).location != first.location

    form = hidden(olga.get(case)) | {"verdict": "violation"}
    assert [send(olga, f"{case}/verdict", form).status_code for _ in range(2)] == [303, 303]
    assert "sent twice, and recorded once" in olga.get(case).text

    restarted = Visitor(create_team_app(site.dsn("no_such_role"), "https://audit.example"))
    send(restarted, f"{case}/verdict", form)
    page = restarted.login("olga", follow_redirects=True).text
    assert "recorded once" in page and "Nothing was recorded" not in page and site.count("sagdb.verdict") == 1


def test_of_two_verdicts_at_one_instant_the_second_must_be_confirmed(site, team, case):
    forms = [hidden(officer.get(case)) | {"verdict": "violation", "note": NOTE} for officer in team]
    answers = at_once(site, "sagdb.verdict", *zip(team, [f"{case}/verdict"] * 2, forms, strict=True))
    assert sorted(answer.status_code for answer in answers) == [303, 409] and site.count("sagdb.verdict") == 1
    # A program that sends only the released fields is not asked.
    assert team[0].post(f"{case}/verdict", {"verdict": "appropriate"}).status_code == 303


def test_text_outlives_an_error_and_the_page_stays_stale(site, team, case):
    olga, omar = team
    path, typed = f"{case}/verdict", {"verdict": "appropriate", "note": NOTE}
    form = hidden(olga.get(case)) | typed
    omar.post(path, {"verdict": "violation"})
    with closed(site):
        away = send(olga, path, form)
    expired = send(olga, path, hidden(away) | typed | {"csrf_token": "old"})
    stale = send(olga, path, hidden(expired) | typed)
    invalid = send(olga, path, hidden(stale) | typed | {"verdict": "maybe"})
    assert [page.status_code for page in (away, expired, stale, invalid)] == [503, 400, 409, 400]
    for page in (away, expired, stale, invalid):
        assert KEPT in page.text and "Nothing was recorded" in page.text
    assert send(olga, path, hidden(invalid) | typed).status_code == 303 and site.count("sagdb.verdict") == 2


def test_a_database_that_is_away_costs_no_session_and_no_attempt(site, team, caplog):
    olga, _ = team
    with closed(site):
        assert [Visitor(olga.app).login("olga").status_code for _ in range(6)] == [503] * 6
        assert olga.get("/cycles").status_code == 503
    assert olga.is_in() and Visitor(olga.app).login("olga").status_code == 303
    assert "cannot connect" in caplog.text and "olga" not in caplog.text


def test_one_officers_form_is_not_taken_or_shown_in_anothers_session(site, team, case):
    browser, _ = team
    form = hidden(browser.get(case)) | {"verdict": "violation", "note": NOTE}
    browser.login("omar")
    page = send(browser, f"{case}/verdict", form | {"csrf_token": hidden(browser.get(case))["csrf_token"]})
    assert page.status_code == 403 and KEPT not in page.text + browser.get(case).text
    assert KEPT not in Visitor(browser.app).login("olga", follow_redirects=True).text
    assert KEPT in browser.login("olga", follow_redirects=True).text and site.count("sagdb.verdict") == 0


def test_text_outlives_a_restart_of_one_persons_console(site):
    form = hidden(admitted(create_app(site.dsn("auditor"))).get("/cases/new")) | COMPLAINT
    page = create_app(site.dsn("auditor")).test_client().post("/cases/new", data=form)
    assert page.status_code == 403 and KEPT in page.text


def test_the_terminal_says_which_verdict_is_replaced(site, case):
    first = site.cli("review", case[8:], "--verdict", "violation", "--note", "seen\x1b[2J", role="auditor")
    second = site.cli("review", case[8:], "--verdict", "appropriate")
    assert "replaces" not in first.stderr and "\x1b" not in second.stderr
    assert re.search("replaces a verdict.* auditor recorded violation .*seen", second.stderr)
