"""The main job on public data, at a site that the release set up and today's code upgraded."""

import pytest

from sagdb import Gate
from tests.release.sites import by_migrate, close_and_verify, succeed
from tests.support import PAYOFFS, midday_zone, shared_data, toml

pytestmark = pytest.mark.slow

SCHEMA = """
    CREATE TABLE staff (staff_id int PRIMARY KEY, first_name text, last_name text, address_id int, store_id int);
    CREATE TABLE customer (customer_id int PRIMARY KEY, first_name text, last_name text, address_id int, store_id int);
    CREATE TABLE rental (rental_id int PRIMARY KEY, rental_date timestamptz, staff_id smallint, customer_id int);
    GRANT INSERT ON rental TO app"""
DOCUMENT = {
    "cycle": {"budget": 5, "timeout": "30 s", "timezone": midday_zone()},
    "actors": {"table": "staff", "key": "staff_id"},
    "subjects": {"table": "customer", "key": "customer_id", "display": ["last_name"]},
    "rules": {"name": {"when": "sagdb.same_name(actor.last_name, subject.last_name)"}},
    "types": {"family": {"rules": ["name"], "expected_alerts": 1, "warn": "always", **PAYOFFS}},
    "watch": [{"table": "rental", "actor": "staff_id", "subject": "customer_id", "at": "rental_date"}],
}


def load(conn, table):
    with conn.cursor().copy(f"COPY {table} FROM STDIN (FORMAT csv, HEADER)") as copy:
        copy.write(shared_data(f"pagila/{table}.csv").read_bytes())


def test_from_the_request_to_the_verified_audit_set(release, empty, tmp_path):
    site, config = empty, tmp_path / "sagdb.toml"
    site.sql(SCHEMA)
    for table in ("staff", "customer"):
        load(site.conn(), table)
    config.write_text(toml(DOCUMENT))
    for command in (["migrate"], ["apply", config], *(["grant", kind, kind] for kind in ("app", "worker", "auditor"))):
        release.sagdb(*command, "--dsn", site.dsn())
    by_migrate(site)

    ((actor, subject),) = site.sql(
        "SELECT staff_id::text, customer_id::text FROM staff s JOIN customer c ON upper(s.last_name) = c.last_name"
    )
    with site.workers(), Gate(site.dsn("app")) as gate:
        assert gate.request(actor, 1).ticket is None
        warning = gate.request(actor, subject)
        assert warning.outcome == "warn"
        assert gate.respond(warning.ticket, True, "a return").outcome == "allow"
    close_and_verify(site)

    # The rentals get a cycle of their own, so that their alert can only come from the watch.
    load(site.conn("app"), "rental")
    succeed(site, "worker", "--once", role="worker")
    assert site.findings("fail") == ""
    (audit,) = close_and_verify(site)
    assert (audit["actor"], audit["subject"]) == (actor, subject)
    assert [(alert["source"], alert["response"]) for alert in site.alerts()] == [("gate", "proceed"), ("watch", None)]
    watched = "sagdb.accesses WHERE source = 'watch'"
    assert site.count(watched) == 16044
    assert site.count(f"{watched} AND actor = '{actor}' AND subject = '{subject}'") == 13

    config.write_text(toml(DOCUMENT | {"cycle": {"budget": 5, "timezone": "UTC"}}))
    assert site.json("apply", config, "--dry-run")[0]["alerts_in_watched_tables"] == 11
