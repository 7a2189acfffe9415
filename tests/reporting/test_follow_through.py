"""The report on audits finished in time, and on what followed each violation."""

import csv
import io
import json

import pytest

from sagdb.console import create_app
from tests.cases.test_casework import DAY, OFFICE, queue, review, three_cases
from tests.console.test_pages import admitted
from tests.support import MORNING, merged

PERIOD = ("report", "--from", "2030-03-01")


@pytest.fixture
def site(prepared):
    return prepared(three_cases)


def in_time(site):
    total = site.json(*PERIOD, role="auditor")[0]
    return total["finished_in_time"], total["not_in_time"], total["share_in_time"]


def text(site):
    return " ".join(site.cli(*PERIOD, role="auditor").stdout.split())


@pytest.mark.thorough
def test_the_first_verdict_counts_and_violations_are_listed_with_their_steps(site):
    _, first, second = (case["ticket"] for case in queue(site))
    assert in_time(site) == (0, 0, None) and "no share" in text(site)
    review(site, first, "--verdict", "inconclusive")
    assert in_time(site) == (1, 0, 1) and "still have time (2)" in text(site)
    site.set_clock(MORNING + 15 * DAY)
    opened = site.json("open-case", 3, 5, "--reason", "A complaint", role="auditor")[0]["ticket"]
    review(site, first, second, opened, "--verdict", "violation")
    review(site, second, "--verdict", "appropriate")
    site.cli("follow-up", first, "state", role="auditor")
    assert in_time(site) == (1, 2, 1 / 3)
    total = next(csv.DictReader(io.StringIO(site.cli(*PERIOD, "--format", "csv").stdout)))
    assert {case["ticket"]: [s["state"] for s in case["steps"]] for case in json.loads(total["violation_cases"])} == {
        first: ["overdue", "done", "due"],
        opened: ["due"] * 3,
    }
    assert "state, by 2030-03-27: done on 2030-03-20" in text(site) and "1 of 3 (33.3%)" in text(site)
    console = admitted(create_app(site.dsn("auditor"))).get("/cycles/1").text
    assert f'href="/alerts/{first}"' in console and opened[:8] not in console
    for page in (console, site.cli(*PERIOD, "--format", "html").stdout):
        assert all(said in page for said in ("1 of 3 (33.3%)", first[:8], ">overdue<", ">done<"))
    site.apply()
    assert in_time(site) == (None, None, None) and "in time" not in text(site) and first[:8] in text(site)


def test_the_report_names_the_honest_budget_even_if_it_is_nothing(site):
    site.apply(**merged(OFFICE, {"cycle": {"budget": 4}}))
    for day in range(1, 5):
        site.set_clock(MORNING + day * DAY)
        site.log((4, 10 * day))
        site.close()
    assert "honest" not in text(site)
    site.set_clock(MORNING + 21 * DAY)
    assert site.json(*PERIOD)[0]["honest_budget"] == 0 and "honest budget would be 0" in text(site)
