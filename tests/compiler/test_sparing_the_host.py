"""Screening keeps no lock, uses no subtransaction id, and waits once for each statement."""

from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest
from psycopg import errors

from tests.support import ORDINARY, PROTECT, SIZES, watching, with_rule

PARTITIONED = """CREATE TABLE trail (staff_id int, patient_id int) PARTITION BY LIST (staff_id);
                 CREATE TABLE part PARTITION OF trail DEFAULT; GRANT INSERT ON trail TO app"""
HUMANS = "exists (select from staff s where s.staff_id = {}.staff_id and s.login is not null)"


def waits(site, work):
    """How often `work` gave up on a lock of the actors table. Each time, it notes that in a setting."""
    site.sql(
        """CREATE SEQUENCE waits;
           CREATE OR REPLACE FUNCTION sagdb.give_up() RETURNS text LANGUAGE sql
           RETURN nextval('public.waits') || set_config('sagdb.gave_up', sagdb.statement_mark(), true)"""
    )
    holder = site.connect()
    holder.execute("LOCK TABLE staff")
    work()
    holder.rollback()
    return site.one("SELECT nextval('waits') - 1")


@pytest.mark.many_cases
@pytest.mark.parametrize("rows", [1, 20, 50])
@pytest.mark.parametrize("table", ["access_log", "trail"])
@pytest.mark.parametrize("filtered", [False, True])
def test_a_statement_waits_once_for_a_locked_table_and_is_screened_later(site, rows, table, filtered):
    site.sql(PARTITIONED)
    site.apply(watch=watching(table, **({"where": HUMANS.format(table)} if filtered else {})))
    insert = f"INSERT INTO {table} SELECT 1 + 2 * (n % 2), n FROM generate_series(2, {rows + 1}) n"
    assert waits(site, lambda: site.sql(insert, role="app")) == 1
    assert site.count("sagdb.accesses") == site.count("sagdb.unscreened") == rows
    assert site.work() == ((rows + 1) // 2 if filtered else rows)
    assert (site.count("sagdb.accesses"), site.count("sagdb.unscreened")) == (rows, 0)


def test_the_next_statement_of_a_transaction_is_screened_again(site):
    holder, host = site.connect(), site.connect("app")
    holder.execute("LOCK TABLE staff")
    site.log((1, 1), conn=host)
    holder.rollback()
    site.log((1, 2), conn=host)
    host.commit()
    assert site.pairs() == [("1", "2")]


def test_nobody_skips_screening_by_setting_the_note_themselves(site):
    forged = "SELECT set_config('sagdb.gave_up', statement_timestamp()::text, true), sagdb.request_access('1', '1')"
    site.sql(forged, role="alice")
    assert site.pairs() == [("1", "1")]


def test_a_users_request_waits_once_and_is_put_down_to_the_right_actor_later(site):
    site.apply(protect=PROTECT)
    site.sql("SET statement_timeout = '20s'", role="alice")
    assert waits(site, lambda: site.request(1, 5, role="alice")) == 1
    assert (site.work(), site.pairs(), site.count("sagdb.unscreened")) == (1, [("1", "5")], 0)
    assert site.visible(1, role="alice") == [5]


@SIZES
@pytest.mark.parametrize("where", [{}, {"where": HUMANS.format("access_log")}], ids=["all", "filtered"])
def test_screening_keeps_no_lock_on_the_hosts_tables(site, filler, where):
    site.sql("CREATE TABLE visit (patient_id int); GRANT INSERT ON access_log TO alice")
    visited = {"visited": {"when": "exists (select from visit v where v.patient_id = subject.patient_id)"}}
    site.apply(watch=watching("access_log", **where), exemptions=visited)
    host = site.connect("alice")
    site.log((1, 1), (1, 99999), *[(1, ORDINARY)] * filler, conn=host)
    host.execute("SELECT sagdb.request_access('1', '2')")
    with site.conn().transaction():
        site.sql("LOCK TABLE staff, patient, visit NOWAIT")
    host.commit()
    assert site.pairs() == [("1", "1"), ("1", "2")]


@pytest.mark.parametrize("where", [{}, {"where": "1 / (patient_id - 3) < 9"}], ids=["all", "failing"])
def test_no_subtransaction_id_is_used_up(own_site, where):
    site = own_site.configure(watch=watching("access_log", **where))
    site.sql("ALTER SYSTEM SET autovacuum = off", role="postgres")
    site.sql("SELECT pg_reload_conf()", role="postgres")
    host = site.connect("app")
    for size in [40] * 70 + [1] * 70:
        site.log(*[(1, subject) for subject in range(1, size + 1)], conn=host)
    host.execute("SELECT sagdb.request_access('1', '1'), sagdb.request_access('1', 'x')")
    host.commit()
    writers = "SELECT xmin::text FROM sagdb.access UNION SELECT xmin::text FROM sagdb.queue"
    assert (site.count("sagdb.accesses"), site.count(f"({writers}) w")) == (2872, 1)


@SIZES
def test_a_rule_that_writes_fails_by_name(site, filler):
    site.sql("CREATE SEQUENCE counter")
    site.apply(**with_rule("counts", "nextval('counter') < 0"))
    site.log((1, 1), *[(1, ORDINARY)] * filler)
    assert (site.pairs(), site.json("status")[0]["failing_rules"]) == ([("1", "1")], ["rules.counts"])


@pytest.mark.parametrize("call", ["CALL sagdb.ask('1', %s)", "SELECT sagdb.request_access('1', %s)"])
def test_one_actors_requests_never_fail_one_another_under_serializable(site, call):
    site.apply(protect=PROTECT)

    def ask(first):
        with psycopg.connect(site.dsn("app"), autocommit=True) as conn:
            conn.execute("SET default_transaction_isolation = serializable")
            for subject in range(first, first + 50):
                conn.execute(call, [str(subject)])
            return conn.execute("SHOW transaction_isolation").fetchone()

    with ThreadPoolExecutor(8) as pool:
        assert set(pool.map(ask, range(1100, 1500, 50))) == {("serializable",)}
    assert site.visible(1) == list(range(1100, 1500))


def test_ask_waits_for_a_warning_under_serializable(site):
    site.sql("SET default_transaction_isolation = serializable", role="app")
    with site.workers():
        assert site.sql("CALL sagdb.ask('1', '2000')", role="app")[0][1] == "warn"


@pytest.mark.parametrize("usage", ["", "GRANT USAGE ON SCHEMA sagdb TO stranger"])
def test_a_reader_without_a_sagdb_role_is_told_what_to_do(site, usage):
    site.apply(protect=PROTECT)
    site.sql(f"GRANT SELECT ON chart TO stranger; {usage}")
    with pytest.raises(errors.InsufficientPrivilege, match="run `sagdb grant app stranger`"):
        site.sql("TABLE chart", role="stranger")
