from datetime import timedelta

import pytest

from sagdb.errors import ConfigError
from tests.support import MORNING, ORDINARY, PROTECT, VIP


@pytest.fixture
def site(protected):
    return protected


def read(conn, actor, table="chart"):
    if actor is not None:
        conn.execute("SELECT sagdb.act_as(%s)", [str(actor)])
    return [key for (key,) in conn.execute(f"SELECT patient_id FROM {table} ORDER BY 1")]


def visible(site, actor, role="app", table="chart"):
    with site.conn(role).transaction():
        return read(site.conn(role), actor, table)


def test_a_row_shows_only_under_the_actors_own_allowed_request(site):
    assert visible(site, 1) == []
    site.request(1, ORDINARY)
    site.request(1, ORDINARY)
    assert (visible(site, 1), visible(site, "001"), visible(site, 2)) == ([ORDINARY], [ORDINARY], [])
    assert site.count("sagdb.permit") == 1


def test_a_warning_must_be_accepted(site):
    ticket, *_ = site.request(1, VIP)
    assert visible(site, 1) == []
    site.work()
    assert visible(site, 1) == []
    site.respond(ticket, False)
    assert visible(site, 1) == []
    site.respond(ticket, True)
    assert visible(site, 1) == [VIP]


def test_a_silent_alert_and_an_allowing_timeout_open_the_row(site):
    site.apply(protect=PROTECT, types={"vip": {"warn": "never"}}, cycle={"timeout": "1 ms", "on_timeout": "allow"})
    site.request(1, VIP)
    site.work()
    assert site.sql("CALL sagdb.ask('2', '2000')", role="app")[0][1] == "allow"
    assert visible(site, 1) == visible(site, 2) == [VIP]


@pytest.mark.many_cases
@pytest.mark.parametrize("savepoint", ["", "SAVEPOINT s;", "SAVEPOINT s; SAVEPOINT t;"])
@pytest.mark.parametrize("release", [False, True])
def test_a_request_in_the_readers_own_transaction_shows_nothing(site, savepoint, release):
    ticket, *_ = site.decided(1, VIP)
    host = site.connect("app")
    host.execute(f"{savepoint} SELECT sagdb.request_access('1', '1500'), sagdb.respond('{ticket}', true)")
    if savepoint and release:
        host.execute("RELEASE s")
    assert read(host, 1) == []
    host.rollback()
    assert visible(site, 1) == []


def test_a_read_only_transaction_can_read(site):
    site.request(1, ORDINARY)
    host = site.connect("app")
    host.read_only = True
    assert read(host, 1) == [ORDINARY]


def test_users_alternate_on_one_connection(site):
    site.request(1, 1501)
    site.request(2, 1502)
    assert [visible(site, actor) for actor in (1, 2, None, "", "junk", 1)] == [[1501], [1502], [], [], [], [1501]]


def test_a_watched_row_grants_nothing(site):
    site.log((1, ORDINARY), (1, 1))
    site.work()
    assert visible(site, 1) == []


def test_a_user_role_reads_as_itself_whatever_it_sets(site):
    site.request(2, 1502)
    site.request(2, 1501, role="alice")
    site.sql("SET sagdb.actor = '2'", role="alice")
    assert visible(site, 2, "alice") == visible(site, None, "alice") == [1501]
    assert visible(site, None, "bob") == [1502]


def test_a_record_opened_just_before_midnight_stays_open_for_the_grace(site):
    midnight = MORNING.replace(hour=0) + timedelta(days=1)
    site.request(1, 1501)
    site.set_clock(midnight - timedelta(minutes=1))
    site.request(1, 1502)
    site.set_clock(midnight + timedelta(minutes=5))
    site.close(now=False)
    assert visible(site, 1) == [1502]
    site.set_clock(midnight + timedelta(hours=2))
    site.work()
    assert (visible(site, 1), site.count("sagdb.permit")) == ([], 0)


def test_an_early_close_ends_permits_but_not_a_reading_transaction(bare):
    site = bare.configure(at=None, protect=PROTECT)
    site.request(1, ORDINARY)
    reader = site.connect("app")
    assert read(reader, 1) == [ORDINARY]
    site.close()
    assert (read(reader, 1), visible(site, 1)) == ([ORDINARY], [])
    site.request(1, ORDINARY)
    assert visible(site, 1) == [ORDINARY]


def test_an_old_ticket_opens_nothing_in_a_later_cycle(site):
    ticket, *_ = site.decided(1, VIP)
    site.respond(ticket, True)
    site.close()
    site.respond(ticket, True)
    site.decision(ticket)
    assert visible(site, 1) == []


