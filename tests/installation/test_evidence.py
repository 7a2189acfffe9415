"""What the host's rows say about a configuration, in the dry run, `apply` and `doctor`."""

import re

import pytest

from tests.support import DATA, PROTECT, VIP

NAMES = {"actors": {"display": ["last_name"]}, "subjects": {"display": ["last_name"]}}
SHARED = {
    "actors": {"table": "users", "key": "id", "login": None},
    "subjects": {"table": "patients", "key": "id"},
    "rules": {"vip": None},
    "types": {"vip": None},
}
PAIR = "l.staff_id = actor.staff_id and subject.patient_id = l.patient_id"


def load(site, name):
    site.sql((DATA / "schemas" / f"{name}.sql").read_text())


def test_a_watch_is_told_in_sentences_and_shares_and_doctor_names_nobody(site):
    site.sql("UPDATE patient SET last_name = E'Reed\\x1b[2J' WHERE patient_id = 1500")
    site.sql(
        "INSERT INTO access_log VALUES (11, 1500, '2030-01-02 10:00Z'), (1, 1, NULL), (2, 2, NULL), (1, 77777, NULL)"
    )
    printed = site.run_apply("--dry-run", **NAMES, exemptions={"two": {"when": "actor.staff_id = 2"}}).stdout
    assert "Jones opened Reed\\x1b[2J's record on 2030-01-02 at 10:00" in printed
    assert "Smith opened unknown subject 77777's record" in printed
    assert "3 of 4 (75.0%) accesses resolve, 1 of 4 (25.0%) alert, and 1 of 4 (25.0%) match a rule" in printed
    site.log(*[(1, 77777)] * 5)
    for told in (site.run_apply(**NAMES).output, site.cli("doctor").output):
        assert "6 of 9 (66.7%) accesses have no known" in told and "77777" not in told and "Reed" not in told


def test_a_watch_that_its_exemption_cancels_fails_doctor(site):
    load(site, "watch_cancelled_by_exemption")
    when = "exists (select from intake_forms f where f.user_id = actor.id and f.patient_id = subject.id)"
    watch = [{"table": "intake_forms", "actor": "user_id", "subject": "patient_id"}]
    said = "exemptions.intake cancels watch[1] on public.intake_forms"
    assert said in site.run_apply(**SHARED, watch=watch, exemptions={"intake": {"when": when}}).stderr
    assert said in site.findings("fail") and site.cli("doctor").exit_code == 1


def test_cancelling_is_proved_on_an_empty_table_and_only_where_it_is_sure(site):
    site.sql(
        """CREATE VIEW seen AS SELECT DISTINCT staff_id AS who, patient_id AS whom FROM access_log;
           CREATE VIEW either AS SELECT 1 AS staff_id, patient_id FROM patient
               UNION ALL SELECT staff_id, patient_id FROM access_log;
           CREATE VIEW earlier AS SELECT * FROM access_log WHERE seen_at < now() - interval '1 day';
           CREATE INDEX ON access_log (staff_id)"""
    )
    sure = [
        "exists (select 1 from seen where who = actor.staff_id and whom = subject.patient_id)",
        f"subject.vip or exists (select from either l where {PAIR})",
        "subject.patient_id in (select patient_id from access_log where staff_id::text = access.actor)",
        "true",
    ]
    unsure = [
        f"exists (select from earlier l where {PAIR})",
        f"subject.vip and exists (select from access_log l where {PAIR})",
        f"not exists (select from access_log l where {PAIR})",
        f"exists (select from access_log l where {PAIR} offset 1)",
        f"(select count(*) > 3 from access_log l where {PAIR})",
        "exists (select from access_log l where l.staff_id = subject.patient_id)",
    ]
    exemptions = {f"e{number}": {"when": when} for number, when in enumerate([*sure, *unsure])}
    site.apply(exemptions=exemptions | {"other": {"when": "subject.vip"}})
    failed, warned = site.findings("fail"), site.findings("warn")
    for name, exemption in exemptions.items():
        assert (f"{name} cancels" in failed) == (exemption["when"] in sure), exemption
        assert (f"{name} may cancel" in warned) == (exemption["when"] in unsure), exemption
    assert "other" not in failed + warned


def test_an_overlap_that_is_only_observed_is_a_caution(site):
    site.log(*[(1, n) for n in range(1, 20)])
    site.apply(exemptions={"wide": {"when": "subject.weight = 1"}})
    assert "may be cancelled by exemptions.wide" in site.findings("warn") and not site.findings("fail")


