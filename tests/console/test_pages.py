import html
import re
from datetime import datetime

import pytest

from sagdb.console import create_app
from tests.support import PAYOFFS, VIP, refusal

MARKUP = '<img src=x onerror="alert(1)">{{ 7*7 }} $\\frac{$'


def admitted(app):
    client = app.test_client()
    assert client.get(f"/?token={app.extensions['admission'].token}").status_code == 302
    return client


def csrf_token(page):
    return re.search(r'name="csrf_token" value="([^"]+)"', page.text)[1]


@pytest.fixture
def app(site):
    return create_app(site.dsn("auditor"))


def test_a_token_admits_one_browser_once(app):
    token = app.extensions["admission"].token
    assert [app.test_client().get(path).status_code for path in ("/", "/audits", "/?token=é", "/nope")] == [403] * 4
    assert admitted(app).get("/").status_code == 200
    assert app.test_client().get(f"/?token={token}").status_code == 403


def test_another_host_name_is_refused_and_uses_up_no_token(app):
    token = app.extensions["admission"].token
    for host in ("console.example", "localhost.example"):
        assert app.test_client().get(f"/?token={token}", headers={"Host": host}).status_code == 400
    assert app.extensions["admission"].token == token


def test_a_verdict_needs_the_forms_token_and_origin(site, app):
    ticket, *_ = site.decided(1, VIP)
    site.close()
    client, path = admitted(app), f"/alerts/{ticket}/verdict"
    form = {"verdict": "violation", "csrf_token": csrf_token(client.get(f"/alerts/{ticket}"))}
    assert client.post(path, data={"verdict": "violation"}).status_code == 400
    assert client.post(path, data=form, headers={"Origin": "http://localhost:1"}).status_code == 403
    refused = client.post(path, data=form | {"note": "keep me " * 5000})
    assert refused.status_code == 400 and "too long" in refused.text and "keep me" in refused.text
    assert site.count("sagdb.verdict") == 0
    assert "Recorded: violation" in client.post(path, data=form, follow_redirects=True).text
    assert site.sql("SELECT verdict, reviewed_by FROM sagdb.audits") == [("violation", "auditor")]


def test_empty_states_help(app):
    client = admitted(app)
    assert "No alert yet" in client.get("/").text and "No worker is running" in client.get("/").text
    assert "sagdb close-cycle" in client.get("/audits").text
    assert [client.get(path).status_code for path in ("/cycles", "/cycles/1", "/cycles/1/alerts", "/rules")] == [
        200
    ] * 4
    missing = ("/cycles/9", f"/cycles/{10**30}", "/alerts/00000000-0000-0000-0000-000000000000")
    assert [client.get(path).status_code for path in missing] == [404] * 3


def test_markup_stays_text_on_every_page(site, app):
    site.sql("UPDATE patient SET last_name = %s WHERE patient_id = 1999", MARKUP)
    site.apply(
        subjects={"display": ["last_name"]},
        rules={MARKUP: {"when": f"subject.last_name = '{MARKUP}'", "explain": MARKUP}},
        types={MARKUP: {"rules": [MARKUP], "expected_alerts": 1, "warn": "always", "message": MARKUP, **PAYOFFS}},
    )
    site.sql("SELECT sagdb.request_access('1', '1999', %s, to_jsonb(%s::text))", MARKUP, MARKUP, role="app")
    ticket, *_ = site.decided(1, 1999)
    site.respond(ticket, True, MARKUP)
    site.close()
    site.sql("SELECT sagdb.record_verdict(%s, 'violation', %s, %s)", ticket, MARKUP, MARKUP)
    later, *_ = site.request(1, 1999)
    client = admitted(app)
    for path in (
        "/",
        "/audits?all",
        f"/alerts/{ticket}",
        f"/alerts/{later}",
        "/cycles/1",
        "/cycles/1/alerts",
        "/rules",
    ):
        page = client.get(path)
        assert page.status_code == 200 and "<img src=x" not in page.text and "&lt;img src=x" in page.text, path
        assert "default-src 'none'" in page.headers["Content-Security-Policy"]


def test_long_lists_are_paged(site, app):
    site.apply(cycle={"budget": 60})
    site.log(*[(1, subject) for subject in range(1, 61)])
    site.close()
    client = admitted(app)
    for path in ("/audits", "/cycles/1/alerts"):
        pages = [client.get(f"{path}?page={number}").text for number in (1, 2, 3)]
        assert len({link for page in pages for link in re.findall(r"/alerts/[-\w]{36}", page)}) == 60
        assert ['rel="next"' in page for page in pages] == [True, True, False]
        assert client.get(f"{path}?page=junk").status_code == client.get(f"{path}?page={10**30}").status_code == 200


def test_the_console_needs_an_auditors_role(site):
    assert "sagdb grant" in refusal(site.cli("serve", "--port", 0, role="app"))


def test_a_fault_of_the_installation_shows_on_the_first_page(site, app):
    site.sql("ALTER TABLE access_log DISABLE TRIGGER USER")
    assert "on public.access_log is disabled" in admitted(app).get("/").text


def test_a_queue_that_shrinks_skips_no_case_and_is_never_falsely_empty(site, app):
    def follow(page, way):
        return client.get(html.unescape(re.search(f'rel="{way}" href="([^"]+)"', page.text)[1]))

    def listed(page):
        return re.findall(r"/alerts/([-\w]{36})", page.text)

    def judge(tickets):
        site.sql("SELECT sagdb.record_verdict(t, 'appropriate') FROM unnest(%s::uuid[]) t", tickets)

    site.apply(cycle={"budget": 60})
    site.log(*[(1, subject) for subject in range(1, 61)])
    site.close()
    client = admitted(app)
    first, second, third = (client.get(f"/audits?page={number}") for number in (1, 2, 3))
    assert listed(follow(third, "prev")) == listed(second) and listed(follow(second, "prev")) == listed(first)
    judge(listed(first))
    assert listed(follow(first, "next")) == listed(second) and listed(follow(second, "next")) == listed(third)
    judge(listed(third))
    assert listed(follow(second, "next")) == listed(client.get("/audits?page=2")) == listed(second)


def test_the_hour_that_the_clocks_repeat_shows_its_offset(site, app):
    site.apply(cycle={"timezone": "America/New_York"})
    for moment in ("05:40", "06:10", "07:10"):
        site.set_clock(datetime.fromisoformat(f"2030-11-03 {moment}Z"))
        site.log((11, VIP))
    ticket = site.one("SELECT ticket FROM sagdb.open_case('11', %s, 'why')", str(VIP))
    client = admitted(app)
    for path in ("/people/actor?key=11", f"/alerts/{ticket}"):
        page = client.get(path).text
        assert all(time in page for time in ("01:40:00-04:00<", "01:10:00-05:00<", "02:10:00<")), path
    assert "Sun 01:10:00-05:00" in page
    assert all(time in site.cli("review", ticket).stdout for time in ("01:40:00-04:00", "01:10:00-05:00"))


def test_an_unforeseen_error_puts_no_key_or_message_into_the_log(app, caplog):
    @app.get("/broken/<key>")
    def broken(key):
        raise ValueError(key)

    assert admitted(app).get("/broken/" + "Quill 4711").status_code == 500
    assert "ValueError" in caplog.text and "Quill" not in caplog.text and "4711" not in caplog.text
