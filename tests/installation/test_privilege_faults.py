"""Privileges in the schema sagdb that are not what `sagdb grant` gave."""

import pytest
from psycopg import errors

from tests.support import PROTECT, VIP

PUBLIC_ROUTINES = """SELECT proname FROM pg_proc
                     WHERE pronamespace = 'sagdb'::regnamespace AND prosecdef
                     AND has_function_privilege('public', oid, 'EXECUTE')"""


@pytest.mark.many_cases
@pytest.mark.parametrize("command", ["migrate", "apply", "grant"])
def test_a_restore_without_privileges_is_reported_and_closed_again(site, empty, command):
    site.apply(protect=PROTECT)
    dump = site.program("pg_dump", "--no-owner", "--no-acl", site.dsn())
    empty.program("psql", "-Xq", empty.dsn(), stdin=dump)
    assert "PUBLIC has privileges that it must not have" in empty.findings("fail")
    arguments = ("grant", "user", "alice") if command == "grant" else (command,)
    result = empty.run_apply(protect=PROTECT) if command == "apply" else empty.cli(*arguments)
    assert "take from PUBLIC" in result.stderr
    assert (empty.sql(PUBLIC_ROUTINES), empty.findings("fail")) == ([], "")

    empty.cli("grant", "user", "alice")
    empty.request(2, 1, role="alice")
    assert empty.one("SELECT actor FROM sagdb.accesses") == "1"
    with pytest.raises(errors.InsufficientPrivilege):
        empty.sql("SELECT sagdb.end_cycle_now()", role="alice")


@pytest.mark.many_cases
@pytest.mark.parametrize(
    "grant",
    [
        "SELECT ON sagdb.secret TO stranger",
        "SELECT (secret) ON sagdb.secret TO app",
        "INSERT ON sagdb.permit TO alice WITH GRANT OPTION",
        "SELECT ON sagdb.alerts TO app",
        "SELECT ON sagdb.alerts TO PUBLIC",
        "CREATE ON SCHEMA sagdb TO auditor",
        "EXECUTE ON FUNCTION sagdb.role_app TO PUBLIC",
        "EXECUTE ON ALL FUNCTIONS IN SCHEMA sagdb TO PUBLIC",
    ],
)
def test_a_grant_too_many_is_a_fault_that_apply_takes_back(site, grant):
    site.sql(f"GRANT {grant}")
    assert "must not have" in site.faults()
    assert "take from" in site.apply().changes[0]
    assert (site.faults(), site.decided(1, VIP)[1]) == ("", "warn")


def test_a_grant_that_is_missing_is_given_back(site):
    site.sql("REVOKE EXECUTE ON FUNCTION sagdb.claim FROM worker")
    assert "worker lacks" in site.findings("warn")
    assert site.cli("migrate").exit_code == 0 and site.decided(1, VIP)[1] == "warn"


def test_a_grant_by_hand_that_an_auditor_could_have_is_kept_and_named(site):
    site.sql("GRANT USAGE ON SCHEMA sagdb TO stranger; GRANT SELECT ON sagdb.alerts TO stranger")
    assert site.apply().changes == [] and site.sql("SELECT FROM sagdb.alert_type LIMIT 1") == [()]
    site.mend("stranger has privileges that `sagdb grant` did not give it, on sagdb.alerts")
    assert "stranger" not in site.findings("warn")


@pytest.mark.many_cases
@pytest.mark.parametrize("mighty", ["pg_read_all_data", "pg_write_all_data", "pg_read_server_files"])
@pytest.mark.parametrize("inherit", ["INHERIT", "NOINHERIT"])
def test_a_gate_role_that_can_reach_the_secret_or_the_permits_fails(site, mighty, inherit):
    site.role("middle", f"IN ROLE {mighty}")
    site.role("web", f"{inherit} IN ROLE app, middle")
    assert f"web makes requests, and as a member of {mighty}" in site.faults()
    site.mend("web makes requests")
    assert site.faults() == ""


def test_a_gate_role_that_is_also_a_worker_by_membership_is_warned_of(site):
    site.role("web", "IN ROLE app, worker")
    assert "web makes requests and can also see" in site.findings("warn")
