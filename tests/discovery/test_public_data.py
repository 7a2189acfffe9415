"""Discovery on Pagila and Synthea, with and without constraints, against their known answers."""

import pytest

from sagdb.config import parse
from sagdb.installation import applying
from tests.discovery.hosts import switched_on
from tests.support import shared_data

PAGILA = """
    CREATE TABLE staff (staff_id int, first_name text, last_name text, address_id int, store_id int);
    CREATE TABLE customer (customer_id int, first_name text, last_name text, address_id int, store_id int);
    CREATE TABLE rental (rental_id int, rental_date timestamptz, staff_id smallint, customer_id int)"""
PAGILA_KEYS = """
    ALTER TABLE staff ADD PRIMARY KEY (staff_id);
    ALTER TABLE customer ADD PRIMARY KEY (customer_id);
    ALTER TABLE rental ADD PRIMARY KEY (rental_id), ADD FOREIGN KEY (staff_id) REFERENCES staff,
        ADD FOREIGN KEY (customer_id) REFERENCES customer;
    ANALYZE staff, customer, rental"""
SYNTHEA_KEYS = """
    ALTER TABLE patients ADD PRIMARY KEY ("Id"), ALTER "LAT" TYPE float8 USING "LAT"::float8,
        ALTER "LON" TYPE numeric USING "LON"::numeric;
    ALTER TABLE providers ADD PRIMARY KEY ("Id");
    ALTER TABLE encounters ADD FOREIGN KEY ("PATIENT") REFERENCES patients,
        ADD FOREIGN KEY ("PROVIDER") REFERENCES providers"""
KEYS = pytest.mark.parametrize("keys", [True, False], ids=["keys", "no keys"])


def load(site, table, path):
    with site.conn().cursor().copy(f"COPY {table} FROM STDIN (FORMAT csv, HEADER)") as copy:
        copy.write(path.read_bytes())


@pytest.mark.many_cases
@KEYS
def test_pagila(host, keys):
    host.site.sql(PAGILA)
    for table in ("staff", "customer", "rental"):
        load(host.site, table, shared_data(f"pagila/{table}.csv"))
    host.discover(PAGILA_KEYS if keys else None)
    assert host.parties == [("public.staff", "staff_id"), ("public.customer", "customer_id")]
    ((actor, subject),) = host.site.sql(
        "SELECT staff_id::text, customer_id::text FROM staff s JOIN customer c ON upper(s.last_name) = c.last_name"
    )
    assert host.pair == (actor, subject, "same_last_name")
    assert host.whole["watch"] == [
        {"table": "public.rental", "actor": "staff_id", "subject": "customer_id", "at": "rental_date"}
    ]
    watching = switched_on(host.text.partition("## EXEMPTIONS")[0] + "## " + host.text.partition("## WATCHES")[2])
    config = parse(watching.replace(f'timezone = "{host.file["cycle"]["timezone"]}"', 'timezone = "UTC"'))
    counts = {
        row["rule"]: row["alerts_in_watched_tables"] for row in applying.rehearsal(host.site.conn(), config).counts
    }
    assert counts == {"same_last_name": 11, "same_address": 0, "(any rule)": 11}
    host.apply_all()


@KEYS
def test_synthea(host, keys):
    for table in ("patients", "providers", "encounters"):
        path = shared_data(f"synthea/{table}.csv")
        names = path.read_text(encoding="utf-8").splitlines()[0].split(",")
        host.site.sql(f"CREATE TABLE {table} (" + ", ".join(f'"{name}" text' for name in names) + ")")
        load(host.site, table, path)
    host.discover(SYNTHEA_KEYS if keys else None)
    assert host.parties == [("public.providers", "Id"), ("public.patients", "Id")]
    assert set(host.file["rules"]) == {"same_last_name", "neighbour", "same_address"}
    assert "its last word for the last name" in host.prose
    host.apply("watch")
    assert host.draft.pair.certain and host.rules(*host.pair[:2])
    host.site.sql("INSERT INTO encounters SELECT * FROM encounters")
    pairs = host.logged()
    near = {pair for pair in set(pairs) if "neighbour" in host.rules(*pair)}
    assert (len(pairs), sum(pair in near for pair in pairs), len(near)) == (604, 20, 3)
    times = 'SELECT min("START"::timestamptz) FROM encounters'
    assert host.site.one("SELECT min(at) FROM sagdb.accesses") == host.site.one(times)
    host.apply_all()
