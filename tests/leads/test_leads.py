import pytest

from benchmarks import planting
from sagdb.leads import find_leads
from tests.leads.hospital import at, clean_log, day_start, keys, planted, routine, run_until, spree, store
from tests.support import refusal, shared_data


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


@pytest.mark.slow
def test_plants_are_found_among_real_people(site):
    planting.load(site.conn(), shared_data("arrivals/bpic2012_accesses.csv.gz"))
    tally = planting.measure(site.conn(), share=0.06)
    assert tally["false"].total() <= tally["clean"]["days at work"] / 200
    for name, least in (("volume 150", 0.9), ("volume 80", 0.6), ("hours 6", 0.6)):
        assert tally["found"][name] >= least * tally["planted"][name] > 20, tally


def test_uneven_days_hide_nothing_and_two_sprees_make_no_habit(site):
    uneven = [row for day in range(10, 29) for row in spree(13, day, count=(1, 45, 2, 30)[day % 4])]
    clinic = [row for day in (8, 15, 22, 29) for row in spree(1, day)]
    again = [row for day in (27, 28, 29) for row in spree(2, day)]
    store(site, [*routine(range(8, 30)), *uneven, *spree(13, 29, count=110), *clinic, *again])
    run_until(site, 30)
    found = find_leads(site.conn("auditor")).leads
    assert keys(found) == [("volume", "2"), ("volume", "13")]
    assert "at most 5 on 19 earlier days, apart from 2 days with 65 and 65" in found[0]["sentence"]


def test_an_hour_at_which_colleagues_work_counts_for_less(site):
    evenings = [(a, 900, at(day, hour)) for day in range(15, 29) for a in range(13, 21) for hour in (17, 18)]
    store(site, [*routine(range(15, 30)), *evenings, *spree(1, 29, 17, count=9), *spree(2, 29, 5, count=9)])
    run_until(site, 30)
    assert keys(find_leads(site.conn("auditor")).leads) == [("hours", "2")]


def test_several_sprees_at_once_do_not_pass_for_a_busy_day(site):
    store(site, [*routine(range(15, 30)), *(row for actor in range(1, 6) for row in spree(actor, 29))])
    run_until(site, 30)
    assert keys(find_leads(site.conn("auditor")).leads) == [("volume", str(actor)) for actor in range(1, 6)]
