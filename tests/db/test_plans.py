"""The hot queries use their indexes. auto_explain is not in every build, so nested plans are judged by
the scans that they leave in the transaction's statistics."""

import pytest

from tests.support import ORDINARY, PROTECT, VIP

BIG = ("staff", "patient", "chart", "alert", "request", "answer", "response", "permit", "queue", "ledger", "draw")


@pytest.fixture
def busy(bare):
    site = bare.configure(protect=PROTECT, types={"family": {"warn": "always"}})
    site.sql("INSERT INTO staff SELECT n, 'Other' FROM generate_series(21, 3000) n")
    for first, last in ((1, 1000), (1001, 1900)):
        asked = f"generate_series(2, 4) a, generate_series({first}, {last}) s"
        site.sql(f"SELECT sagdb.request_access(a::text, s::text) FROM {asked}", role="app")
    site.work()
    site.sql("SELECT sagdb.respond(ticket, subject::int % 2 = 0) FROM sagdb.alerts")
    site.close()
    site.sql("SELECT sagdb.request_access('5', s::text) FROM generate_series(1, 1000) s", role="app")
    site.sql("ANALYZE")
    return site


def rows_read(site, statement):
    """By table, the rows that a statement reads, by sequential scan or through an index."""
    conn = site.connect("postgres")
    counts = "SELECT relname, seq_tup_read + coalesce(idx_tup_fetch, 0) FROM pg_stat_xact_user_tables"
    before = dict(conn.execute(counts).fetchall())
    conn.execute(statement)
    after = dict(conn.execute(counts).fetchall())
    conn.rollback()
    return {name: count - before.get(name, 0) for name, count in after.items() if name in BIG or "access" in name}


@pytest.mark.thorough
def test_the_hot_queries_use_their_indexes(busy):
    check_protected_reads(busy)
    check_indexes(busy)
    check_that_no_call_reads_more_than_a_handful_of_rows(busy)


def check_that_no_call_reads_more_than_a_handful_of_rows(busy):
    warned, *_ = busy.request(6, VIP)
    entry = "(SELECT array_agg(entry_id) FROM sagdb.claim(3))"
    for statement in (
        f"SELECT sagdb.request_access('1', '{ORDINARY}')",
        f"SELECT sagdb.request_access('1', '{VIP}')",
        f"SELECT sagdb.decision('{warned}')",
        "INSERT INTO access_log VALUES (1, 1)",
        "SELECT sagdb.claim(5)",
        f"SELECT sagdb.record(2, 1, 0, 0, 19.8, {entry}, NULL, NULL, NULL, '{{}}')",
        "SELECT sagdb.heartbeat(gen_random_uuid(), 'w')",
        "SELECT sagdb.act_as('9'); SELECT sagdb.permitted_integers()",
    ):
        read = rows_read(busy, statement)
        assert max(read.values()) <= 20, (statement, read)


def plan(site, query, role="owner"):
    return "\n".join(line for (line,) in site.sql(f"EXPLAIN {query}", role=role))


def check_protected_reads(busy):
    busy.sql("SELECT sagdb.request_list(1, ARRAY(SELECT generate_series(1001, 1900)))", role="app")
    reading = "SET LOCAL ROLE app; SELECT sagdb.act_as(1); SELECT * FROM chart {}; RESET ROLE"
    assert max(rows_read(busy, reading.format(f"WHERE patient_id = {ORDINARY}")).values()) <= 20
    assert "hashed SubPlan" in plan(busy, "SELECT * FROM chart", "app")
    assert busy.visible(1) == list(range(1001, 1901))


def check_indexes(busy):
    for query, index in [
        ("sagdb.queue WHERE set_aside IS NULL ORDER BY kind = 'seen', entry_id LIMIT 10", "queue_order"),
        ("sagdb.alerts WHERE actor = '1'", "alert_actor"),
        ("sagdb.alert WHERE cycle_id = 2", "alert_cycle_id_actor_subject_type_key"),
        ("sagdb.audits WHERE cycle_id = 1", "draw_audit"),
        ("sagdb.valid_permit WHERE actor = '1'", "permit_actor"),
    ]:
        assert index in plan(busy, f"SELECT * FROM {query}"), query


def test_each_outcome_in_a_look_up_reads_only_its_own_request(bare):
    bare.configure(at=None)
    bare.sql("SELECT sagdb.request_access('1', n::text) FROM generate_series(1, 400) n", role="app")
    bare.sql("ANALYZE sagdb.request")
    conn = bare.connect("auditor")
    assert conn.execute("SELECT count(outcome) FROM sagdb.accesses_of('actor', '{1}')").fetchone()[0] == 400
    read = "SELECT seq_tup_read + idx_tup_fetch FROM pg_stat_xact_user_tables WHERE relname = 'request'"
    assert 400 <= conn.execute(read).fetchone()[0] < 2000


def test_tables_that_were_never_analyzed_are_not_read_whole(site):
    """As after a restore, or on a server that crashes before autovacuum comes round."""
    site.request(1, VIP)
    site.work()
    conn = site.connect("postgres")
    conn.execute(
        """INSERT INTO sagdb.response (ticket, actor, subject, proceed)
           SELECT md5(n::text)::uuid, n, n, true FROM generate_series(1, 10000) n;
           INSERT INTO sagdb.used_token SELECT int4send(n), now() FROM generate_series(1, 7000) n"""
    )
    conn.execute("SELECT sagdb.got_through(a), sagdb.use_token('a', now()) FROM sagdb.alert a")
    read = "SELECT sum(seq_tup_read + idx_tup_fetch) FROM pg_stat_xact_user_tables WHERE relname = ANY (%s)"
    assert conn.execute(read, [["response", "used_token"]]).fetchone()[0] < 100