def test_a_transaction_id_from_another_cluster_is_not_mistaken_for_ones_own(site):
    site.request(1, ORDINARY)
    reader = site.connect("app")
    (xid,) = reader.execute("SELECT pg_current_xact_id()::text").fetchone()
    for writer in (xid, str(2**50)):
        site.sql("UPDATE sagdb.permit SET writer = %s::xid8", writer)
        assert read(reader, 1) == [ORDINARY]


def test_the_trace_is_flushed_even_if_the_caller_turned_that_off(site):
    host = site.connect("app")
    host.execute("SET synchronous_commit = off; SELECT sagdb.request_access('1', '1500')")
    assert host.execute("SHOW synchronous_commit").fetchone() == ("on",)


def test_the_hosts_own_policies_are_only_narrowed_and_are_kept(bare):
    bare.sql("ALTER TABLE chart ENABLE ROW LEVEL SECURITY; CREATE POLICY even ON chart USING (patient_id % 2 = 0)")
    site = bare.configure(protect=PROTECT)
    site.request(1, 1501)
    site.request(1, 1502)
    assert visible(site, 1) == [1502]
    site.apply()
    assert len(visible(site, 1)) == 1000


def test_dormant_policies_are_not_switched_on_unasked(bare):
    bare.sql("CREATE POLICY even ON chart USING (patient_id % 2 = 0)")
    with pytest.raises(ConfigError, match="switched off"):
        bare.configure(protect=PROTECT)


@pytest.mark.parametrize("force", ["", "ALTER TABLE patient FORCE ROW LEVEL SECURITY"])
def test_rules_see_every_row_of_a_protected_subjects_table(site, force):
    site.sql(f"GRANT SELECT ON patient TO app; {force}")
    site.apply(protect=[{"table": "patient", "subject": "patient_id"}])
    site.request(1, ORDINARY)
    assert site.request(1, 1)[1] == "pending"
    assert visible(site, 1, table="patient") == [ORDINARY]
    assert len(visible(site, 1)) == 2000


@pytest.mark.many_cases
@pytest.mark.parametrize("key_type", ["text", "varchar(8)", "char(8)", "numeric", "smallint", "uuid"])
def test_other_key_types(site, key_type):
    key = "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11" if key_type == "uuid" else "1500"
    site.sql(
        f"CREATE TABLE note (patient_id {key_type}); INSERT INTO note VALUES ('{key}'); GRANT SELECT ON note TO app"
    )
    site.apply(protect=[{"table": "note", "subject": "patient_id"}])
    site.request(1, "no key of any of these types")
    assert visible(site, 1, table="note") == []
    site.request(1, key)
    assert len(visible(site, 1, table="note")) == 1


def test_partitions_are_protected_and_a_new_one_is_reported(site):
    site.sql(
        """CREATE TABLE note (patient_id int) PARTITION BY RANGE (patient_id);
           CREATE TABLE note_1 PARTITION OF note FOR VALUES FROM (1) TO (10);
           INSERT INTO note VALUES (1); GRANT SELECT ON note, note_1 TO app"""
    )
    site.apply(protect=[{"table": "note", "subject": "patient_id"}])
    assert visible(site, 1, table="note") == visible(site, 1, table="note_1") == []
    site.sql("CREATE TABLE note_2 PARTITION OF note FOR VALUES FROM (10) TO (20)")
    assert "public.note_2" in site.findings("fail")


def test_writes_are_left_alone(site):
    site.sql("GRANT INSERT ON chart TO app")
    site.sql("INSERT INTO chart VALUES (5000, 'new')", role="app")
    assert site.count("chart") == 2001


@pytest.mark.many_cases
@pytest.mark.parametrize(
    ("key_type", "column_type", "asked", "stored", "shown"),
    [
        ("text", "integer", "007", "7", False),
        ("text", "integer", "7", "7", True),
        ("text", "char(4)", "7 ", "7", False),
        ("bigint", "numeric(5, 1)", "7.0", "7", False),
        ("bigint", "numeric(5, 1)", "07", "7", True),
        ("bigint", "text", "7", "007", True),
        ("uuid", "text", "a" * 32, "A" * 32, True),
    ],
)
def test_a_column_of_another_type_is_compared_as_the_key_is(site, key_type, column_type, asked, stored, shown):
    site.sql(
        f"""CREATE TABLE person (key {key_type} PRIMARY KEY, last_name text, vip boolean);
            CREATE TABLE note (patient_id {column_type}); INSERT INTO note VALUES ('{stored}');
            GRANT SELECT ON note TO app"""
    )
    site.apply(subjects={"table": "person", "key": "key"}, protect=[{"table": "note", "subject": "patient_id"}])
    site.request(1, asked)
    assert (len(visible(site, 1, table="note")), site.faults()) == (shown, "")
