"""A site that each real release filled (see fill.py), upgraded by today's code."""

import itertools
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import psycopg
import pytest

from benchmarks import released
from sagdb import Gate
from sagdb.db.connection import SCHEMA_VERSION
from tests.release.sites import by_migrate, by_psql, close_and_verify, succeed
from tests.support import GRANTS, ORDINARY, VIP, eventually, refusal

either_way = pytest.mark.parametrize("upgraded", [by_migrate, by_psql], indirect=True)
LOGS = ("access_log", "ward_log")
# The rows that these tests write are dated from here on, which tells them from those that the release logged.
LATER = datetime(2200, 1, 1, tzinfo=UTC)
# These are the charts that staff 1 holds permits for.
PERMITTED = [ORDINARY, VIP]


def readable(conn, actor):
    with conn.transaction():
        conn.execute("SELECT sagdb.act_as(%s)", [str(actor)])
        return [key for (key,) in conn.execute("SELECT patient_id FROM chart ORDER BY 1")]


def write(conn, table, rows):
    query = f"INSERT INTO {table} SELECT * FROM unnest(%s::integer[], %s::bigint[], %s::timestamptz[])"
    conn.execute(query, [list(column) for column in zip(*rows, strict=True)])


def logged_since(site, moment):
    query = "SELECT origin, actor::integer, subject::integer, at FROM sagdb.accesses WHERE at >= %s"
    return Counter(site.sql(query, moment))


def test_it_is_the_released_code_that_fills_the_site(release, old):
    assert old.one("SELECT sagdb.schema_version()") == release.schema != SCHEMA_VERSION
    assert old.one("SELECT nspowner::regrole::text FROM pg_namespace WHERE nspname = 'sagdb'") == "owner"
    assert "Cycle" in release.sagdb("status", "--dsn", old.dsn())
    assert "run `sagdb migrate`" in refusal(old.cli("status"))
    by_migrate(old)
    with pytest.raises(RuntimeError, match="upgrade the sagdb package"):
        release.sagdb("status", "--dsn", old.dsn())


def test_a_checkout_without_the_history_says_so(monkeypatch):
    monkeypatch.setitem(released.COMMITS, released.LATEST, "1" * 40)
    with pytest.raises(released.HistoryMissing, match="git"), released.unpacked():
        pass


@either_way
def test_the_views_and_the_evidence_give_the_same_rows(release, old, upgraded):
    views = ("alerts", "cycles", "audits", "accesses", "role_holder")
    tables = ("config", "import", "past_alert", "request", "answer", "response", "ledger", "verdict", "seal", "queue")
    if release.schema > "0001":
        views += ("cases", "violations")
        tables += ("alert_evidence", "opened_case", "viewing", "dismissal", "retraction", "person_log")
    if release.schema > "0002":
        views += ("case_place", "waiting_case")
        tables += ("notice", "delivery", "reply", "link", "case_entry", "dismissed_lead", "unseen_move")
    queries = [
        "SELECT queued, set_aside, unscreened, failing_rules FROM sagdb.health",
        "SELECT actor, subject, issued_at, expires_at FROM sagdb.permit",
    ]
    for name in views + tables:
        columns = ", ".join(f'"{column.name}"' for column in old.conn().execute(f"TABLE sagdb.{name}").description)
        queries.append(f"SELECT {columns} FROM sagdb.{name}")
    for query in queries:
        before, after = (site.sql(f"SELECT r::text FROM ({query}) r ORDER BY 1") for site in (old, upgraded))
        assert before and after == before, query


@either_way
def test_the_cases_that_waited_are_in_the_queue(old, upgraded):
    waiting = old.sql("SELECT ticket::text FROM sagdb.audits WHERE verdict IS NULL")
    assert set() < set(waiting) <= {(case["ticket"],) for case in upgraded.json("review", role="auditor")}


def test_the_access_log_is_not_rewritten(old):
    query = "SELECT relid::text, pg_relation_filenode(relid) FROM pg_partition_tree('sagdb.access') WHERE isleaf"
    before = set(old.sql(query))
    by_migrate(old)
    assert len(before) > 1 and before <= set(old.sql(query))


