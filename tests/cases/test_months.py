"""The look-up by person over months that are indexed in place, against the view sagdb.accesses."""

import random
from collections import Counter
from datetime import UTC, datetime, timedelta

import pytest

from sagdb.cases import people
from sagdb.db import deferred, queue
from sagdb.worker.attending import Attendant
from sagdb.worker.duties import Duty
from tests.support import MORNING, Site, watching

LONG_KEY = "é" + random.Random(1).randbytes(4000).hex()
PEOPLE = {"actor": (["11"], ["12", "13"], ["1"]), "subject": (["1501"], ["1502", "1503"], [LONG_KEY])}
SPACE = """SELECT sum(pg_total_relation_size(oid)) FROM pg_class
           WHERE relnamespace = 'sagdb'::regnamespace AND relkind = 'r' AND relname ~ '^(access|person)_'"""


def first_of(month):
    return datetime(2030, month, 1, 9, tzinfo=UTC)


def go(site, moment):
    site.set_clock(moment)
    queue.make_partitions(site.conn())


def log_some(site, conn=None):
    """Accesses whose own times are up to 40 days off, so that the months overlap."""
    query = """INSERT INTO access_log SELECT 11 + n % 3, 1501 + n % 4, moment + (n * 37 % 81 - 40) * interval '1 day'
               FROM generate_series(1, 30) n, sagdb.manual_clock"""
    (conn or site.conn()).execute(query)


def import_one(site, day, *options):
    site.json("import", "-", *options, stdin=f"actor,subject,at\n11,1501,{day} 10:00\n12,1777,{day} 11:00\n")


def check(site, conn=None):
    conn, chance = conn or site.conn("auditor"), random.Random(1)
    stored = conn.execute("SELECT at, actor, subject, source, logged_at FROM sagdb.accesses").fetchall()
    query = "SELECT at, actor, subject, source, logged_at FROM sagdb.accesses_of(%s, %s, %s, %s, %s, %s, %s, %s)"
    ever = datetime(1900, 1, 1, tzinfo=UTC), datetime(2100, 1, 1, tzinfo=UTC)
    for side, (party, groups) in enumerate(PEOPLE.items(), 1):
        for keys in groups:
            theirs = [row for row in stored if row[side] in keys]
            assert Counter(conn.execute(query, [party, keys, *ever, None, 0, False, None])) == Counter(theirs)
            since, skip, newest = chance.choice([ever[0], first_of(3)]), chance.choice([0, 4]), chance.random() < 0.5
            others = chance.choice([None, ["11", "1501"]])
            page = conn.execute(query, [party, keys, since, ever[1], 3, skip, newest, others])
            asked = [row[:3] for row in theirs if row[0] >= since and (not others or row[3 - side] in others)]
            assert [row[:3] for row in page] == sorted(asked, reverse=newest)[skip : skip + 3]


def catch_up(site):
    """The look-up is right after every step."""
    check(site)
    while people.copy_some(site.conn("worker")):
        check(site)
    check(site)


def indexed(site):
    return [
        name
        for (name,) in site.sql(
            "SELECT partition FROM sagdb.person_index WHERE valid GROUP BY 1 HAVING count(*) = 2 ORDER BY 1"
        )
    ]


def three_months(site):
    """March is in the default partition, and is indexed. April is in the copy, and is over."""
    site.configure()
    for moment in (MORNING, first_of(4), first_of(4) + timedelta(days=20)):
        go(site, moment)
        people.copy_all(site.conn())
        log_some(site)
    go(site, first_of(5))
    log_some(site)


@pytest.fixture
def site(prepared):
    return prepared(three_months)


