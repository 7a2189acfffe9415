"""Dismissing a lead, and seeing its case."""

import html
import re

from sagdb.console import create_app
from sagdb.leads import find_leads
from tests.console.team import token_in
from tests.leads.hospital import at, keys, routine, run_until, spree, store
from tests.support import refusal

MARKUP = '"><img src=x>{{ 7*7 }}'


def two_sprees(site):
    site.configure()
    store(site, [*routine(range(15, 30)), *spree(1, 29), *spree(2, 29, count=50)])
    run_until(site, 30)


def test_on_the_command_line(prepared):
    site = prepared(two_sprees)
    first, second = site.json("leads", role="auditor")

    def dismiss(name, reason="An audit of charts."):
        return site.cli("leads", "--dismiss", name, "--reason", reason, role="auditor")

    assert "needs a reason" in refusal(dismiss(first["lead"], " \n"))
    assert "no lead 'x'" in refusal(dismiss("x"))
    assert site.cli("leads", "--dismiss", first["lead"]).exit_code == 2
    site.sql("UPDATE staff SET login = 'auditor' WHERE staff_id = 2")
    assert "about you" in refusal(dismiss(second["lead"]))
    assert dismiss(first["lead"]).exit_code == 0
    assert "auditor has dismissed this lead already" in refusal(dismiss(first["lead"]))
    assert site.json("leads", role="auditor") == [second]
    assert "which --all lists: 1" in site.cli("leads", role="auditor").stderr
    assert "An audit of charts." in site.cli("leads", "--all", role="auditor").stdout

    # A case on a record that the actor did not open that day is about something else.
    site.json("open-case", 2, 1999, "--reason", "a complaint")
    assert site.json("leads", role="auditor") == [second]
    (opened,) = site.json("open-case", 2, 1007, "--reason", "the lead")
    site.sql("SELECT sagdb.record_verdict(%s, 'violation')", opened["ticket"])
    assert site.json("leads", role="auditor") == [second | {"ticket": opened["ticket"], "verdict": "violation"}]

    store(site, [(1, subject, at(29, 11)) for subject in range(1100, 1200)])
    assert "and has grown since" in site.json("leads", role="auditor")[0]["sentence"]


def test_a_dismissed_day_does_not_hide_a_weaker_one(bare):
    bare.configure(at=at(31, 20), cycle={"length": "1 week"})
    store(bare, [*routine(range(15, 32)), *spree(1, 29, count=90), *spree(1, 31)])
    (strongest,) = bare.json("leads")
    assert bare.cli("leads", "--dismiss", strongest["lead"], "--reason", "asked for").exit_code == 0
    found = find_leads(bare.conn())
    assert keys(found.leads) == keys(found.dismissed) == [("volume", "1")]
    assert (found.leads[0]["day"] - found.dismissed[0]["day"]).days == 2


def test_in_the_console(prepared):
    site = prepared(two_sprees)
    app = create_app(site.dsn("auditor"))
    client = app.test_client()
    client.get(f"/?token={app.extensions['admission'].token}")
    page = client.get("/leads").text
    first, second = map(html.unescape, re.findall(r'action="(/leads/\w+/dismiss[^"]*)"', page))

    def post(path, **form):
        return client.post(path, data=form | {"csrf_token": token_in(page)}, follow_redirects=True)

    assert post(first, reason=" ").status_code == 400
    shown = post(first, reason=MARKUP, score="inf").text
    assert "Dismissed (1)" in shown and "<img src=x" not in shown and "7*7" in shown
    again = post(first, reason="my own words")
    assert again.status_code == 409 and "dismissed this lead already" in again.text and "my own words" in again.text
    assert site.sql("SELECT db_user, key, reason, score < 20 FROM sagdb.dismissed_lead") == [
        ("auditor", "1", MARKUP, True)
    ]

    post("/cases/new", actor="2", subject="1000", reason="the lead")
    shown = client.get("/leads").text
    assert f'/alerts/{site.one("SELECT ticket FROM sagdb.opened_case")}"' in shown and "no verdict yet" in shown
    assert "Every lead was dismissed" in post(second, reason="in hand").text