@either_way
def test_each_role_keeps_its_calls_and_outsiders_gain_nothing(old, upgraded):
    calls = """SELECT proname FROM pg_proc
               WHERE pronamespace = 'sagdb'::regnamespace AND has_function_privilege(%s, oid, 'EXECUTE')"""
    relations = """SELECT relname FROM pg_class WHERE relnamespace = 'sagdb'::regnamespace
                   AND has_table_privilege(%s, oid, 'SELECT, INSERT, UPDATE, DELETE, TRUNCATE')"""
    for holder in GRANTS:
        assert set() < set(old.sql(calls, holder)) <= set(upgraded.sql(calls, holder)), holder
    assert set(old.sql(relations, "auditor")) <= set(upgraded.sql(relations, "auditor"))
    assert [upgraded.sql(relations, holder) for holder in ("app", "alice", "stranger")] == [[], [], []]
    with pytest.raises(psycopg.errors.InsufficientPrivilege):
        upgraded.request(1, 1, role="stranger")


@either_way
def test_permits_are_kept_and_new_ones_are_issued(upgraded):
    app = upgraded.conn("app")
    assert (readable(app, 1), readable(app, 11)) == (PERMITTED, [])
    assert upgraded.sql("SELECT patient_id FROM chart", role="bob") == [(ORDINARY + 1,)]
    assert upgraded.request(11, 7)[1] == "allow"
    assert readable(app, 11) == [7]


@either_way
def test_what_was_waiting_is_carried_through(upgraded, filled):
    assert upgraded.decision(filled.pending)[1] == "pending"
    assert upgraded.respond(filled.warned, True)[1] == "allow"
    upgraded.sql("INSERT INTO staff VALUES (99, 'Smith')")
    succeed(upgraded, "worker", "--once", role="worker")
    assert upgraded.decision(filled.pending)[1] == "warn"
    late = upgraded.alerts("actor IN ('9', '99') AND decided_at IS NOT NULL")
    assert sorted((alert["actor"], alert["subject"]) for alert in late) == [("9", "1"), ("99", "1")]
    assert upgraded.sql("SELECT queued, unscreened FROM sagdb.health") == [(0, 1)]
    upgraded.check_invariants()


@either_way
def test_the_gate_warns_and_remembers_a_quit(upgraded):
    with upgraded.workers(), Gate(upgraded.dsn("app")) as gate:
        warning = gate.request(12, VIP)
        assert (warning.outcome, warning.message) == ("warn", "A VIP. Go on?")
        assert readable(upgraded.conn("app"), 12) == []
        assert gate.respond(warning.ticket, True).outcome == "allow"
        assert readable(upgraded.conn("app"), 12) == [VIP]
        assert [gate.request(actor, VIP).outcome for actor in (1, 2)] == ["allow", "warn"]
        assert gate.request(10, VIP).ticket is None


@either_way
@pytest.mark.parametrize("table", LOGS)
def test_the_watches_log_and_screen(upgraded, table):
    one, many = [(5, 1, LATER)], [(actor, subject, LATER) for actor in (6, 10, 11) for subject in range(1, 21)]
    for rows in (one, many):
        write(upgraded.conn("app"), table, rows)
    upgraded.work()
    assert logged_since(upgraded, LATER) == Counter((f"public.{table}", *row) for row in one + many)
    raised = upgraded.alerts("cycle_id = 3 AND actor IN ('5', '6', '10', '11')")
    expected = [(actor, subject, ["name"]) for actor, subject, _ in one + many if actor < 10]
    assert sorted((int(alert["actor"]), int(alert["subject"]), alert["rules"]) for alert in raised) == expected


@either_way
def test_the_kept_seals_verify_and_the_open_cycle_closes(upgraded, filled):
    results = upgraded.json("verify", *(f"--seal={seal}" for seal in filled.seals), role="auditor")
    assert [(result["status"], result["seal"]) for result in results] == [("ok", s) for s in [*filled.seals, None]]
    audits = close_and_verify(upgraded, *filled.seals)
    assert {audit["cycle_id"] for audit in audits} == {3}
    upgraded.check_invariants()


