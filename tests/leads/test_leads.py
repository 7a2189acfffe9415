import pytest

from sagdb.leads import find_leads
from tests.leads.hospital import at, clean_log, day_start, keys, planted, routine, run_until, spree, store
from tests.support import refusal


def test_planted_leads_rank_first_and_clean_days_have_few(bare):
    bare.configure(at=day_start(28))
    rows, wanted = planted(1, 35)
    store(bare, [*clean_log(1, 36, busy_day=30), *rows])
    run_until(bare, 36)
    false = [keys(find_leads(bare.conn("auditor"), cycle).leads) for cycle in range(1, 8)]
    assert sum(map(len, false)) <= 4, false
    assert not [kind for kind, _ in false[2] if kind != "hours"], "everyone is busy on this day"
    found = bare.json("leads", role="auditor")
    assert wanted <= set(keys(found[:5]))
    assert [lead["score"] for lead in found] == sorted((lead["score"] for lead in found), reverse=True)
    for lead in found:
        query = "SELECT count(*) FROM sagdb.access WHERE actor = %s AND subject = %s AND at >= %s"
        assert bare.one(query, lead["case_actor"], lead["case_subject"], day_start(35))


def test_too_little_history_is_said(site):
    store(site, [*routine(range(26, 29)), *spree(1, 29, hour=8)])
    result = site.cli("leads", role="auditor")
    assert result.exit_code == 0 and not result.stdout and "no lead" not in result.stderr
    assert "Not judged (volume, hours, readers): there is too little history, with accesses on 3 of" in result.stderr
    assert "no cycle 9" in refusal(site.cli("leads", "--cycle", 9, role="auditor"))


def test_late_rows_go_by_their_own_time_and_newcomers_by_their_peers(site):
    history = [*routine(range(15, 29)), *routine(range(15, 29), [13], 40)]
    store(site, history, logged_at=at(29, 9))
    like_a_colleague = [(14, 650 + n, at(29, 10)) for n in range(45)]
    store(site, [*routine([29]), *like_a_colleague, *spree(15, 29, count=200), (None, 1, at(29, 10))])
    run_until(site, 30)
    found = find_leads(site.conn("auditor"))
    assert keys(found.leads) == [("volume", "15")]
    assert "no habit of their own yet, against a usual 40" in found.leads[0]["sentence"]
    notes = " ".join(found.notes)
    assert f"by their date: {len(history):,}" in notes and "a subject: 1." in notes
    assert "Hours were not judged for 2 of 14 users" in notes


def test_merged_records_are_one_subject(site):
    site.sql(
        "ALTER TABLE patient ADD merged_into bigint; UPDATE patient SET merged_into = 1500 WHERE patient_id = 1501"
    )
    crowd = [(a, 1500 + a % 2, at(29, 10)) for a in range(1, 13)]
    store(site, [*routine(range(15, 30)), *crowd, (1, 1501, at(29, 10)), (1, 1500, at(29, 10)), (1, "x", at(29, 10))])
    run_until(site, 30)
    assert find_leads(site.conn("auditor")).leads == []
    site.apply(subjects={"merged_into": "merged_into"})
    (lead,) = find_leads(site.conn("auditor")).leads
    assert (lead["kind"], lead["subject"]) == ("readers", "1500") and "by 12 people" in lead["sentence"]


@pytest.mark.parametrize("length", ["8 hours", "1 month"])
def test_any_cycle_on_the_configured_wall_clock(bare, length):
    bare.configure(at=at(29, 21), cycle={"length": length, "starts": "07:00", "timezone": "Asia/Kolkata"})
    store(bare, [*routine(range(10, 30)), *spree(1, 29, hour=21)])
    found = {lead["kind"]: lead for lead in find_leads(bare.conn("auditor")).leads}
    assert found.keys() == {"volume", "hours"}
    assert "65 patients' records on 2030-03-05, against their usual 5" in found["volume"]["sentence"]
    assert "60 records during 02:00–03:00 on 2030-03-05" in found["hours"]["sentence"]
    assert int(found["volume"]["case_subject"]) >= 1000
