"""The page behind a real mail's link."""

import html
import logging
import re
from datetime import timedelta

import pytest

from sagdb.gateway import create_app
from sagdb.words import NOTICE
from tests.mail.post import MAIL, NOTICES, giving_notices, token_in
from tests.support import MORNING, merged, refusal

URL = MAIL["gateway_url"]


@pytest.fixture
def site(prepared):
    return prepared(giving_notices)


@pytest.fixture
def token(site, post):
    site.log((1, 777))
    site.work()
    return token_in(post[0])


@pytest.fixture
def client(site):
    return create_app(site.dsn("app"), URL).test_client(use_cookies=False)


def send(client, token, text, **options):
    return client.post(f"{URL}/reply/{token}", data={"text": text}, **options)


def kept(response):
    return response.status_code, html.unescape(re.search(r"<textarea.*?>\n(.*)</textarea>", response.text, re.S)[1])


def stored(site):
    return [text for (text,) in site.sql("SELECT text FROM sagdb.reply ORDER BY reply_id")]


def test_opening_changes_nothing_and_shows_the_patient_only_if_asked(site, token, client):
    page = client.get(f"{URL}/reply/{token}?text=scanner")
    assert client.head(f"{URL}/reply/{token}").status_code == page.status_code == 200
    assert stored(site) == []
    assert "Tuesday 2030-03-05 at 09:00 (UTC)" in page.text and NOTICE in page.text
    assert not any(secret in page.text for secret in ("777", "family", token))
    assert page.headers["Referrer-Policy"] == "no-referrer" and "Set-Cookie" not in page.headers
    assert page.headers["Cache-Control"] == "no-store" and "Strict-Transport-Security" in page.headers
    site.apply(**merged(NOTICES, {"mail": {"show_subject": True}}))
    assert "777" in client.get(f"{URL}/reply/{token}").text


def test_a_reply_is_stored_once_and_refused_text_comes_back(site, token, client):
    for _ in range(2):
        answer = send(client, token, "<b>On\0call</b>\r\né", headers={"Origin": "null"})
        assert answer.status_code == 200 and "&lt;b&gt;On" in answer.text
    assert "recorded already" in client.get(f"{URL}/reply/{token}").text
    for text in ("", "\n \u00a0", "</textarea>" + "é" * 100_000):
        assert kept(send(client, token, text)) == (400, text)
    assert send(client, token, "x" * (1 << 20)).status_code == 413
    assert send(client, token, "Forged", headers={"Origin": "https://elsewhere.example"}).status_code == 403
    assert client.get(f"https://elsewhere.example/sagdb/reply/{token}").status_code == 400
    for kind in ("application/json", "application/x-www-form-urlencoded", "multipart/form-data; boundary=x"):
        assert client.post(f"{URL}/reply/{token}", data=b"\xff\0", content_type=kind).status_code == 400
    assert stored(site) == ["<b>On\ufffdcall</b>\né"]
    assert [send(client, token, f"More {n}").status_code for n in range(9)] == [200] * 9
    assert kept(send(client, token, "The eleventh")) == (400, "The eleventh")


def test_expired_and_unknown_links_look_the_same(site, token, client):
    site.set_clock(MORNING + timedelta(days=14))
    pages = [client.get(f"{URL}/reply/{each}") for each in (token, "x" * 43, "%00%ff", "é")]
    assert {(page.status_code, page.text) for page in pages} == {(404, pages[0].text)}
    assert kept(send(client, token, "Too late")) == (404, "Too late") and stored(site) == []


def test_guessing_is_limited_and_spares_other_addresses_and_links_in_use(site, token, client):
    def status(link, address="192.0.2.1"):
        return client.get(f"{URL}/reply/{link}", environ_base={"REMOTE_ADDR": address}).status_code

    assert {status("the-same") for _ in range(21)} == {404}
    assert [status(f"guess{n}") for n in range(20)] == [404] * 19 + [429]
    assert kept(send(client, token, "Held", environ_base={"REMOTE_ADDR": "192.0.2.1"})) == (429, "Held")
    assert [status(token), status(token, "192.0.2.2"), status(token)] == [429, 200, 200]


def test_text_outlasts_a_database_that_is_away_or_stuck_and_the_log_holds_no_secret(site, token, client, caplog):
    assert client.get("https://10.0.0.1/sagdb/health").json == {"status": "ok"}
    site.sql(f"REVOKE CONNECT ON DATABASE {site.dbname} FROM PUBLIC")
    assert kept(send(client, token, "My reason")) == (503, "My reason")
    assert client.get(f"{URL}/reply/{token}").status_code == client.get(f"{URL}/health").status_code == 503
    site.sql(f"GRANT CONNECT ON DATABASE {site.dbname} TO PUBLIC")
    with site.connect() as holder:
        holder.execute("LOCK sagdb.reply IN SHARE MODE")
        assert kept(send(client, token, "My reason")) == (503, "My reason")
    site.sql("ALTER TABLE sagdb.reply ADD CONSTRAINT broken CHECK (text::integer > 0)")
    assert kept(send(client, token, "My reason")) == (503, "My reason")
    site.sql("ALTER TABLE sagdb.reply DROP CONSTRAINT broken")
    assert send(client, token, "My reason").status_code == 200 and stored(site) == ["My reason"]
    for logger in (logging.getLogger("waitress"), client.application.logger):
        logger.error("Exception while serving %s", f"/sagdb/reply/{token}", exc_info=ValueError(token))
    assert all(cause in caplog.text for cause in ("permission denied", "timeout", "22P02", "/reply/(withheld)"))
    assert token not in caplog.text and "My reason" not in caplog.text


def test_it_does_not_start_without_the_role_or_in_the_clear(site):
    for role in ("stranger", "alice", "auditor"):
        assert "sagdb grant app" in refusal(site.cli("gateway", "--public-url", URL, role=role))
    assert "in the clear" in refusal(site.cli("gateway", "--public-url", "http://staff.example", role="app"))
