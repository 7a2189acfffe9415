from datetime import timedelta

import pytest

from tests.support import MORNING, refusal

MONTH = timedelta(days=31)


@pytest.fixture
def aged(bare):
    """An alert in March (in the default partition), in April and in May, and it is July."""
    site = bare.configure(cycle={"length": "1 month"})
    for months in range(3):
        site.set_clock(MORNING + months * MONTH)
        site.log((1, 1), (99, 1))
        site.work()
    site.set_clock(MORNING + 4 * MONTH)
    return site


def outcomes(site, *options, age="60 days"):
    found = site.json("prune", "--older-than", age, *options)
    return {row["month"]: row["outcome"] for row in found if row["accesses"]}


def review_all(site):
    site.sql("SELECT sagdb.record_verdict(ticket, 'appropriate') FROM sagdb.audits")


def test_open_cycles_and_unreviewed_audits_keep_their_months(aged):
    assert outcomes(aged) == {"2030-03": "kept: cycle 1 is not closed", "2030-04": "kept: cycle 2 is not closed"}
    aged.close(now=False)
    assert outcomes(aged)["2030-03"] == "kept: cycle 1 has an unreviewed audit"
    review_all(aged)
    assert set(outcomes(aged, "--dry-run").values()) == {"would be removed"}
    assert aged.count("sagdb.accesses") == 6


def test_pruning_leaves_a_record_and_verify_stays_truthful(aged):
    aged.close(now=False)
    review_all(aged)
    assert outcomes(aged) == {"2030-03": "removed", "2030-04": "removed"}
    assert (aged.count("sagdb.accesses"), aged.count("sagdb.unscreened"), len(aged.alerts())) == (2, 1, 3)
    assert aged.one("SELECT sum(accesses) FROM sagdb.pruning") == 4
    assert "2030-03 were pruned" in aged.json("verify")[0]["detail"]
    assert "2030-04" in aged.cli("report", "--subject", 1).stderr
    aged.close()
    assert aged.problems() == [] and aged.findings("fail") == ""
    aged.tamper("DELETE FROM sagdb.access")
    assert "accesses were removed" in aged.problems()[0]


def test_imported_history_is_pruned_by_its_own_age(site):
    site.json("import", "-", stdin="actor,subject,at\n1,1,1999-01-01\n1,1,2028-01-01\n1,1,2030-01-01\n")
    site.close()
    assert outcomes(site, age="1 year") == {"1999-01": "removed", "2028-01": "removed"}
    assert (site.count("sagdb.accesses"), site.problems()) == (1, [])


def test_a_bad_age_and_a_wrong_role_are_refused(site):
    assert "--older-than" in refusal(site.cli("prune", "--older-than", "30"))
    assert "permission denied" in refusal(site.cli("prune", "--older-than", "30d", role="auditor"))