def test_rows_without_a_subject_are_counted_and_open_tables_listed(site):
    site.sql(
        """CREATE TABLE visit (id int PRIMARY KEY, whose bigint REFERENCES patient);
           CREATE TABLE lab (visit int REFERENCES visit); INSERT INTO visit VALUES (1, 1), (2, NULL), (3, NULL)"""
    )
    protect = [*PROTECT, {"table": "visit", "subject": "whose"}]
    printed = site.run_apply("--dry-run", protect=protect).stdout
    assert "0 of 2,000 (0.0%) rows of public.chart lead to no subject" in printed
    assert "stay open (3): public.access_log, public.lab, public.patient\n" in printed
    assert "2 of 3 (66.7%) rows of public.visit lead to no" in site.run_apply(protect=protect).stderr
    site.sql("INSERT INTO visit SELECT generate_series(4, 20000)")
    (estimate,) = re.findall(r"a sample of its roughly ([\d,]+) rows", site.findings("warn"))
    assert int(estimate.replace(",", "")) == pytest.approx(20_000, rel=0.2)


def test_the_tables_that_a_subject_points_at_are_listed_as_open_too(site):
    load(site, "tables_left_open_unmentioned")
    printed = site.run_apply("--dry-run", **SHARED, watch=None).stdout
    for table in ("access_fistulas", "addresses", "symptom_sets"):
        assert printed.count(f"public.{table}") == 1


def test_who_can_write_an_exemption_is_named(site):
    site.sql(
        """CREATE TABLE team (staff_id int, patient_id int, note text); CREATE VIEW teams AS TABLE team;
           GRANT UPDATE (note) ON team TO bob"""
    )
    exemptions = {"team": {"when": f"exists (select from teams l where {PAIR})"}}
    assert "no role that holds app or user can write" in site.run_apply("--dry-run", exemptions=exemptions).stdout
    site.sql("GRANT INSERT ON team TO app, alice")
    assert "app can write public.team.staff_id" in site.run_apply("--dry-run", exemptions=exemptions).stdout
    site.apply(exemptions=exemptions)
    assert "alice can write public.team.staff_id, public.team.patient_id, which" in site.findings("warn")


def test_only_the_columns_that_link_are_named(site):
    load(site, "doctor_names_every_column")
    swabs = {"table": "swabs", "subject": "(select patient_id from public.episodes where id = swabs.episode_id)"}
    site.apply(**SHARED, watch=None, protect=[swabs])
    assert "can change" not in site.findings("warn")
    site.sql("GRANT UPDATE ON episodes TO app")
    assert "app can change public.episodes.id, public.episodes.patient_id, and so" in site.findings("warn")


@pytest.mark.parametrize("change", [{"exemptions": {"one": {"when": "actor.staff_id = 1"}}}, {"watch": None}])
def test_a_backtest_names_the_violations_that_would_be_missed(site, change):
    site.log((1, 1), (1, 2), (1, 3))
    site.decided(2, VIP)
    site.close()
    tickets = {}
    for alert in site.alerts():
        tickets[alert["subject"]] = str(alert["ticket"])
    for subject, verdict in (("1", "violation"), ("2", "appropriate"), (str(VIP), "violation")):
        site.sql("INSERT INTO sagdb.verdict (ticket, verdict) VALUES (%s, %s)", tickets[subject], verdict)
    assert "backtest" not in site.run_apply("--dry-run").stdout
    printed = site.run_apply("--dry-run", **change).stdout
    assert "miss 1 of 2 past violations, and save 2 of 2 other alerts, 1 of them judged appropriate" in printed
    assert tickets["1"] in printed and tickets[str(VIP)] not in printed
    assert tickets["1"] in site.run_apply(**change).stderr


def test_findings_that_repeat_are_grouped(site):
    for number in range(6):
        site.sql(f"CREATE TABLE t{number} (patient_id bigint); GRANT INSERT ON t{number} TO app")
    applied = site.run_apply(protect=[{"table": f"t{number}", "subject": "patient_id"} for number in range(6)])
    for told in (applied.stderr, site.cli("doctor").stdout):
        assert told.count("COPY FROM") == 1 and "and 5 more like it, for public.t1, public.t2" in told
    assert site.findings("warn").count("COPY FROM") == 6
