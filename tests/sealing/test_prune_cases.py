"""`prune --cases`: what goes, what stays, and what `verify` makes of it."""

import json
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest
from psycopg import errors

from sagdb.console import create_app
from sagdb.db import history, settings
from sagdb.deciding.dispatch import Dispatcher
from sagdb.leads.queries import keep_all
from sagdb.sealing import belongings, old_cases
from sagdb.sealing.verifying import verify
from tests.console.test_pages import admitted, csrf_token
from tests.mail.post import MAIL
from tests.support import MORNING, PROTECT, VIP, eventually, refusal

APRIL, MAY, JULY = (MORNING.replace(month=month) for month in (4, 5, 7))
ACTOR, SUBJECT, UNKNOWN = 7_700_001, 7_700_002, 7_700_003
OFFICE = {
    "cycle": {"length": "1 month"},
    "actors": {"email": "email", "display": ["last_name"]},
    "subjects": {"display": ["last_name"]},
    "types": {"family": {"notice": True}},
    "mail": MAIL,
    "protect": PROTECT,
    "follow_up": {"patient": {"within": "30 days"}},
}
KEPT = {
    "access access_default person_log unscreened day_tally": "they go by the month, with or without --cases",
    "past_alert": "it goes by the month, under --cases",
    "queue deferred waiting_case": "work that waits, which keeps its cycle or its month",
    "config rule alert_type description protected": "the configuration, which every seal needs",
    "installation cycle secret budget seal pruning case_pruning pruned_row": "the chain: counts, ids and digests",
    "person_month": "three bytes of a hash of each key, which the worker drops once the month is pruned",
    "superseded person_log_mark person_log_import lead_mark arrival_mark": "ids and times",
    "arrival accepted_silence digest": "on the ways in and the cycles' counts, and on no person",
    "list_load feed_file": "files' names and counts. A fault's text goes once it is dealt with",
    "leaver": "the present state of the staff list",
    "worker mailer used_token alembic_version manual_clock": "nothing about a case or a person",
}
TABLES = "SELECT relname FROM pg_class WHERE relnamespace = 'sagdb'::regnamespace AND relkind IN ('r', 'p')"


def run(site, *arguments, role="auditor", **options):
    result = site.cli(*arguments, role=role, **options)
    assert result.exit_code == 0, result.output
    return result


def deliver(site):
    """Send the mail that waits, and reply to each."""
    while found := site.sql("SELECT mail_id, kind, addresses[1] FROM sagdb.claim_mail('infinity')", role="worker"):
        ((mail, kind, address),) = found
        if kind != "digest":
            site.sql("SELECT sagdb.make_link(%s, sha256(uuid_send(%s)))", mail, mail)
        site.sql("SELECT sagdb.finish_mail(%s, 'sent', %s, NULL)", mail, address)
        site.sql("SELECT sagdb.send_reply(sha256(uuid_send(%s)), 'MARK reply')", mail, role="app")


def judge(site, verdict="appropriate", note=None):
    site.sql("SELECT sagdb.record_verdict(ticket, %s, %s) FROM sagdb.waiting_case", verdict, note)


