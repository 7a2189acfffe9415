"""A database whose sequences were left behind, as by a move through logical replication."""

import pytest
from psycopg import errors

from tests.mail.post import giving_notices
from tests.support import MORNING, VIP, refusal

SEQUENCES = "SELECT oid::regclass::text FROM pg_class WHERE relnamespace = 'sagdb'::regnamespace AND relkind = 'S'"


def used(site):
    """Each sequence has a row that uses it."""
    giving_notices(site)
    site.json("import", "-", stdin="actor,subject,at\n1,1,2029-01-01 10:00\n")
    site.json("prune", "--older-than", "100 days")
    site.respond(site.decided(1, VIP)[0], True)
    site.log((1, 1), (99, 1))
    site.close()
    site.sql("SELECT sagdb.record_verdict(ticket, 'appropriate') FROM sagdb.waiting_case")
    site.log((2, 2))


def leave_behind(site, *names):
    for name in names or [name for (name,) in site.sql(SEQUENCES)]:
        site.sql(f"ALTER SEQUENCE {name} RESTART")


def test_each_sequence_that_is_behind_is_a_fault_that_migrate_mends(prepared):
    site = prepared(used)
    assert site.faults() == ""
    leave_behind(site)
    assert all(f"the sequence {name} is behind" in site.faults() for (name,) in site.sql(SEQUENCES))
    assert site.cli("doctor").exit_code == 1
    assert "move the sequence sagdb.evidence_id" in site.cli("migrate").stderr
    assert site.faults() == ""


def test_no_write_is_taken_for_an_older_one(prepared):
    site = prepared(used)
    correct = ("review", site.one("SELECT min(ticket::text) FROM sagdb.audits"), "--verdict", "violation")
    leave_behind(site)
    assert "sagdb migrate" in refusal(site.cli(*correct, role="auditor"))
    assert "sagdb migrate" in refusal(site.cli("import", "-", stdin=f"actor,subject,at\n1,7,{MORNING}\n"))
    with pytest.raises(errors.ObjectNotInPrerequisiteState):
        site.request(2, VIP)
    site.log(*[(actor, subject) for subject in range(1, 70) for actor in (3, 11, 98)])
    assert site.count("(SELECT DISTINCT access_id FROM sagdb.access) ids") == site.count("sagdb.access") > 199
    site.cli("migrate")
    assert site.cli(*correct, role="auditor").exit_code == 0 and site.count("sagdb.violations") == 1
    site.close()
    assert site.problems() == []


def test_every_table_that_takes_an_evidence_id_is_guarded_and_counted(bare):
    numbered = bare.sql(
        """SELECT relname FROM pg_attrdef JOIN pg_class c ON c.oid = adrelid
           WHERE pg_get_expr(adbin, adrelid) ~ 'evidence_id'"""
    )
    guarded = bare.sql("SELECT relname FROM pg_trigger JOIN pg_class c ON c.oid = tgrelid WHERE tgname = 'in_order'")
    counted = bare.one("SELECT prosrc FROM pg_proc WHERE proname = 'last_evidence_id'")
    assert set() < set(numbered) <= set(guarded) and all(f"sagdb.{name})" in counted for (name,) in numbered)
