"""Logical replication, out of a site and into one."""

from datetime import timedelta

import pytest

from sagdb.installation.migrate import migrate
from tests.support import HOST_SCHEMA, MORNING, PROTECT, VIP, Site, create_roles, eventually, new_server


@pytest.mark.thorough
def test_under_a_publication_of_all_tables_everything_works(site):
    site.apply(protect=PROTECT)
    site.log((1, 1))
    site.sql("CREATE PUBLICATION everything FOR ALL TABLES", role="postgres")
    site.respond(site.decided(1, VIP)[0], True)
    site.sql("UPDATE sagdb.permit SET actor = actor")
    lacking = """pg_class c WHERE relnamespace = 'sagdb'::regnamespace AND relkind = 'r' AND relreplident = 'd'
                 AND NOT EXISTS (SELECT FROM pg_index WHERE indrelid = c.oid AND indisprimary)
                 AND NOT EXISTS (SELECT FROM pg_trigger WHERE tgrelid = c.oid AND tgname = 'append_only')"""
    assert site.count(lacking) == 0
    site.apply(protect=PROTECT, cycle={"budget": 21})
    for audit in site.json("close-cycle", "--now"):
        site.cli("review", audit["ticket"], "--verdict", "appropriate")
    site.set_clock(MORNING + timedelta(days=45))
    site.work()
    site.close(now=False)
    assert "removed" in [month["outcome"] for month in site.json("prune", "--older-than", "1 day") if month["accesses"]]
    assert (site.count("sagdb.accesses"), site.count("sagdb.permit"), site.faults()) == (0, 0, "")


@pytest.mark.parametrize("what", ["ALL TABLES", "TABLE chart, sagdb.secret", "TABLES IN SCHEMA public, sagdb"])
def test_a_published_secret_is_reported_with_a_mend_that_keeps_the_rest(site, what):
    site.needs_version(15 if "SCHEMA" in what else 14)
    site.sql(f"CREATE PUBLICATION feed FOR {what} WITH (publish = 'insert')", role="postgres")
    site.mend("the publication feed carries sagdb.secret")
    published = {name for (name,) in site.sql("SELECT tablename FROM pg_publication_tables")}
    assert "chart" in published and "secret" not in published
    assert site.sql("SELECT pubinsert, pubupdate FROM pg_publication") == [(True, False)]


@pytest.mark.thorough
def test_a_watched_table_that_a_subscription_fills_is_reported_until_it_is_seen(empty):
    with new_server(wal_level="logical", fsync="off") as server:
        create_roles(server)
        with Site(server, "postgres") as source:
            source.sql(HOST_SCHEMA)
            source.sql("CREATE PUBLICATION feed FOR TABLE access_log")
            migrate(empty.dsn())
            empty.sql(HOST_SCHEMA)
            empty.configure()
            empty.sql(f"CREATE SUBSCRIPTION feed CONNECTION '{server.dsn()}' PUBLICATION feed", role="postgres")
            try:
                assert "a subscription fills public.access_log" in empty.faults()
                empty.apply()
                empty.mend("a subscription fills")
                source.log((1, 1))
                assert eventually(empty.pairs) == [("1", "1")] and empty.faults() == ""
            finally:
                empty.sql("DROP SUBSCRIPTION feed", role="postgres")