def marked(site):
    """Cycle 1 is March, full of markers and judged in later cycles. May has an open audit, and it is July."""
    site.sql(f"""ALTER TABLE staff ADD email text; INSERT INTO staff VALUES ({ACTOR}, 'MARK', NULL, 'MARK@x.example');
                 INSERT INTO patient VALUES ({SUBJECT}, 'MARK', false, 1)""")
    site.configure(**OFFICE)
    site.log((ACTOR, SUBJECT), (UNKNOWN, 1))
    warned = site.decided(ACTOR, VIP)[0]
    site.respond(warned, False, "MARK quit")
    site.respond(warned, True, "MARK proceed")
    run(site, "dismiss", "--reason", "MARK dismissal", role="owner")
    site.log((UNKNOWN, 2))
    site.sql("SELECT sagdb.move_unseen('access_log', 'MARK move')")
    for number, (day, live) in enumerate([("2029-01-01", []), ("2030-03-05", ["--live"]), ("2029-02-01", [])], 1):
        run(site, "import", "-", *live, stdin=f"actor,subject,at\n{ACTOR},{SUBJECT},{day}\n", role="owner")
        if number < 3:
            run(site, "import", "--retract", number, "--reason", "MARK retraction", role="owner")
    site.work()
    deliver(site)
    run(site, "open-case", ACTOR, SUBJECT, "--reason", "MARK complaint")
    run(site, "report", "--subject", SUBJECT)
    browser = admitted(create_app(site.dsn("auditor")))
    browser.get("/people?q=MARK")

    site.set_clock(MORNING + timedelta(days=2))
    for _ in range(2):
        keep_all(site.conn("auditor"))
    site.set_clock(MAY)
    site.close(now=False)
    form = {"csrf_token": csrf_token(browser.get(f"/alerts/{warned}")), "_id": "a", "whom": "user", "question": "MARK?"}
    assert browser.post(f"/alerts/{warned}/ask", data=form).status_code == 303
    deliver(site)
    run(site, "review", warned, "--note", "MARK note")
    run(site, "review", warned, "--ask", "user")
    judge(site, note="MARK verdict")
    site.sql("SELECT sagdb.dismiss_lead(1, 'volume', %s, '2030-03-05', 4, 'MARK lead')", str(ACTOR), role="auditor")
    # A worker would clear the permits of March.
    ticket = site.request(2, VIP)[0]
    Dispatcher(site.conn("worker")).drain()
    site.respond(ticket, True, "May")
    run(site, "report", "--subject", VIP)

    site.set_clock(JULY)
    site.close(now=False)
    run(site, "review", warned, "--verdict", "inconclusive", "--note", "MARK unsealed", "--reviewer", "MARK")
    run(site, "review", warned)
    site.sql("CREATE TABLE old_verdict AS TABLE sagdb.verdict; CREATE TABLE old_alert AS TABLE sagdb.alert")


def prune(site, *options, age="30 days"):
    return {row["month"]: row for row in site.json("prune", "--older-than", age, "--cases", *options)}


@pytest.fixture
def site(prepared):
    return prepared(marked)


def contents(site):
    return {name: site.sql(f"SELECT t::text FROM sagdb.{name} t ORDER BY 1") for (name,) in site.sql(TABLES)}


def holding_markers(site):
    where = r"t::text ~ 'MARK|\m770000[123]\M'"
    return {name for (name,) in site.sql(TABLES) if site.count(f"sagdb.{name} t WHERE {where}")}


def test_every_table_is_pruned_or_kept_for_a_reason(site):
    tables = {name for (name,) in site.sql(TABLES + " AND relname !~ '^access_[0-9]'")}
    assert tables == {each.table for each in belongings.BELONGINGS} | set(" ".join(KEPT).split())


@pytest.mark.parametrize("accesses_first", [False, True])
def test_no_marker_is_left_and_verify_names_what_went(site, accesses_first):
    planted = "alert alert_evidence request response verdict opened_case case_entry notice delivery reply outbox"
    planted += " dismissed_lead day_tally"
    assert holding_markers(site) >= {
        *f"{planted} viewing dismissal past_alert retraction unscreened permit form_receipt unseen_move".split()
    }
    if accesses_first:
        site.json("prune", "--older-than", "30 days")
    before, foreseen = contents(site), prune(site, "--dry-run")
    assert contents(site) == before
    done = prune(site)
    assert json.dumps(done) == json.dumps(foreseen).replace("would be removed", "removed")
    assert (done["2030-03"]["outcome"], done["2030-03"]["cycles"], done["2030-03"]["alerts"]) == ("removed", 1, 2)
    assert done["2030-05"]["cycles_kept"] == ["cycle 3 has an unreviewed audit"]
    assert holding_markers(site) == set()
    assert [site.count(f"sagdb.{table}") for table in ("alert", "response", "viewing", "link")] == [1, 1, 1, 0]

    after = contents(site)
    assert not any(month["cycles"] for month in prune(site).values()) and contents(site) == after
    for _ in ("before the record is sealed", "after"):
        first, _, third, *_ = found = site.json("verify", role="auditor")
        assert {row["status"] for row in found} == {"ok"}
        assert "its alerts and cases were pruned" in first["detail"] and "rows about cycle 1 (" in third["detail"]
        site.close()
    assert site.findings("fail") == ""
    with pytest.raises(errors.InsufficientPrivilege, match="append-only"):
        site.sql("DELETE FROM sagdb.verdict")


def forged(cycle_id, logged_at="sagdb.now()"):
    return f"""INSERT INTO sagdb.case_pruning (cycle_id, starts_at, ends_at, logged_at)
               SELECT cycle_id, starts_at, ends_at, {logged_at} FROM sagdb.cycle WHERE cycle_id = {cycle_id}"""


