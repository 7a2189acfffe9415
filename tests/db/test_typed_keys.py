"""The gate takes keys of any type, and every call that fitted the forms for text still does."""

import itertools
from uuid import UUID

import pytest
from psycopg import errors

from tests.support import ORDINARY

KEY = "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11"
SPELLINGS = ["'{}'", "{}", "{}::smallint", "{}::bigint", "{}.00", "'{}'::text", "'{}'::varchar", "'{}'::name"]


def test_every_pair_of_types_resolves_to_the_same_keys(protected):
    pairs = list(itertools.product(SPELLINGS, repeat=2))
    for actor, subject in pairs:
        actor, subject = actor.format(11), subject.format(ORDINARY)
        for call in ("SELECT * FROM sagdb.request_access({}, {})", "CALL sagdb.ask({}, {})"):
            assert protected.sql(call.format(actor, subject), role="app") == [(None, "allow", None)]
        listed = f"SELECT * FROM sagdb.request_list({actor}, ARRAY[{subject}])"
        assert protected.sql(listed, role="app") == [(str(ORDINARY), "allow")]
        with protected.conn("app").transaction():
            protected.sql(f"SELECT sagdb.act_as({actor}), sagdb.require_permit({subject})", role="app")
    logged = protected.sql("SELECT actor, subject, origin, count(*) FROM sagdb.accesses GROUP BY 1, 2, 3")
    assert logged == [("11", str(ORDINARY), "app", 3 * len(pairs))]


def test_parameters_nulls_and_names(site):
    for statement in (
        "PREPARE untyped AS SELECT sagdb.request_access($1, $2), sagdb.act_as($1); EXECUTE untyped('11', '1500')",
        "PREPARE listed AS SELECT sagdb.request_list($1, $2); EXECUTE listed('11', '{1500}')",
        "SELECT sagdb.request_access(subject => 1500, actor => 11, context => '{}'), sagdb.act_as(NULL)",
        "CALL sagdb.ask(11, 1500, 'read', NULL, NULL, NULL, NULL)",
    ):
        site.sql(statement, role="app")
    assert site.sql("SELECT actor, subject FROM sagdb.accesses") == [("11", "1500")] * 4
    assert site.sql("CALL sagdb.ask(NULL, %s)", ORDINARY, role="alice") == [(None, "allow", None)]
    assert site.count("sagdb.accesses WHERE actor = '1'") == 1


def test_uuids_and_an_alert(site):
    site.sql(f"ALTER TABLE patient ADD uid uuid UNIQUE; UPDATE patient SET uid = '{KEY}' WHERE vip")
    site.apply(subjects={"key": "uid"}, watch=[], cycle={"timeout": "1 ms"})
    ((ticket, outcome, message),) = site.sql("CALL sagdb.ask(%s, %s)", 11, UUID(KEY), role="app")
    assert (outcome, message, site.request(11, KEY)[0]) == ("warn", "A VIP. Go on?", ticket)
    assert site.sql("SELECT * FROM sagdb.request_list(11, %s)", [UUID(KEY)], role="app") == [(KEY, "ask")]


def test_ask_still_explains_a_transaction_block(site):
    with pytest.raises(errors.InvalidTransactionTermination, match="autocommit"):
        site.connect("app").execute("CALL sagdb.ask(1, 2)")


def test_a_grant_that_lacks_one_form_is_found_and_mended(site):
    site.sql("REVOKE EXECUTE ON FUNCTION sagdb.act_as(anyelement) FROM app")
    assert "app lacks privileges that it should have, on sagdb.act_as" in site.findings("warn")
    site.cli("migrate")
    assert site.sql("SELECT sagdb.act_as(1)", role="app") == [("",)]


@pytest.mark.parametrize("key", ["ARRAY[2000]", "ROW(2000)", "true", "'[2000]'::jsonb"])
def test_what_is_no_key_is_refused(site, key):
    for call in (f"CALL sagdb.ask(11, {key})", f"SELECT sagdb.request_access({key}, '2000')"):
        with pytest.raises(errors.InvalidParameterValue, match="a key is one number"):
            site.sql(call, role="app")
    assert site.sql("""SELECT outcome FROM sagdb.request_access(11, '"2000"'::jsonb)""", role="app") == [("pending",)]
