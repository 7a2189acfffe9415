"""An unfinished case keeps all that is known about its pair, and `prune` says what became of each kind of row."""

import pytest

from tests.support import MORNING, ORDINARY

MAY, JULY = MORNING.replace(month=5), MORNING.replace(month=7)


def judge(site, verdict):
    site.sql("SELECT sagdb.record_verdict(ticket, %s) FROM sagdb.waiting_case", verdict)


def prune(site, *options):
    site.set_clock(JULY)
    site.close(now=False)
    return {month["month"]: month for month in site.json("prune", "--older-than", "70 days", "--cases", *options)}


@pytest.mark.parametrize("later", ["opened", "audit"])
def test_an_open_case_keeps_an_earlier_violation_on_its_pair(site, later):
    site.apply(cycle={"length": "1 month"})
    site.log((11, ORDINARY))
    site.json("open-case", 11, ORDINARY, "--reason", "a complaint")
    judge(site, "violation")
    site.set_clock(MAY)
    if later == "opened":
        site.json("open-case", 11, ORDINARY, "--reason", "another")
    else:
        site.sql("UPDATE patient SET vip = true WHERE patient_id = %s", ORDINARY)
        site.log((11, ORDINARY))
    march = prune(site)["2030-03"]
    assert site.count("sagdb.violations") == 1 and site.count("sagdb.accesses WHERE at < '2030-04-01'") == 1
    assert march["outcome"].startswith("kept") and march["removed"] == {}
    judge(site, "appropriate")
    removed = {"access": 1, "opened case": 1, "verdict": 1, "violation": 1}
    assert prune(site, "--dry-run")["2030-03"]["removed"] == removed == prune(site)["2030-03"]["removed"]
    assert site.count("sagdb.violations") == 0 and site.problems() == []


def test_a_month_whose_accesses_stay_says_which_cases_went(site):
    site.apply(cycle={"length": "1 month"})
    site.log((1, 1), (11, ORDINARY))
    site.close()
    judge(site, "violation")
    site.set_clock(MAY)
    site.json("open-case", 11, ORDINARY, "--reason", "a complaint")
    march = prune(site, "--dry-run")["2030-03"]
    assert march["outcome"].startswith("would be removed in part; kept: the opened case")
    said = site.cli("prune", "--older-than", "70 days", "--cases").stderr
    assert (
        "2030-03 has lost these rows. alert: 1, " in said and "violation: 1. Its accesses stay, as the opened" in said
    )