def taking(*names):
    """Remove rows of May's cycle, and put them on record as `prune` would."""
    removals = (
        f"""WITH gone AS (DELETE FROM sagdb.{each.table} RETURNING {each.part.key}::text AS key)
            INSERT INTO sagdb.pruned_row SELECT currval('sagdb.evidence_id'), '{name}', key FROM gone"""
        for name in names
        for each in [belongings.SEALED[name]]
    )
    return "; ".join([forged(3), *removals])


def test_any_other_change_is_still_caught(site):
    prune(site)
    site.close()
    conn = site.conn("postgres")
    verdict = "INSERT INTO sagdb.verdict SELECT * FROM old_verdict WHERE"
    for statement, named in [
        ("DELETE FROM sagdb.response", "response"),
        ("DELETE FROM sagdb.viewing", "viewing"),
        ("DELETE FROM sagdb.draw", "draw"),
        (f"{verdict} note = 'MARK verdict'", "is on record as pruned, and is there"),
        (f"{verdict} note = 'MARK unsealed'", "is on record as pruned, and is there"),
        ("INSERT INTO sagdb.alert SELECT * FROM old_alert WHERE cycle_id = 1", "is on record as pruned, and is there"),
        ("UPDATE sagdb.budget SET alerts = 0 WHERE cycle_id = 1", "cycle 1 was altered"),
        ("UPDATE sagdb.case_pruning SET db_user = 'other'", "pruning of cases"),
        ("DELETE FROM sagdb.case_pruning", "was removed"),
        ("DELETE FROM sagdb.pruned_row WHERE part = 'verdict'", "verdict"),
        ("UPDATE sagdb.pruned_row SET key = key || 'x' WHERE part = 'alert'", "malformed"),
        (forged(3), "removes a cycle's cases whole"),
        (taking("draw", "alert", "evidence of alert"), "response"),
        (forged(4, "sagdb.now() + '1 day'"), "no record that `prune` could have written"),
        (forged(4, "'2030-07-01'"), "no record that `prune` could have written"),
        (forged(5), "no record that `prune` could have written"),
        (forged(6), "no record that `prune` could have written"),
    ]:
        with conn.transaction(force_rollback=True):
            conn.execute(
                "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ; SET LOCAL session_replication_role = replica"
            )
            conn.execute(statement)
            assert any(named in problem for result in verify(conn) for problem in result.problems), statement


def test_nothing_reads_a_pruned_cycle_as_a_quiet_one(site, tmp_path):
    def observed():
        return [
            starts.month
            for starts, _ in history.observed_periods(
                site.conn(), settings.load(site.conn()), JULY.replace(day=1, hour=0), 9
            )
        ]

    ticket = site.one("SELECT min(ticket::text) FROM sagdb.alert WHERE cycle_id = 1")
    assert 2 in observed()
    run(site, "events", "--state", tmp_path / "state")
    assert "the forecast" in site.cli("prune", "--older-than", "30 days", "--cases").stderr
    assert observed() == [5, 6]
    assert "finding_info" not in run(site, "events", "--state", tmp_path / "state").stdout
    assert ticket not in run(site, "events").stdout
    for arguments in (*([name, "--cycle", 1] for name in ("report", "close-cycle", "review")), ["review", ticket[:8]]):
        assert "cases of cycle 1 were pruned" in refusal(site.cli(*arguments, role="auditor"))
    total, *lines = site.json("report", "--from", "2030-01-01", role="auditor")
    assert total["pruned_cycles"] == [1, 2] and [n["name"] for n in lines if n["scope"] == "cycle"] == [3, 4, 5]
    assert "cycles 1 to 2 were pruned" in run(site, "report", "--from", "2030-01-01").stdout
    browser = admitted(create_app(site.dsn("auditor")))
    for path in ("/cycles/1", "/cycles/1/alerts", "/audits?all&cycle=1", f"/alerts/{ticket}"):
        assert browser.get(path).status_code == 410 and "were pruned" in browser.get(path).text
    for path in ("/cycles", "/cycles/1/seal", "/rules?from=2030-03-01&to=2030-03-31"):
        assert browser.get(path).status_code == 200 and "were pruned" in browser.get(path).text


