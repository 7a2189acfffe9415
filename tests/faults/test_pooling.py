"""Sharing a pooler's server connections with a host whose defaults are not sagdb's."""

import asyncio
from datetime import date, datetime

import psycopg
import pytest

from sagdb import AsyncGate, Gate, GateError
from sagdb.commands.options import local_database
from sagdb.db.connection import connect, value
from tests.faults.relay import Relay
from tests.faults.test_infrastructure import pgbouncer
from tests.support import MORNING, ORDINARY, VIP, run_cli

DEFAULTS = {
    "default_transaction_isolation": "serializable",
    "DateStyle": "German, DMY",
    "extra_float_digits": "0",
    "standard_conforming_strings": "off",
    "TimeZone": "Asia/Tokyo",
}
# PgBouncer sets two of these itself. A transaction's modes keep the label `session` after it, but not their values.
LEFT_BEHIND = """
    SELECT pg_backend_pid(), current_setting('transaction_isolation'),
           ARRAY(SELECT name FROM pg_settings WHERE source = 'session'
                 AND name !~ '^(application_name|client_encoding|transaction_)'),
           ARRAY(SELECT pg_listening_channels()), ARRAY(SELECT name FROM pg_prepared_statements)"""


def set_defaults(site):
    for name, setting in DEFAULTS.items():
        site.sql(f"ALTER DATABASE {site.dbname} SET {name} = '{setting}'")


@pytest.fixture
def pooled(site):
    """One server connection for each role, which nothing resets. It must end as it began."""
    site.apply(cycle={"timezone": "America/Chicago"})
    set_defaults(site)
    with pgbouncer(site, size=1, resets=False) as dsn:

        def sessions():
            for role in ("app", "worker", "auditor", "owner"):
                with psycopg.connect(dsn(role), autocommit=True) as host:
                    yield host.execute(LEFT_BEHIND).fetchall()

        before = list(sessions())
        yield dsn
        assert list(sessions()) == before


def note_settings(site, table):
    site.sql(
        f"""CREATE TABLE noted (isolation text, day text, third text, strings text);
            CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
                INSERT INTO public.noted VALUES (current_setting('transaction_isolation'), date '2030-01-02',
                                                 1 / 3::float8, current_setting('standard_conforming_strings'));
                RETURN NULL;
            END $$;
            CREATE TRIGGER note AFTER INSERT ON {table} FOR EACH ROW EXECUTE FUNCTION note()"""
    )
    return lambda: site.sql("SELECT DISTINCT * FROM noted") == [("read committed", "2030-01-02", str(1 / 3), "on")]


def test_the_gate_has_its_settings_and_leaves_none(site, pooled):
    had_its_settings, text = note_settings(site, "sagdb.access"), "\\'); SELECT 1; -- %s $1 \\"

    async def visit():
        async with AsyncGate(pooled("app")) as gate:
            return await gate.request(1, ORDINARY, text, {"note": text})

    with site.workers(), Gate(pooled("app")) as gate:
        with pytest.raises(GateError, match="too long"):
            gate.request("x" * 600, 1)
        with pytest.raises(GateError, match="NUL"):
            gate.request("\0", 1)
        assert gate.respond(gate.request(1, VIP, text, {"note": text}).ticket, True, text).outcome == "allow"
    assert asyncio.run(visit()).outcome == "allow"
    assert site.sql("SELECT action, context FROM sagdb.accesses") == [(text, {"note": text})] * 2
    assert site.one("SELECT reason FROM sagdb.response") == text
    assert had_its_settings()


def test_a_pooled_call_is_one_round_trip(site, pooled):
    with Relay(site, to=6432) as relay, Gate(relay.dsn("app")) as gate:
        gate.request(1, ORDINARY)
        before = relay.turns
        for _ in range(10):
            gate.request(1, ORDINARY)
        assert relay.turns - before == 10


def test_the_worker_has_its_settings_and_leaves_none(site, pooled):
    had_its_settings = note_settings(site, "sagdb.alert")
    with site.workers(dsn=pooled("worker")):
        site.log(*((1, subject) for subject in range(1, 30)))
        site.drained()
    assert had_its_settings()
    site.check_invariants()


@pytest.mark.thorough
def test_commands_give_the_same_answers_and_leave_nothing(site, pooled):
    site.log(*((1, subject) for subject in range(1, 30)))
    for role, *command in (("owner", "migrate"), ("worker", "worker", "--once"), ("auditor", "close-cycle", "--now")):
        assert run_cli(*command, "--dsn", pooled(role)).exit_code == 0
    for role, command in [("owner", "doctor")] + [
        ("auditor", name) for name in ("status", "report", "review", "verify")
    ]:
        through = run_cli(command, "--format", "json", "--dsn", pooled(role))
        assert (through.exit_code, through.stdout) == (0, site.cli(command, "--format", "json", role=role).stdout)


def test_local_times_come_without_a_session_setting(pooled):
    with local_database(pooled("auditor")) as conn:
        query = "SELECT at, at::date, at::timestamp FROM (SELECT %s::timestamptz - interval '4 hours') t (at)"
        ((moment, day, wall),) = conn.execute(query, [MORNING]).fetchall()
        assert (moment.isoformat(), day, wall) == (
            "2030-03-04T23:00:00-06:00",
            date(2030, 3, 4),
            datetime(2030, 3, 4, 23),
        )
        assert str(conn.info.timezone) == "America/Chicago"
        assert conn.pgconn.parameter_status(b"TimeZone") == b"Asia/Tokyo"


def test_every_kind_of_transaction_is_read_committed(pooled):
    with connect(pooled("owner")) as conn:
        levels = [value(conn, "SHOW transaction_isolation")]
        with conn.transaction():
            levels.append(value(conn, "SHOW transaction_isolation"))
        conn.autocommit = False
        levels.append(value(conn, "SHOW transaction_isolation"))
    assert levels == ["read committed"] * 3


def test_without_a_pooler_the_gate_has_its_settings_too(site):
    had_its_settings = note_settings(site, "sagdb.access")
    set_defaults(site)
    with Gate(site.dsn("app")) as gate:
        gate.request(1, ORDINARY)
    assert had_its_settings()
