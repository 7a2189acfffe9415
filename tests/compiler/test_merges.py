"""Records that were merged are one subject."""

from datetime import timedelta

import pytest

from tests.support import MORNING, ORDINARY, PROTECT, SIZES, VIP

MERGED = {"subjects": {"merged_into": "merged"}, "protect": PROTECT}


def set_up(bare):
    bare.sql("ALTER TABLE patient ADD merged int; CREATE INDEX ON patient (merged)")
    bare.configure(**MERGED)


@pytest.fixture
def site(prepared):
    return prepared(set_up)


def merge(site, *links):
    for old, new in links:
        site.sql("UPDATE patient SET merged = %s WHERE patient_id = %s", new, old)


@pytest.mark.many_cases
@SIZES
@pytest.mark.parametrize(
    ("links", "survivor"),
    [
        ([(1, 1901), (1901, 1902), (1903, 1902)], 1902),
        ([(1, 1902), (1901, 1902), (1902, 1903), (1903, 1901)], 1),
        ([(1, 1903), (1901, 1903), (1902, 1903), (1903, 1903)], 1903),
        ([(1, 1901), (1902, 1901), (1903, 1901), (1901, 77777)], 1901),
    ],
    ids=["chain", "cycle", "points at itself", "points at nothing"],
)
def test_any_record_alerts_once_under_the_survivors_key(site, filler, links, survivor):
    merge(site, *links)
    site.log((1, 1901), (1, 1903), (2, 1), (99, 1902), *[(1, ORDINARY)] * filler)
    assert site.request(3, 1902)[0] == site.request(3, 1903)[0]
    assert (site.pairs(), site.count("sagdb.unscreened")) == ([(actor, str(survivor)) for actor in "123"], 1)
    listed = sorted(row["subject"] for row in site.json("report", "--subject", "1902", role="auditor"))
    assert listed == ["1", "1901", "1902", "1902", "1903", "1903"]


def test_a_placeholder_joins_nobody(site):
    site.sql("UPDATE patient SET merged = 0")
    assert (site.request(1, ORDINARY)[1], site.visible(1)) == ("allow", [ORDINARY])


@SIZES
def test_a_placeholder_that_is_a_record_is_reported_and_opens_nothing(site, filler):
    site.sql("UPDATE patient SET merged = 1999")
    site.log((1, 1), *[(1, 1)] * min(filler, 33))
    site.request(1, ORDINARY)
    assert (site.pairs(), site.visible(1)) == ([("1", "1")], [ORDINARY])
    assert site.json("status")[0]["failing_rules"] == ["subjects.merged_into"]


def test_a_permit_covers_every_record_also_when_the_merge_comes_after_it(site):
    merge(site, (1501, 1502))
    site.request(1, 1501)
    site.request(2, 1503)
    assert site.visible(1) == [1501, 1502]
    merge(site, (1503, 1501))
    assert site.visible(1) == site.visible(2) == [1501, 1502, 1503]


@pytest.mark.parametrize("decided", [False, True])
def test_a_merge_brings_no_second_alert_in_the_cycle(site, decided):
    ticket, *_ = site.decided(1, 5) if decided else site.request(1, 5)
    merge(site, (5, 1999))
    site.log((1, 1999), *[(1, ORDINARY)] * 50)
    assert (site.request(1, 1999)[0], site.pairs()) == (ticket, [("1", "5")])


def test_a_quit_is_remembered_across_a_merge(site):
    site.respond(site.decided(11, VIP)[0], False)
    merge(site, (VIP, 1999))
    site.set_clock(MORNING + timedelta(days=2))
    site.decided(11, 1999)
    assert site.alerts()[-1]["basis"] == "look-back"


def test_an_exemption_on_the_old_record_holds_and_the_case_shows_both(site):
    merge(site, (1, 1901), (2, 1902))
    site.apply(**MERGED, exemptions={"known": {"when": "subject.patient_id = 2"}})
    site.log((1, 1), (1, 1901), (1, 1902))
    site.work()
    (audit,) = site.json("close-cycle", "--now", role="auditor")
    assert len(site.json("review", audit["ticket"], role="auditor")[0]["accesses"]) == 2
    printed = site.run_apply("--dry-run", **MERGED).stdout
    assert "(subject.last_name): 'SMITH' (2)" in printed


def test_a_missing_index_is_warned_of(site):
    site.sql("DROP INDEX patient_merged_idx")
    site.mend("no index on merged")
    assert "no index" not in site.findings("warn")
