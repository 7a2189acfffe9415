"""Rows that move between partitions are no new accesses."""

import pytest
from psycopg import errors

from tests.applications.pages import blocks
from tests.debian import debian_site
from tests.support import watching

LOG = """
    CREATE TABLE ward_log (LIKE access_log) PARTITION BY RANGE (patient_id);
    CREATE TABLE low PARTITION OF ward_log FOR VALUES FROM (0) TO (100);
    CREATE TABLE high PARTITION OF ward_log DEFAULT;
    GRANT ALL ON ward_log TO app"""
MOVE = "WITH gone AS (DELETE FROM ward_log RETURNING *) INSERT INTO ward_log TABLE gone"


@pytest.mark.parametrize("more", [{}, {"screen": "later"}, {"on": ["insert", "delete"]}], ids=str)
def test_only_the_owners_recorded_transaction_goes_unseen(site, more):
    site.sql(LOG)
    site.apply(watch=watching("ward_log", **more) + watching("access_log"))
    site.sql("INSERT INTO ward_log VALUES (1, 1)")
    with site.conn().transaction():
        site.sql("SELECT sagdb.move_unseen('ward_log', 'a new partition')")
        site.sql(MOVE)
        site.sql("INSERT INTO access_log VALUES (1, 2)")
        with site.conn("app").transaction():
            site.sql("SET LOCAL sagdb.moving = 'on'; INSERT INTO ward_log VALUES (1, 3)", role="app")
    with site.conn().transaction():
        with site.conn().transaction(force_rollback=True):
            site.sql("SELECT sagdb.move_unseen('ward_log', 'taken back')")
        site.sql("SET LOCAL sagdb.moving = 'on'; INSERT INTO ward_log VALUES (1, 4)")
    assert site.sql("SELECT subject FROM sagdb.accesses ORDER BY 1") == [("1",), ("2",), ("3",), ("4",)]
    recorded = site.sql("SELECT db_user, relation, reason FROM sagdb.unseen_move", role="auditor")
    assert recorded == [("owner", "public.ward_log", "a new partition")]
    for arguments in (("ward_log", " "), ("staff", "why")):
        with pytest.raises(errors.InvalidParameterValue):
            site.sql("SELECT sagdb.move_unseen(%s, %s)", *arguments)


@pytest.mark.slow
def test_the_manuals_way_with_pg_partman():
    with debian_site("postgresql/15/extension/pg_partman.control") as site:
        site.sql("CREATE SCHEMA partman; CREATE EXTENSION pg_partman SCHEMA partman", role="postgres")
        site.sql(
            """DROP TABLE access_log;
               CREATE TABLE access_log (staff_id int, patient_id int, seen_at timestamptz NOT NULL)
               PARTITION BY RANGE (seen_at)"""
        )
        site.configure()
        assert "pg_partman may manage public.access_log" in site.findings("warn")
        site.sql("GRANT ALL ON SCHEMA partman TO owner", role="postgres")
        site.sql("GRANT ALL ON ALL TABLES IN SCHEMA partman TO owner", role="postgres")
        assert "pg_partman" not in site.findings("warn")
        site.sql("SELECT partman.create_parent('public.access_log', 'seen_at', 'native', 'daily')")
        site.apply()
        assert "pg_partman manages public.access_log" in site.findings("warn")

        site.sql("INSERT INTO access_log VALUES (1, 1, now() - interval '40 days')")
        site.close()
        site.sql(*[block for block in blocks("watching.md", "sql") if "partman" in block])
        site.work()
        assert (site.count("access_log"), site.count("access_log_default")) == (1, 0)
        assert (site.count("sagdb.accesses"), len(site.alerts()), site.faults()) == (1, 1, "")


def test_what_the_manual_says_of_an_update_that_moves_a_row(site):
    site.needs_version(15)
    site.sql(LOG)
    site.sql("INSERT INTO ward_log VALUES (1, 1)")
    site.apply(watch=watching("ward_log"))
    merge = "MERGE INTO ward_log USING (VALUES (1)) v (n) ON staff_id = n WHEN MATCHED THEN UPDATE SET patient_id = "
    site.sql("UPDATE ward_log SET patient_id = 200")
    site.sql(merge + "2")
    assert site.count("sagdb.accesses") == 0
    site.sql(merge + "300 WHEN NOT MATCHED THEN INSERT VALUES (n, 5)")
    assert site.sql("SELECT subject, action FROM sagdb.accesses") == [("300", "insert")]