def test_a_month_that_is_over_takes_under_200_bytes_an_access_and_the_host_gets_no_index(prepared):
    site = prepared(Site.configure)
    empty = site.one(SPACE)
    for month in (3, 4):
        go(site, first_of(month) + timedelta(days=9))
        site.sql("INSERT INTO access_log SELECT 11 + n % 10, 1001 + n % 900 FROM generate_series(1, 15000) n")
        go(site, first_of(month) + timedelta(days=10))
        people.copy_all(site.conn())
        assert site.count("sagdb.person_log") == 15000
        go(site, first_of(month + 1))
        people.copy_all(site.conn("worker"))
        assert site.one("SELECT pg_relation_size('sagdb.person_log')") == 0
    assert (site.one(SPACE) - empty) / 30000 < 200
    assert indexed(site) == ["access_2030_04", "access_default"]
    assert site.count("sagdb.faults WHERE status <> 'ok' AND detail !~ 'clock'") == 0
    assert site.one("SELECT copied_until FROM sagdb.person_log_mark") == first_of(5) - timedelta(minutes=5)

    conn = site.connect("postgres")
    opened = (
        "SELECT array_agg(relation::regclass::text) FROM pg_locks WHERE pid = pg_backend_pid() AND relation IS NOT NULL"
    )
    assert not people.accesses(conn, "subject", ["7"])
    assert "sagdb.access_2030_04" not in conn.execute(opened).fetchone()[0]
    assert len(people.accesses(conn, "subject", ["1001"], most=5, newest_first=True)) == 5
    read = "SELECT seq_tup_read + idx_tup_fetch FROM pg_stat_xact_user_tables WHERE relname = 'access_2030_04'"
    assert 5 <= conn.execute(read).fetchone()[0] <= 16
    scans = "SELECT pg_stat_get_xact_numscans('sagdb.access_default_subject_before_2030_04'::regclass)"
    assert conn.execute(scans).fetchone() == (0,)
    assert len(people.accesses(conn, "subject", ["1001"])) == 32
    assert conn.execute(scans).fetchone() == (1,)


def test_every_kind_of_row_is_found_once_at_every_step(site):
    site.sql("UPDATE staff SET login = NULL")
    site.request(1, 1501, role="alice")
    for day, options in (("2030-04-02", ()), ("2030-04-03", ("--live",)), ("2030-04-04", ("--live",))):
        import_one(site, day, *options)
    odd = """INSERT INTO sagdb.access (logged_at, at, actor, subject, source, origin)
             SELECT moment, moment, NULL, %s, 'watch', 'a table' FROM sagdb.manual_clock"""
    site.sql(odd, LONG_KEY)
    go(site, first_of(6))
    catch_up(site)
    assert indexed(site) == ["access_2030_04", "access_2030_05", "access_default"]

    site.sql("UPDATE staff SET login = 'alice' WHERE staff_id = 1")
    queue.rescreen_all(site.conn("worker"))
    assert site.count("sagdb.superseded") == 1
    # Into an indexed month, one that had no partition, one that gets none, and the running one.
    for day in ("2030-04-29", "2029-01-05", "2011-01-05", "2030-06-01"):
        import_one(site, day)
    go(site, first_of(6) + timedelta(hours=3))
    catch_up(site)
    assert "access_2029_01" in indexed(site) and site.count("sagdb.person_log") == 3
    for import_id in (1, 2, 5):
        site.cli("import", "--retract", import_id, "--reason", "Wrong")
    assert site.count("sagdb.retraction") == 3
    check(site)
    assert not site.one("SELECT sagdb.mend_person_log(NULL)")


def test_a_month_waits_for_an_open_transaction_and_for_the_backlog(site):
    site.apply(watch=watching("access_log", at="seen_at", screen="later"))
    slow = site.connect()
    log_some(site, slow)
    go(site, first_of(6))
    for release in (slow.commit, lambda: deferred.screen_all(site.conn())):
        people.copy_all(site.conn())
        check(site)
        assert "access_2030_05" not in indexed(site)
        release()
    people.copy_all(site.conn())
    check(site)
    assert "access_2030_05" in indexed(site)


def test_neither_the_host_nor_a_reader_waits_and_an_older_snapshot_misses_nothing(site):
    import_one(site, "2030-05-01")
    older, reading, building = site.connect("auditor"), site.connect("auditor"), site.connect("worker")
    older.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ; SELECT 1")
    for role in ("owner", "auditor"):
        site.sql("SET lock_timeout = '1ms'", role=role)
    assert people.copy_some(building)
    log_some(site)
    check(site)
    building.commit()

    check(site, reading)
    go(site, first_of(5) + timedelta(hours=3))
    people.copy_all(site.conn("worker"))
    assert "access_2030_04" in indexed(site) and site.count("sagdb.person_log WHERE logged_at < '2030-05-01Z'")
    check(site)
    reading.commit()
    people.copy_all(site.conn("worker"))
    assert site.count("sagdb.person_log") == 62
    check(site, older)
    check(site)