def test_unfinished_work_keeps_a_cycle_and_says_so(site):
    def may():
        return prune(site)["2030-05"]["outcome"]

    judge(site, "violation")
    assert may() == site.json("prune", "--older-than", "30 days")[-1]["outcome"]
    assert may() == "kept: cycle 3 has a violation whose follow-up is open"
    ticket = site.one("SELECT ticket FROM sagdb.audits")
    run(site, "follow-up", ticket, "patient")
    run(site, "open-case", 2, VIP, "--reason", "again")
    assert "pair of an opened case" in prune(site)["2030-05"]["cycles_kept"][0]
    judge(site)
    site.sql("UPDATE staff SET email = 'two@x.example' WHERE staff_id = 2")
    run(site, "review", ticket, "--ask", "user")
    assert may() == "removed in part; kept: cycle 3 has mail that waits to be sent"
    deliver(site)
    assert may() == "removed" and site.count("sagdb.alert") == 0 and site.problems() == []


@pytest.mark.parametrize(
    ("cycle", "proceed", "why"),
    [
        ({}, False, "a quit"),
        ({"quiet": "20 days"}, True, "cycle.quiet"),
        ({"cleared": "20 days"}, True, "cycle.cleared"),
    ],
)
def test_a_window_that_still_runs_keeps_its_cycle(bare, cycle, proceed, why):
    site = bare.configure(MORNING + timedelta(days=25), cycle={"length": "1 month"} | cycle)
    site.respond(site.decided(1, VIP)[0], proceed)
    site.set_clock(APRIL)
    site.close(now=False)
    judge(site)
    assert why in prune(site, age="1 day")["2030-03"]["outcome"]
    site.set_clock(APRIL + timedelta(days=25))
    assert prune(site, age="1 day")["2030-03"]["outcome"] == "removed"


def test_the_neighbours_of_an_open_case_go_unless_a_kept_access_needs_them(bare):
    site = bare.configure(cycle={"length": "1 month"})
    for actor, proceed in ((1, True), (2, False), (3, True)):
        site.respond(site.decided(actor, VIP)[0], proceed)
        if actor == 3:
            judge(site)
        site.close()
    site.set_clock(JULY)
    site.close(now=False)
    march = prune(site)["2030-03"]
    assert march["outcome"] == "removed in part; kept: cycle 3 has an unreviewed audit"
    assert "as allowed" in march["cycles_kept"][0]
    assert [actor for actor, _ in site.pairs()] == ["2", "3"] and site.problems() == []
    assert [row["outcome"] for row in site.json("report", "--subject", VIP)] == ["allow", "deny", "allow"]


def test_the_gate_does_not_wait_and_a_verdict_cannot_slip_in(site, monkeypatch):
    ticket, remove = site.one("SELECT ticket FROM sagdb.audits WHERE cycle_id = 1 LIMIT 1"), old_cases._remove
    judging, late = site.connect("auditor"), []
    judging.execute("SELECT sagdb.record_verdict(%s, 'violation')", [ticket])
    monkeypatch.setattr("sagdb.db.locks.time.sleep", lambda _: None)
    assert "locked by another transaction" in prune(site)["2030-03"]["outcome"]
    judging.rollback()

    def meanwhile(conn, given):
        remove(conn, given)
        site.sql("SET lock_timeout = '1s'", role="app")
        site.respond(site.decided(3, VIP)[0], True)
        site.close()
        late.append(pool.submit(judging.execute, "SELECT sagdb.record_verdict(%s, 'violation')", [ticket]))
        eventually(lambda: site.count("pg_locks WHERE NOT granted"))

    monkeypatch.setattr(old_cases, "_remove", meanwhile)
    with ThreadPoolExecutor() as pool:
        assert prune(site)["2030-03"]["cycles"] == 1
        assert "not in an audit set" in str(late[0].exception())
    assert site.count("sagdb.verdict") == 0 and site.problems() == []


def test_a_failure_changes_nothing_and_only_the_owner_gets_past_the_guard(site):
    site.sql("CREATE TRIGGER fail AFTER DELETE ON sagdb.reply EXECUTE FUNCTION sagdb.keep_queue()")
    site.sql(
        "CREATE OR REPLACE FUNCTION sagdb.keep_queue() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE $$no$$; END'"
    )
    before = site.count("sagdb.verdict")
    assert refusal(site.cli("prune", "--older-than", "30 days", "--cases")) == "Error: no"
    assert site.count("sagdb.verdict") == before and site.problems() == [] and site.findings("fail") == ""
    site.sql("GRANT ALL ON sagdb.case_pruning, sagdb.verdict, sagdb.evidence_id TO auditor")
    with pytest.raises(errors.InsufficientPrivilege, match="append-only"):
        site.sql(
            """INSERT INTO sagdb.case_pruning (logged_at, db_user, starts_at, ends_at) VALUES (now(), '', now(), now());
               DELETE FROM sagdb.verdict""",
            role="auditor",
        )