def by_psql_then_migrate(site):
    """The printed SQL cannot compile the stored configuration afresh, so that is left to `migrate`."""
    by_psql(site)
    succeed(site, "migrate")


@pytest.mark.parametrize("upgraded", [by_migrate, by_psql_then_migrate], indirect=True)
def test_doctor_finds_no_failure(upgraded):
    # The queue is as old as the filled site, and a queue that stands still is a failure.
    upgraded.work()
    assert upgraded.findings("fail") == ""
    assert "unscreened" in upgraded.findings("warn")


def test_apply_has_nothing_left_to_do(upgraded, filled):
    assert "nothing changed" in succeed(upgraded, "apply", filled.config).stderr


@pytest.mark.parametrize("upgrade", [by_migrate, by_psql])
def test_the_host_goes_on_reading_and_writing_through_the_upgrade(old, upgrade):
    stop, reads, written = threading.Event(), [], []

    def keep_reading(conn):
        while not stop.is_set():
            reads.append(readable(conn, 1))

    def keep_writing(conn):
        numbers = itertools.count()
        for size, table in itertools.cycle(itertools.product((1, 40), LOGS)):
            rows = [(5, 1 + n % 1200, LATER + timedelta(seconds=n)) for n in itertools.islice(numbers, size)]
            write(conn, table, rows)
            written.extend((f"public.{table}", *row) for row in rows)
            if stop.wait(0.002):
                return

    with ThreadPoolExecutor() as pool:
        jobs = [pool.submit(job, old.connect("app", autocommit=True)) for job in (keep_reading, keep_writing)]

        def let_them_run():
            enough = len(reads) + 10, len(written) + 200
            eventually(lambda: (len(reads) > enough[0] and len(written) > enough[1]) or any(j.done() for j in jobs))

        try:
            let_them_run()
            upgrade(old)
            let_them_run()
        finally:
            stop.set()
        for job in jobs:
            job.result()
    assert {tuple(seen) for seen in reads} == {tuple(PERMITTED)}
    assert logged_since(old, LATER) == Counter(written)
    old.work()
    raised = {int(alert["subject"]) for alert in old.alerts("actor = '5'")}
    assert raised == {subject for _, _, subject, _ in written if subject <= 1000}


def test_the_printed_sql_alone_says_what_is_left_to_do(old):
    by_psql(old)
    assert "an earlier sagdb compiled" in old.one("SELECT (faults || cautions)::text FROM sagdb.health")
    succeed(old, "migrate")
    assert old.sql("SELECT faults, cautions FROM sagdb.health") == [([], [])]


def test_an_upgrade_does_not_undo_uninstall(release, old):
    release.sagdb("uninstall", "--dsn", old.dsn())
    by_migrate(old)
    assert len(old.visible(17)) == 2000 and old.count("pg_trigger WHERE tgname ~ '^sagdb_'") == 0
    assert "is missing" in old.faults()


def test_an_upgrade_by_a_superuser_leaves_everything_to_the_owner(old):
    old.sql("CREATE TABLE child () INHERITS (access_log)")
    succeed(old, "migrate", role="postgres")
    for catalog, prefix in (("pg_proc", "pro"), ("pg_class", "rel")):
        theirs = f"{prefix}namespace = 'sagdb'::regnamespace AND {prefix}owner <> 'owner'::regrole"
        assert old.count(f"{catalog} WHERE {theirs}") == 0
    old.work()
    assert old.findings("fail") == ""


@pytest.mark.parametrize("release", ["0003"], indirect=True)
@either_way
def test_mail_that_waited_or_failed_goes_out(old, upgraded, post):
    listed = "SELECT kind, state, actor, notices, cause FROM sagdb.mail ORDER BY 1, 2, 3, 4, 5"
    assert upgraded.sql(listed) == old.sql(listed)
    assert {("digest", "waiting"), ("notice", "failed"), ("reminder", "waiting")} <= {m[:2] for m in old.sql(listed)}
    succeed(upgraded, "mail", "--retry", role="auditor")
    upgraded.work()
    assert "staff4" in post.recipients() and post.recipients().count("office") == 1
    assert "Audits drawn" in post[post.recipients().index("office")].get_content()
