"""Each lead is in one digest, and is counted until an officer has dealt with it."""

import re
from datetime import timedelta

import pytest

from sagdb.console import create_app
from tests.console.test_pages import admitted
from tests.mail.post import MAIL
from tests.support import MORNING

DAY = timedelta(days=1)
MIDNIGHT = MORNING.replace(hour=0)


def export(days, spree=0):
    rows = [(actor, 1001 + 10 * actor + n, day) for day in days for actor in range(11, 17) for n in range(8)]
    rows += [(11, 1300 + n, days[0]) for n in range(spree)]
    return "actor,subject,at\n" + "".join(f"{actor},{subject},{MORNING + day * DAY}\n" for actor, subject, day in rows)


def with_history(site):
    site.configure(mail=MAIL)
    site.json("import", "-", stdin=export(range(-12, 0)))


def close(site, day):
    site.set_clock(MIDNIGHT + day * DAY + timedelta(minutes=10))
    site.json("close-cycle", role="auditor")
    site.work()


def spree_arrives(site, late):
    """Day 0 has a spree, and its file comes at 04:00, so many days later."""
    for day in range(1, late + 1):
        close(site, day)
    site.set_clock(MIDNIGHT + late * DAY + timedelta(hours=4))
    site.json("import", "-", "--live", stdin=export([0], spree=250))
    close(site, late + 1)


def waiting(site):
    return site.json("status", role="auditor")[0]["waiting_leads"]


@pytest.mark.many_cases
@pytest.mark.parametrize("late", [1, 3])
def test_a_lead_is_in_one_digest_whenever_its_accesses_arrive(prepared, post, late):
    site = prepared(with_history)
    spree_arrives(site, late)
    site.json("import", "-", "--live", stdin=export([0], spree=260))
    close(site, late + 2)
    assert [bool(re.search(r"1 of\s+volume", m.get_content())) for m in post] == [False] * late + [True, False]
    assert "/leads?cycle=1\r" in post[-2].get_content() and "wait in all: 1, of cycle 1" in " ".join(
        post[-1].get_content().split()
    )
    assert "other cycles, which --cycle shows: 1." in site.cli("leads", role="auditor").stderr
    assert "/leads?cycle=1" in admitted(create_app(site.dsn("auditor"))).get("/leads").text


def one_lead(site):
    spree_arrives(site, 1)


@pytest.mark.parametrize("end", ["dismissal", "case", "retraction"])
def test_a_lead_is_counted_until_it_is_dealt_with(prepared, end):
    site = prepared(with_history, one_lead)
    site.json("open-case", 11, 1999, "--reason", "about another day")
    assert waiting(site) == 1
    (lead,) = site.json("leads", "--cycle", 1)
    if end == "dismissal":
        site.set_clock(MIDNIGHT + 33 * DAY)
        assert "Leads that have waited too long: 1" in site.findings("warn")
        site.cli("leads", "--dismiss", lead["lead"], "--reason", "An audit of charts")
    elif end == "case":
        site.json("open-case", lead["case_actor"], lead["case_subject"], "--reason", "a lead")
    else:
        site.cli("import", "--retract", 2, "--reason", "The wrong file")
        close(site, 3)
    assert waiting(site) == 0


def test_a_lead_whose_accesses_commit_after_the_close_is_in_the_next_digest(prepared, post):
    site = prepared(with_history)
    with site.connect("app") as slow:
        site.log(*[(11, 1300 + n) for n in range(250)], conn=slow)
        close(site, 1)
    close(site, 2)
    assert [bool(re.search(r"1 of\s+volume", message.get_content())) for message in post] == [False, True]