def test_a_clock_that_is_set_back_reopens_the_month(site):
    people.copy_all(site.conn())
    site.sql("UPDATE sagdb.manual_clock SET moment = moment - interval '10 hours'")
    site.log((1, 1777))
    go(site, first_of(5))
    assert site.one("SELECT sagdb.mend_person_log(NULL)")
    check(site)
    go(site, first_of(4) + timedelta(days=25))
    log_some(site)
    catch_up(site)
    assert indexed(site) == ["access_default"]
    go(site, first_of(6))
    people.copy_all(site.conn())
    check(site)
    assert len(indexed(site)) == 3


def test_what_is_lost_is_made_again(site):
    import_one(site, "2029-01-05")
    people.copy_all(site.conn())
    site.sql("DROP INDEX sagdb.access_2030_04_actor_before_2030_05")
    site.tamper("UPDATE pg_index SET indisvalid = false WHERE indexrelid::regclass::text ~ 'default_subject'")
    site.sql("TRUNCATE sagdb.person_log, sagdb.person_log_mark, sagdb.person_log_import")
    catch_up(site)
    assert indexed(site) == ["access_2029_01", "access_2030_04", "access_default"]


@pytest.mark.slow
def test_closing_indexes_a_month_and_pruning_forgets_its_people(site):
    import_one(site, "2029-01-05")
    site.json("close-cycle", role="auditor")
    assert indexed(site) == ["access_2029_01", "access_2030_04", "access_default"]
    assert {row["outcome"] for row in site.json("prune", "--older-than", "1 day")} == {"removed"}
    catch_up(site)
    assert site.sql("SELECT DISTINCT month FROM sagdb.person_month") == [(datetime(2030, 4, 1, tzinfo=UTC),)]


def test_the_default_partition_is_indexed_only_while_the_host_writes_elsewhere(site):
    for month in (10, 11):
        site.set_clock(first_of(month))
        log_some(site)
    people.copy_all(site.conn())
    check(site)
    assert site.one("SELECT sagdb.indexed_until()") == datetime(2030, 6, 1, tzinfo=UTC)
    queue.make_partitions(site.conn())
    go(site, first_of(12))
    people.copy_all(site.conn())
    check(site)
    assert site.count("sagdb.person_log") == 0
    assert site.count("sagdb.person_index WHERE partition = 'access_default' AND until = '2030-12-01Z'") == 2
    assert site.count("sagdb.person_index WHERE partition = 'access_default'") == 2


def test_old_months_are_indexed_without_being_copied(prepared):
    site = prepared(Site.configure)
    rows = "".join(f"11,1501,2029-{month:02}-05 10:00\n" for month in range(1, 13))
    site.json("import", "-", stdin="actor,subject,at\n" + rows)
    while people.copy_some(site.conn("worker")):
        assert site.one("SELECT pg_relation_size('sagdb.person_log')") == 0
    assert len(indexed(site)) == 12
    check(site)


@pytest.mark.slow
def test_a_build_that_outlasts_the_workers_limit_gets_longer(site):
    site.sql(
        """CREATE FUNCTION dawdle() RETURNS event_trigger LANGUAGE plpgsql AS 'BEGIN PERFORM pg_sleep(0.3); END';
           CREATE EVENT TRIGGER dawdle ON ddl_command_start WHEN TAG IN ('CREATE INDEX') EXECUTE FUNCTION dawdle()""",
        role="postgres",
    )
    attendant, causes = Attendant(site.dsn("worker"), None, 0.1, shared=False), set()
    duty = Duty("person_log", 0, 0, task=people.copy_some)
    for _ in range(12):
        attendant.attend_alone(duty)
        causes.add(duty.cause)
    attendant.close()
    assert causes == {None, "QueryCanceled (SQLSTATE 57014)"} and "access_2030_04" in indexed(site)


@pytest.mark.slow
def test_a_restored_dump_carries_on(site, empty):
    people.copy_all(site.conn())
    empty.program(
        "psql", "-Xq", "-vON_ERROR_STOP=1", empty.dsn("postgres"), stdin=site.program("pg_dump", site.dsn("postgres"))
    )
    check(empty)
    go(empty, first_of(6))
    catch_up(empty)
    assert (len(indexed(empty)), empty.count("sagdb.person_log")) == (3, 0)
